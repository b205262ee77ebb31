"""What differs among SPARQL engines. An engine's own dialect is in its host's folder."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import replace

from kgopt.adapters.hosts.defaults import sparql_text
from kgopt.adapters.hosts.evaluator import NativeEvaluator
from kgopt.adapters.hosts.protocol import Solution, SparqlHost
from kgopt.algebra.contracts.joins import JoinStep
from kgopt.algebra.expressions import Binary, Expression
from kgopt.algebra.patterns import Pattern, TriplePattern
from kgopt.algebra.rdf.terms import Variable
from kgopt.algebra.tree.nodes import Node, PathPattern, SemiJoin, TwoInputs
from kgopt.algebra.tree.traversal import exists_in, expressions, walk
from kgopt.optimizer.pushdown.aggregation import Counted
from kgopt.optimizer.pushdown.prices import HostPrices

IN_PROCESS = HostPrices(
    request=2e-4, scan=5e-7, row=4e-7, transfer=1.4e-5, lookup=1.2e-5, reorders=True
)
OVER_HTTP = replace(IN_PROCESS, request=5e-3, transfer=2e-5, shuffle=6e-6)


class Dialect:
    """Standard SPARQL 1.1, on an engine that picks its own join orders."""

    pin_prologue = ""
    #: Whether a blank node keeps its label from one reply to the next.
    stable_blank_nodes = False
    #: Whether a bare triple pattern is always looked up, and a sub-select always hashed.
    dictates_joins = False
    #: Put before a product of counts, to keep it from overflowing.
    widening = ""
    #: Whether a sum of nothing is unbound. Elsewhere an unbound count has overflowed.
    unbinds_empty_sums = False
    #: Whether a path with `*` may stand among alternatives.
    repeats_steps = True
    #: Rewrites whose outcome it would compute wrongly.
    skipped_rewrites: tuple[str, ...] = ()

    def __init__(self, prices: HostPrices) -> None:
        self.prices = prices

    def pin(self, steps: Sequence[JoinStep]) -> str | None:
        return None

    def own_order(self, pattern: Pattern) -> list[TriplePattern] | None:
        return None

    def gets_right(self, node: Node) -> bool:
        """Whether the engine computes this operator rightly, given its inputs.

        One that confuses the scopes of sub-selects is not trusted with other nested scopes.
        """
        return self.prices.nests or not (nests_scopes(node) or _filters_under_exists(node))

    def repaired(self, node: Node) -> Node:
        """The operator in a form that the engine gets right; the very same one if it does."""
        return node

    def before_grouping_any_objects(self, pattern: Pattern) -> str:
        """The pattern's text, for a query that groups by the objects of a variable predicate."""
        return sparql_text.group(pattern)

    def quotient(self, dividend: Expression, divisor: Expression) -> Expression:
        return Binary("/", dividend, divisor)

    def select_exactly(
        self, select: Callable[[Node], Iterator[Solution]], root: Node
    ) -> Iterator[Solution]:
        """The rows of a tree, with no digit of a number lost. `select` sends one."""
        return select(root)


class SparqlEngine(SparqlHost, NativeEvaluator):
    """One of kgopt's own hosts that speak SPARQL."""

    @property
    @abstractmethod
    def dialect(self) -> Dialect: ...

    def pin(self, steps: Sequence[JoinStep]) -> str | None:
        return self.dialect.pin(steps)

    def pin_prologue(self) -> str:
        return self.dialect.pin_prologue

    def own_order(self, pattern: Pattern) -> list[TriplePattern] | None:
        return self.dialect.own_order(pattern)

    def _counted(self, pattern: Pattern, by: Sequence[Variable]) -> str:
        if groups_any_objects(pattern.triples, by):  # Finding the dialect may take requests.
            return self.dialect.before_grouping_any_objects(pattern)
        return super()._counted(pattern, by)

    def hides_triples(self) -> bool:
        def matches(body: str) -> bool:
            rows = self.select(f"SELECT ?p WHERE {{ {body} }} LIMIT 1", [Variable("p")])
            return next(rows, None) is not None

        return not matches("?s ?p ?o") and matches("GRAPH ?g { ?s ?p ?o }")


def groups_any_objects(triples: Iterable[TriplePattern], keys: Container[Variable]) -> bool:
    """Whether one of the keys is the object of a variable predicate."""
    return any(isinstance(p, Variable) and o in keys for _, p, o in triples)


def in_nested_scopes(node: Node) -> Iterator[Node]:
    """All within the node's own OPTIONAL, MINUS or EXISTS."""
    nested = [node.right] if isinstance(node, TwoInputs) else []
    nested += [exists.body for exists in exists_in(expressions(node))]
    return (each for part in nested for each in walk(part))


def nests_scopes(node: Node) -> bool:
    """Whether it is an OPTIONAL, a MINUS or an EXISTS with another of those inside."""
    inner = in_nested_scopes(node)
    return any(isinstance(each, TwoInputs) or exists_in(expressions(each)) for each in inner)


def _filters_under_exists(node: Node) -> bool:
    """In a group within EXISTS, rdflib hides the outer row's variables from a FILTER."""
    bodies = [node.right] if isinstance(node, SemiJoin) else []
    bodies += [exists.body for exists in exists_in(expressions(node))]
    return any(expressions(each) for body in bodies for each in walk(body))


def dialect_of(host: SparqlHost) -> Dialect:
    if isinstance(host, SparqlEngine):
        return host.dialect
    return Dialect(IN_PROCESS if host.stable_blank_nodes else OVER_HTTP)


def reads_data(root: Node) -> bool:
    return any(
        isinstance(node, PathPattern | Counted) or (isinstance(node, Pattern) and node.triples)
        for node in walk(root)
    )
