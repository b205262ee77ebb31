"""Where a host should start a path under `?`, `*` or `+`, and whether it should follow it at all.

Virtuoso and SQL can only walk from given nodes, and they list every pair that they find. The engine
has to fetch the edges, but can then count or merge pairs that are far too many to list.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from kgopt.algebra.patterns import PathUnion, Pattern
from kgopt.algebra.rdf.terms import IRI, Term, Variable
from kgopt.algebra.sparql.groups import expand_path, translate
from kgopt.algebra.tree import nodes
from kgopt.algebra.tree.nodes import Node, PathPattern, Project
from kgopt.algebra.tree.traversal import inputs, walk, with_inputs
from kgopt.optimizer.cardinality.operators import NodeSizes
from kgopt.optimizer.pushdown.patterns import connected_pieces
from kgopt.optimizer.rewrites.merge_joins import merged

NEAR, FAR = Variable("kgopt_near"), Variable("kgopt_far")
FEW_STARTS = 50  # A host walks the same edges about this often in the time that it sends them.
# If each step leaves this share of the walks or less, they take at most ten steps on average.
DYING_OUT = 0.9


@dataclass(frozen=True)
class AnchoredPath(PathPattern):
    """A path that is walked from one end. It may leave out pairs that its `holder` rules out.

    The holder has one column: the start's, or the goal's if the start is an IRI. It comes from the
    patterns that the path is joined with, so it has every value that can join, and only nodes.
    """

    backward: bool
    holder: Project | None
    is_bounded: bool  # Whether its pairs are not expected to outnumber the edges by far.
    is_shallow: bool  # Whether its walks are expected to end within a few steps.

    @property
    def start(self) -> Term | Variable:
        return self.object if self.backward else self.subject

    @property
    def goal(self) -> Term | Variable:
        return self.subject if self.backward else self.object

    def step(self, near: Term | Variable = NEAR, far: Variable = FAR) -> Node:
        """One repetition, in the direction of the walk."""
        subject, to = (far, near) if self.backward else (near, far)
        return _step(self, subject, to, _inner_nodes())


def anchor_paths(node: Node, sizes: NodeSizes, beside: Sequence[Node] = ()) -> Node:
    """Under GRAPH and SERVICE a path stays as it is written."""
    if isinstance(node, nodes.Graph | nodes.Service):
        return node
    if type(node) is PathPattern:
        return _anchored(node, beside, sizes)
    parts = node.parts if isinstance(node, nodes.Join) else ()
    return with_inputs(node, [anchor_paths(each, sizes, parts) for each in inputs(node)])


def _anchored(path: PathPattern, beside: Sequence[Node], sizes: NodeSizes) -> PathPattern:
    fields = path.subject, path.path, path.object
    holder = min(_holders(path, beside), key=sizes.rows, default=None)
    has_one_iri = isinstance(path.subject, IRI) != isinstance(path.object, IRI)
    is_from_iri = has_one_iri and len(path.variables) == 1
    if holder is None and not is_from_iri:
        return path
    step = _step(path, NEAR, FAR, _inner_nodes())
    is_plain = path.subject != path.object and not any(
        isinstance(each, PathPattern) for each in walk(step)
    )
    is_shallow = is_plain and (path.path.operator == "?" or _growth(path, sizes) <= DYING_OUT)
    if is_from_iri:
        return AnchoredPath(*fields, isinstance(path.object, IRI), holder, is_plain, is_shallow)
    assert holder is not None
    (start,) = holder.columns
    is_small = is_shallow or sizes.distinct(holder, start) <= FEW_STARTS
    is_bounded = is_plain and len(path.variables) == 2 and is_small
    return AnchoredPath(*fields, start == path.object, holder, is_bounded, is_shallow)


def _holders(path: PathPattern, beside: Sequence[Node]) -> Iterator[Project]:
    """Each triple pattern that binds an end, and each linked part of a pattern that has one."""
    for part in (each for each in beside if isinstance(each, Pattern)):
        for piece in connected_pieces(part):
            assert isinstance(piece, Pattern)
            for triple, end in itertools.product(piece.triples, path.variables):
                if end in (triple.subject, triple.object) and not isinstance(triple[1], PathUnion):
                    yield from (Project(each, (end,)) for each in (Pattern((triple,)), piece))


def _growth(path: PathPattern, sizes: NodeSizes) -> float:
    """The walks of two steps for each walk of one."""
    inner = _inner_nodes()
    middle = next(inner)
    first, second = _step(path, NEAR, middle, inner), _step(path, middle, FAR, inner)
    return sizes.rows(merged(nodes.join(first, second))) / max(sizes.rows(first), 1)


def _step(
    path: PathPattern, subject: Term | Variable, to: Term | Variable, inner: Iterator[Variable]
) -> Node:
    return translate(expand_path(subject, path.path.parts[0], to, inner.__next__))


def _inner_nodes() -> Iterator[Variable]:
    return (Variable(f"kgopt_via{i}") for i in itertools.count(1))
