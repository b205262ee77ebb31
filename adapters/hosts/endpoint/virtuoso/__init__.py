"""Virtuoso's habits. What it gets wrong is repaired here, or is in `faults` for the engine."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace

from kgopt.adapters.hosts.endpoint.virtuoso.faults import (
    FAULTS,
    is_outer_join_on_values,
    isolated,
)
from kgopt.adapters.hosts.endpoint.virtuoso.paths import transitive
from kgopt.adapters.hosts.protocol import Solution
from kgopt.adapters.hosts.sparql.dialect import Dialect, groups_any_objects
from kgopt.algebra.expressions import Binary, Call, Expression, rebuilt
from kgopt.algebra.patterns import Pattern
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
from kgopt.algebra.tree.traversal import expressions, walk, with_expressions
from kgopt.optimizer.pushdown.aggregation import ONE, WEIGHT_PREFIX, ZERO
from kgopt.optimizer.pushdown.paths import AnchoredPath
from kgopt.optimizer.pushdown.patterns import with_one_list_each
from kgopt.optimizer.pushdown.prices import HostPrices

_DECIMAL_ONE = Literal("1.0", XSD_DECIMAL)


class VirtuosoDialect(Dialect):
    pin_prologue = 'DEFINE sql:select-option "order" '
    widening = "1.0 * "  # Its integers wrap round without a word, and its decimals have 40 digits.
    unbinds_empty_sums = True
    repeats_steps = False  # It refuses most such paths, and miscounts some others.

    stable_blank_nodes = True
    skipped_rewrites = ("substitute_constants",)  # It does that itself, and the BIND can crash it.

    def __init__(self, prices: HostPrices) -> None:
        # It joins columns at a time, but compiles a list of terms slowly.
        super().__init__(replace(prices, scan=1e-7, row=1e-7, lookup=5e-7, transfer=3e-5, key=1e-4))
        self._float_columns: dict[nodes.Variables, tuple[int, ...]] = {}

    def gets_right(self, node: Node) -> bool:
        return not any(fault(node) for fault in FAULTS)

    def repaired(self, node: Node) -> Node:
        """It truncates a quotient of integers, and sums past what is no number."""
        if isinstance(node, AnchoredPath):
            return transitive(node)
        if isinstance(node, Pattern):
            node = with_one_list_each(node)
        if isinstance(node, nodes.Group):
            node = _with_all_groups(node)
        # A copy has the tree printed in place of the user's text. There BIND names each key, or it
        # would group by the key's operands, and a pattern's filters precede any OPTIONAL.
        has_computed_keys = isinstance(node, nodes.Group) and isinstance(node.source, nodes.Extend)
        if has_computed_keys or is_outer_join_on_values(node):
            node = copy(node)
        return with_expressions(node, [_checked(rebuilt(e, _widened)) for e in expressions(node)])

    def before_grouping_any_objects(self, pattern: Pattern) -> str:
        text = super().before_grouping_any_objects(pattern)
        return f"{{ {to_sparql(isolated(Verbatim(text, pattern.variables)))} }}"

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


def _with_all_groups(group: nodes.Group) -> nodes.Group:
    """Grouping a large graph by the objects of a variable predicate loses whole predicates."""
    triples = (t for each in walk(group.source) if isinstance(each, Pattern) for t in each.triples)
    if not groups_any_objects(triples, group.keys):
        return group
    return replace(group, source=isolated(group.source))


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
