"""Paths under `?`, `*` and `+` as SQL. A UNION keeps each pair of nodes once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sqlalchemy as sa

from kgopt.adapters.hosts.sql.databases.database import Statement
from kgopt.adapters.hosts.sql.filters import Sort, Untranslatable
from kgopt.adapters.hosts.sql.relations import Relation, Value
from kgopt.adapters.hosts.sql.statements import Writer
from kgopt.algebra.rdf.terms import Variable
from kgopt.algebra.tree.nodes import Node
from kgopt.optimizer.pushdown.paths import FAR, NEAR, AnchoredPath


def followed(path: AnchoredPath, relation: Callable[[Node], Relation], writer: Writer) -> Relation:
    operator, walks = path.path.operator, _first_steps(path, relation)
    if operator != "?":
        database = writer.layout.database
        # Without an index each step reads all the edges, and a list may take thousands of steps.
        if not (database.can_recurse and (path.is_shallow or database.has_indexes)):
            raise Untranslatable
        found = walks.cte(writer.alias(), recursive=True)
        edges = _pairs(relation(path.step()), NEAR, FAR).subquery(writer.alias())
        onward = sa.select(found.c.origin, edges.c.reached).select_from(
            found.join(edges, edges.c.origin == found.c.reached)
        )
        walks = found.union(onward).select()
    statement: Statement = walks if operator == "+" else sa.union(walks, _no_steps(path, relation))
    table = statement.subquery(writer.alias())
    ends = zip((path.start, path.goal), table.c, strict=True)
    values = {end: Value(Sort.TERM, (cell,)) for end, cell in ends if isinstance(end, Variable)}
    return Relation(writer, table, values)


def _first_steps(path: AnchoredPath, relation: Callable[[Node], Relation]) -> sa.Select[Any]:
    steps = relation(path.step())
    if isinstance(path.start, Variable):
        assert path.holder is not None
        holder = relation(path.holder)
        starts = sa.select(holder.term(path.start)).select_from(holder.source)
        steps.conditions.append(steps.term(NEAR).in_(starts.where(*holder.conditions)))
    else:
        steps.conditions.append(steps.is_among(NEAR, [path.start]))
    return _pairs(steps, NEAR, FAR)


def _no_steps(path: AnchoredPath, relation: Callable[[Node], Relation]) -> sa.Select[Any]:
    if path.holder is None:  # The table may have no cell for the start.
        raise Untranslatable
    (end,), holder = path.holder.columns, relation(path.holder)
    if not isinstance(path.start, Variable):
        holder.conditions.append(holder.is_among(end, [path.start]))
    return _pairs(holder, end, end)


def _pairs(rows: Relation, origin: Variable, reached: Variable) -> sa.Select[Any]:
    ends = rows.term(origin).label("origin"), rows.term(reached).label("reached")
    return sa.select(*ends).select_from(rows.source).where(*rows.conditions)
