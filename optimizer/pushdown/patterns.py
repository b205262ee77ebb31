"""What hosts miss in a pattern: that a filter lists its constants, or that it falls apart."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from kgopt.algebra.expressions import (
    Binary,
    Call,
    Expression,
    is_one_of,
    membership,
    subexpressions,
    substitute,
    variables_of,
)
from kgopt.algebra.patterns import Pattern, TriplePattern, connected_components
from kgopt.algebra.rdf.terms import IRI, Term, Variable
from kgopt.algebra.rdf.values import to_term
from kgopt.algebra.tree.nodes import Join, Node
from kgopt.optimizer.pushdown.grouped_counts import substituted

_NEVER = Binary("=", to_term(0), to_term(1))


class Listed(NamedTuple):
    """A pattern, but for its filter that a variable is one of some IRIs."""

    rest: Pattern
    variable: Variable
    terms: list[Term]

    def each(self, pattern: Pattern) -> Iterator[tuple[Term, Pattern]]:
        """Each IRI, and `rest` or a reordering of it with that IRI in the variable's place."""
        for term in self.terms:
            known = {self.variable: term}
            triples = tuple(substituted(triple, known) for triple in pattern.triples)
            yield term, Pattern(triples, tuple(substitute(t, known) for t in pattern.filters))


def listed_in(pattern: Pattern) -> Listed | None:
    """Stores test such a filter on every match, where a look-up for each IRI would do."""
    if any(isinstance(triple.subject, Term) for triple in pattern.triples):
        return None  # That subject's few triples are the better start.
    found = ((test, membership(test)) for test in pattern.filters)
    lists = [(t, m) for t, m in found if m and all(isinstance(term, IRI) for term in m[1])]
    if not lists:
        return None
    test, (variable, terms) = min(lists, key=lambda pair: len(pair[1][1]))
    others = tuple(other for other in pattern.filters if other is not test)
    if any(
        isinstance(e, Call) and e.function == "BOUND" for t in others for e in subexpressions(t)
    ):
        return None  # It takes no constant.
    return Listed(Pattern(pattern.triples, others), variable, list(dict.fromkeys(terms)))


def with_one_list_each(pattern: Pattern) -> Pattern:
    """Several lists of one variable's values become the list of those that they share."""
    lists: dict[Variable, list[Term]] = {}
    others = []
    for test in pattern.filters:
        if listed := membership(test):
            variable, terms = listed[0], set(listed[1])
            lists[variable] = [term for term in lists.get(variable, listed[1]) if term in terms]
        else:
            others.append(test)
    if len(lists) + len(others) == len(pattern.filters):
        return pattern
    shared = (is_one_of(v, terms) if terms else _NEVER for v, terms in lists.items())
    return replace(pattern, filters=(*shared, *others))


def connected_pieces(node: Node) -> list[Node]:
    """A pattern's unlinked parts would multiply out before another operand could link them."""
    if not isinstance(node, Pattern):
        return [node]
    items: list[TriplePattern | Expression] = [*node.triples, *node.filters]
    groups = connected_components(
        items,
        lambda item: item.variables if isinstance(item, TriplePattern) else variables_of(item),
    )
    pieces = [
        Pattern(
            tuple(item for item in group if isinstance(item, TriplePattern)),
            tuple(item for item in group if not isinstance(item, TriplePattern)),
        )
        for group in groups
    ]
    return [*pieces] if len(pieces) > 1 and all(piece.triples for piece in pieces) else [node]


def in_connected_pieces(node: Node) -> Node:
    """A join, with each unlinked part of its patterns as an operand."""
    if not isinstance(node, Join):
        return node
    parts = tuple(piece for part in node.parts for piece in connected_pieces(part))
    return Join(parts) if len(parts) > len(node.parts) else node
