"""Virtuoso's habits."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import permutations

from kgopt.adapters.hosts.protocol import Solution
from kgopt.adapters.hosts.sparql.dialect import Dialect, in_nested_scopes, nests_scopes, reads_data
from kgopt.algebra.expressions import Binary, Call, Expression, rebuilt
from kgopt.algebra.rdf.terms import IRI, Literal, Term, Variable
from kgopt.algebra.rdf.values import (
    XSD_DECIMAL,
    XSD_DOUBLE,
    XSD_FLOAT,
    to_float_term,
    to_number,
    to_term,
)
from kgopt.algebra.tree import nodes
from kgopt.algebra.tree.nodes import Node
from kgopt.algebra.tree.printing import Verbatim, to_sparql
from kgopt.algebra.tree.traversal import exists_in, expressions, inputs, with_expressions
from kgopt.optimizer.pushdown.aggregation import ONE, WEIGHT_PREFIX, ZERO
from kgopt.optimizer.pushdown.paths import NEAR, AnchoredPath
from kgopt.optimizer.pushdown.prices import HostPrices

_DECIMAL_ONE = Literal("1.0", XSD_DECIMAL)
_NO_LIMIT = 2**31 - 1  # It runs out of memory long before it has so many distinct rows.


class VirtuosoDialect(Dialect):
    pin_prologue = 'DEFINE sql:select-option "order" '
    widening = "1.0 * "  # Its integers wrap round without a word, and its decimals have 40 digits.
    unbinds_empty_sums = True
    repeats_steps = False  # It refuses most such paths, and miscounts some others.

    stable_blank_nodes = True

    def __init__(self, prices: HostPrices) -> None:
        # It joins columns at a time, but compiles a list of terms slowly.
        super().__init__(replace(prices, scan=1e-7, row=1e-7, lookup=5e-7, transfer=3e-5, key=1e-4))
        self._float_columns: dict[nodes.Variables, tuple[int, ...]] = {}

    def gets_right(self, node: Node) -> bool:
        """It follows a path only from given nodes. Under OPTIONAL, MINUS and EXISTS it mixes up
        nested scopes and misplaces a LIMIT. It skips an EXISTS that follows no triple pattern,
        and joins wrongly on a variable that may be unbound."""
        if isinstance(node, nodes.PathPattern):
            return isinstance(node, AnchoredPath) and node.is_bounded
        if any(isinstance(n, nodes.Slice | nodes.PathPattern) for n in in_nested_scopes(node)):
            return False
        tests_existence = isinstance(node, nodes.SemiJoin) or exists_in(expressions(node))
        if tests_existence and not reads_data(inputs(node)[0]):
            return False
        for one, other in permutations(
            inputs(node) if not isinstance(node, nodes.Union) else (), 2
        ):
            if set(one.variables).intersection(other.variables) - one.certain:
                return False
        return not nests_scopes(node)

    def repaired(self, node: Node) -> Node:
        """It truncates a quotient of integers, and sums past what is no number. And it groups by
        an expression's operands, unless BIND names the expression, as the printed tree does."""
        if isinstance(node, AnchoredPath):
            return _transitive(node)
        if isinstance(node, nodes.Group) and isinstance(node.source, nodes.Extend):
            node = replace(node)
        return with_expressions(node, [_checked(rebuilt(e, _widened)) for e in expressions(node)])

    def quotient(self, dividend: Expression, divisor: Expression) -> Expression:
        return _widened(super().quotient(dividend, divisor))

    def select_exactly(
        self, select: Callable[[Node], Iterator[Solution]], root: Node
    ) -> Iterator[Solution]:
        """It writes floating-point numbers with six digits, so a reply that has any is asked for
        again with the rest. Later queries with such columns ask for that at once."""
        columns, known = root.variables, self._float_columns.get(root.variables, ())
        while True:
            spares = {Variable(f"kgopt_digits{i}"): _digits(columns[i]) for i in known}
            rows = list(select(_extended(root, spares) if spares else root))
            floats = {i for row in rows for i in range(len(columns)) if _is_float(row[i])}
            if floats.issubset(known):
                break
            known = self._float_columns[columns] = tuple(sorted(floats.union(known)))
        for row in rows:
            cells = list(row[: len(columns)])
            for position, digits in zip(known, row[len(columns) :], strict=True):
                cells[position] = _unrounded(cells[position], digits)
            yield tuple(cells)


def _transitive(path: AnchoredPath) -> Node:
    """Its own `*` and `+` list every route, which can take gigabytes, and `+` misses a cycle's way
    back to its start. A TRANSITIVE sub-select with `t_distinct` visits each node once."""
    start, goal, operator = path.start, path.goal, path.path.operator
    near = start if isinstance(start, Variable) and operator != "+" else NEAR
    assert isinstance(goal, Variable)
    parts = []
    if isinstance(start, Variable) and path.holder:
        parts.append(f"{{ {to_sparql(nodes.Distinct(path.holder))} }}")
    if operator == "+":
        first = path.step(start, near)
        shown = tuple(end for end in (start, near) if isinstance(end, Variable))
        parts.append(f"{{ {to_sparql(nodes.Project(first, shown))} }}")
    lengths = "t_min(0), t_max(1)" if operator == "?" else "t_min(0)"
    parts.append(
        f"{{ {to_sparql(nodes.Project(path.step(near, goal), (near, goal)))} }} OPTION(TRANSITIVE, "
        f"t_distinct, t_direction 1, {lengths}, t_in({near}), t_out({goal}))"
    )
    if operator != "+" and near != start:
        parts.append(f"FILTER({near} = {start})")
    # It loses pairs if the patterns around it bind the goal too, and a LIMIT keeps those out.
    return nodes.Slice(nodes.Distinct(Verbatim(" ".join(parts), path.variables)), 0, _NO_LIMIT)


def _is_float(term: Term | None) -> bool:
    return isinstance(term, Literal) and term.datatype in (XSD_DOUBLE, XSD_FLOAT)


def _widened(part: Expression) -> Expression:
    if not (isinstance(part, Binary) and part.operator == "/"):
        return part
    is_done = isinstance(part.left, Binary) and part.left.left == _DECIMAL_ONE
    return part if is_done else replace(part, left=Binary("*", _DECIMAL_ONE, part.left))


def _checked(part: Expression) -> Expression:
    """A sum that meets what is no number then fails, and the engine takes it over."""
    if not (isinstance(part, nodes.SetFunction) and part.function in ("SUM", "AVG")):
        return part
    (summed,) = part.arguments
    is_weight = isinstance(summed, Variable) and summed.name.startswith(WEIGHT_PREFIX)
    branches = (
        summed.arguments[1:] if isinstance(summed, Call) and summed.function == "IF" else [summed]
    )
    if is_weight or all(
        isinstance(each, Literal) and to_number(each) is not None for each in branches
    ):
        return part
    checked = Call("IF", (Call("ISNUMERIC", (summed,)), summed, Binary("/", ONE, ZERO)))
    return replace(part, arguments=(checked,))


def _digits(variable: Variable) -> Expression:
    datatype = Call("DATATYPE", (variable,))
    floats = Binary("||", *(Binary("=", datatype, IRI(name)) for name in (XSD_DOUBLE, XSD_FLOAT)))
    return Call("IF", (floats, Call("<bif:sprintf>", (Literal("%.17g"), variable)), Literal("")))


def _extended(root: Node, spares: dict[Variable, Expression]) -> Node:
    """Around the root's SELECT, or within it where the rows must keep their order."""
    above, node = [], root
    while isinstance(node, nodes.Slice | nodes.Distinct | nodes.Project):
        above.append(node)
        node = node.source
    if not isinstance(node, nodes.Order):
        return _bound(nodes.Project(root, root.variables), spares)
    node = replace(node, source=_bound(node.source, spares))
    for modifier in reversed(above):
        node = replace(modifier, source=node)
        if isinstance(node, nodes.Project):
            node = replace(node, columns=(*node.columns, *spares))
    return node


def _bound(node: Node, spares: dict[Variable, Expression]) -> Node:
    for variable, expression in spares.items():
        node = nodes.Extend(node, variable, expression)
    return node


def _unrounded(term: Term | None, digits: Term | None) -> Term | None:
    if not (isinstance(term, Literal) and isinstance(digits, Literal) and digits.lexical):
        return term
    return (to_term if term.datatype == XSD_DOUBLE else to_float_term)(float(digits.lexical))
