"""SPARQL's operators as SQL. Each node becomes a sub-query, and an unbound variable is NULL.

What SQL would compute otherwise than SPARQL raises `Untranslatable`, and is left to the engine.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import sqlalchemy as sa

from kgopt.adapters.hosts.sql import paths, set_functions
from kgopt.adapters.hosts.sql.databases.database import Column
from kgopt.adapters.hosts.sql.filters import Sort, Untranslatable, translate, whole
from kgopt.adapters.hosts.sql.relations import Relation, Value
from kgopt.adapters.hosts.sql.statements import Writer
from kgopt.adapters.hosts.subtrees.source import Contenders, JoinOrders
from kgopt.algebra.patterns import Pattern
from kgopt.algebra.rdf.terms import Variable
from kgopt.algebra.tree import nodes
from kgopt.algebra.tree.nodes import Node
from kgopt.optimizer.pushdown.aggregation import Counted
from kgopt.optimizer.pushdown.grouped_counts import Scan, subjects_of
from kgopt.optimizer.pushdown.paths import AnchoredPath

_STORED = {Sort.NODE, Sort.TERM}


class Translator:
    """Without `orders`, patterns are joined as they are written."""

    def __init__(self, writer: Writer, orders: JoinOrders | None = None) -> None:
        self._writer, self._orders = writer, orders
        self._layout, self._database = writer.layout, writer.layout.database
        self.pinned = False  # Whether an order was chosen that the database should keep.

    def relation(self, node: Node, bound: frozenset[Variable] = frozenset()) -> Relation:
        """`bound` has the variables that the relation will be joined on."""
        match node:
            case Pattern() if node.triples:
                return self._pattern(node, bound)
            case Counted():
                return self._counted(node)
            case AnchoredPath(is_bounded=True):
                return paths.followed(node, self.relation, self._writer)
            case nodes.Join(parts):
                return self._inner(parts, bound)
            case nodes.Union(parts):
                return self._union([self.relation(part, bound) for part in parts])
            case nodes.TwoInputs():
                return self._outer(node, bound)
            case nodes.Filter() | nodes.Extend() | nodes.Project():
                return self._rowwise(node, self.relation(node.source, bound))
            case nodes.Group():
                return set_functions.grouped(node, self.relation(node.source))
            case nodes.Distinct() | nodes.Slice() | Contenders():
                return self._modified(node, self.relation(node.source))
        raise Untranslatable

    def _pattern(self, pattern: Pattern, bound: frozenset[Variable]) -> Relation:
        scans = list(map(Scan, pattern.triples))
        if self._orders is not None and (order := self._orders.of(pattern, bound)).pinned:
            # Under an outer row the database must be free to start from that row's terms.
            steps = () if bound & pattern.certain else range(1, len(scans))
            looked_up = set(steps).difference(order.hashed)
            scans = [Scan(t, (), i in looked_up) for i, t in enumerate(order.pattern.triples)]
            self.pinned = True
        join = self._writer.join(scans)
        subjects = subjects_of(pattern.triples)
        values = {
            v: Value(Sort.NODE if v in subjects else Sort.TERM, join.cells(v))
            for v in pattern.variables
        }
        return Relation(self._writer, join.source, values, join.conditions).where(pattern.filters)

    def _counted(self, node: Counted) -> Relation:
        table = self._writer.grouped_count(node.grouped_count).subquery(self._writer.alias())
        *keys, count = table.c
        subjects = subjects_of(node.grouped_count.triples)
        values = {
            v: Value(Sort.NODE if v in subjects else Sort.TERM, (key,))
            for v, key in zip(node.variables, keys, strict=False)
        }
        return Relation(self._writer, table, values | {node.count: Value(Sort.WHOLE, (count,))})

    def _rowwise(self, node: nodes.OneInput, source: Relation) -> Relation:
        if isinstance(node, nodes.Filter):
            return source.where(node.tests)
        if isinstance(node, nodes.Extend):
            copied = isinstance(node.expression, Variable) and source.values.get(node.expression)
            value = copied or Value(Sort.WHOLE, (whole(node.expression, source),))
            source.values[node.variable] = value
        source.values = {variable: source.value(variable) for variable in node.variables}
        return source

    def _modified(self, node: nodes.OneInput, source: Relation) -> Relation:
        if isinstance(node, Contenders):
            return set_functions.contenders(node, source)
        if isinstance(node, nodes.Slice):
            return source.sealed(lambda rows: rows.limit(node.limit).offset(node.offset or None))
        source.values = {v: source.key(v) for v in source.values}
        return source.sealed(sa.Select.distinct)

    def _inner(self, parts: Sequence[Node], bound: frozenset[Variable]) -> Relation:
        waiting = list(parts)
        if self._orders is not None:
            waiting.sort(key=self._orders.rows)
        done = waiting.pop(0)
        left = self.relation(done, bound)
        while waiting:
            linked = (i for i, part in enumerate(waiting) if done.certain & part.certain)
            part = waiting.pop(next(linked, 0))
            right = self.relation(part, done.certain).sealed()
            matching = sa.and_(sa.true(), *self._compatible(done, left, part, right))
            left.values = self._merged(done, left, right)
            left.source, done = left.source.join(right.source, matching), nodes.join(done, part)
        return left

    def _outer(self, node: nodes.TwoInputs, bound: frozenset[Variable]) -> Relation:
        left = self.relation(node.left, bound)
        right = self.relation(node.right, node.left.certain).sealed()
        matching = self._compatible(node.left, left, node.right, right)
        both = Relation(
            self._writer, left.source, self._merged(node.left, left, right), None, False
        )
        matching += [translate(test, both) for test in node.conditions]
        if isinstance(node, nodes.LeftJoin):
            left.source = left.source.outerjoin(right.source, sa.and_(sa.true(), *matching))
            left.values = both.values
            return (
                left.sealed() if both.values.keys() & right.values.keys() - node.certain else left
            )
        is_minus = isinstance(node, nodes.Minus)
        if is_minus and not node.left.certain & node.right.certain:
            raise Untranslatable
        if isinstance(node, nodes.SemiJoin) and node.mark:
            raise Untranslatable
        partner: sa.Select[Any] = sa.select(sa.literal_column("1")).select_from(right.source)
        found = partner.where(*matching).correlate_except(right.source).exists()
        left.conditions.append(
            found if isinstance(node, nodes.SemiJoin) and not node.negated else ~found
        )
        return left

    def _compatible(self, one: Node, left: Relation, other: Node, right: Relation) -> list[Column]:
        shared = [variable for variable in right.values if variable in left.values]
        if shared and not one.certain & other.certain:
            raise Untranslatable  # With no equality to hash on, SQL would try all pairs.
        conditions = []
        for variable in shared:
            if not {left.sort(variable), right.sort(variable)} <= _STORED:
                raise Untranslatable
            cells = left.value(variable).columns[0], right.value(variable).columns[0]
            sides = zip(cells, (one, other), strict=True)
            unbound = [cell.is_(None) for cell, side in sides if variable not in side.certain]
            conditions.append(sa.or_(self._layout.same(*cells), *unbound))
        return conditions

    def _merged(self, one: Node, left: Relation, right: Relation) -> dict[Variable, Value]:
        values = right.values | left.values
        for variable in (v for v in right.values if v in left.values and v not in one.certain):
            pair = left.value(variable), right.value(variable)
            columns = zip(pair[0].columns, pair[1].columns, strict=False)
            values[variable] = Value(_common(pair), tuple(sa.func.coalesce(*c) for c in columns))
        return values

    def _union(self, branches: Sequence[Relation]) -> Relation:
        shapes = {}
        for variable in dict.fromkeys(v for branch in branches for v in branch.values):
            present = [branch.values[variable] for branch in branches if variable in branch.values]
            sort, width = _common(present), min(len(value.columns) for value in present)
            types: list[Any] = [
                self._layout.cell_type if sort in _STORED else sa.BigInteger(),
                sa.Double(),
            ]
            shapes[variable] = Value(sort, tuple(map(self._database.null, types[:width])))
        for branch in branches:
            branch.values = {
                v: Value(blank.sort, branch.values.get(v, blank).columns[: len(blank.columns)])
                for v, blank in shapes.items()
            }
        return branches[0].over(sa.union_all(*(branch.select() for branch in branches)))


def _common(values: Iterable[Value]) -> Sort:
    sorts = {value.sort for value in values}
    if Sort.RESULT in sorts or (len(sorts) > 1 and sorts != _STORED):
        raise Untranslatable
    return Sort.TERM if len(sorts) > 1 else sorts.pop()
