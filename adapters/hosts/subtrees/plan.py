"""The plan of one exact query on a host, and its remote leaves at work."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from time import perf_counter

from kgopt.adapters.hosts.allowance import allowing, current_allowance
from kgopt.adapters.hosts.protocol import IncompleteReply, QueryRefused, Solution, SparqlHost
from kgopt.adapters.hosts.subtrees.planner import HostPlanner
from kgopt.adapters.hosts.subtrees.requests import Requests
from kgopt.algebra.contracts.execution import Deadline
from kgopt.algebra.contracts.planning.operators import REMOTE, Operator
from kgopt.algebra.errors import HostError
from kgopt.algebra.patterns import Transform
from kgopt.algebra.tree.nodes import Node


class HostPlan:
    """`transform` is what the query's options made of its patterns. The engine computes `kept`."""

    def __init__(
        self, requests: Requests, transform: Transform | None = None, kept: Iterable[Node] = ()
    ) -> None:
        self._requests = requests
        self._allowance = current_allowance()
        self._planner = HostPlanner(requests.source, requests.sizes, transform)
        self._planner.keep(kept)
        self.root = self._planner.plan_query(requests.query.root)

    @property
    def is_whole(self) -> bool:
        """Whether the host computes all of it."""
        return self.root.name == REMOTE

    def texts(self) -> list[str | None]:
        """What the host is sent. The rows found on the way may narrow the later requests."""
        leaves = (operator for operator in self.root.walk() if operator.name == REMOTE)
        return [self._requests.of(leaf.node, leaf.demand).text() for leaf in leaves]

    def steps(self) -> tuple[str, ...]:
        """The join orders of the requests written so far."""
        return self._requests.orders.lines()

    def is_rewritten(self, sparql: str) -> bool:
        """Whether the host speaks SPARQL, and is sent anything but this text."""
        return isinstance(self._requests.source.host, SparqlHost) and self.texts() != [sparql]

    def rows(self, deadline: Deadline, memory: float = math.inf) -> Iterator[Solution]:
        """A reader may come long after planning, so each batch takes up the allowance again."""
        rows = self._rows(deadline, memory)
        while True:
            with allowing(self._allowance):
                batch = next(rows, None)
            if batch is None:
                return
            yield from batch

    def _rows(self, deadline: Deadline, memory: float) -> Iterator[Iterable[Solution]]:
        failures: dict[Operator, HostError] = {}
        if self.is_whole:  # Then the engine is not even loaded.
            started = perf_counter()
            try:
                rows = self._requests.started(self.root.node, self.root.demand, deadline)
            except (IncompleteReply, QueryRefused) as error:
                fallback = self._requests.fallback
                if isinstance(error, QueryRefused) and fallback and self.is_rewritten(fallback):
                    raise
                failures[self.root] = error
            else:
                yield _measured(self.root, rows, started)
                return
        from kgopt.adapters.hosts.subtrees.remote import RemoteLeaves

        leaves = RemoteLeaves(self._requests, self._planner, failures)
        yield from leaves.execute(self.root, deadline, memory)


def _measured(leaf: Operator, rows: Iterator[Solution], started: float) -> Iterator[Solution]:
    """Notes the rows and the time as the engine would. The reader's own time is left out."""
    leaf.actual_rows = leaf.seconds = 0.0
    for row in rows:
        leaf.actual_rows += 1
        leaf.seconds += perf_counter() - started
        yield row
        started = perf_counter()
    leaf.seconds += perf_counter() - started
