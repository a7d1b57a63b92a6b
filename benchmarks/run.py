"""Time trajtemp against the peers that are installed, and print the ratios.

    python benchmarks/run.py [--folder DIR] [--repeats N] [NAME ...]

Needs `lmp`, about 9 GB in the folder, and some ten minutes. Every figure is of a whole process.
"""

import argparse
import compileall
import csv
import importlib.util
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import inputs

PEERS = Path(__file__).resolve().with_name("peers.py")
LIBRARIES = {"ovito": "ovito", "chemfiles": "chemfiles", "mdanalysis": "MDAnalysis"}
# A child's peak memory counts that of its parent at the fork, so a small parent stands between.
LAUNCHER = (
    "import os, sys; _, status, usage = os.wait4(os.spawnvp(os.P_NOWAIT, sys.argv[1], "
    "sys.argv[1:]), 0);"
    "print(usage.ru_maxrss, file=sys.stderr); sys.exit(bool(status))"
)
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
                    tables[number] = {
                        int(r["step"]): float(r["temp"]) for r in csv.DictReader(file)
                    }
        return [
            Measured(statistics.median(t), table) for t, table in zip(times, tables, strict=True)
        ]

    def megabytes(self, command):
        launch = [sys.executable, "-S", "-c", LAUNCHER, *command]
        done = subprocess.run(launch, cwd=self.folder, capture_output=True, text=True, check=True)
        return int(done.stderr.split()[-1]) / (2**20 if sys.platform == "darwin" else 2**10)

    def against(self, file, targets, tolerance):
        names = [n for n in targets if n not in LIBRARIES or importlib.util.find_spec(LIBRARIES[n])]
        ours, *theirs = self.time(profile(file), *([sys.executable, PEERS, n, file] for n in names))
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
    targets = {"rerun": "≥ 20", "ovito": "≥ 5", "chemfiles": "", "mdanalysis": ""}
    bench.against("large.dump", targets, 1e-4)
    bench.ratio(
        "large.dump: trajtemp / wc -l",
        profile("large.dump"),
        ["wc", "-l", "large.dump"],
        "toward 3",
    )


def bench_small(bench):
    bench.against("small.dump", {"rerun": "≥ 10", "ovito": "≥ 10"}, 5e-3)


def bench_gzip(bench):
    unpack = ["gzip", "-dc", "large.dump.gz"]
    bench.ratio("large.dump.gz: trajtemp / gzip -dc", profile("large.dump.gz"), unpack, "≤ 1.3")


def bench_positions(bench):
    for file in ("large.dcd", "large.xtc"):
        bench.against(file, {"differences": "≥ 1"}, 0.02)


def bench_memory(bench):
    for title, more in (("CSV", ()), ("bins to Parquet", ("--out", "bin", "-o", "out.parquet"))):
        long, large = (bench.megabytes(profile(f, *more)) for f in ("long.dump", "large.dump"))
        report(f"memory, {title}: 1,000 / 100 frames", long, large, "≤ 1.2, and under 200 MB", "MB")
    whole, part = (bench.megabytes(profile("large.xtc", *more)) for more in ((), ("--stop", "20")))
    report("memory, XTC: 100 / 20 frames", whole, part, "≤ 1.2", "MB")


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
