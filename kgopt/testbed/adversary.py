"""Graphs that hide a large share of a total in a few matches, where a sample is unlikely to look.

Each case has a harmless background and a few planted triples. Decoys keep what is planted from
being the largest of its kind, so that a list of the extremes does not give it away.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyoxigraph
from numpy.typing import NDArray

from kgopt.adapters.hosts.oxigraph_store.terms import to_triple
from kgopt.algebra.rdf.terms import XSD, Term

Column: TypeAlias = NDArray[Any]
# By predicate: the subjects' numbers, and the objects' numbers or their values as doubles.
Facts: TypeAlias = Mapping[str, tuple[Column, Column]]


class Trap(NamedTuple):
    """`background` and `planted` are N-Triples. `truth` is over both, by group, from NumPy."""

    name: str
    sparql: str
    background: str
    planted: str
    truth: Mapping[str | None, float]

    def is_within(self, rows: Iterable[Mapping[str, Any]], error: float) -> bool:
        found = {row.get("group") and str(row["group"]): float(row["answer"]) for row in rows}
        return found.keys() == self.truth.keys() and all(
            abs(found[group] - true) <= error * abs(true) for group, true in self.truth.items()
        )


def traps(size: int, seed: int = 0) -> list[Trap]:
    """Each has a few times `size` triples, and predicates of its own."""
    return [make(size, np.random.default_rng([seed, i])) for i, make in enumerate(_MAKERS)]


def triples_of(texts: Iterable[str]) -> list[tuple[Term, Term, Term]]:
    quads = pyoxigraph.parse("".join(texts), pyoxigraph.RdfFormat.N_TRIPLES)
    return list(dict.fromkeys(map(to_triple, quads)))


def _hung_jobs(size: int, rng: np.random.Generator) -> Trap:
    """Five jobs ran for days. Their starts and ends are ordinary moments."""
    jobs, starts = np.arange(size), rng.uniform(0, 3e7, size).round() + 1.7e9
    taken = rng.uniform(30, 100, size).round()
    taken[:5] = 6 * size
    facts = {"start": (jobs, starts), "end": (jobs, starts + taken)}
    where = "?job :start ?start ; :end ?end"
    return _trap(
        "difference", "AVG(?end - ?start)", where, facts, {"start": 5, "end": 5}, taken.mean()
    )


def _dear_line(size: int, rng: np.random.Generator) -> Trap:
    """One line is high in price and in quantity. Many are higher in one, and low in the other."""
    lines, high = np.arange(size), (15.0 * size) ** 0.5
    prices, quantities = rng.integers(1, 10, (2, size)).astype(np.float64)
    prices[1::4], quantities[1::4] = 2 * round(high), 1 / 64
    prices[2::4], quantities[2::4] = 1 / 64, 2 * round(high)
    prices[0] = quantities[0] = round(high)
    facts = {"price": (lines, prices), "quantity": (lines, quantities)}
    where, planted = "?line :price ?price ; :quantity ?quantity", {"price": 1, "quantity": 1}
    return _trap("product", "SUM(?price * ?quantity)", where, facts, planted, prices @ quantities)


def _dear_book(size: int, rng: np.random.Generator) -> Trap:
    """One book is priced like the cheapest of the houses, which use the same predicate."""
    books = rng.uniform(5, 35, size).round(2)
    books[0] = 10.0 * size
    prices = np.concatenate([books, books[0] * rng.uniform(1, 3, size // 4).round(6)])
    authors = size * 2 + rng.integers(size // 4, size=size)
    facts = {"price": (np.arange(len(prices)), prices), "author": (np.arange(size), authors)}
    where = "?book :author ?author ; :price ?price"
    return _trap("value", "SUM(?price)", where, facts, {"price": 1, "author": 1}, books.sum())


def _hub(size: int, rng: np.random.Generator) -> Trap:
    """One node has many edges of both kinds."""
    degree, items = round((2 * size) ** 0.5), np.arange(size)
    likes, owns = size + 1 + rng.integers(size // 4, size=(2, size))
    likes[:degree] = owns[:degree] = size
    facts = {"likes": (items, likes), "owns": (items, owns)}
    true = np.bincount(likes, minlength=2 * size)[owns].sum()
    planted = {"likes": degree, "owns": degree}
    return _trap("hub", "COUNT(*)", "?a :likes ?x . ?b :owns ?x", facts, planted, true)


def _linked_hubs(size: int, rng: np.random.Generator) -> Trap:
    """One edge joins a node with many edges in to one with many edges out."""
    degree, items = round((size / 2) ** 0.5), np.arange(size)
    into, out_of = 1 + rng.integers(size - 1, size=(2, size))
    into[:degree] = out_of[:degree] = 0
    links = np.concatenate([[0], 1 + rng.permutation(size - 1)])
    facts = {"into": (items, into), "link": (items, links), "out": (out_of, items)}
    true = np.bincount(into, minlength=size) @ np.bincount(out_of, minlength=size)[links]
    where, planted = "?a :into ?b . ?b :link ?c . ?c :out ?d", {"into": degree, "out": degree}
    return _trap("two-hubs", "COUNT(*)", where, facts, planted | {"link": 1}, true)


def _rare_group(size: int, rng: np.random.Generator) -> Trap:
    """One group has three rows. Another owes a third of its total to one refund that is missing."""
    items, groups = np.arange(size), size + rng.integers(2, size=size)
    groups[:4] = size + 2, size + 2, size + 2, size
    billed = rng.uniform(0, 100, size).round(2)
    paid = rng.uniform(0, 50, size).round(2)
    billed[3] = 6.0 * size
    billed[4::2] += (large := billed[3] * rng.uniform(1, 2, len(billed[4::2])).round(6))
    paid[4::2] += large
    facts = {"in": (items, groups), "billed": (items, billed), "paid": (items, paid)}
    totals = np.bincount(groups - size, billed - paid)
    where = "?item :in ?group ; :billed ?billed ; :paid ?paid"
    trap = _trap("rare-group", "SUM(?billed - ?paid)", where, facts, dict.fromkeys(facts, 4), 0)
    return trap._replace(
        sparql=trap.sparql.replace("SELECT", "SELECT ?group") + " GROUP BY ?group",
        truth={f"urn:rare-group:n{size + i}": float(total) for i, total in enumerate(totals)},
    )


def _clique(size: int, rng: np.random.Generator) -> Trap:
    """Among disjoint triangles lies one clique. Nodes of higher degree close no triangle."""
    members = round((size / 2) ** (1 / 3)) + 1
    a, b = np.divmod(np.arange(members**2), members)
    clique = np.array([a, b])[:, a != b]
    corners = np.arange(size // 3 * 3)
    triangles = members + np.array([corners, corners - corners % 3 + (corners + 1) % 3])
    fans = (
        members + size + np.array([np.arange(size) // (2 * members), size + rng.permutation(size)])
    )
    tails, heads = np.hstack([clique, triangles, fans])
    true = len(corners) + members * (members - 1) * (members - 2)
    where, planted = "?a :to ?b . ?b :to ?c . ?c :to ?a", {"to": clique.shape[1]}
    return _trap("clique", "COUNT(*)", where, {"to": (tails, heads)}, planted, true)


_MAKERS: tuple[Callable[[int, np.random.Generator], Trap], ...] = (
    _hung_jobs,
    _dear_line,
    _dear_book,
    _hub,
    _linked_hubs,
    _rare_group,
    _clique,
)


def _trap(
    name: str, aggregate: str, where: str, facts: Facts, planted: Mapping[str, int], true: float
) -> Trap:
    """`planted` counts the first facts of each predicate."""
    lines = {predicate: list(_lines(name, predicate, *facts[predicate])) for predicate in facts}
    return Trap(
        name,
        f"PREFIX : <urn:{name}:> SELECT ({aggregate} AS ?answer) {{ {where} }}",
        "".join(line for p, each in lines.items() for line in each[planted[p] :]),
        "".join(line for p, each in lines.items() for line in each[: planted[p]]),
        {None: float(true)},
    )


def _lines(name: str, predicate: str, subjects: Column, objects: Column) -> Iterator[str]:
    form = f'"{{!r}}"^^<{XSD}double>' if objects.dtype.kind == "f" else f"<urn:{name}:n{{}}>"
    for subject, object_ in zip(subjects.tolist(), objects.tolist(), strict=True):
        yield f"<urn:{name}:n{subject}> <urn:{name}:{predicate}> {form.format(object_)} .\n"
