"""The DBpedia analyst workload on hosts: each alone, and through kgopt, exact and at 5 %.

    python -m benchmarks.hosts.analyst [HOST ...] [--catalog attached|loaded|none] [--only PATTERN]

A short run is repeated, and the better time counts. Each time includes planning and
reading the rows. A run is stopped at the host's cap, which then counts as its time.
On Spark, the first query of each family is run.
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple

import kgopt
from benchmarks.common import loaded_catalog, print_table, timed
from benchmarks.hosts.join_order import attached_catalog
from benchmarks.hosts.peers import PEERS, Peer
from kgopt.testbed.data import workload
from kgopt.testbed.workload_answers import TOLERANCE, Table, is_right, table_of_result

ERROR = 0.05
SLOW = 1.0  # Seconds.
SLOWDOWN, OVERHEAD = 1.5, 0.02  # What kgopt may add to a query that the host runs well.
REPEATED_BELOW = 0.25  # Of the cap. A longer run is not repeated.

Query = dict[str, Any]


class Timing(NamedTuple):
    seconds: float
    outcome: str  # Empty if the answer is right.

    def __str__(self) -> str:
        return f"{self.seconds:.3f} {self.outcome}".strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hosts", nargs="*", metavar="HOST", help=", ".join(PEERS))
    parser.add_argument("--catalog", choices=("attached", "loaded", "none"), default="attached")
    parser.add_argument("--only", default="", metavar="PATTERN", help="Found in the queries' ids.")
    options = parser.parse_args()
    queries = [q for q in workload("dbpedia-analyst") if re.search(options.only, q["id"])]
    firsts = list({query["family"]: query for query in reversed(queries)}.values())[::-1]
    for name in options.hosts or PEERS:
        with PEERS[name]() as peer:
            catalog = None
            if options.catalog == "attached":
                catalog = attached_catalog(f"{name}-dbpedia", peer.target)
            elif options.catalog == "loaded":
                catalog = loaded_catalog("dbpedia")
            with kgopt.connect(catalog, host=peer.target) as kg:
                report(peer, kg, firsts if name == "spark" else queries)


def report(peer: Peer, kg: kgopt.Connection, queries: list[Query]) -> None:
    print(f"| {peer.version} | Alone, s | Exact, s | At 5 %, s |\n| --- | --- | --- | --- |")
    runs = []
    for query in queries:
        alone = measured(partial(peer.table, query["sparql"]), query, peer.cap)
        exact = loose = measured(partial(through_kgopt, kg, query, peer), query, peer.cap)
        if query.get("approximable"):
            run = partial(through_kgopt, kg, query, peer, error=ERROR, seed=0)
            loose = measured(run, query, peer.cap, ERROR)
        print(f"| {query['id']} | {alone} | {exact} | {loose} |", flush=True)
        runs.append((alone, exact, loose))
    alone, *guided = zip(*runs, strict=True)
    rows = [["alone", *_outcomes(alone), "", "", ""]]
    rows += [summary(how, alone, own) for how, own in zip(("exact", "at 5 %"), guided, strict=True)]
    print()
    header = ["Wrong or refused", "Stopped", "Gain", f"Gain past {SLOW:g} s", "Too slow"]
    print_table([f"{peer.version}, {len(queries)} queries", *header], rows)


def through_kgopt(
    kg: kgopt.Connection, query: Query, peer: Peer, **options: Any
) -> tuple[Table, float]:
    return timed(lambda: table_of_result(kg.query(query["sparql"], time_limit=peer.cap, **options)))


def measured(
    run: Callable[[], tuple[Table, float]], query: Query, cap: float, tolerance: float = TOLERANCE
) -> Timing:
    try:
        table, seconds = run()
        if seconds < REPEATED_BELOW * cap:
            seconds = min(seconds, run()[1])
    except kgopt.TimeLimitReached:
        return Timing(cap, "stopped")
    except kgopt.HostError:
        return Timing(cap, "refused")
    return Timing(seconds, "" if is_right(table, query, tolerance) else "wrong")


def summary(how: str, alone: tuple[Timing, ...], guided: tuple[Timing, ...]) -> list[object]:
    """A query that the host gets wrong or refuses has no time to compare with."""
    pairs = [(a, g) for a, g in zip(alone, guided, strict=True) if a.outcome in ("", "stopped")]
    gains = [(a.seconds, a.seconds / g.seconds) for a, g in pairs]
    slow = [gain for seconds, gain in gains if seconds > SLOW]
    return [
        how,
        *_outcomes(guided),
        geometric_mean(gain for _, gain in gains) if gains else "",
        f"{geometric_mean(slow):.3g} ({len(slow)})" if slow else "",
        sum(g.seconds > SLOWDOWN * a.seconds + OVERHEAD for a, g in pairs),
    ]


def _outcomes(timings: tuple[Timing, ...]) -> tuple[int, int]:
    outcomes = [timing.outcome for timing in timings]
    return outcomes.count("wrong") + outcomes.count("refused"), outcomes.count("stopped")


if __name__ == "__main__":
    main()
