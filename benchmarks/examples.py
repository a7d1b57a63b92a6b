"""Compare trajtemp with LAMMPS on its example scripts: `python benchmarks/examples.py [FOLDER]`.

Each script that `lmp` can run is shortened and run in a copy of its folder. The dump is then given
to `trajtemp compute` with the script as --input. The result is equal, refused or different, and
the remedies that a refusal names are tried. With --data, the data files are read instead.
The exit status is 1 after a crash or a difference that has no explanation.
"""

import argparse
import contextlib
import shutil
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from example_runs import (
    DUMP,
    DUMP_WITH_MASSES,
    FINAL_DATA,
    LOG,
    RECORD,
    LeftOut,
    lammps_version,
    short_run,
)

import trajtemp
from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.data import read_data
from trajtemp.engines.lammps.data_sections import is_data_file

RTOL = 1e-8  # the dump has every digit, so only the order of summation differs
FAILURES = ("differs", "crashed")
# Words of a refusal, and the arguments that follow its advice.
REMEDIES = {
    "mass column": {"trajectory": DUMP_WITH_MASSES},
    "log as --input": {"input": LOG},
    "--top": {"top": FINAL_DATA},
    "--id": {"id": "thermo_temp"},
    "--fix-dof": {"fix_dof": 0},  # and then the number that LAMMPS removed
}


def recorded_temperatures():
    """Return LAMMPS's temperatures, with a row for each step and a column for each compute."""
    names = Path(RECORD).read_text().splitlines()[1].split()[2:]
    rows = np.loadtxt(RECORD, ndmin=2)
    columns = [name.removeprefix("c_") for name in names]
    return pd.DataFrame(rows[:, 1:], index=rows[:, 0].astype(int), columns=columns)


def our_temperatures(arguments):
    """Return the table by step of each compute that gives one temperature for a frame."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", trajtemp.TrajtempWarning)
        trajtemp.compute(**arguments, output=f"{folder}/{{id}}.csv", jobs=1)
        tables = {path.stem: pd.read_csv(path, comment="#") for path in Path(folder).glob("*.csv")}
    return {
        name: table.set_index("step")
        for name, table in sorted(tables.items())
        if table["step"].is_unique
    }


def agree(ours, theirs):
    # Where there are no degrees of freedom, ours is empty and LAMMPS's is 0.
    return np.allclose(np.nan_to_num(ours), theirs, rtol=RTOL, atol=1e-20)


def explanation(table, theirs):
    """Return the reason for a difference, if it accounts for LAMMPS's numbers to every digit."""
    dof, first = table["dof"].to_numpy(), table["dof"].iloc[0]
    with_first_dof = table["temp"].to_numpy() * dof / first if first > 0 else np.zeros(len(dof))
    if table["count"].nunique() > 1 and agree(with_first_dof, theirs):
        return "atoms come or go, and without dynamic/dof LAMMPS keeps its first count"
    return None


def compare(arguments):
    """Return the verdict on the run in the working folder, and its details."""
    try:
        results = our_temperatures(arguments)
    except trajtemp.TrajtempError as error:
        return "refused", str(error)
    except Exception as error:
        return "crashed", repr(error)
    recorded = recorded_temperatures()
    names = [name for name in results if name in recorded]
    if not names:
        if "id" not in arguments:
            return compare(arguments | {"id": "thermo_temp"})
        return "differs", "no temperature to compare"
    explained = []
    for name in names:
        table = results[name].reindex(recorded.index)
        ours, theirs = table["temp"].fillna(0).to_numpy(), recorded[name].to_numpy()
        if not agree(ours, theirs):
            worst = np.argmax(np.abs(ours - theirs))
            detail = f"{name} is {ours[worst]:.9g} for {theirs[worst]:.9g}"
            if not (reason := explanation(table, theirs)):
                return "differs", detail
            explained.append(f"{detail}: {reason}")
    return ("explained", "; ".join(explained)) if explained else ("equal", "")


def removed_by_lammps(arguments):
    """Work out the whole number of constraints from the first step. The others then test it."""
    theirs = recorded_temperatures()["thermo_temp"].iloc[0]
    ours = our_temperatures(arguments | {"id": "thermo_temp"})["thermo_temp"].iloc[0]
    return round(ours["dof"] * (1 - ours["temp"] / theirs)) if theirs else 0


def follow_remedies(arguments, message):
    """Follow the advice of a refusal, and of those that come after it. Say what came of it."""
    followed = []
    while untried := [words for words in REMEDIES if words in message and words not in followed]:
        followed.append(words := min(untried, key=message.index))
        if words == "--top" and not Path(FINAL_DATA).exists():  # LAMMPS stopped before it
            followed.pop()
            message = message.replace(words, "")
            continue
        arguments = arguments | REMEDIES[words]
        if words == "--fix-dof":
            arguments |= {"fix_dof": removed_by_lammps(arguments)}
        verdict, message = compare(arguments)
        if verdict != "refused":
            break
    if not followed:
        return "refused", "its remedy has to be tried by hand"
    return verdict, f"with {' and '.join(followed)}: {verdict} {message}".strip()


def sweep_scripts(examples, work, only, from_logs):
    counts = Counter()
    for script in sorted(path for path in examples.rglob("in.*") if path.is_file()):
        name = script.relative_to(examples)
        if only not in str(name):
            continue
        try:
            copy = short_run(script, examples, work)
        except LeftOut as reason:
            counts[f"left out, as {str(reason).partition(':')[0]}"] += 1
            continue
        with contextlib.chdir(copy.parent):
            arguments = {"trajectory": DUMP, "input": LOG if from_logs else copy.name}
            verdict, detail = compare(arguments)
            if verdict == "refused":
                after, outcome = follow_remedies(arguments, detail)
                detail += f"\n    {outcome}"
                verdict = after if after in FAILURES else verdict
        counts[verdict] += 1
        if verdict != "equal":
            print(f"{name}: {verdict}: {detail}", flush=True)
    return counts


def data_files(examples):
    """Find the data files by what they hold, whatever their names."""
    for path in sorted(path for path in examples.rglob("*") if path.is_file()):
        with contextlib.suppress(trajtemp.TrajtempError), Stream(str(path)) as stream:
            if is_data_file(stream.read(2**16)):
                yield path


def sweep_data_files(examples, only):
    """Read each data file on its own, with no script to name its atom style."""
    counts = Counter()
    for path in data_files(examples):
        if only not in str(path.relative_to(examples)):
            continue
        try:
            topology = read_data(str(path))
            verdict, detail = "read", ""
            if topology.state:
                topology.state()
            if topology.unknown_masses:
                verdict, detail = "read but for its masses", topology.unknown_masses
            elif not topology.state:
                verdict, detail = "read but for its positions", path
        except trajtemp.TrajtempError as error:
            verdict, detail = "refused", error
        except Exception as error:
            verdict, detail = "crashed", f"{path}: {error!r}"
        counts[verdict] += 1
        if detail:
            print(f"{verdict}: {str(detail).replace(f'{examples}/', '')}", flush=True)
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default="/usr/share/lammps/examples")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the runs here for next time")
    parser.add_argument("--only", default="", metavar="TEXT", help="only paths with this text")
    parser.add_argument("--logs", action="store_true", help="give each run's log as --input")
    parser.add_argument("--data", action="store_true", help="read the data files")
    options = parser.parse_args()
    examples = options.folder.resolve()
    if not examples.is_dir():
        parser.error(f"{examples} is not a folder. On Debian, install lammps-examples.")
    if options.keep and options.keep.resolve().is_relative_to(examples):
        parser.error("--keep must be outside the examples.")
    if options.data:
        counts = sweep_data_files(examples, options.only)
    else:
        if not shutil.which("lmp"):
            parser.error("there is no lmp on the PATH. Install it with `pip install lammps`.")
        print(f"LAMMPS {lammps_version()}")
        with tempfile.TemporaryDirectory() as temporary:
            work = (options.keep or Path(temporary)).resolve()
            counts = sweep_scripts(examples, work, options.only, options.logs)
    print()
    for verdict, count in sorted(counts.items(), key=lambda item: "left out" in item[0]):
        print(f"{count:4} {verdict}")
    return int(any(counts[verdict] for verdict in FAILURES))


if __name__ == "__main__":
    sys.exit(main())
