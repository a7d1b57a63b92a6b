"""Count how often the error bar of `--rerun` covers the engine's own mean temperature.

    python benchmarks/forces_coverage.py [SEEDS]

Needs `lmp` and `gmx`, and some five minutes for 20 seeds.
"""

import contextlib
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import trajtemp

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from engine_runs import LIQUID, gromacs_run, lammps_run

CRYSTAL = LIQUID.replace("fcc 0.8", "fcc 1.05")
# The engine's mean is over every fifth step or more, so its own error is much the smaller.
SYSTEMS = {
    "Lennard-Jones liquid": lambda seed: lammps_run(frames=150, seed=seed),
    "Lennard-Jones crystal": lambda seed: lammps_run(
        CRYSTAL, "fix 1 all nve\nfix 2 all temp/csvr 0.3 0.3 0.2 9", frames=150, seed=seed, hot=0.6
    ),
    "SPC/E water": lambda seed: gromacs_run(frames=150, seed=seed),
}


def one_run(name, seed):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        truth = SYSTEMS[name](seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            path = "run.dcd" if Path("run.dcd").exists() else "run.xtc"
            row = trajtemp.temp(path, rerun=True, average=True, start=10, quiet=True).iloc[0]
    warned = any(one.category is trajtemp.TrajtempWarning for one in caught)
    return row.temp / truth - 1, row.temp_err / truth, warned


def main():
    seeds = range(1, 1 + int(sys.argv[1] if len(sys.argv) > 1 else 20))
    print("| System | Mean deviation | Error bar | Within 1 | Within 1.96 | Warned |")
    with ProcessPoolExecutor() as pool:
        for name in SYSTEMS:
            deviations, errors, warned = np.array(
                list(pool.map(one_run, [name] * len(seeds), seeds))
            ).T
            within = [f"{(abs(deviations) < k * errors).sum()} of {len(seeds)}" for k in (1, 1.96)]
            mean = f"{deviations.mean():+.2%} ± {deviations.std(ddof=1) / len(seeds) ** 0.5:.2%}"
            cells = [name, mean, f"{np.nanmean(errors):.2%}", *within, f"{warned.sum():.0f}"]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
