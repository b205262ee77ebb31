"""The proved bound on hosts whose data have changed since they were attached."""

import pytest

import kgopt
from kgopt.testbed.adversary import traps, triples_of
from kgopt.testbed.hosts import KINDS

SEEDS = range(4)
TRAPS = [trap for trap in traps(3000) if "GROUP BY" not in trap.sparql]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["duckdb-ids", "oxigraph"])
def test_mass_that_came_after_attach_is_covered(kind, tmp_path):
    (tmp_path / "before").mkdir()
    background = [trap.background for trap in TRAPS]
    with KINDS[kind](triples_of(background), tmp_path / "before") as target:
        kgopt.attach(tmp_path / "kg", target)
    current = triples_of([*background, *(trap.planted for trap in TRAPS)])
    with KINDS[kind](current, tmp_path) as target, kgopt.connect(tmp_path / "kg", target) as kg:

        def misses(bounds):
            options = {"error": 0.05, "strategy": "sample", "bounds": bounds}
            runs = ((t, kg.query(t.sparql, seed=seed, **options)) for t in TRAPS for seed in SEEDS)
            return sum(not trap.is_within(result.rows, 0.05) for trap, result in runs)

        assert misses("proved") == 0
        assert misses("normal") >= 2
