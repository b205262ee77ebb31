"""The one planner, with the largest subtrees that a host takes as its leaves."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from kgopt.adapters.hosts.protocol import ANY_TRIPLE
from kgopt.adapters.hosts.subtrees.source import Contenders, HostSource
from kgopt.algebra.contracts.planning.operators import REMOTE, Operator
from kgopt.algebra.expressions import conjuncts
from kgopt.algebra.patterns import Pattern, Transform, connected_components
from kgopt.algebra.rdf.terms import Variable
from kgopt.algebra.tree import nodes
from kgopt.algebra.tree.demand import Demand, demands
from kgopt.algebra.tree.nodes import Node, Project, filtered, join, may_be_empty
from kgopt.algebra.tree.traversal import inputs, walk
from kgopt.optimizer.cardinality.operators import NodeSizes
from kgopt.optimizer.planner.lowering import without_labels
from kgopt.optimizer.planner.planner import Planner
from kgopt.optimizer.pushdown.paths import AnchoredPath, anchor_paths
from kgopt.optimizer.pushdown.patterns import connected_pieces

# Nominal seconds. If a host can send its counts of each value in this time, the arithmetic is done
# here, where it follows the specification whatever the host would do.
CHEAP_TRANSFER = 0.01
WORTH_SORTING_HERE = 0.2
_LARGEST_COUNT = 1e17  # A host's integers end at 2^63.
_NODE = ANY_TRIPLE.variables[0]
_EVERY_NODE = nodes.Union(
    (Pattern((ANY_TRIPLE,)), Pattern((ANY_TRIPLE._replace(subject=Variable("x"), object=_NODE),)))
)


class HostPlanner(Planner):
    _walks_frontiers = False  # A host is sent the frontier as hints.

    def __init__(self, source: HostSource, sizes: NodeSizes, transform: Transform | None) -> None:
        super().__init__(sizes, transform)
        self._source = source
        self._kept: dict[int, Node] = {}  # For the engine, whatever the host could do.

    def keep(self, kept: Iterable[Node]) -> None:
        self._kept.update((id(node), node) for node in kept)

    def plan(self, node: Node, demand: Demand) -> Operator:
        if isinstance(node, _Operand):
            return self.plan(node.source, demand)
        if self._takes(node):
            return Operator(REMOTE, node, demand)
        match node:
            case Pattern() if node.triples:
                return self.plan(self._apart(node), demand)
            case nodes.Join():
                return self._joins.inner(self._operands(node), demand)
            case Contenders(source):
                return self.plan(source, demand)
            case nodes.Order(source, keys, int(top)) if self._takes(
                few := Contenders(source, keys, top)
            ):
                return Operator("Order", node, demand, [self.plan(few, *demands(node, demand))])
            case nodes.Labels(source):
                # As one subtree, a host would find the best label of every term that it holds.
                lowered, own = without_labels(node, self._fresh), set(map(id, walk(source)))
                self.keep(n for n in walk(lowered) if id(n) not in own and inputs(n))
                return self.plan(lowered, demand)
        return super().plan(node, demand)

    def _fresh(self, stem: str = "node") -> Variable:
        return Variable(f"kgopt_{super()._fresh(stem).name[1:]}")

    def _takes(self, node: Node) -> bool:
        below = list(walk(node))
        if any(id(each) in self._kept for each in below):
            return False
        in_graph = {id(n) for graph in below if isinstance(graph, nodes.Graph) for n in walk(graph)}
        if any(id(each) not in in_graph and self._is_better_here(each) for each in below):
            return False
        return self._source.takes(node)

    def _is_better_here(self, node: Node) -> bool:
        if isinstance(node, nodes.Order) and node.keys[1:] and self._source.prices.comparison:
            rows, prices = self.sizes.rows(node.source), self._source.prices
            saved = rows * (math.log2(max(rows, 1)) * prices.comparison - prices.transfer)
            return saved > WORTH_SORTING_HERE and _is_by_count(node)
        if not (isinstance(node, nodes.Group) and isinstance(node.source, Pattern)):
            return False
        prices, source = self._source.prices, node.source
        if len(source.triples) > 2 and self.sizes.rows(source) > _LARGEST_COUNT:
            return True
        if all(call.function in ("COUNT", "SAMPLE") for _, call in node.aggregates):
            return False
        (demand,) = demands(node, Demand(frozenset(node.variables)))
        read = tuple(variable for variable in source.variables if variable in demand.variables)
        crossing = self.sizes.combinations(source, read) * prices.transfer
        return crossing < CHEAP_TRANSFER or not prices.nests

    def _apart(self, pattern: Pattern) -> Node:
        """A pattern under the filters that the host cannot test, or else its triple patterns."""
        source, bare = self._source, Pattern(pattern.triples)
        tests = [part for test in pattern.filters for part in conjuncts(test)]
        if id(pattern) in self._kept:
            triples = (Pattern((triple,)) for triple in pattern.triples)
            whole = filtered(join(*triples), tests)
            self.keep(each for each in walk(whole) if inputs(each))
            return whole
        ours = [test for test in tests if not source.can_test(test, bare)]
        theirs = [source.implied(test) if test in ours else test for test in tests]
        return filtered(replace(pattern, filters=tuple(filter(None, theirs))), ours)

    def _operands(self, node: nodes.Join) -> nodes.Join:
        """Linked parts that the host can join are one operand."""
        # A path that was in the body of an EXISTS has no anchor yet.
        anchored = (anchor_paths(part, self.sizes, node.parts) for part in node.parts)
        parts = [piece for part in anchored for piece in connected_pieces(part)]
        theirs = [part for part in parts if id(node) not in self._kept and self._takes(part)]
        operands = [part for part in parts if all(part is not each for each in theirs)]
        for linked in connected_components(theirs, lambda part: part.variables):
            operands += [whole] if self._takes(whole := join(*linked)) else linked
        return nodes.Join(tuple(_Operand(part, part.variables) for part in operands))

    def _path(self, node: nodes.PathPattern, demand: Demand) -> Operator:
        operator = super()._path(node, demand)
        ends = node.subject, node.object
        if may_be_empty(node.path) and all(isinstance(end, Variable) for end in ends):
            holder = node.holder if isinstance(node, AnchoredPath) else None
            starts = holder or Project(_EVERY_NODE, (_NODE,))
            operator.inputs.append(self.plan(starts, Demand(frozenset(starts.variables), True)))
        return operator


@dataclass(frozen=True)
class _Operand(Project):
    """Hides a pattern from the join planner, which would match it on the engine's own index."""


def _is_by_count(order: nodes.Order) -> bool:
    """Counts tie often, so that the later keys decide most comparisons."""
    key, node = order.keys[0].expression, order.source
    while isinstance(node, nodes.Extend):
        key, node = node.expression if key == node.variable else key, node.source
    counts = (
        (v for v, call in node.aggregates if call.function == "COUNT")
        if isinstance(node, nodes.Group)
        else ()
    )
    return key in counts
