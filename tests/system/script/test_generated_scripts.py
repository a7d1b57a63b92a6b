"""Random scripts, run in LAMMPS: every result equals LAMMPS's own, or is refused."""

from collections import Counter

import pytest
from script_generator_verdicts import run_lammps, verdicts

SEEDS = range(40)  # `python benchmarks/scripts.py` runs more


@pytest.mark.lammps
def test_results_are_equal_or_refused_and_most_are_equal(folder):
    counts, failures = Counter(), []
    for seed in SEEDS:
        assert not run_lammps(seed, folder / str(seed)), f"seed {seed}"
        for verdict in verdicts(folder / str(seed)):
            counts[verdict.outcome] += 1
            if verdict.outcome not in ("equal", "refused"):
                failures.append(f"seed {seed}: {verdict}")
    assert not failures, "\n".join(failures)
    assert counts["equal"] > 2 * counts["refused"], counts
