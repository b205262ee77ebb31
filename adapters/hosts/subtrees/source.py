"""What planning asks of a host, with defaults that need only `Host.matches`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from kgopt.adapters.hosts.defaults.nested_loops import picker
from kgopt.adapters.hosts.protocol import Host, Row, Solution
from kgopt.algebra.contracts.estimates import Estimator
from kgopt.algebra.contracts.execution import Deadline
from kgopt.algebra.expressions import Expression
from kgopt.algebra.patterns import Pattern, TriplePattern
from kgopt.algebra.rdf.terms import Term, Variable
from kgopt.algebra.rdf.values import to_term
from kgopt.algebra.tree import nodes
from kgopt.algebra.tree.nodes import Node, Query, SetFunction
from kgopt.optimizer.joins.choice import JoinOrder, choose_order
from kgopt.optimizer.pushdown.aggregation import CountedSizes
from kgopt.optimizer.pushdown.patterns import listed_in
from kgopt.optimizer.pushdown.prices import HostPrices

Counts: TypeAlias = Iterable[tuple[Row, int]]
Triple: TypeAlias = tuple[Term, Term, Term]

COUNT_ROWS = SetFunction("COUNT", ())


class Request(NamedTuple):
    """What a host is asked. Its rows have the variables of the tree that it was made from."""

    rows: Callable[[Deadline], Iterator[Solution]]
    text: Callable[[], str | None]


class Written(NamedTuple):
    """A user's SELECT before any rewrite."""

    text: str
    root: Node


@dataclass(frozen=True)
class Contenders(nodes.Order):
    """At least those rows of its source that the order can put among the `top`, in any order."""


class JoinOrders:
    """Decides each pattern's order once, and keeps the decisions for the plan's reader."""

    def __init__(self, host: Host, estimator: Estimator, distrust: float = 1.0) -> None:
        self._host, self.estimator, self._distrust = host, estimator, distrust
        self.decided: dict[tuple[Pattern, frozenset[Variable]], JoinOrder] = {}

    def of(self, pattern: Pattern, bound: frozenset[Variable] = frozenset()) -> JoinOrder:
        if (key := (pattern, bound & pattern.certain)) not in self.decided:
            costs, own = self._host.join_costs, self._host.own_order(pattern)
            self.decided[key] = choose_order(
                pattern, self.estimator, costs, key[1], own, self._distrust
            )
        return self.decided[key]

    def rows(self, node: Node) -> float:
        return CountedSizes(self.estimator).rows(node)

    def lines(self) -> tuple[str, ...]:
        """Slices of one pattern are told once."""
        joins = {
            o.pattern.triples: o for o in reversed(self.decided.values()) if o.pattern.triples[1:]
        }
        return tuple(line for order in reversed(joins.values()) for line in order.lines())


class HostSource:
    """A host that only matches patterns. Subclasses make it do the counting as well."""

    prices = HostPrices(request=1e-5, scan=4e-6, row=1e-6, transfer=4e-6, lookup=8e-6, nests=False)
    why_not_sampled: str | None = None
    #: Rewrites that help only the embedded engine, or that this host could not follow.
    skipped_rewrites: tuple[str, ...] = ("count_without_values",)
    #: Whether a request that passes the host's limits can be cut by the hash of a variable.
    can_slice = False
    terms_per_request = 10_000
    distrust = 1.0  # Of its own join plans: see `choose_order`.

    def __init__(self, host: Host) -> None:
        self.host = host

    def can_test(self, test: Expression, pattern: Pattern) -> bool:
        """Whether a filter may stand in a plan. The others are tested on the counts."""
        return True

    def implied(self, test: Expression) -> Expression | None:
        """A filter that it can test, and that passes at least the rows that `test` does."""
        return None

    def can_name(self, term: Term | None) -> bool:
        """Whether a term that it gave can be sent back to it."""
        return term is not None

    def takes(self, node: Node) -> bool:
        """Whether it computes the whole subtree. Each host takes a pattern without filters."""
        match node:
            case nodes.Slice(source) | nodes.Distinct(source):
                return HostSource.takes(self, source)
            case nodes.Project(source, columns):
                return source.certain.issuperset(columns) and HostSource.takes(self, source)
            case nodes.Group(Pattern() as pattern, keys, aggregates):
                counts = all(call == COUNT_ROWS for _, call in aggregates)
                return counts and bool(pattern.triples) and pattern.certain.issuperset(keys)
        return isinstance(node, Pattern) and bool(node.triples)

    def gets_right(self, root: Node) -> bool:
        """Whether a tree is free of the host's known faults."""
        return True

    def is_faithful(self, root: Node) -> bool:
        """Whether it would answer rightly if it were sent the user's own text of this tree."""
        return False

    def request(self, query: Query, orders: JoinOrders, written: Written | None = None) -> Request:
        """For a SELECT of a subtree that it takes. `written` is the user's form of the same."""
        node, columns = query.root, query.root.variables
        while isinstance(node, nodes.OneInput):
            node = node.source
            columns = tuple(v for v in columns if v in node.variables)
        assert isinstance(node, Pattern)
        order = orders.of(*_looked_up(node))
        text = partial(self.host.render, order.pattern, columns, pinned=order.pinned)
        return Request(partial(self._rows, query.root, query.root.variables, orders, None), text)

    def _rows(
        self,
        node: Node,
        columns: Sequence[Variable],
        orders: JoinOrders,
        limit: int | None,
        deadline: Deadline,
    ) -> Iterator[Row]:
        if isinstance(node, Pattern):
            return self._matches(node, columns, orders, limit, deadline)
        assert isinstance(node, nodes.OneInput)
        source, read = node.source, node.variables
        if isinstance(node, nodes.Project):
            return self._rows(source, columns, orders, limit, deadline)
        if isinstance(node, nodes.Slice):
            end = None if node.limit is None else node.offset + node.limit
            return islice(self._rows(source, columns, orders, end, deadline), node.offset, end)
        rows: Iterable[Row]
        if isinstance(node, nodes.Group):
            counts = Counter(self._rows(source, node.keys, orders, None, deadline))
            totals = counts.items() if node.keys else [((), counts.total())]
            rows = (key + (to_term(n),) * len(node.aggregates) for key, n in totals)
        else:
            rows = _distinct(self._rows(source, read, orders, None, deadline))
        return map(picker([read.index(variable) for variable in columns]), rows)

    def _matches(
        self,
        pattern: Pattern,
        columns: Sequence[Variable],
        orders: JoinOrders,
        limit: int | None,
        deadline: Deadline,
    ) -> Iterator[Row]:
        order, listed = orders.of(*_looked_up(pattern)), listed_in(pattern)
        match = partial(self.host.matches, pinned=order.pinned, limit=limit, deadline=deadline)
        if listed is None:
            yield from match(order.pattern, columns)
            return
        free = [variable for variable in columns if variable != listed.variable]
        arranged = picker([[*free, listed.variable].index(variable) for variable in columns])
        for term, narrowed in listed.each(order.pattern):
            yield from (arranged((*row, term)) for row in match(narrowed, free))

    def fetch(self, inputs: Sequence[TriplePattern], deadline: Deadline) -> Iterator[Triple]:
        for triple in inputs:
            rows = self.host.matches(Pattern((triple,)), triple.variables, deadline=deadline)
            yield from instantiated(triple, rows)


def _looked_up(pattern: Pattern) -> tuple[Pattern, frozenset[Variable]]:
    listed = listed_in(pattern)
    return (listed.rest, frozenset([listed.variable])) if listed else (pattern, frozenset())


def _distinct(rows: Iterator[Row]) -> Iterator[Row]:
    seen = set()
    for row in rows:
        if row not in seen:
            seen.add(row)
            yield row


def instantiated(triple: TriplePattern, rows: Iterable[Row]) -> Iterator[Triple]:
    """The triples that rows of `triple.variables` stand for."""
    variables = triple.variables
    s, p, o = (
        variables.index(part) if isinstance(part, Variable) else len(variables) + place
        for place, part in enumerate(triple)
    )
    for row in rows:
        terms: tuple[Any, ...] = row + triple
        yield terms[s], terms[p], terms[o]
