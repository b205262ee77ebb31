"""Hosts that hold DBpedia, and how each answers a query on its own."""

from __future__ import annotations

import json
import multiprocessing
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import httpx
import pyoxigraph
import sqlalchemy as sa

import kgopt
from benchmarks.common import loaded_catalog, timed
from benchmarks.stores.oxigraph import oxigraph_store
from benchmarks.stores.sql import parquet_folder, postgres_url, sql_table
from benchmarks.stores.virtuoso import virtuoso_url
from kgopt.adapters.hosts.subtrees.plan import HostPlan
from kgopt.adapters.hosts.subtrees.requests import Requests
from kgopt.adapters.hosts.subtrees.source import JoinOrders
from kgopt.algebra.contracts.execution import Deadline
from kgopt.algebra.contracts.planning.plans import PlanRecord
from kgopt.algebra.patterns import Pattern
from kgopt.algebra.sparql import parse
from kgopt.api.querying.backends import host_backend
from kgopt.api.querying.sizes.estimators import estimator
from kgopt.optimizer.joins.choice import JoinOrder
from kgopt.optimizer.rewrites.driver import REWRITES, rewrite
from kgopt.testbed.sql_hosts import start_spark
from kgopt.testbed.workload_answers import Table, table_of_json, table_of_result

CAP = 10.0
SPARK_CAP = 40.0
SPARK_SETTINGS = {"driver.memory": "3g", "sql.shuffle.partitions": 4}


class Peer(NamedTuple):
    version: str
    target: object  # What kgopt is given as the host.
    table: Callable[[str], tuple[Table, float]]  # With seconds. Raises TimeLimitReached at the cap.
    cap: float = CAP


@contextmanager
def oxigraph() -> Iterator[Peer]:
    with ExitStack() as stack:
        pools = []

        def table(sparql: str) -> tuple[Table, float]:
            if not pools:
                spawn = multiprocessing.get_context("spawn")
                pools.append(stack.enter_context(ProcessPoolExecutor(1, spawn)))
            try:
                return pools[0].submit(_in_oxigraph, sparql).result()
            except BrokenProcessPool:
                pools.clear()
                raise kgopt.TimeLimitReached from None

        version, store = f"Oxigraph {pyoxigraph.__version__}", oxigraph_store("dbpedia")
        yield Peer(version, store, table)


@contextmanager
def virtuoso(**limits: int) -> Iterator[Peer]:
    with (
        virtuoso_url("dbpedia", **limits) as url,
        httpx.Client(trust_env=False, timeout=None) as client,
    ):

        def table(sparql: str) -> Table:
            form = {"query": sparql, "timeout": round(1000 * CAP), "format": "json"}
            reply = client.post(url, data=form)
            is_cut = "X-SQL-State" in reply.headers or "X-SPARQL-MaxRows" in reply.headers
            if is_cut or (reply.is_error and "timed out" in reply.text):
                raise kgopt.TimeLimitReached
            if reply.is_error:
                raise kgopt.HostError(reply.text)
            return table_of_json(reply.json())

        version = client.post(url, data={"query": "ASK {}"}).headers["Server"].split()[0]
        yield Peer(version, url, lambda sparql: timed(partial(table, sparql)))


@contextmanager
def postgresql() -> Iterator[Peer]:
    with postgres_url("dbpedia") as url, sa.create_engine(url).connect() as connection:
        version = connection.exec_driver_sql("SHOW server_version").scalar_one().split()[0]
        with _plainly(sql_table(url), CAP) as table:
            yield Peer(f"PostgreSQL {version}", sql_table(url), table)


@contextmanager
def spark() -> Iterator[Peer]:
    with start_spark("local[*]", **SPARK_SETTINGS) as session:
        for file in parquet_folder("dbpedia").glob("*.parquet"):
            session.read.parquet(str(file)).createOrReplaceTempView(file.stem)

        def when_idle(sparql: str) -> tuple[Table, float]:
            tracker = session.sparkContext.statusTracker()
            while any(executor.numRunningTasks for executor in tracker.getExecutorInfos()):
                time.sleep(0.1)  # The tasks of a cancelled query take a while to stop.
            return table(sparql)

        with _plainly(sql_table(session), SPARK_CAP) as table:
            yield Peer(f"Spark {session.version}", sql_table(session), when_idle, SPARK_CAP)


PEERS = {peer.__name__: peer for peer in (oxigraph, postgresql, virtuoso, spark)}

_store = cache(oxigraph_store)


def _in_oxigraph(sparql: str) -> tuple[Table, float]:
    """Nothing but the end of its process stops a query in Oxigraph."""
    store, form = _store("dbpedia"), pyoxigraph.QueryResultsFormat.JSON
    signal.setitimer(signal.ITIMER_REAL, CAP)
    outcome = timed(lambda: table_of_json(json.loads(store.query(sparql).serialize(format=form))))
    signal.setitimer(signal.ITIMER_REAL, 0)
    return outcome


class _AsWritten(JoinOrders):
    def of(self, pattern: Pattern, bound: object = ()) -> JoinOrder:
        return JoinOrder(pattern)

    def rows(self, node: object) -> float:
        return 0.0


class _PlainRequests(Requests):
    def aggregated(self, node):
        return node


@contextmanager
def _plainly(target: object, cap: float) -> Iterator[Callable[[str], tuple[Table, float]]]:
    """The plain translation: each operator as SQL, with the database left to choose the plan.

    What SQL cannot express is finished by kgopt's engine, as it is for kgopt. Parsing and the
    choice of those parts are not timed.
    """
    with closing(kgopt.connect(loaded_catalog("dbpedia"), host=target)) as kg:
        source, sizes = host_backend(kg._session).source, estimator(kg._session)
        rewrites = [each for each in REWRITES if each.__name__ not in source.skipped_rewrites]

        def table(sparql: str) -> tuple[Table, float]:
            query = parse(sparql).tree
            query = replace(query, root=rewrite(query.root, rewrites).root)
            requests = _PlainRequests(query, source, sizes)
            requests.orders = _AsWritten(source.host, sizes)
            plan, record = HostPlan(requests), PlanRecord(backend="plain")
            rows = partial(plan.rows, Deadline.after(cap))
            return timed(
                lambda: table_of_result(kgopt.Result(query.root.variables, rows, plan=record))
            )

        yield table
