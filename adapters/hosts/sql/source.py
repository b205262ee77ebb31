"""What planning asks of a table of triples."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import sqlalchemy as sa

from kgopt.adapters.hosts.protocol import QueryRefused, Solution
from kgopt.adapters.hosts.sql import SqlHost, filters
from kgopt.adapters.hosts.sql.algebra import Translator
from kgopt.adapters.hosts.sql.databases.database import Control
from kgopt.adapters.hosts.sql.filters import Sort, Untranslatable
from kgopt.adapters.hosts.sql.queries import can_test
from kgopt.adapters.hosts.sql.relations import Value
from kgopt.adapters.hosts.sql.set_functions import read_result, read_whole
from kgopt.adapters.hosts.sql.statements import Writer, constants_of
from kgopt.adapters.hosts.subtrees.source import (
    Contenders,
    HostSource,
    JoinOrders,
    Request,
    Written,
)
from kgopt.algebra.contracts.execution import NO_DEADLINE, Deadline
from kgopt.algebra.expressions import Call, Expression, subexpressions
from kgopt.algebra.patterns import Pattern
from kgopt.algebra.rdf.terms import Term, Variable
from kgopt.algebra.rdf.values import to_term
from kgopt.algebra.tree import nodes
from kgopt.algebra.tree.nodes import Node, Query
from kgopt.algebra.tree.traversal import expressions, walk
from kgopt.optimizer.pushdown.aggregation import Counted
from kgopt.optimizer.pushdown.grouped_counts import GroupedCount, Scan
from kgopt.optimizer.pushdown.paths import AnchoredPath


class SqlSource(HostSource):
    # A constant has no cell if the table lacks it, so it is better tested than bound.
    skipped_rewrites = (*HostSource.skipped_rewrites, "substitute_constants")

    def __init__(self, host: SqlHost) -> None:
        super().__init__(host)
        self._layout = host.layout
        self._database = host.layout.database
        self.prices = self._database.prices
        if self._database.has_lateral:
            # It takes predicates and objects as independent, and so most joins for a row or two.
            self.distrust = 2.0
        self.terms_per_request = self._database.longest_list
        if not self._database.can_hash:
            self.why_not_sampled = f"{host.name} has no hash function by which to choose rows"

    def can_test(self, test: Expression, pattern: Pattern) -> bool:
        return can_test(self._layout, test, pattern)

    def implied(self, test: Expression) -> Expression | None:
        return filters.implied(test) if self._database.has_regexes else None

    def takes(self, node: Node) -> bool:
        core = node
        while isinstance(core, nodes.OneInput):
            core = core.source
        if isinstance(core, Pattern) and super().takes(node):  # The usual case, told quickly.
            return all(self.can_test(test, core) for test in core.filters)
        try:
            Translator(Writer.dry(self._layout)).relation(node)
        except Untranslatable:
            return False
        return True

    def request(self, query: Query, orders: JoinOrders, written: Written | None = None) -> Request:
        def rows(deadline: Deadline) -> Iterator[Solution]:
            return self._solutions(self._translated(query.root, orders, deadline), deadline)

        def text() -> str | None:
            try:
                translated = self._translated(query.root, orders, NO_DEADLINE)
            except QueryRefused:
                return None
            select, values, control, streamed = translated
            spelt = self._layout.spelled_out(select, sum(map(_has_cell, values)))
            return self._database.script(spelt if streamed else select, control)

        return Request(rows, text)

    def _translated(self, root: Node, orders: JoinOrders, deadline: Deadline) -> _Translated:
        below = list(walk(root))
        translator = Translator(Writer(self._layout, _constants(below), deadline), orders)
        try:
            relation = translator.relation(root)
        except Untranslatable:  # `takes` tried the parts in the order written, with no counting.
            raise QueryRefused("SQL cannot join these parts in the planned order.") from None
        values = [relation.value(variable) for variable in root.variables]
        # The cells come first, as `Layout.rows` wants them.
        columns = [value.columns[0] for value in values if _has_cell(value)]
        columns += [column for value in values for column in _numbers(value)]
        relation.values = {_ALL: Value(Sort.RESULT, tuple(columns))}
        control = Control.ORDER if translator.pinned else Control.NOTHING
        # Hashing all else suits one pattern, but not an OPTIONAL or a few terms' texts.
        is_one_join = translator.pinned and all(map(_only_joins, below))
        if is_one_join or any(isinstance(node, Counted) for node in below):
            control = Control.METHODS
        streamed = not any(isinstance(node, nodes.Group | Contenders) for node in below)
        return _Translated(relation.select(), values, control, streamed)

    def _solutions(self, translated: _Translated, deadline: Deadline) -> Iterator[Solution]:
        select, values, control, streamed = translated
        width = sum(map(_has_cell, values))
        rows = self._layout.rows(select, width, control, deadline, streamed, unbound=True)
        if values and all(value.sort in (Sort.NODE, Sort.TERM) for value in values):
            return rows
        solutions = (_solution(values, row[:width], row[width:]) for row in rows)
        # An aggregate that SQL could not compute must show before any row is used.
        return solutions if streamed else iter(list(solutions))


class _Translated(NamedTuple):
    select: sa.Select[Any]
    values: list[Value]
    control: Control
    streamed: bool


_ALL = Variable("all columns")


def _only_joins(node: Node) -> bool:
    if isinstance(node, Pattern):
        return not any(
            isinstance(part, Call) for test in node.filters for part in subexpressions(test)
        )
    if isinstance(node, nodes.Group):
        return all(call.function == "COUNT" for _, call in node.aggregates)
    return isinstance(node, nodes.Project | nodes.Distinct | nodes.Slice | nodes.Extend)


def _has_cell(value: Value) -> bool:
    return value.sort in (Sort.NODE, Sort.TERM) or value.function in ("MIN", "MAX")


def _numbers(value: Value) -> Sequence[Any]:
    return value.columns[_has_cell(value) :] if value.sort in (Sort.WHOLE, Sort.RESULT) else ()


def _solution(values: list[Value], cells: Sequence[Any], numbers: Sequence[Any]) -> Solution:
    terms, rest = iter(cells), iter(numbers)
    row = []
    for value in values:
        term = next(terms) if _has_cell(value) else None
        if value.sort is Sort.WHOLE:
            term = None if (number := next(rest)) is None else _integer(read_whole(number))
        elif value.sort is Sort.RESULT:
            term = read_result(value.function, term, list(islice(rest, len(_numbers(value)))))
        row.append(term)
    return tuple(row)


_integer = lru_cache(4096)(to_term)


def _constants(tree: Sequence[Node]) -> Iterator[Term]:
    for node in tree:
        if isinstance(node, Counted):
            yield from constants_of([node.grouped_count])
        if isinstance(node, AnchoredPath):
            yield from (end for end in (node.start, node.goal) if not isinstance(end, Variable))
            yield from _constants([*walk(node.step()), *(walk(node.holder) if node.holder else ())])
        scans = tuple(map(Scan, node.triples)) if isinstance(node, Pattern) else ()
        yield from constants_of([GroupedCount(scans, (), expressions(node))])
