"""A planned subtree as SPARQL text, in a host's dialect."""

from __future__ import annotations

from dataclasses import replace

from kgopt.adapters.hosts.defaults import sparql_text
from kgopt.adapters.hosts.protocol import SparqlHost
from kgopt.adapters.hosts.sparql.dialect import Dialect, dialect_of
from kgopt.adapters.hosts.sparql.grouped_counts import GroupedCountWriter
from kgopt.adapters.hosts.subtrees.source import COUNT_ROWS, JoinOrders
from kgopt.algebra.expressions import Binary, Call, Expression
from kgopt.algebra.patterns import Pattern
from kgopt.algebra.rdf.terms import Variable
from kgopt.algebra.tree import nodes
from kgopt.algebra.tree.nodes import Node, Query, SetFunction
from kgopt.algebra.tree.printing import Verbatim, to_sparql
from kgopt.algebra.tree.traversal import bottom_up, walk
from kgopt.optimizer.joins.choice import JoinOrder
from kgopt.optimizer.pushdown.aggregation import ZERO, Counted, WeightedGroup
from kgopt.optimizer.pushdown.hash_joins import HashJoins
from kgopt.optimizer.pushdown.patterns import listed_in

_WIDE_COUNT = 1e13  # Estimates are rough, so from here on a count may outgrow 64 bits.


class SubtreeWriter:
    """Writes one query. It then knows whether its text `improves` on the tree's plain one, and
    whether it `repairs` what the host would get wrong."""

    def __init__(self, host: SparqlHost, orders: JoinOrders) -> None:
        self._host, self._orders, self._dialect = host, orders, dialect_of(host)
        self._counts = GroupedCountWriter(self._dialect)
        self._can_pin, self._pinned = True, False
        self.improves = self.repairs = False

    def text(self, query: Query) -> str:
        root = query.root
        if self._dialect.dictates_joins:
            root = HashJoins(self._orders.estimator, self._host.join_costs).chosen(root)
        repaired = bottom_up(root, self._dialect.repaired)
        self.improves, self.repairs = root is not query.root, repaired is not root
        root = bottom_up(repaired, self._standard)
        self.improves |= root is not repaired
        # A hint in the prologue would also fix the order between patterns, which is not planned.
        self._can_pin = not self._host.pin_prologue() or all(
            isinstance(node, Pattern | nodes.OneInput) for node in walk(root)
        )
        text = to_sparql(replace(query, root=root), self._pattern)
        return self._host.pin_prologue() + text if self._pinned else text

    def _standard(self, node: Node) -> Node:
        if isinstance(node, Counted):
            self._counts.widens = node.rows > _WIDE_COUNT
            counted, count = node.grouped_count, node.count
            text = f"{{ {self._counts.select(counted, count)} }}"
            if not (counted.variables or node.may_be_zero):
                text = f"{{ {text} FILTER({count} > 0) }}"
            return Verbatim(text, node.variables)
        return _unweighted(node, self._dialect) if isinstance(node, WeightedGroup) else node

    def _pattern(self, pattern: Pattern, bound: frozenset[Variable]) -> str:
        values, listed = "", listed_in(pattern)
        if listed is not None and listed.variable not in bound:
            values = sparql_text.values(listed.variable, listed.terms)
            pattern, bound = listed.rest, bound | {listed.variable}
        # Virtuoso 7.2 gives wrong answers for some orders of a pattern with `?x :p ?x`.
        if not self._can_pin or any(t.subject == t.object for t in pattern.triples):
            order = JoinOrder(pattern)
        else:
            order = self._orders.of(pattern, bound)
        self._pinned |= order.pinned
        self.improves |= order.pinned or sparql_text.has_paths(pattern)
        self.improves |= bool(values) and not self._dialect.prices.reorders
        pin = self._host.pin if order.pinned else None
        return values + sparql_text.group(order.pattern, pin, order.hashed)


def _unweighted(group: WeightedGroup, dialect: Dialect) -> Node:
    """Sums of weights in place of counts, and of weighted values in place of sums."""
    weight, name = group.weight, next(iter(group.aggregates))[0].name
    parts: dict[SetFunction, Variable] = {}

    def part(call: SetFunction) -> Variable:
        return parts.setdefault(call, Variable(f"kgopt_{name}_{len(parts)}"))

    def total(argument: Expression) -> Variable:
        return part(SetFunction("SUM", (argument,)))

    def meaning(call: SetFunction) -> Expression:
        if call.distinct or call.function not in ("COUNT", "SUM", "AVG"):
            return part(call)
        value: Expression
        match call.function, call.arguments:
            case "COUNT", ():
                value = total(weight)
            case "COUNT", (Variable() as argument,):
                value = total(Call("IF", (Call("BOUND", (argument,)), weight, ZERO)))
            case "COUNT", (argument,):  # An argument that is an error counts for nothing.
                counted = Call("IF", (Call("ISBLANK", (argument,)), weight, weight))
                value = total(Call("COALESCE", (counted, ZERO)))
            case function, (argument, *_):
                value = total(Binary("*", argument, weight))
                value = dialect.quotient(value, total(weight)) if function == "AVG" else value
        if group.keys:
            return value
        if dialect.unbinds_empty_sums:
            return Call("COALESCE", (value, ZERO))
        return Call("IF", (Binary("=", part(COUNT_ROWS), ZERO), ZERO, value))

    meanings = [(variable, meaning(call)) for variable, call in group.aggregates]
    node: Node = nodes.Group(group.source, group.keys, tuple((v, c) for c, v in parts.items()))
    for variable, expression in meanings:
        node = nodes.Extend(node, variable, expression)
    return nodes.Project(node, group.variables)
