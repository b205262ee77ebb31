"""The ways to answer one sub-query on a host, and what each costs."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

from kgopt.adapters.hosts.defaults.sparql_text import read_count
from kgopt.adapters.hosts.protocol import Host, IncompleteReply, SparqlHost
from kgopt.adapters.hosts.sampling.task import HostSampling, walk_source
from kgopt.adapters.hosts.sparql.source import SparqlSource
from kgopt.adapters.hosts.sql import SqlHost
from kgopt.adapters.hosts.subtrees.plan import HostPlan
from kgopt.adapters.hosts.subtrees.requests import Requests
from kgopt.adapters.hosts.subtrees.source import COUNT_ROWS, HostSource
from kgopt.algebra.aggregates import Aggregate, Answers, GroupKey, GroupValues, SubQuery
from kgopt.algebra.contracts.estimates import Estimator
from kgopt.algebra.contracts.execution import (
    NO_DEADLINE,
    ROUGH,
    Aim,
    Deadline,
    Sampler,
    SamplingCost,
)
from kgopt.algebra.contracts.samples import Summary
from kgopt.algebra.expressions import Expression, variables_of
from kgopt.algebra.patterns import PathUnion, Pattern, TriplePattern
from kgopt.algebra.rdf.terms import Literal, Term, Variable
from kgopt.algebra.rdf.values import XSD_FLOAT, Number, to_number
from kgopt.algebra.tree import nodes
from kgopt.algebra.tree.nodes import Node, Query, SetFunction
from kgopt.optimizer.pushdown.aggregation import INSURANCE
from kgopt.optimizer.pushdown.elimination import Counting, plan_counting
from kgopt.optimizer.pushdown.prices import PartSizes

PUSH_DOWN = "push-down"
FETCH = "fetch"

# Nominal seconds of our own: to index a fetched triple, to start the embedded engine, for it to
# handle a row, and to aggregate a row of counts.
INDEXING_COST = 3e-6
ENGINE_COST = 0.05
ENGINE_ROW_COST = 3e-9
FINISHING_COST = 3e-6
SEARCH_SELECTIVITY = 0.1  # Of a search in texts, whose rough form the host can test.

_PYTHON_COST = 50  # Indexing a fetched triple takes as long as this many rows of compiled work.
_PLACES = Variable("s"), Variable("p"), Variable("o")


class HostBackend:
    def __init__(self, host: Host, estimator: Estimator) -> None:
        self.name = host.name
        self.source = _source_for(host)
        self._estimator = estimator

    def prepare(self, subquery: SubQuery) -> HostTask:
        return HostTask(subquery, self.source, self._estimator)

    def render(self, subquery: SubQuery) -> list[str | None]:
        """The texts that push a sub-query down; None for each if the host takes no text."""
        return self.prepare(subquery).plan().texts()

    def draw_together(
        self, requests: Sequence[tuple[Sampler, int]], deadline: Deadline
    ) -> list[Summary]:
        return walk_source(self.source, self._estimator).draw(requests, deadline)


class HostTask:
    def __init__(self, subquery: SubQuery, source: HostSource, estimator: Estimator) -> None:
        self._subquery = subquery
        self._source, self._estimator = source, estimator
        pattern = subquery.pattern
        pushed = tuple(test for test in pattern.filters if source.can_test(test, pattern))
        self._pushed = Pattern(pattern.triples, pushed)
        self._kept_filters = [test for test in pattern.filters if test not in pushed]
        self._sizes = PartSizes(self._pushed, estimator)

    @cached_property
    def counting(self) -> Counting:
        """Counts by all that the aggregates, the groups and the filters left to us depend on."""
        subquery, prices = self._subquery, self._source.prices
        arguments = [argument for _, argument in subquery.aggregates if argument is not None]
        by = _variables([*subquery.group_by, *arguments, *self._kept_filters])
        every = _variables([*by, *(subquery.distinct or ())])
        counting = plan_counting(self._pushed, every, self._sizes, prices)
        plain = plan_counting(self._pushed, every, self._sizes, replace(prices, nests=False))
        counting = plain if INSURANCE * plain.cost < counting.cost else counting
        # The host does the arithmetic where that saves sending many counts.
        groups = self._sizes.combinations(subquery.group_by, self._pushed.triples)
        sends_all = self._kept_filters or not prices.nests
        if any(map(self._source.implied, self._kept_filters)):
            counting = counting._replace(rows=counting.rows * SEARCH_SELECTIVITY)
        return counting if sends_all else counting._replace(rows=min(counting.rows, groups))

    def plan(self, on_host: bool = True) -> HostPlan:
        """Its rows have the groups' keys, their numbers of rows, and the aggregates.

        Unless `on_host`, the host only counts, and the arithmetic is done here.
        """
        subquery = self._subquery
        rows: Node = subquery.pattern
        if subquery.distinct is not None:
            rows = nodes.Distinct(nodes.Project(rows, subquery.distinct))
        calls = [SetFunction(name, (x,)) for name, x in subquery.aggregates if x is not None]
        named = ((Variable(f"kgopt_value{i}"), c) for i, c in enumerate([COUNT_ROWS, *calls]))
        query = Query("SELECT", nodes.Group(rows, subquery.group_by, tuple(named)))
        # A stale catalog must not lead to a join that explodes, so patterns are always counted.
        requests = Requests(query, self._source, self._estimator, eager=True)
        return HostPlan(requests, kept=() if on_host else [query.root])

    def exact_costs(self) -> Mapping[str, float]:
        prices, counting = self._source.prices, self.counting
        fetching = prices.scan + prices.transfer + INDEXING_COST
        fetched = (prices.request + fetching * self._sizes.scanned(t) for t in self._inputs)
        returned = counting.rows * (prices.transfer + FINISHING_COST)
        return {
            PUSH_DOWN: prices.request + counting.cost + returned,
            FETCH: ENGINE_COST + sum(fetched) + counting.cost / prices.row * ENGINE_ROW_COST,
        }

    def run_exact(
        self, method: str, deadline: Deadline = NO_DEADLINE, skip: Collection[GroupKey] = ()
    ) -> Answers:
        """A host that cuts one method's reply short may still give the other's."""
        first, second = self._push_down, self._fetch
        if method == FETCH:
            first, second = second, first
        try:
            answers = first(deadline)
        except IncompleteReply:
            answers = second(deadline)
        return {key: values for key, values in answers.items() if key not in skip}

    def sampling_cost(self) -> SamplingCost | str:
        return self._source.why_not_sampled or self._sampling.sampling_cost()

    def sampler(self, seed: int, deadline: Deadline = NO_DEADLINE, aim: Aim = ROUGH) -> Sampler:
        return self._sampling.sampler(seed, deadline)

    @cached_property
    def _sampling(self) -> HostSampling:
        walks = walk_source(self._source, self._estimator)
        return HostSampling(self._subquery, self._pushed, self._sizes, walks)

    def _push_down(self, deadline: Deadline) -> Answers:
        keys, aggregates = len(self._subquery.group_by), self._subquery.aggregates
        answers: Answers = {}
        plan = self.plan()
        found = list(plan.rows(deadline))
        if plan.is_whole and any(None in row and read_count(row[keys]) for row in found):
            # What is an error to the host, such as an overflow, may be none by the specification.
            found = list(self.plan(on_host=False).rows(deadline))
        for row in found:
            key, count, terms = cast(GroupKey, row[:keys]), row[keys], iter(row[keys + 1 :])
            if count is None and (not keys or any(key)):
                raise IncompleteReply("A count is too large for the host's integers.")
            if (rows := read_count(count)) or not keys:
                values = (_value(a, next(terms), rows) if a.argument else rows for a in aggregates)
                answers[key] = GroupValues(rows, tuple(values))
        return answers

    def _fetch(self, deadline: Deadline) -> Answers:
        from kgopt.engine.jit import interruptible
        from kgopt.engine.patterns.backend import EmbeddedBackend
        from kgopt.engine.storage.index import Index

        triples = list(self._source.fetch(self._inputs, deadline))
        work = _PYTHON_COST * len(triples)
        index = interruptible(partial(Index.from_triples, triples), work, deadline)
        task = EmbeddedBackend(index).prepare(self._subquery)
        costs = task.exact_costs()
        return task.run_exact(min(costs, key=costs.__getitem__), deadline)

    @cached_property
    def _inputs(self) -> list[TriplePattern]:
        """Patterns that between them match every triple needed, none covered by another."""
        inputs = dict.fromkeys(part for triple in self._pushed.triples for part in _read_by(triple))
        return [one for one in inputs if not any(_covers(other, one) for other in inputs)]


def _source_for(host: Host) -> HostSource:
    if isinstance(host, SqlHost):
        from kgopt.adapters.hosts.sql.source import SqlSource

        return SqlSource(host)
    return SparqlSource(host) if isinstance(host, SparqlHost) else HostSource(host)


def _value(aggregate: Aggregate, term: Term | None, rows: int) -> Number | Term | None:
    if aggregate.function in ("MIN", "MAX"):
        return term
    if not rows:
        return 0
    is_float = isinstance(term, Literal) and term.datatype == XSD_FLOAT
    return term if term is None or is_float else to_number(term)


def _variables(expressions: Iterable[Expression]) -> tuple[Variable, ...]:
    return tuple(dict.fromkeys(v for expression in expressions for v in variables_of(expression)))


def _read_by(triple: TriplePattern) -> Iterator[TriplePattern]:
    subject, predicate, object = _PLACES
    if isinstance(triple.predicate, PathUnion):
        yield from (TriplePattern(subject, each, object) for each in triple.predicate.predicates)
    else:
        yield TriplePattern(
            subject if isinstance(triple.subject, Variable) else triple.subject,
            predicate if isinstance(triple.predicate, Variable) else triple.predicate,
            object if isinstance(triple.object, Variable) else triple.object,
        )


def _covers(wide: TriplePattern, narrow: TriplePattern) -> bool:
    alike = (isinstance(a, Variable) or a == b for a, b in zip(wide, narrow, strict=True))
    return wide != narrow and all(alike)
