"""Time the configurational temperature against LAMMPS and GROMACS, and print the ratios.

    python benchmarks/forces.py [--folder DIR] [--repeats N]

Needs `lmp` and `gmx`, and some five minutes.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from run import Bench, report

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from engine_runs import gmx, gromacs_run

ATOMS, FRAMES = 32_000, 200
SETUP = """
units lj
lattice fcc 0.8
region box block 0 20 0 20 0 20
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style lj/cut 2.5
pair_coeff 1 1 1 1
"""
RUN = f"""{SETUP}
velocity all create 2 1
fix 1 all nvt temp 1 1 0.5
run 400
reset_timestep 0
write_data run.data
dump 1 all dcd 10 run.dcd
dump 2 all custom 10 run.dump id type x y z fx fy fz
dump 3 all custom 10 positions.dump id x y z
thermo 10
run {10 * (FRAMES - 1)}
"""
# LAMMPS cannot read a DCD, so its own rerun is given the text that it needs ready made.
BARE = f"""{SETUP}
thermo 1
dump 1 all custom 1 forces.bin id type fx fy fz
rerun positions.dump dump x y z box yes
"""
LISTS = f"""{SETUP}
read_dump positions.dump 100 x y z box yes
neigh_modify every 1 delay 0 check no
run 50
"""


def lammps(name, script):
    Path(name).write_text(script)
    return ["lmp", "-in", name, "-log", "none", "-screen", "none"]


def estimator_seconds(repeats):
    """Return the time for an atom and a frame, on one thread, with the frames already read."""
    from trajtemp.analysis.sources import source_for
    from trajtemp.core.provenance import Listener, Provenance
    from trajtemp.inputs.find import find_inputs
    from trajtemp.pipeline.configurational.estimator import fit_estimator, load_frames
    from trajtemp.pipeline.configurational.run import PAIRS_WEIGHT
    from trajtemp.styles.standard import Temp

    request, provenance = Temp("run.dump", configurational=True, stop=20), Provenance(Listener())
    with ExitStack() as stack:
        source = source_for(request, find_inputs(request, provenance.warn), provenance, stack)
        pipeline, system, plan = source.pipeline, source.system, source.plan
        batches = pipeline.batches(plan, lambda ref: pipeline.trajectory.fetch(ref), PAIRS_WEIGHT)
        loaded = [load_frames(plan, batch, forces=True) for batch in batches]
    estimator, times = fit_estimator(system, plan, loaded, 0.0).value, []
    for _ in range(repeats):
        start = time.perf_counter()
        for frames in loaded:
            estimator.estimate(frames, 0.0)
        times.append(time.perf_counter() - start)
    return sorted(times)[repeats // 2] / (20 * ATOMS)


def bench_lammps(bench):
    if not Path("log.lammps").exists():
        Path("run.in").write_text(RUN)
        subprocess.run(["lmp", "-in", "run.in", "-screen", "none"], check=True)
    output = subprocess.check_output(lammps("lists", LISTS)[:-2], text=True)
    build = float(re.search(r"^Neigh +\| (\S+)", output, re.MULTILINE)[1]) / (50 * ATOMS)
    ours = estimator_seconds(bench.repeats)
    report("estimator / neighbour list, per atom", ours * 1e6, build * 1e6, "≤ 3, or < 1 µs", "µs")
    rerun = ["trajtemp", "temp", "run.dcd", "--rerun", "--average", "-q"]
    bench.ratio("--rerun / LAMMPS's own", rerun, lammps("bare", BARE), "≤ 1.3")
    stored = ["trajtemp", "temp", "run.dump", "--configurational", "--average", "-q"]
    for title, command in (("stored", stored), ("--rerun", rerun)):
        long, short = (bench.megabytes([*command, "--stop", str(n)]) for n in (FRAMES, FRAMES // 2))
        report(f"memory, {title}: 200 / 100 frames", long, short, "≤ 1.2", "MB")


def bench_gromacs(bench):
    if not Path("long.xtc").exists():
        gromacs_run(frames=1)
        gmx("genconf -f run.gro -nbox 3 3 3 -o long.gro")
        top, options = Path("topol.top").read_text(), Path("run.mdp").read_text()
        Path("topol.top").write_text(re.sub(r"SOL (\d+)", lambda m: f"SOL {27 * int(m[1])}", top))
        options = re.sub(r"nsteps.*", "nsteps = 5000", options).replace("= 50\n", "= 10\n")
        for name, more in (("long", ""), ("bare", "nstfout = 10\n")):
            Path(f"{name}.mdp").write_text(options + more)
            gmx(f"grompp -f {name}.mdp -c long.gro -o {name}.tpr")
        gmx("mdrun -deffnm long")
    os.environ["GMX_MAXBACKUP"] = "-1"
    rerun = ["trajtemp", "temp", "long.xtc", "--rerun", "--average", "-q"]
    bare = ["gmx", "mdrun", "-deffnm", "bare", "-rerun", "long.xtc"]
    bench.ratio("--rerun / GROMACS's own, on all cores", rerun, bare, "≤ 1.3")
    rerun, bare = [*rerun, "--engine", "gmx mdrun -nt 1"], [*bare, "-nt", "1"]
    bench.ratio("--rerun / GROMACS's own, on one core", rerun, bare, "≤ 1.3")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(tempfile.gettempdir(), "trajtemp-bench-forces")
    parser.add_argument("--folder", type=Path, default=default)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| Ratio | Measured | Value | Target |\n|---|---|---|---|")
    for bench in (bench_lammps, bench_gromacs):
        (folder := options.folder.resolve() / bench.__name__).mkdir(parents=True, exist_ok=True)
        os.chdir(folder)
        bench(Bench(folder, options.repeats))


if __name__ == "__main__":
    main()
