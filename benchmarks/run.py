"""Time trajtemp against the peers that are installed, and print the ratios.

    python benchmarks/run.py [--folder DIR] [--repeats N] [NAME ...]

Needs `lmp`, `gmx` for the TRR, about 10 GB in the folder, and some twenty minutes.
Every figure is of a whole process.
"""

import argparse
import compileall
import csv
import importlib.util
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import inputs

PEERS = Path(__file__).resolve().with_name("peers.py")
LIBRARIES = {"ovito": "ovito", "chemfiles": "chemfiles", "mdanalysis": "MDAnalysis"}
LIBRARIES |= {"mdtraj": "mdtraj"}
MAIN = "from trajtemp.cli import main; main()"
NO_WITNESSES = """
import os; os.environ["OPENBLAS_NUM_THREADS"] = "1"
from trajtemp.pipeline import measure, pipeline
class Nobody:
    reference = None
    __init__ = add = finish = lambda *_: None
pipeline.Witnesses, measure._sample = Nobody, lambda *_: None
"""


@dataclass
class Measured:
    seconds: float
    temperatures: dict[int, float]


class Bench:
    def __init__(self, folder, repeats):
        self.folder = folder
        self.repeats = repeats

    def time(self, *commands, output=True):
        """Run commands in turn, so that all meet the same load. Returns the median of each."""
        times, tables = [[] for _ in commands], [{} for _ in commands]
        for _ in range(self.repeats):
            for number, command in enumerate(commands):
                if sum(times[number]) > 30:
                    continue
                with tempfile.TemporaryFile("w+") as file:
                    start, sink = time.perf_counter(), file if output else subprocess.DEVNULL
                    subprocess.run(
                        command, cwd=self.folder, stdout=sink, stderr=subprocess.DEVNULL, check=True
                    )
                    times[number].append(time.perf_counter() - start)
                    file.seek(0)
                    rows = csv.DictReader(line for line in file if "dcdplugin" not in line)
                    tables[number] = {int(row["step"]): float(row["temp"]) for row in rows}
        return [
            Measured(statistics.median(t), table) for t, table in zip(times, tables, strict=True)
        ]

    def megabytes(self, command):
        """Return the peak of the resident memory of a command and its children together."""
        import psutil

        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process, peak = psutil.Popen(command, cwd=self.folder, **quiet), 0
        while process.poll() is None:
            with suppress(psutil.Error):
                # A child that is only starting still shows the memory of its parent.
                others = [one for one in process.children() if one.cmdline() != process.cmdline()]
                peak = max(peak, sum(one.memory_info().rss for one in (process, *others)))
            time.sleep(0.005)
        if process.returncode:
            sys.exit(f"{' '.join(command)} failed")
        return peak / 2**20

    def against(self, file, targets, tolerance):
        names = [n for n in targets if n not in LIBRARIES or importlib.util.find_spec(LIBRARIES[n])]
        command = ["trajtemp", "temp", file, "-q"] if file.endswith("trr") else profile(file)
        ours, *theirs = self.time(command, *([sys.executable, PEERS, n, file] for n in names))
        for name, peer in zip(names, theirs, strict=True):
            worst = max(
                abs(peer.temperatures[step] / t - 1) for step, t in ours.temperatures.items()
            )
            if worst > tolerance:
                sys.exit(f"{name} and trajtemp differ by {worst:.1e} on {file}")
            report(f"{file}: {name} / trajtemp", peer.seconds, ours.seconds, targets[name])

    def ratio(self, title, first, second, target):
        top, bottom = self.time(first, second, output=False)
        report(title, top.seconds, bottom.seconds, target)


def profile(file, *more, bins=10):
    top = ["--top", "large.data"] if file == "long.dump" else []
    return ["trajtemp", "profile", file, "--bins", "x", str(bins), "-q", *top, *more]


def report(title, top, bottom, target, unit="s"):
    figures = f"{top:.3g} {unit} / {bottom:.3g} {unit}"
    print(f"| {title} | {figures} | {top / bottom:.3g} | {target} |", flush=True)


def bench_large(bench):
    targets = {"rerun": "≥ 25", "ovito": "≥ 7", "chemfiles": "", "mdanalysis": ""}
    bench.against("large.dump", targets, 1e-4)
    bench.ratio(
        "large.dump: trajtemp / wc -l",
        profile("large.dump"),
        ["wc", "-l", "large.dump"],
        "toward 3",
    )


def bench_small(bench):
    bench.against("small.dump", {"rerun": "≥ 18", "ovito": "≥ 15"}, 5e-3)


def bench_gzip(bench):
    unpack = ["gzip", "-dc", "large.dump.gz"]
    bench.ratio("large.dump.gz: trajtemp / gzip -dc", profile("large.dump.gz"), unpack, "≤ 1.3")


def bench_binary(bench):
    for file, target in (("binary.dcd", "≥ 2"), ("binary.xtc", "≥ 1.5")):
        bench.against(file, {"mdanalysis": target, "mdtraj": "", "chemfiles": ""}, 0.02)
    if (bench.folder / "water.trr").exists():
        bench.against("water.trr", {"mdanalysis": "≥ 2.5", "gmx": "≥ 1.5", "chemfiles": ""}, 1e-3)


def bench_check(bench):
    for file in ("large.dump", "binary.dcd", "water.trr"):
        if (bench.folder / file).exists():
            check = ["sh", "-c", f"trajtemp check {file} || [ $? = 3 ]"]
            bench.ratio(f"{file}: check / temp", check, ["trajtemp", "temp", file], "")


def bench_cluster(bench):
    """The client and the scheduler need cores too, so this understates it on a small machine."""
    from distributed import LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        patch.dict(os.environ),  # to which Dask adds settings that slow malloc down
        LocalCluster(n_workers=1, **options) as one,
        LocalCluster(n_workers=2, **options) as two,
    ):
        commands = [profile("long.dump", "--scheduler", c.scheduler_address) for c in (one, two)]
        # In these, the workers import what they need.
        bench.time(*([*command, "--stop", "20"] for command in commands), output=False)
        alone, both = bench.time(*commands, output=False)
    report("long.dump: one worker / twice two", alone.seconds, 2 * both.seconds, "≥ 0.9")


def bench_memory(bench):
    for title, more in (("CSV", ()), ("bins to Parquet", ("--out", "bin", "-o", "out.parquet"))):
        long, large = (bench.megabytes(profile(f, *more)) for f in ("long.dump", "large.dump"))
        report(f"memory, {title}: 1,000 / 100 frames", long, large, "≤ 1.2, and under 200 MB", "MB")
    for file in ("binary.dcd", "binary.xtc", "water.trr"):
        if (bench.folder / file).exists():
            whole, part = (bench.megabytes(profile(file, *more)) for more in ((), ("--stop", "80")))
            report(f"memory, {file}: all / 80 frames", whole, part, "≤ 1.2, and under 300 MB", "MB")


def bench_scaling(bench):
    large = profile("large.dump")
    bench.ratio("time: 1,000 / 100 frames", profile("long.dump"), large, "≤ 10")
    bench.ratio("time: 100,000 / 10,000 atoms", large, profile("tenth.dump"), "≤ 10")
    fine, coarse = (
        profile("large.dump", "--out", "bin", "-o", "out.parquet", bins=n) for n in (10_000, 1000)
    )
    bench.ratio("time: 10,000 / 1,000 bins to Parquet", fine, coarse, "≤ 10")


def bench_bins(bench):
    ramp = ["--ramp", "vx", "0", "1", "y", "0", "9"]
    for words in (
        ["temp", "--bins", "x", "10"],
        ["com", "--bin-width", "x", "5"],
        ["ramp", *ramp, "--bins", "x", "10"],
        ["com", "--bins", "x", "10", "--fold"],
        ["temp", "--bins", "r", "10", "--center", "9 9 9"],
        ["com", "--bins", "rz", "10", "4", "--center", "id 1:200"],
        ["profile", "--bins", "r", "10", "--center", "9 9 9"],
    ):
        command = ["trajtemp", words[0], "large.dump", "-q", *words[1:]]
        bench.ratio(f"{' '.join(words)} / profile", command, profile("large.dump"), "≤ 1.3")


def bench_motion(bench):
    for file in ("flexible.dump", "rigid.dump"):
        plain = ["trajtemp", "temp", file]
        bench.ratio(f"{file}: --motion each / temp", [*plain, "--motion", "each"], plain, "≤ 3")


def bench_start(bench):
    library = [sys.executable, "-c", "import MDAnalysis"]
    bench.ratio("--help / import MDAnalysis", ["trajtemp", "--help"], library, "< 1")
    bench.ratio("tiny.dump / import MDAnalysis", profile("tiny.dump"), library, "< 1")


def bench_witnesses(bench):
    """They look at the first frames only, so their cost shows best in a short run."""
    words = profile("long.dump", "--stop", "4")[1:]
    on, off = ([sys.executable, "-c", f"{code}\n{MAIN}", *words] for code in ("", NO_WITNESSES))
    on, off, whole = bench.time(on, off, profile("long.dump"), output=False)
    report("long.dump: witnesses / whole run", on.seconds - off.seconds, whole.seconds, "< 0.05")


def bench_constraints(bench):
    whole = ["trajtemp", "temp", "melt.dump", "--dof-rule", "exact"]
    binned = profile("melt.dump", "--out", "bin", "--dof-rule", "exact")
    first = subprocess.run(
        [*whole, "--stop", "1"], cwd=bench.folder, capture_output=True, text=True
    )
    if "50,099 constraints" not in first.stderr:
        sys.exit(f"the constraints of melt.dump were not found:\n{first.stderr}")
    for title, command, target in (("whole system", whole, "< 5"), ("by bin", binned, "< 20")):
        free = [*command, "--constraints", "none"]
        bench.ratio(f"melt.dump, {title}: constraints found / none", command, free, target)


def main():
    benches = {name[6:]: bench for name, bench in globals().items() if name.startswith("bench_")}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--folder", type=Path, default=Path(tempfile.gettempdir(), "trajtemp-bench")
    )
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(benches))
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    inputs.make(options.folder)
    # pip does this on installing, but not for an editable install.
    compileall.compile_dir(Path(importlib.util.find_spec("trajtemp").origin).parent, quiet=1)
    print("| Ratio | Measured | Value | Target |\n|---|---|---|---|")
    for name in options.names or benches:
        benches[name](Bench(options.folder, options.repeats))


if __name__ == "__main__":
    main()
