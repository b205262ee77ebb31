"""From a subtree and what is read of it to the request that brings no more than that."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

from kgopt.adapters.hosts.protocol import Solution
from kgopt.adapters.hosts.subtrees.slices import Slicer
from kgopt.adapters.hosts.subtrees.source import (
    COUNT_ROWS,
    HostSource,
    JoinOrders,
    Request,
    Written,
)
from kgopt.algebra.contracts.estimates import Estimate, Estimator
from kgopt.algebra.contracts.execution import Deadline
from kgopt.algebra.contracts.joins import SamplingEstimator
from kgopt.algebra.expressions import membership
from kgopt.algebra.patterns import Pattern, TriplePattern
from kgopt.algebra.rdf.terms import Variable
from kgopt.algebra.tree import nodes
from kgopt.algebra.tree.demand import Demand
from kgopt.algebra.tree.nodes import Node, Query
from kgopt.algebra.tree.traversal import MAX_FILTERING_VALUES, bottom_up
from kgopt.optimizer.cardinality.operators import NodeSizes
from kgopt.optimizer.pushdown.aggregation import EagerAggregation
from kgopt.optimizer.pushdown.paths import anchor_paths
from kgopt.optimizer.pushdown.patterns import in_connected_pieces

_WEIGHTS = ((Variable("kgopt_count"), COUNT_ROWS),)


class Requests:
    """Those of one query. A row has the columns that are read, and then perhaps a weight.

    `written` is the user's own query, if the rewrites found nothing worth changing in it.
    With `eager`, patterns are grouped before they are joined even if no gain is predicted.
    """

    def __init__(
        self,
        query: Query,
        source: HostSource,
        estimator: Estimator,
        written: Written | None = None,
        eager: bool = False,
    ) -> None:
        self.source, self.eager = source, eager
        self._written = written
        self._estimator = _WithLongLists(estimator)
        self.sizes = NodeSizes(self._estimator)
        self.query = replace(query, root=anchor_paths(query.root, self.sizes))
        for_joins: Estimator = self._estimator
        if isinstance(estimator, SamplingEstimator):
            for_joins = estimator._replace(statistics=self._estimator)
        self.orders = JoinOrders(source.host, for_joins, source.distrust)
        self.slicer = Slicer()
        #: The user's own text, if it may be sent in place of another that the host refuses.
        self.fallback: str | None = None

    def of(self, node: Node, demand: Demand) -> Request:
        pieces = bottom_up(self._narrowed(node, demand), in_connected_pieces)
        root = self.aggregated(pieces)
        is_whole = node is self.query.root and root is pieces
        written = self._written if is_whole else None
        return self.source.request(replace(self.query, root=root), self.orders, written)

    def aggregated(self, node: Node) -> Node:
        grouped = EagerAggregation(self._estimator, self.source.prices, self.eager).rewritten(node)
        return grouped if grouped is node or self.source.gets_right(grouped) else node

    def tree(self, node: Node, demand: Demand) -> Node:
        return self.aggregated(bottom_up(self._narrowed(node, demand), in_connected_pieces))

    def started(self, node: Node, demand: Demand, deadline: Deadline) -> Iterator[Solution]:
        """The rows, of which the first has been read: a reply that is refused raises here."""
        request = self.of(node, demand)
        with self.slicer.learning():
            rows = request.rows(deadline)
            return chain(list(islice(rows, 1)), rows)

    def _narrowed(self, node: Node, demand: Demand) -> Node:
        columns = tuple(variable for variable in node.variables if variable in demand.variables)
        if len(columns) == len(node.variables):
            return node
        projected = nodes.Project(node, columns)
        fewer: Node
        if demand.as_set:
            fewer = nodes.Distinct(projected) if columns else nodes.Slice(projected, 0, 1)
        else:
            fewer = projected if demand.streams else nodes.Group(node, columns, _WEIGHTS)
        # It may not group what it has grouped, or columns that it has computed.
        return fewer if self.source.takes(fewer) else projected


class _WithLongLists:
    """Takes the values of a long list as typical ones, where an estimator would look each up."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator

    def distinct(self, triple: TriplePattern, variable: Variable) -> float:
        return self._estimator.distinct(triple, variable)

    def rows(self, pattern: Pattern) -> Estimate:
        share, others = 1.0, []
        for test in pattern.filters:
            if (listed := membership(test)) and len(listed[1]) > MAX_FILTERING_VALUES:
                holders = (triple for triple in pattern.triples if listed[0] in triple)
                values = min(self.distinct(triple, listed[0]) for triple in holders)
                share *= min(len(listed[1]) / max(values, 1.0), 1.0)
            else:
                others.append(test)
        if len(others) == len(pattern.filters):
            return self._estimator.rows(pattern)
        whole = self._estimator.rows(replace(pattern, filters=tuple(others)))
        return Estimate(whole.rows * share, 0.0, whole.high * share, whole.source)
