"""Where the evidence matcher's paths come from: the catalog, or mining on first use."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from kgopt.algebra.contracts.execution import NO_DEADLINE, Deadline
from kgopt.algebra.contracts.semantics import Evidence, Expansion, ScoredPath
from kgopt.algebra.errors import UsageError
from kgopt.algebra.patterns import PathUnion, Pattern, Step, TriplePattern
from kgopt.algebra.rdf.terms import IRI, Variable
from kgopt.api.querying.semantic.rulings import with_rulings
from kgopt.api.querying.sizes.estimators import estimator, lacks_predicates
from kgopt.api.session.names import known_predicates
from kgopt.catalog.semantic import storage

if TYPE_CHECKING:
    from kgopt.adapters.hosts.protocol import Host
    from kgopt.api.session.snapshot import Session
    from kgopt.engine.semantic.evidence.hierarchy import Gathering
    from kgopt.engine.storage.index import Index

# A host of at most this many triples is read whole, once per connection. Any other is sampled.
MOST_FETCHED = 300_000


class Minable(NamedTuple):
    """The triples to judge paths by. A sample comes with the whole graph's gathering."""

    triples: Index
    gathering: Gathering | None = None


def expansion(
    session: Session, predicate: IRI, matcher: Evidence, deadline: Deadline = NO_DEADLINE
) -> Expansion:
    """Every path that was judged, followed or not."""
    rulings = session.cached("path rulings", lambda: storage.read_rulings(session.catalog))
    ruled, notes = rulings.get(predicate, {}), []
    if session.catalog.has_triples or session.host is not None:
        mined = session.cached(
            ("paths", predicate, matcher), lambda: _mined(session, predicate, matcher, deadline)
        )
    elif "pinned" in ruled.values():
        mined = [ScoredPath((Step(predicate),), "stated")]
        notes.append("Only pinned paths are followed: no host is connected to mine.")
    else:
        raise UsageError(
            f"No paths are known for {predicate}: catalog {session.catalog.path} has no triples "
            "to mine. Name its host (host=..., or --host), or pin paths with `kgopt paths`."
        )
    if is_sampled(session):
        notes.append("The paths were mined from a sample of the host's triples.")
    return Expansion(predicate, "evidence", tuple(with_rulings(mined, ruled)), tuple(notes))


def as_followed(session: Session, found: Expansion, deadline: Deadline) -> Expansion:
    """The followed paths, with chains written out for a host that cannot repeat a step."""
    paths = tuple(path for path in found.paths if path.followed)
    chains = PathUnion.of(path.steps for path in paths).chains
    if not chains or session.host is None or _follows_chains(session.host):
        return replace(found, paths=paths)
    from kgopt.engine.semantic.evidence.unrolling import unrolled

    plain = session.cached(
        ("unrolled paths", paths),
        lambda: unrolled(minable(session, found.predicate, deadline).triples, paths),
    )
    note = "On this host, each chain is followed only by its most used sequences of steps."
    return replace(found, paths=tuple(plain), notes=(*found.notes, note))


def is_sampled(session: Session) -> bool:
    if session.catalog.has_triples or session.host is None:
        return False
    return lacks_predicates(session) or sum(known_predicates(session).values()) > MOST_FETCHED


def minable(session: Session, predicate: IRI, deadline: Deadline = NO_DEADLINE) -> Minable:
    if session.catalog.has_triples or session.host is None:
        return Minable(session.index)
    from kgopt.api.querying.semantic.host_sample import HostSample
    from kgopt.engine.storage.index import Index

    host = session.host

    def sampled() -> Minable:
        sample = HostSample(host, estimator(session), deadline)
        return Minable(Index.from_triples(sample.around(predicate)), sample.gathering)

    def whole() -> Minable:
        triple = TriplePattern(*map(Variable, "spo"))
        rows = host.matches(Pattern((triple,)), triple.variables, deadline=deadline)
        return Minable(Index.from_triples((s, p, o) for s, p, o in rows))

    if is_sampled(session):
        return session.cached(("host's triples", predicate), sampled)
    return session.cached("host's triples", whole)


def _follows_chains(host: Host) -> bool:
    """SPARQL has `*`, and so have the default look-ups."""
    from kgopt.adapters.hosts.protocol import Host, SparqlHost
    from kgopt.adapters.hosts.sparql.dialect import SparqlEngine

    if isinstance(host, SparqlEngine):
        return host.dialect.repeats_steps
    return type(host).matches in (Host.matches, SparqlHost.matches)


def _mined(
    session: Session, predicate: IRI, matcher: Evidence, deadline: Deadline
) -> list[ScoredPath]:
    catalog = session.catalog
    if matcher == Evidence() and storage.has_current_paths(catalog):
        stored = session.cached("stored paths", lambda: storage.read_paths(catalog))
        if predicate in stored:
            return stored[predicate]
    from kgopt.engine.semantic.evidence.mining import mine

    index, gathering = minable(session, predicate, deadline)
    return mine(index, predicate, matcher, deadline, gathering)
