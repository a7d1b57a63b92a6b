"""Hold trajtemp against LAMMPS on random scripts: `python benchmarks/scripts.py [COUNT]`.

Each seed gives four results: the plain temperature and a compute, from the script and from the
log. Each must equal LAMMPS's own number or be refused. The exit status is 1 if one does neither.
"""

import argparse
import re
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from script_generator_verdicts import run_lammps, verdicts

FAILURES = ("warned", "wrong", "crashed")


def cause(message):
    """Return the start of a message, without the names and numbers that differ between seeds."""
    message = re.sub(r"\S+, line \d+:? ?", "", message)
    message = re.sub(r"\b(in\.run|log\.lammps|run\.log|log\.run|output\.txt)\b", "INPUT", message)
    return re.sub(r"\d[\d.,]*(e-?\d+)?", "N", " ".join(message.split()))[:90]


def print_causes(title, seeds_by_cause):
    if seeds_by_cause:
        print(f"\n{title}")
    for text, seeds in sorted(seeds_by_cause.items(), key=lambda item: -len(item[1])):
        print(f"{len(seeds):6}  {text}  (seeds {', '.join(map(str, sorted(set(seeds))[:3]))})")


def main(seeds, root):
    counts, refused, rejected = Counter(), defaultdict(list), defaultdict(list)
    for seed in seeds:
        folder = root / str(seed)
        if error := run_lammps(seed, folder):
            rejected[cause(error)].append(seed)
            continue
        for verdict in verdicts(folder):
            counts[verdict.outcome] += 1
            if verdict.outcome == "refused":
                refused[cause(verdict.detail)].append(seed)
            elif verdict.outcome in FAILURES:
                print(f"seed {seed} {verdict.outcome}: {verdict.question}: {verdict.detail}")
    print_causes("Scripts that LAMMPS did not finish", rejected)
    print_causes("Refusals", refused)
    finished = len(seeds) - sum(map(len, rejected.values()))
    print(f"\n{counts.total()} results from {finished} scripts")
    print(f"{counts['equal']:6}  equal\n{counts['refused']:6}  refused")
    print(f"{counts['warned']:6}  different, with a warning")
    print(f"{counts['wrong']:6}  different, in silence\n{counts['crashed']:6}  crashed")
    return any(counts[outcome] for outcome in FAILURES)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=200, help="how many seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep LAMMPS's runs here, and use those it holds"
    )
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        chosen = range(asked.first, asked.first + asked.count)
        sys.exit(main(chosen, (asked.keep or Path(scratch)).resolve()))
