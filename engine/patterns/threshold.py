"""Keeping only the matches whose triples' confidences multiply to more than a threshold."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kgopt.engine.jit import Floats, Ids
from kgopt.engine.rows import Columns, Rows
from kgopt.engine.storage.edges import find_edges
from kgopt.engine.storage.index import Index
from kgopt.engine.storage.quads import DatasetIndex, Quads
from kgopt.engine.storage.relation import distinct

PROBABILITY = "#probability"
# 0.5 × 0.68 does not exceed 0.34, whichever way the doubles round.
_ROUNDING = 1e-12


class Statement(NamedTuple):
    """A triple pattern that may match uncertain triples: variables' names and constants' ids."""

    subject: str | int
    predicate: str | int
    object: str | int

    @property
    def variables(self) -> set[str]:
        return {part for part in self if isinstance(part, str)}

    def ids(self, columns: Columns, size: int) -> list[Ids]:
        return [
            columns[part] if isinstance(part, str) else np.full(size, part, np.int32)
            for part in self
        ]

    def may_equal(self, other: Statement) -> bool:
        pairs = zip(self, other, strict=True)
        return all(a == b or isinstance(a, str) or isinstance(b, str) for a, b in pairs)


@dataclass(frozen=True)
class Threshold:
    index: Index
    statements: tuple[Statement, ...]
    minimum: float

    @cached_property
    def variables(self) -> set[str]:
        return {name for statement in self.statements for name in statement.variables}

    def advance(self, rows: Rows, bound: Collection[str], newest: str | None) -> Rows:
        """Multiply in the statements that `newest` completes, and drop rows that fall too low.

        The product only falls, so a partial match that fails can go at once.
        """
        complete = [s for s in self.statements if all(name in bound for name in s.variables)]
        fresh = [s for s in complete if newest in s.variables or len(bound) <= 1]
        counted = [s for s in complete if s not in fresh]
        probability = rows.columns.get(PROBABILITY, np.ones(rows.size))
        for statement in fresh:
            ids = statement.ids(rows.columns, rows.size)
            factor = self._confidences(statement, *ids)
            for earlier in counted:
                if self._quads_of(statement) or statement.may_equal(earlier):
                    s, p, o = map(np.equal, *(self._triples(x, rows) for x in (statement, earlier)))
                    factor[s & p & o] = 1.0  # One triple that matches two patterns counts once.
            probability = probability * factor
            counted.append(statement)
        rows = Rows(rows.columns | {PROBABILITY: probability}, rows.weights)
        return rows.where(probability > self.minimum * (1 + _ROUNDING))

    def _triples(self, statement: Statement, rows: Rows) -> list[Ids]:
        """Under GRAPH, a fixed and a variable predicate reach one triple by different relations."""
        subjects, _, objects = ids = statement.ids(rows.columns, rows.size)
        quads = self._quads_of(statement)
        return quads.as_local_triples(subjects, int(statement.predicate), objects) if quads else ids

    def _quads_of(self, statement: Statement) -> Quads | None:
        """None unless the statement stands under GRAPH."""
        index, predicate = self.index, statement.predicate
        if isinstance(index, DatasetIndex) and isinstance(predicate, int):
            return None if index.quads.relation(predicate) is None else index.quads
        return None

    def _confidences(
        self, statement: Statement, subjects: Ids, predicates: Ids, objects: Ids
    ) -> Floats:
        """A triple that does not exist gets any confidence: a link rules its row out."""
        confidences = np.ones(len(subjects))
        variable = isinstance(statement.predicate, str)
        for predicate in distinct(predicates).tolist() if variable else [statement.predicate]:
            relation = self.index.relation(int(predicate))
            if relation.confidences is not None:
                rows = predicates == predicate if variable else slice(None)
                edges = find_edges(relation.arcs[0], subjects[rows], objects[rows])
                confidences[rows] = relation.confidences[edges]
        return confidences
