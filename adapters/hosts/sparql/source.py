"""What planning asks of a host that speaks SPARQL."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

from kgopt.adapters.hosts.defaults import sparql_text
from kgopt.adapters.hosts.protocol import IncompleteReply, Row, Solution, SparqlHost
from kgopt.adapters.hosts.sparql.dialect import dialect_of, reads_data
from kgopt.adapters.hosts.sparql.subtrees import SubtreeWriter
from kgopt.adapters.hosts.subtrees.source import (
    Contenders,
    Counts,
    HostSource,
    JoinOrders,
    Request,
    Triple,
    Written,
    instantiated,
)
from kgopt.algebra.contracts.execution import Deadline
from kgopt.algebra.evaluation import to_number
from kgopt.algebra.patterns import TriplePattern
from kgopt.algebra.rdf.terms import Term, Variable
from kgopt.algebra.rdf.values import Number
from kgopt.algebra.tree import nodes
from kgopt.algebra.tree.nodes import Node, Query
from kgopt.algebra.tree.printing import Verbatim, to_sparql
from kgopt.algebra.tree.traversal import bottom_up, is_uncorrelated, walk

_INPUT = Variable("kgopt_input")


class SparqlSource(HostSource):
    host: SparqlHost
    can_slice = True
    terms_per_request = 1000

    def __init__(self, host: SparqlHost) -> None:
        super().__init__(host)
        self._dialect = dialect_of(host)
        self.prices = self._dialect.prices
        self.skipped_rewrites += self._dialect.skipped_rewrites

    def can_name(self, term: Term | None) -> bool:
        """Hosts relabel blank nodes and respell literals."""
        return sparql_text.can_name(term)

    def takes(self, node: Node) -> bool:
        below = list(walk(node))
        if any(isinstance(each, nodes.Seeds | nodes.Labels | Contenders) for each in below):
            return False
        if isinstance(node, nodes.GraphResult):
            return False
        if any(isinstance(each, nodes.Graph) for each in below):  # Nothing here can stand in.
            return True
        return reads_data(node) and self.gets_right(node)

    def request(self, query: Query, orders: JoinOrders, written: Written | None = None) -> Request:
        writer = SubtreeWriter(self.host, orders)
        planned = writer.text(query)
        if written and (writer.improves or not self.takes(written.root)):
            written = None
        if written:  # The rewrites suit the engine, and can lead a host's own optimizer astray.
            query = replace(query, root=written.root)

        def text(root: Node) -> str:
            if written:
                repaired = bottom_up(root, self._dialect.repaired)
                is_own = repaired is written.root
                return written.text if is_own else to_sparql(replace(query, root=repaired))
            if root is query.root:
                return planned
            return SubtreeWriter(self.host, orders).text(replace(query, root=root))

        def rows(deadline: Deadline) -> Iterator[Solution]:
            def select(root: Node) -> Iterator[Solution]:
                return self.host.select(text(root), root.variables, deadline=deadline)

            return self._dialect.select_exactly(select, query.root)

        return Request(rows, partial(text, query.root))

    def gets_right(self, root: Node) -> bool:
        return all(self._dialect.gets_right(n) and _can_be_written(n) for n in walk(root))

    def is_faithful(self, root: Node) -> bool:
        return self.gets_right(root) and all(self._dialect.repaired(n) is n for n in walk(root))

    def fetch(self, inputs: Sequence[TriplePattern], deadline: Deadline) -> Iterator[Triple]:
        if self.host.stable_blank_nodes:
            yield from super().fetch(inputs, deadline)
            return
        # One request, within which a blank node keeps its label.
        variables = tuple(dict.fromkeys(v for triple in inputs for v in triple.variables))
        branches = (f"{{ {triple} BIND({i} AS {_INPUT}) }}" for i, triple in enumerate(inputs))
        sparql = sparql_text.select([_INPUT, *variables], " UNION ".join(branches))
        rows: list[list[Row]] = [[] for _ in inputs]
        for position, *terms in self.select(sparql, [_INPUT, *variables], deadline):
            bindings, i = dict(zip(variables, terms, strict=True)), int(count_of(position))
            rows[i].append(cast(Row, tuple(bindings[v] for v in inputs[i].variables)))
        for triple, found in zip(inputs, rows, strict=True):
            yield from instantiated(triple, found)

    def select(
        self, sparql: str, variables: Sequence[Variable], deadline: Deadline
    ) -> Iterator[Solution]:
        """With no digit lost. The query has no prologue."""
        given = Verbatim(f"{{ {sparql} }}", tuple(variables))

        def select(root: Node) -> Iterator[Solution]:
            text = sparql if root is given else to_sparql(root)
            return self.host.select(text, root.variables, deadline=deadline)

        return self._dialect.select_exactly(select, given)

    def counts(self, sparql: str, by: Sequence[Variable], deadline: Deadline) -> Counts:
        for *row, count in self.select(sparql, [*by, sparql_text.COUNT], deadline):
            # Grouping no rows gives one empty row on rdflib and on some versions of Jena.
            is_empty = self._dialect.unbinds_empty_sums or (by and not any(row))
            if count is None and not is_empty:
                raise IncompleteReply("A count is too large for the host's integers.")
            if rows := sparql_text.read_count(count):
                yield cast(Row, tuple(row)), rows


def _can_be_written(node: Node) -> bool:
    """A semi-join is written as EXISTS, which lets its right side see the outer row."""
    return not isinstance(node, nodes.SemiJoin) or is_uncorrelated(node.right, node.left.variables)


def count_of(term: Term | None) -> Number:
    """A sum's value. Some hosts leave a sum of nothing unbound."""
    if term is None:
        return 0
    number = to_number(term)
    return sparql_text.read_count(term) if number is None else number
