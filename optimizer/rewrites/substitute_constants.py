"""A variable that a filter fixes to one IRI is replaced by that IRI in its pattern."""

from __future__ import annotations

from dataclasses import replace

from kgopt.algebra.expressions import Call, Expression, membership, subexpressions, substitute
from kgopt.algebra.patterns import Pattern, TriplePattern
from kgopt.algebra.rdf.terms import IRI, Variable
from kgopt.algebra.tree.nodes import Extend, Node, SemiJoin
from kgopt.algebra.tree.traversal import bottom_up, inputs, with_inputs
from kgopt.optimizer.rewrites.merge_joins import merged


def substitute_constants(root: Node) -> Node:
    changed = _within(root, frozenset())
    return root if changed is root else bottom_up(changed, merged)


def _within(node: Node, outer: frozenset[Variable]) -> Node:
    """An EXISTS sees the `outer` row's variables, so a BIND in it may not bind them again."""
    if isinstance(node, Pattern):
        return _substitute(node, outer)
    if isinstance(node, SemiJoin):
        right = _within(node.right, outer.union(node.left.variables))
        return with_inputs(node, [_within(node.left, outer), right])
    return with_inputs(node, [_within(each, outer) for each in inputs(node)])


def _substitute(node: Pattern, outer: frozenset[Variable]) -> Node:
    for test in node.filters:
        match membership(test):
            case variable, [IRI() as iri] if variable not in outer:
                others = [other for other in node.filters if other is not test]
                if any(map(_tests_boundness, others)):  # BOUND takes no constant.
                    return node
                triples = (_with_constant(each, variable, iri) for each in node.triples)
                filters = (substitute(other, {variable: iri}) for other in others)
                pattern = replace(node, triples=tuple(triples), filters=tuple(filters))
                return Extend(_substitute(pattern, outer), variable, iri)
    return node


def _with_constant(triple: TriplePattern, variable: Variable, iri: IRI) -> TriplePattern:
    subject, predicate, target = triple
    return TriplePattern(
        iri if subject == variable else subject,
        iri if predicate == variable else predicate,
        iri if target == variable else target,
    )


def _tests_boundness(test: Expression) -> bool:
    return any(isinstance(e, Call) and e.function == "BOUND" for e in subexpressions(test))
