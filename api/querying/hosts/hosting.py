"""Running queries on a host. Every answer comes from its data; the catalog only guides."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from kgopt.adapters.hosts.allowance import Allowance, allowing, is_confined
from kgopt.adapters.hosts.evaluator import NativeEvaluator
from kgopt.adapters.hosts.protocol import IncompleteReply, QueryRefused
from kgopt.adapters.hosts.subtrees.plan import HostPlan
from kgopt.adapters.hosts.subtrees.requests import Requests
from kgopt.adapters.hosts.subtrees.source import Written
from kgopt.algebra.contracts.execution import Deadline
from kgopt.algebra.contracts.joins import JoinCosts
from kgopt.algebra.errors import QueryWarning, warn
from kgopt.algebra.patterns import Transform
from kgopt.algebra.sparql import ParsedQuery
from kgopt.algebra.tree.nodes import Graph, Slice
from kgopt.algebra.tree.traversal import map_patterns, walk
from kgopt.api.querying.backends import host_backend
from kgopt.api.querying.exact import result_of, within_the_stack
from kgopt.api.querying.hosts import passing
from kgopt.api.querying.sizes.estimators import join_estimator
from kgopt.optimizer.joins.search import best_order
from kgopt.optimizer.rewrites import driver

if TYPE_CHECKING:
    from kgopt.algebra.contracts.planning.plans import PlanRecord
    from kgopt.api.results import Result
    from kgopt.api.session.snapshot import Session

# A host with statistics of its own is sent the user's text, unless one of these has fired.
_MISSED_BY_HOSTS = frozenset({"bind_constants", "substitute_constants"})


@contextmanager
def asking(deadline: Deadline, notes: list[str]) -> Iterator[None]:
    """Around one query. Adds to `notes` what its requests had to do."""
    with allowing(Allowance(deadline)) as allowance:
        yield
    if allowance.notes:
        used = f"It took {allowance.requests:,} of the {allowance.budget:,} requests allowed."
        notes += [*allowance.notes, *[used] * bool(allowance.requests)]


def warn_of_hidden_triples(session: Session) -> None:
    host = session.host
    if isinstance(host, NativeEvaluator) and session.cached("hides triples", host.hides_triples):
        warn(
            "The host's default graph is empty, but its named graphs are not. Query their union "
            'with default_graph="union" (--default-graph union), or name some with FROM.',
            QueryWarning,
        )


def select(
    session: Session,
    parsed: ParsedQuery,
    transform: Transform | None,
    deadline: Deadline,
    record: PlanRecord,
    memory: float,
) -> Result:
    """Run any query but an aggregate that the optimizer takes apart."""
    if (passed := passing.passed_through(session, parsed, transform)) is not None:
        try:
            return passed.result(deadline, replace(record))
        except (QueryRefused, IncompleteReply):
            if passed.is_needed:
                raise
    plan = _planned(session, parsed, transform, record)
    try:
        result = result_of(parsed, lambda: plan.rows(deadline, memory), deadline, record, memory)
    except QueryRefused:
        is_native = isinstance(session.host, NativeEvaluator) and not is_confined()
        if passed or transform or not (is_native and plan.is_rewritten(parsed.text)):
            raise
        record.operators, record.rewrites = None, ()
        reason = "The host refused the optimized form, so the query went as it was written."
        return passing.Passed(session, parsed.text, reason).result(deadline, record)
    result.plan.steps = plan.steps()
    return result


def explain(
    session: Session, parsed: ParsedQuery, transform: Transform | None, record: PlanRecord
) -> PlanRecord:
    """What `select` would do."""
    if (passed := passing.passed_through(session, parsed, transform)) is not None:
        return passed.explained(record)
    plan = _planned(session, parsed, transform, record)
    plan.texts()  # Writing the requests decides their join orders.
    return replace(record, steps=plan.steps())


def rewrite(session: Session, parsed: ParsedQuery, by_subqueries: bool) -> str:
    """The text that would have the host compute the exact answer. A blank line parts requests.

    If there is no host, or it takes no text: the query with its patterns in the best order.
    """
    host = session.host
    if host is not None and (texts := list(filter(None, _texts(session, parsed, by_subqueries)))):
        return "\n\n".join(texts)
    costs, sizes = host.join_costs if host else JoinCosts(), join_estimator(session)
    return parsed.written(lambda pattern, bound: str(best_order(pattern, sizes, costs, bound)))


def _texts(session: Session, parsed: ParsedQuery, by_subqueries: bool) -> list[str | None]:
    if parsed.aggregate is not None and by_subqueries:
        render = host_backend(session).render
        return [text for subquery in parsed.aggregate.subqueries for text in render(subquery)]
    if (passed := passing.passed_through(session, parsed, None)) is not None:
        return [passed.text]
    return _planned(session, parsed, None, None).texts()


def _planned(
    session: Session, parsed: ParsedQuery, transform: Transform | None, record: PlanRecord | None
) -> HostPlan:
    source, query = host_backend(session).source, parsed.tree
    rewrites = [each for each in driver.REWRITES if each.__name__ not in source.skipped_rewrites]
    with within_the_stack():
        root = map_patterns(query.root, transform) if transform else query.root
        root, fired = driver.rewrite(Slice(root, 0, 1) if query.form == "ASK" else root, rewrites)
        helps = _MISSED_BY_HOSTS.intersection(fired) if source.prices.reorders else fired
        is_changed = helps or transform or query.form != "SELECT"
        written = None if is_changed else Written(parsed.text, query.root)
        rewritten = replace(query, form="SELECT", root=root)
        requests = Requests(rewritten, source, join_estimator(session), written)
        if not (transform or is_confined()) and source.is_faithful(query.root):
            requests.fallback = parsed.text
        plan = HostPlan(requests, transform)
        if any(isinstance(n, Graph) for n in walk(root)) and not source.gets_right(root):
            warn(
                "This host is known to answer some queries of this shape wrongly, and under GRAPH "
                "kgopt cannot compute those parts for it. Choose the graphs with FROM instead.",
                QueryWarning,
            )
    if record is not None:
        record.operators, record.rewrites = plan.root, fired
    return plan
