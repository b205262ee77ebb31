"""Finding the adapter for what a user gave as a host. Ours are found as anyone's are."""

from __future__ import annotations

from importlib.metadata import EntryPoint, entry_points

from kgopt.adapters.hosts.protocol import Host
from kgopt.algebra.errors import HostError, UsageError

GROUP = "kgopt.adapters"


def open_host(target: object) -> Host:
    """The host for `target`. Other packages' adapters are asked before ours, so they can win."""
    if isinstance(target, Host):
        return target
    points = _registered()
    broken = []
    for point in points:
        try:
            adapter = point.load()
        except Exception as error:  # One broken plugin must not disable the others.
            broken.append(f" The adapter {point.name!r} failed to load: {error}.")
            continue
        if (host := adapter.accept(target)) is not None:
            assert isinstance(host, Host), f"{point.value}.accept must return a Host or None"
            return host
    # The target itself is not shown: a mistyped URL may hold a password.
    raise UsageError(
        f"No adapter takes this {type(target).__name__} as a host. Give an rdflib.Graph, a "
        "pyoxigraph.Store or its folder, an endpoint's http(s) URL, or a kgopt.SqlTable. "
        "On the command line, a SQL database is a URL such as duckdb:///file or sqlite:///file. "
        f"Installed adapters: {', '.join(point.name for point in points)}.{''.join(broken)}"
    )


def _registered() -> list[EntryPoint]:
    by_name: dict[str, EntryPoint] = {}
    for point in entry_points(group=GROUP):
        first = by_name.setdefault(point.name, point)
        if first.value != point.value:
            raise HostError(
                f"Two adapters are named {point.name!r}: {first.value} and {point.value}. "
                "Uninstall or rename one."
            )
    return sorted(
        by_name.values(), key=lambda point: (point.module.startswith("kgopt."), point.name)
    )
