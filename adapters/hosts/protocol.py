"""What kgopt asks of a host. To add one, subclass `Host` or `SparqlHost` and name the class in the
entry-point group `kgopt.adapters`.

No method may change the host's data, and any setting that one changes it restores. Threads may
call them together. A reply is complete or raises `HostError`: never give part of one silently.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice
from typing import Self, TypeAlias, TypedDict, cast

from xxhash import xxh32_intdigest

from kgopt.adapters.hosts.allowance import deadline_or_allowed
from kgopt.adapters.hosts.defaults import sparql_text
from kgopt.adapters.hosts.defaults.lookups import match_by_lookups
from kgopt.algebra.contracts.execution import NO_DEADLINE, Deadline
from kgopt.algebra.contracts.joins import JoinCosts, JoinStep
from kgopt.algebra.errors import HostError
from kgopt.algebra.patterns import Pattern, TriplePattern
from kgopt.algebra.rdf.terms import Term, Variable

Row: TypeAlias = tuple[Term, ...]
Solution: TypeAlias = tuple[Term | None, ...]
#: Takes a pattern, its bound variables and the store's own order, and gives the order to use.
Planner: TypeAlias = Callable[
    [Pattern, Collection[Variable], Sequence[TriplePattern]], Sequence[TriplePattern]
]

ANY_TRIPLE = TriplePattern(Variable("s"), Variable("p"), Variable("o"))
_SUBJECTS_PER_REQUEST = 200


def is_picked(name: str, rate: float) -> bool:
    return xxh32_intdigest(name.encode(errors="replace")) < rate * 2**32


class MatchOptions(TypedDict, total=False):
    """The keywords of `Host.matches`."""

    pinned: bool
    limit: int | None
    deadline: Deadline


class CountOptions(TypedDict, total=False):
    """The keywords of `Host.counts`."""

    distinct: Variable | None
    limit: int | None


class IncompleteReply(HostError):
    """The host cut its reply short, at a limit of rows or of time. A smaller request may work."""


class QueryRefused(HostError):
    """The host was reached, and would not run this query."""


class RowCapReached(IncompleteReply):
    def __init__(self, label: str, rows: int) -> None:
        super().__init__(
            f"{label} sends at most {rows:,} rows, and this reply reached that, so it is not "
            "used. Narrow the query, add a LIMIT, or raise the server's cap."
        )
        self.rows = rows


class Host(ABC):
    """A store of triples. Define `name`, `accept` and `triples`; the rest have working defaults.

    Override the rest to make the store do the work itself.
    """

    #: Shown in plans, and the key of the host's cost models. Never an address or a credential.
    name: str
    #: Whether a blank node keeps its label from one request to the next.
    stable_blank_nodes: bool = True
    join_costs: JoinCosts = JoinCosts()

    @classmethod
    @abstractmethod
    def accept(cls, target: object) -> Self | None:
        """Wrap what the user gave as a host, or return None if it is another adapter's.

        Every adapter is offered every target, so decline without importing a driver.
        """

    def triples(
        self, subject: Term | None, predicate: Term | None, object: Term | None
    ) -> Iterator[tuple[Term, Term, Term]]:
        """Each triple with these terms, once; None matches any. Only `matches` calls it."""
        raise NotImplementedError(f"{type(self).__name__} must define `triples` or `matches`.")

    def matches(
        self,
        pattern: Pattern,
        variables: Sequence[Variable],
        *,
        pinned: bool = True,
        limit: int | None = None,
        deadline: Deadline = NO_DEADLINE,
    ) -> Iterator[Row]:
        """One row of `variables` per match, duplicates kept, in any order.

        If `pinned`, join the triple patterns in the order given; if not, in the store's own. Each
        variable named, here or in a filter, occurs in a triple pattern.
        """
        deadline = deadline_or_allowed(deadline)
        return islice(match_by_lookups(self.triples, pattern, variables, deadline), limit)

    def counts(
        self,
        pattern: Pattern,
        by: Sequence[Variable],
        *,
        distinct: Variable | None = None,
        limit: int | None = None,
    ) -> Iterator[tuple[Row, int]]:
        """The matches, or the values of `distinct`, counted for each group that has any.

        With `limit`, only that many of the largest groups. `attach` and `verify` call it.
        """
        if distinct is None:
            groups = Counter(self.matches(pattern, by))
        else:
            groups = Counter(row[:-1] for row in set(self.matches(pattern, [*by, distinct])))
        return iter(groups.most_common(limit))

    def sample(self, rate: float, also: Collection[Term]) -> Iterator[Row]:
        """All the triples of a share `rate` of the subjects, picked by hash, and of `also`.

        `attach` calls it once, and learns from it which predicates occur together.
        """
        for triple in self.matches(Pattern((ANY_TRIPLE,)), ANY_TRIPLE.variables):
            if triple[0] in also or is_picked(triple[0].key, rate):
                yield triple

    def render(
        self, pattern: Pattern, variables: Sequence[Variable], *, pinned: bool
    ) -> str | None:
        """The text of the request that `matches` makes, if it makes one, for `rewrite` to show."""
        return None

    def own_order(self, pattern: Pattern) -> Sequence[TriplePattern] | None:
        """The nested loops that the store would run itself; None if unknown.

        An order is pinned only if it is predicted to beat this one clearly.
        """
        return None

    def guide(self, planner: Planner) -> Callable[[], object] | None:
        """Start to order the joins of the user's own queries, if the store has a hook for that.

        Return the function that stops it. Neither it nor the hook should keep the store alive.
        """
        return None

    def close(self) -> None:  # noqa: B027
        """Release what `accept` opened, and nothing that the user did."""


class SparqlHost(Host):
    """A store that speaks SPARQL 1.1. Define `name`, `accept` and `select`."""

    @abstractmethod
    def select(
        self, sparql: str, variables: Sequence[Variable], *, deadline: Deadline = NO_DEADLINE
    ) -> Iterator[Solution]:
        """Run a SELECT query as it is. Each row has `variables` in order, None where unbound."""

    def pin(self, steps: Sequence[JoinStep]) -> str | None:
        """Text for the inside of a group that joins `steps` in order; None if there is no way.

        `str(step)` is the SPARQL of one triple pattern and of the filters to test after it.
        """
        return None

    def pin_prologue(self) -> str:
        """Text to put before a query of one pattern, to keep the order that it is written in."""
        return ""

    def render(self, pattern: Pattern, variables: Sequence[Variable], *, pinned: bool) -> str:
        prologue = self.pin_prologue() if pinned and len(pattern.triples) > 1 else ""
        return prologue + sparql_text.select(
            variables, sparql_text.group(pattern, self.pin if pinned else None)
        )

    def matches(
        self,
        pattern: Pattern,
        variables: Sequence[Variable],
        *,
        pinned: bool = True,
        limit: int | None = None,
        deadline: Deadline = NO_DEADLINE,
    ) -> Iterator[Row]:
        sparql = self.render(pattern, variables, pinned=pinned) + sparql_text.limit(limit)
        return cast(Iterator[Row], self.select(sparql, variables, deadline=deadline))

    def counts(
        self,
        pattern: Pattern,
        by: Sequence[Variable],
        *,
        distinct: Variable | None = None,
        limit: int | None = None,
    ) -> Iterator[tuple[Row, int]]:
        sparql = sparql_text.count(self._counted(pattern, by), by, distinct, limit)
        for *group, count in self.select(sparql, [*by, sparql_text.COUNT]):
            if rows := sparql_text.read_count(count):
                yield cast(Row, tuple(group)), rows

    def _counted(self, pattern: Pattern, by: Sequence[Variable]) -> str:
        return sparql_text.group(pattern)

    def sample(self, rate: float, also: Collection[Term]) -> Iterator[Row]:
        hashed = self.select(sparql_text.subjects_by_hash(rate), ANY_TRIPLE.variables[:1])
        chosen = dict.fromkeys([*also, *(subject for (subject,) in hashed)])
        subjects = [term for term in chosen if sparql_text.can_name(term)]
        for start in range(0, len(subjects), _SUBJECTS_PER_REQUEST):
            sparql = sparql_text.triples_of(subjects[start : start + _SUBJECTS_PER_REQUEST])
            yield from cast(Iterator[Row], self.select(sparql, ANY_TRIPLE.variables))
