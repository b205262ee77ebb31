"""The named graphs, as the relations that `contracts.datasets` describes.

Local nodes are numbered by graph and then term, and quads by graph, predicate, subject and object.
So whatever belongs to one graph is a range, however many graphs there are.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from kgopt.algebra.contracts import datasets
from kgopt.algebra.contracts.datasets import UNNAMED, LocalEdge, OtherEdge, QuadPredicate
from kgopt.algebra.rdf.terms import IRI, Term
from kgopt.engine.jit import Floats, Ids, Mask
from kgopt.engine.storage.edges import ends, expansions
from kgopt.engine.storage.index import (
    Arrays,
    Index,
    NamedArrays,
    TermEdges,
    read_relation,
    relation_arrays,
)
from kgopt.engine.storage.pairs import Pairs, by_predicate
from kgopt.engine.storage.relation import Relation, distinct

_LAST_ID = 2**31 - 1  # Quad predicates are numbered down from here, far from any term.


def quad_arrays(
    names: Ids, triples: Ids, graphs: Ids, confidences: Floats | None, shared: Mask
) -> NamedArrays:
    """From sorted quads. `shared` tells which of them the unnamed graph has too."""

    def function(targets: Ids, weights: Floats | None = None) -> Relation:
        return Pairs(np.arange(len(targets)) << 32 | targets, weights).relation()

    subjects, predicates, objects = (graphs.astype(np.int64) << 32 | ids for ids in triples.T)
    nodes = distinct(np.concatenate([subjects, objects]))
    local = triples.copy()
    local[:, 0], local[:, 2] = nodes.searchsorted(subjects), nodes.searchsorted(objects)
    starts = np.flatnonzero(np.diff(predicates, prepend=-1))  # Of each graph's predicates.
    yield from (("run.graphs", graphs[starts]), ("run.predicates", triples[starts, 1]))
    yield from (("run.starts", np.append(starts, len(graphs))), ("shared", shared))
    yield from relation_arrays(str(datasets.NAMED), Relation.from_sorted(names, names))
    for name, targets in (
        (datasets.TERM, nodes.astype(np.int32)),
        (datasets.GRAPH, (nodes >> 32).astype(np.int32)),
        (datasets.SUBJECT, local[:, 0]),
        (datasets.OBJECT, local[:, 2]),
    ):
        yield from relation_arrays(str(name), function(targets))
    yield from relation_arrays(str(datasets.PREDICATE), function(local[:, 1], confidences))
    for predicate, pairs in by_predicate(local, confidences):
        yield from relation_arrays(predicate, pairs.relation())


class Quads:
    """Reads the arrays of `quad_arrays`. Safe to share among threads."""

    def __init__(self, union: Index, arrays: Arrays) -> None:
        self.union, self._arrays = union, arrays
        self._ids: dict[QuadPredicate, int] = {}
        self._relations: dict[int, Relation] = {}
        self._lock = threading.RLock()

    def id_of(self, predicate: QuadPredicate) -> int | None:
        with self._lock:
            if predicate not in self._ids:
                if (relation := self._read(predicate)) is None:
                    return None
                self._ids[predicate] = number = _LAST_ID - len(self._ids)
                self._relations[number] = relation
            return self._ids[predicate]

    def relation(self, number: int) -> Relation | None:
        return self._relations.get(number)

    def link(self, predicate: QuadPredicate) -> Relation:
        """TERM, GRAPH or another of those that are always there."""
        return self._relations[self.id_of(predicate) or 0]

    def as_local_triples(self, subjects: Ids, number: int, objects: Ids) -> list[Ids]:
        """Pairs of a LocalEdge or of PREDICATE, as local nodes and the id of the real predicate."""
        with self._lock:
            (predicate,) = (each for each, known in self._ids.items() if known == number)
        if isinstance(predicate, LocalEdge):
            real = self.union.id_of(IRI(predicate.value))
            return [subjects, np.full(len(subjects), real, np.int32), objects]
        sides = (self.link(end).arcs[0] for end in (datasets.SUBJECT, datasets.OBJECT))
        starts, goals = (ends(arc, subjects) for arc in sides)
        return [starts, objects, goals]

    @property
    def names(self) -> Ids:
        """Those of the graphs, ascending."""
        return self.link(datasets.NAMED).forward.keys

    def predicates_in(self, graphs: Ids) -> Ids:
        return distinct(self._arrays["run.predicates"][self._runs_in(graphs)])

    def merged(self, graphs: Ids, predicate: int) -> Relation:
        """A predicate's triples in any of some graphs."""
        runs = self._runs_in(graphs)
        quads = self._quads_of(runs[self._arrays["run.predicates"][runs] == predicate])
        return self._pairs(quads).distinct().relation()

    def unnamed(self, predicate: int) -> Relation:
        """The union's triples, less those that only named graphs have."""
        whole = self.union.relation(predicate)
        quads = self._quads_of(np.flatnonzero(self._arrays["run.predicates"] == predicate))
        if not len(quads := quads[~self._arrays["shared"][quads]]):
            return whole
        subjects, objects = whole.pairs()
        pairs = Pairs(subjects.astype(np.int64) << 32 | objects, whole.confidences)
        kept = np.ones(pairs.rows, np.bool_)
        kept[pairs.packed.searchsorted(self._pairs(quads).distinct().packed)] = False
        return pairs.where(kept).relation()

    def _read(self, predicate: QuadPredicate) -> Relation | None:
        if isinstance(predicate, OtherEdge):
            left_out = [i for p in predicate.left_out if (i := self.union.id_of(p)) is not None]
            runs = np.flatnonzero(~np.isin(self._arrays["run.predicates"], left_out))
            return self._pairs(self._quads_of(runs), local=True).distinct().relation()
        is_edge = isinstance(predicate, LocalEdge)
        name = str(self.union.id_of(IRI(predicate.value)) if is_edge else predicate)
        return read_relation(self._arrays, name) if f"{name}.forward.keys" in self._arrays else None

    def _runs_in(self, graphs: Ids) -> Ids:
        owners = self._arrays["run.graphs"]
        return _ranges(owners.searchsorted(graphs), owners.searchsorted(graphs, "right"))

    def _quads_of(self, runs: np.ndarray) -> Ids:
        starts = self._arrays["run.starts"]
        return _ranges(starts[runs], starts[runs + 1])

    def _pairs(self, quads: Ids, *, local: bool = False) -> Pairs:
        sides = [ends(self.link(end).arcs[0], quads) for end in (datasets.SUBJECT, datasets.OBJECT)]
        if not local:
            sides = [ends(self.link(datasets.TERM).arcs[0], nodes) for nodes in sides]
        stated = self.link(datasets.PREDICATE).confidences
        return Pairs(
            sides[0].astype(np.int64) << 32 | sides[1], None if stated is None else stated[quads]
        )


class DatasetIndex(Index):
    """An index that knows the quad predicates, and whose own triples are those of some graphs.

    `default` is None for the union of all, (UNNAMED,), or the ids of named graphs. Their relations
    are built in memory, each on first use.
    """

    def __init__(self, quads: Quads, default: tuple[int, ...] | None) -> None:
        super().__init__(quads.union._arrays)
        self.quads, self._default = quads, default
        if default not in (None, (UNNAMED,)):
            self.predicates = quads.predicates_in(np.array(default, np.int32))

    @property
    def is_union(self) -> bool:
        return self._default is None

    @cached_property
    def triple_count(self) -> int:
        if self.is_union:
            return self.quads.union.triple_count
        return sum(len(self.relation(predicate)) for predicate in self.predicates.tolist())

    @cached_property
    def outgoing(self) -> TermEdges:
        return self.quads.union.outgoing if self.is_union else super().outgoing

    @cached_property
    def incoming(self) -> TermEdges:
        return self.quads.union.incoming if self.is_union else super().incoming

    def id_of(self, term: Term) -> int | None:
        return self.quads.id_of(term) if isinstance(term, QuadPredicate) else super().id_of(term)

    def relation(self, predicate: int) -> Relation:
        predicate = int(predicate)
        if (link := self.quads.relation(predicate)) is not None:
            return link
        if predicate in self._relations:
            return self._relations[predicate]
        if self.is_union or not len(self.quads.union.relation(predicate)):
            return self.quads.union.relation(predicate)
        if self._default == (UNNAMED,):
            return self._relations.setdefault(predicate, self.quads.unnamed(predicate))
        merged = self.quads.merged(np.array(self._default, np.int32), predicate)
        return self._relations.setdefault(predicate, merged)


def _ranges(starts: np.ndarray, stops: np.ndarray) -> Ids:
    """All numbers of some ranges, laid end to end."""
    batches: Iterator[np.ndarray] = (places for _, places in expansions(starts, stops - starts))
    return np.concatenate([np.zeros(0, np.int32), *batches], dtype=np.int32)
