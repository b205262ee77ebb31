"""The analyst workloads on the embedded engine, beside Virtuoso and Oxigraph.

python -m benchmarks.analyst [--queries] [--peers virtuoso oxigraph] [--only REGEX]
"""

from __future__ import annotations

import argparse
import itertools
import json
import multiprocessing
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import geometric_mean, median
from typing import Any, NamedTuple

import httpx
import pyoxigraph

import kgopt
from benchmarks.common import loaded_catalog, print_table, timed
from benchmarks.stores.oxigraph import oxigraph_store
from benchmarks.stores.virtuoso import virtuoso_url
from kgopt.testbed.data import workload
from kgopt.testbed.workload_answers import Table, is_right, table_of_json, table_of_result

GRAPHS = ("dbpedia", "wikidata")
CAP = 5.0  # Seconds. A peer's run that is stopped counts as this long.
REPEATS = 5
REPEATED_BELOW = 0.5  # Seconds. A peer's slower query is timed only once after its warm-up.
VIRTUOSO_TOLERANCE = 1e-4  # It writes about six digits.

_NUMBERS = itertools.count()


class Timing(NamedTuple):
    seconds: float
    is_right: bool | None  # None if it was stopped at the cap.


Timer = Callable[[dict[str, Any]], Timing]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queries", action="store_true", help="print each query's times too")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--only", default="", help="run the queries whose id matches")
    arguments = parser.parse_args()
    engines = {"kgopt": embedded, **{name: PEERS[name] for name in arguments.peers}}
    queries: list[dict[str, Any]] = []
    for graph in GRAPHS:
        chosen = [q for q in workload(f"{graph}-analyst") if re.search(arguments.only, q["id"])]
        for name, engine in engines.items() if chosen else ():
            with engine(graph) as timer:
                for query in chosen:
                    query[name] = timer(query)
        queries += chosen
    if arguments.queries:
        rows = ([q["id"], *(_milliseconds(q[name]) for name in engines)] for q in queries)
        print_table(["Query, ms", *engines], rows)
    report(queries, arguments.peers)


def fresh_texts(sparql: str) -> Iterator[str]:
    """The same query with new variable names, which no cache of texts, sizes or plans has seen."""
    return (
        re.sub(r"(?<=[ (,!])[?](?=\w)", f"?v{next(_NUMBERS)}_", sparql) for _ in itertools.count()
    )


@contextmanager
def embedded(graph: str) -> Iterator[Timer]:
    """Parsing, planning and decoding the rows into rdflib's terms are included."""
    with kgopt.connect(loaded_catalog(graph)) as kg:

        def timer(query: dict[str, Any]) -> Timing:
            texts = fresh_texts(query["sparql"])
            right = is_right(table_of_result(kg.query(next(texts))), query)
            return Timing(timed(lambda: kg.query(next(texts)).rows, REPEATS)[1], right)

        yield timer


@contextmanager
def virtuoso(graph: str) -> Iterator[Timer]:
    with virtuoso_url(graph) as url, httpx.Client(trust_env=False, timeout=None) as client:

        def run(sparql: str) -> Table | None:
            form = {"query": sparql, "timeout": round(1000 * CAP), "format": "json"}
            reply = client.post(url, data=form)
            if "X-SQL-State" in reply.headers:
                return None
            return table_of_json(reply.json()) if reply.is_success else [["refused"]]

        print(f"{graph}: {client.get(url).headers['Server']}")
        yield lambda query: _warm(run, query, VIRTUOSO_TOLERANCE)


@contextmanager
def oxigraph(graph: str) -> Iterator[Timer]:
    """On disk, and in a process of its own, since nothing else stops one of its queries."""
    oxigraph_store(graph)
    pools = [multiprocessing.get_context("spawn").Pool(1)]

    def timer(query: dict[str, Any]) -> Timing:
        pools[0].apply(_in_oxigraph, [graph, {"sparql": "SELECT * {}", "answer": [], "ordered": 0}])
        try:
            return pools[0].apply_async(_in_oxigraph, [graph, query]).get(2 * CAP)
        except multiprocessing.TimeoutError:
            pools.pop().terminate()
            pools.append(multiprocessing.get_context("spawn").Pool(1))
            return Timing(CAP, None)

    print(f"{graph}: Oxigraph {pyoxigraph.__version__}")
    try:
        yield timer
    finally:
        pools[0].terminate()


PEERS = {peer.__name__: peer for peer in (virtuoso, oxigraph)}


def _in_oxigraph(graph: str, query: dict[str, Any]) -> Timing:
    store = oxigraph_store(graph)

    def run(sparql: str) -> Table:
        written = store.query(sparql).serialize(format=pyoxigraph.QueryResultsFormat.JSON)
        return table_of_json(json.loads(written))

    return _warm(run, query)


def _warm(run: Callable[[str], Table | None], query: dict[str, Any], *tolerance: float) -> Timing:
    texts = fresh_texts(query["sparql"])
    table, seconds = timed(lambda: run(next(texts)))
    if table is None or seconds > CAP:
        return Timing(CAP, None)
    seconds = timed(lambda: run(next(texts)), 3 if seconds < REPEATED_BELOW else 1)[1]
    return Timing(min(seconds, CAP), is_right(table, query, *tolerance))


def _milliseconds(timing: Timing) -> str:
    remark = {True: "", False: " wrong", None: " stopped"}[timing.is_right]
    return f"{1e3 * timing.seconds:,.1f}{remark}"


def report(queries: list[dict[str, Any]], peers: list[str]) -> None:
    """A peer is compared on the queries that it does not answer wrongly."""

    def row(name: str, some: list[dict[str, Any]]) -> list[object]:
        cells: list[object] = [name, len(some), 1e3 * geometric_mean(q["kgopt"][0] for q in some)]
        for peer in peers:
            fair = [q for q in some if q[peer].is_right is not False]
            times = [1e3 * q[peer].seconds for q in fair]
            gains = [q[peer].seconds / q["kgopt"].seconds for q in fair]
            cells += [geometric_mean(times), geometric_mean(gains)] if fair else ["", ""]
        return cells

    families = dict.fromkeys(query["family"] for query in queries)
    rows = [row(name, [q for q in queries if q["family"] == name]) for name in families]
    header = [label for peer in peers for label in (f"{peer}, ms", "×")]
    print_table(["Family", "Queries", "kgopt, ms", *header], [*rows, row("all", queries)])
    for name in ("kgopt", *peers):
        outcomes, seconds = [q[name].is_right for q in queries], [q[name].seconds for q in queries]
        print(
            f"{name}: {outcomes.count(True)} right, {outcomes.count(False)} wrong or refused, "
            f"{outcomes.count(None)} stopped at {CAP:.0f} s; "
            f"median {1e3 * median(seconds):.1f} ms, slowest {1e3 * max(seconds):,.0f} ms"
        )
    for peer in peers:
        gains = [q[peer].seconds / q["kgopt"].seconds for q in queries if q[peer].is_right]
        print(f"On the queries that {peer} answers rightly in time: {geometric_mean(gains):.1f}×")


if __name__ == "__main__":
    main()
