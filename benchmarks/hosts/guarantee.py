"""How often a forced sample on a host is within 5 % at 95 % confidence.

    python -m benchmarks.hosts.guarantee [HOST ...] [--seeds N] [--dbpedia | --adversary]

Every kind of host gets a generated graph, with an attached catalog and with the catalog of another
graph half its size. With --dbpedia, the hosts of `hosts.aggregates` get that benchmark's queries.
With --adversary, a few triples that hide much of each total are added after the host is attached.
"""

from __future__ import annotations

import argparse
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import kgopt
from benchmarks.common import print_table
from benchmarks.hosts.aggregates import ERROR, dbpedia_catalogs
from benchmarks.hosts.peers import PEERS
from kgopt.api.maintenance.demo.graph import NAMESPACE, write_cars
from kgopt.api.results import sheet_of
from kgopt.testbed.adversary import traps, triples_of
from kgopt.testbed.data import workload
from kgopt.testbed.hosts import KINDS

TRIPLES = 40_000
TRAP_SIZE = 3000
QUERIES = {
    "hubs": "SELECT (SUM(?x) AS ?v) { ?a :price ?x ; :soldIn ?c . ?b :livesIn ?c }",
    "cycle": "SELECT (COUNT(*) AS ?v) { ?a :year ?y ; :soldIn ?c . ?b :year ?y ; :soldIn ?c }",
    "ratio": """SELECT (?p / ?q AS ?v) {
        { SELECT (AVG(?x) AS ?p) { ?a :knows ?b . ?b :age ?x FILTER(?x > 30) } }
        { SELECT (COUNT(*) AS ?q) { ?a :feature ?f ; :owner ?o . ?o :knows ?b } } }""",
}

Case = tuple[str, object, dict[str, Path], list[dict[str, Any]]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hosts", nargs="*", metavar="HOST")
    parser.add_argument("--seeds", type=int, default=20, metavar="N")
    parser.add_argument("--dbpedia", action="store_true")
    parser.add_argument("--adversary", action="store_true")
    options = parser.parse_args()
    on_data = on_dbpedia if options.dbpedia else on_traps if options.adversary else on_cars
    cases = on_data(options.hosts)
    header = ["Host", "Catalog", "Runs", "Sampled", "Outside the bound", "Which"]
    print_table(header, [row for case in cases for row in coverage(case, options.seeds)])


def coverage(case: Case, seeds: int) -> Iterator[list[object]]:
    name, target, catalogs, queries = case
    for position, (kind, catalog) in enumerate(catalogs.items()):
        sampled = 0
        missed: Counter[str] = Counter()
        with kgopt.connect(catalog, host=target) as kg:
            for query in queries:
                for seed in range(position * seeds, (position + 1) * seeds):
                    result = kg.query(query["sparql"], error=ERROR, strategy="sample", seed=seed)
                    sampled += not result.exact
                    missed[query["id"]] += abs(float(result.value) / query["value"] - 1) > ERROR
        which = ", ".join(f"{id} × {count}" for id, count in (+missed).items())
        yield [name, kind, seeds * len(queries), sampled, missed.total(), which]


def on_dbpedia(names: list[str]) -> Iterator[Case]:
    for name in names or PEERS:
        with PEERS[name]() as peer:
            yield (
                name,
                peer.target,
                dbpedia_catalogs(name, peer),
                workload("dbpedia-aggregates")[:16],
            )


def on_traps(names: list[str]) -> Iterator[Case]:
    """A host samples no groups, so the trap with GROUP BY is left out."""
    chosen = [trap for trap in traps(TRAP_SIZE) if None in trap.truth]
    queries = [{"id": t.name, "sparql": t.sparql, "value": t.truth[None]} for t in chosen]
    background, planted = [t.background for t in chosen], [t.planted for t in chosen]
    for name in names or KINDS:
        with tempfile.TemporaryDirectory() as before, tempfile.TemporaryDirectory() as after:
            catalog = Path(after, "stale.duckdb")
            with KINDS[name](triples_of(background), Path(before)) as target:
                kgopt.attach(catalog, target)
            with KINDS[name](triples_of(background + planted), Path(after)) as target:
                yield name, target, {"stale": catalog}, queries


def on_cars(names: list[str]) -> Iterator[Case]:
    """The true values are the embedded engine's exact ones."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for stem, size, seed in (("current", TRIPLES, 0), ("stale", TRIPLES // 2, 1)):
            write_cars(folder / f"{stem}.nt", size, seed)
            kgopt.load(folder / f"{stem}.duckdb", folder / f"{stem}.nt")
        texts = {id: f"PREFIX : <{NAMESPACE}> {text}" for id, text in QUERIES.items()}
        with kgopt.connect(folder / "current.duckdb") as kg:
            triples = list(sheet_of(kg.query("SELECT ?s ?p ?o { ?s ?p ?o }")).rows)
            queries = [
                {"id": id, "sparql": text, "value": float(kg.query(text).value)}
                for id, text in texts.items()
            ]
        for name in names or KINDS:
            (own := folder / name).mkdir()
            catalogs = {"attached": own / "attached.duckdb", "stale": folder / "stale.duckdb"}
            with KINDS[name](triples, own) as target:
                kgopt.attach(catalogs["attached"], target)
                yield name, target, catalogs, queries


if __name__ == "__main__":
    main()
