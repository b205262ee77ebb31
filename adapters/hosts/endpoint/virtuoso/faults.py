"""Operators that Virtuoso 7.2 answers wrongly, with no error. Each test looks at one operator.

Most faults depend on the plan that it picks, so a test covers more than the cases that were seen.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import chain, permutations

from kgopt.adapters.hosts.sparql.dialect import (
    groups_any_objects,
    in_nested_scopes,
    nests_scopes,
    reads_data,
)
from kgopt.algebra.expressions import membership
from kgopt.algebra.patterns import Pattern
from kgopt.algebra.rdf.terms import Term, Variable
from kgopt.algebra.tree import nodes
from kgopt.algebra.tree.nodes import Node
from kgopt.algebra.tree.traversal import exists_in, expressions, inputs, walk
from kgopt.optimizer.pushdown.aggregation import Counted
from kgopt.optimizer.pushdown.paths import AnchoredPath

_NO_LIMIT = 10**15  # The largest that it can parse would count as no LIMIT at all.
_PLAIN = (Pattern, nodes.Join, nodes.Union, nodes.Filter)


def isolated(node: Node) -> Node:
    """Its optimizer moves nothing into or out of a sub-select that has a LIMIT."""
    return nodes.Slice(node, 0, _NO_LIMIT)


def counts_any_objects(node: Node) -> bool:
    """The nested groupings of a grouped count cannot be isolated."""
    if not isinstance(node, Counted):
        return False
    triples = node.grouped_count.triples
    uses = Counter(chain(node.variables, *(triple.variables for triple in triples)))
    return groups_any_objects(triples, [variable for variable in uses if uses[variable] > 1])


def has_no_start(node: Node) -> bool:
    """It follows a path only from given nodes."""
    is_anchored = isinstance(node, AnchoredPath) and node.is_bounded
    return isinstance(node, nodes.PathPattern) and not is_anchored


def combines_a_path(node: Node) -> bool:
    """With more than triple patterns beside it, a path loses rows, or ends the server."""
    below = inputs(node)
    if len(below) < 2 or not any(isinstance(each, nodes.PathPattern) for each in walk(node)):
        return False
    others = [part for part in below if not isinstance(part, Pattern)]
    is_one_path = len(others) == 1 and isinstance(others[0], nodes.PathPattern)
    return not (isinstance(node, nodes.Join) and is_one_path)


def lists_a_variable_twice(node: Node) -> bool:
    """Of two lists that have no value in common, it may heed only one. Two lists on a
    sub-select can end the server."""
    if isinstance(node, nodes.Union | Pattern):
        return False
    below = ({v for each in walk(part) for v in _listed_by(each)} for part in inputs(node))
    listed = [*_listed_by(node), *chain.from_iterable(below)]
    return len(listed) > len(set(listed))


def joins_on_unbound(node: Node) -> bool:
    """It takes a variable that may be unbound for one that matches nothing."""
    pairs = permutations(() if isinstance(node, nodes.Union) else inputs(node), 2)
    return any(set(a.variables).intersection(b.variables) - a.certain for a, b in pairs)


def has_more_than_patterns_inside(node: Node) -> bool:
    """Under MINUS and EXISTS it misplaces a LIMIT, repeats one row for a grouping, and ignores a
    constant. Under OPTIONAL it computes a BIND for the rows without a partner too, and joins
    a sub-select wrongly."""
    inner = [each for each in in_nested_scopes(node) if not isinstance(each, _PLAIN)]
    if not isinstance(node, nodes.LeftJoin):
        return bool(inner)
    joins = (each for each in in_nested_scopes(node) if isinstance(each, nodes.Join))
    if not all(isinstance(each, _PLAIN) for join in joins for each in walk(join)):
        return True
    return not all(
        isinstance(each, nodes.Project | nodes.Group | Counted)
        or (isinstance(each, nodes.Extend) and isinstance(each.expression, Term | Variable))
        for each in inner
    )


def tests_existence_wrongly(node: Node) -> bool:
    """It skips the test after no triple pattern, and a constant for a variable of the outer row."""
    if not (isinstance(node, nodes.SemiJoin | nodes.Minus) or exists_in(expressions(node))):
        return False
    outer = inputs(node)[0]
    tests = [test for each in in_nested_scopes(node) for test in expressions(each)]
    tests += node.conditions if isinstance(node, nodes.SemiJoin) else ()
    lists = filter(None, map(membership, tests))
    return not reads_data(outer) or any(variable in outer.variables for variable, _ in lists)


def is_outer_join_on_values(node: Node) -> bool:
    """Whether it is an OPTIONAL, a MINUS or an EXISTS after VALUES, BIND or a sub-select."""
    before = walk(node.left) if isinstance(node, nodes.TwoInputs) else ()
    return not all(isinstance(each, (*_PLAIN, nodes.TwoInputs)) for each in before)


def follows_an_outer_join_on_values(node: Node) -> bool:
    """It moves later filters and joins into the inner side of such an operator."""
    is_later = isinstance(node, nodes.Filter | nodes.Join | nodes.TwoInputs)
    return is_later and any(is_outer_join_on_values(n) for each in inputs(node) for n in walk(each))


def is_outer_join_on_bind(node: Node) -> bool:
    """There it drops even the filters and negations that come before the BIND."""
    before = walk(node.left) if isinstance(node, nodes.TwoInputs) else ()
    return any(isinstance(each, nodes.Extend) for each in before)


def joins_values_with_no_pattern(node: Node) -> bool:
    """VALUES beside a sub-select or other VALUES gives wrong rows, or ends the server."""
    if not isinstance(node, nodes.Join):
        return False
    listed = {v for each in walk(node) if isinstance(each, nodes.Values) for v in each.variables}
    return not all(
        any(isinstance(part, Pattern) and variable in part.certain for part in node.parts)
        or sum(variable in part.variables for part in node.parts) <= 1
        for variable in listed
    )


def _listed_by(node: Node) -> Sequence[Variable]:
    if isinstance(node, nodes.Values):
        return node.variables
    return [variable for variable, _ in filter(None, map(membership, expressions(node)))]


FAULTS = (
    counts_any_objects,
    has_no_start,
    combines_a_path,
    lists_a_variable_twice,
    joins_on_unbound,
    nests_scopes,
    has_more_than_patterns_inside,
    tests_existence_wrongly,
    follows_an_outer_join_on_values,
    is_outer_join_on_bind,
    joins_values_with_no_pattern,
)
