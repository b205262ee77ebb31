"""Queries that only the host's own evaluator understands. They are passed on to it whole."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from kgopt.adapters.hosts.allowance import is_confined
from kgopt.adapters.hosts.endpoint import EndpointHost
from kgopt.adapters.hosts.evaluator import NativeEvaluator, Solutions
from kgopt.adapters.hosts.protocol import QueryRefused, SparqlHost
from kgopt.adapters.hosts.sparql.screening import form_of
from kgopt.adapters.hosts.sparql.subtrees import SubtreeWriter
from kgopt.adapters.hosts.subtrees.source import JoinOrders
from kgopt.algebra.contracts.execution import Deadline
from kgopt.algebra.contracts.planning.plans import PlanRecord
from kgopt.algebra.errors import QueryError
from kgopt.algebra.limits import MAX_CHARACTERS
from kgopt.algebra.patterns import Transform
from kgopt.algebra.sparql import ParsedQuery
from kgopt.algebra.tree import nodes
from kgopt.algebra.tree.traversal import walk
from kgopt.api.querying.sizes.estimators import join_estimator
from kgopt.api.results import ASK_COLUMN, Result

if TYPE_CHECKING:
    from kgopt.api.options import QueryOptions
    from kgopt.api.session.snapshot import Session

# Triples in these namespaces are hints or calls, and their place in the query matters.
_MAGIC = (
    "bif:",
    "http://jena.apache.org/",
    "http://jena.hpl.hp.com/ARQ/",
    "http://qlever.cs.uni-freiburg.de/",
    "http://www.bigdata.com/",
    "http://www.ontotext.com/",
    "http://www.openlinksw.com/schemas/bif#",
    "https://qlever.cs.uni-freiburg.de/",
    "java:",
    "sql:",
    "tag:stardog:",
)


@dataclass(frozen=True)
class Passed:
    session: Session
    text: str
    note: str
    steps: tuple[str, ...] = ()
    is_needed: bool = True  # If not, kgopt can answer should the host refuse.
    columns: nodes.Variables = ()  # For a host that can only SELECT.

    def explained(self, record: PlanRecord) -> PlanRecord:
        return replace(record, steps=self.steps, notes=(*record.notes, self.note))

    def result(self, deadline: Deadline, record: PlanRecord) -> Result:
        host, form, plan = self.session.host, form_of(self.text), self.explained(record)
        if form is None:
            raise QueryError("This may be an update, and kgopt sends a host only queries.")
        if not isinstance(host, NativeEvaluator):
            assert isinstance(host, SparqlHost)
            rows = host.select(self.text, self.columns, deadline=deadline)
            return Result(self.columns, rows, plan=plan)
        answer = host.evaluate(self.text, deadline)
        if isinstance(answer, bool):
            return Result([ASK_COLUMN], [(answer,)], plan=plan, form=form)
        if isinstance(answer, Solutions):
            return Result(answer.variables, answer.rows, plan=plan)
        return Result(nodes.TRIPLE_COLUMNS, dict.fromkeys(answer.rows), plan=plan, form=form)


class Unparsed:
    """A query that kgopt cannot parse, and that may be in the host's dialect. Never an update."""

    def __init__(
        self,
        session: Session,
        sparql: str,
        options: QueryOptions,
        deadline: Deadline,
        error: QueryError,
    ) -> None:
        host = session.host
        assert host is not None
        changes_patterns = options.semantic or options.min_probability is not None
        can_pass = isinstance(host, NativeEvaluator) and not (is_confined() or changes_patterns)
        if not can_pass or len(sparql) > MAX_CHARACTERS or form_of(sparql) is None:
            raise error
        cause = str(error).partition("\n")[0]
        note = f"The query went to the host as it was written, since kgopt cannot read it: {cause}"
        self._passed, self._record = Passed(session, sparql, note), PlanRecord(backend=host.name)
        self._deadline, self._error = deadline, error

    def plan(self) -> PlanRecord:
        return self._passed.explained(self._record)

    def result(self) -> Result:
        try:
            return self._passed.result(self._deadline, self._record)
        except QueryRefused as refusal:
            raise type(self._error)(f"{self._error}\nThe host fails too. {refusal}") from refusal


def needs_the_host(session: Session, parsed: ParsedQuery) -> bool:
    """Whether it has parts that kgopt cannot compute, or must not move. Raises if nobody can."""
    host = session.host
    can_pass = isinstance(host, NativeEvaluator) or (
        isinstance(host, SparqlHost) and parsed.form == "SELECT"
    )
    if parsed.refusals and (is_confined() or not can_pass):
        raise copy(parsed.refusals[0])
    if _has_magic(parsed) and is_confined():
        raise QueryError("The query names a predicate that is a call to the host's own code.")
    if (parsed.graphs or parsed.tree.dataset) and not isinstance(host, SparqlHost):
        assert host is not None
        if not can_pass:
            raise QueryError(f"The host ({host.name}) has one graph. Leave out GRAPH and FROM.")
        if parsed.tree.dataset and is_confined():
            raise QueryError("FROM could make this host fetch a file. Choose graphs with GRAPH.")
        return True
    return bool(parsed.refusals) or (can_pass and _has_magic(parsed))


def passed_through(
    session: Session, parsed: ParsedQuery, transform: Transform | None
) -> Passed | None:
    """None if the planner is to take the query."""
    host, is_needed = session.host, needs_the_host(session, parsed)
    if is_needed:
        note = "The host runs the whole query, since it has parts that only the host understands."
    elif (
        isinstance(host, NativeEvaluator)
        and isinstance(host, SparqlHost)
        and parsed.form == "DESCRIBE"
    ):
        note = "The host decides what describes a resource."
    elif isinstance(host, EndpointHost) and not is_confined() and _has_labels(parsed):
        note = "The host runs the whole query, with its own label service."
    elif isinstance(host, EndpointHost) and not is_confined() and parsed.has_named_subqueries:
        note = "The query went to the host as it was written, since it has named sub-queries."
    else:
        return None
    parsed = parsed.transformed(transform) if transform else parsed
    passed = Passed(session, parsed.text, note, (), is_needed, parsed.variables)
    if not isinstance(host, SparqlHost) or _has_magic(parsed) or parsed.has_named_subqueries:
        return passed
    orders = JoinOrders(host, join_estimator(session))
    writer = SubtreeWriter(host, orders)
    text = writer.text(parsed.tree)
    is_changed = writer.improves or writer.repairs
    return replace(passed, text=text if is_changed else parsed.text, steps=orders.lines())


def _has_magic(parsed: ParsedQuery) -> bool:
    return any(iri.value.startswith(_MAGIC) for iri in parsed.predicates)


def _has_labels(parsed: ParsedQuery) -> bool:
    return any(isinstance(node, nodes.Labels) for node in walk(parsed.tree.root))
