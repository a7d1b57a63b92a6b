"""Run a generated script in LAMMPS, and hold trajtemp's results against what it recorded."""

import contextlib
import json
import re
import shutil
import subprocess
import traceback
import warnings
from dataclasses import dataclass

import numpy as np
from helpers import LMP
from script_generator import generate

import trajtemp

# The dump and LAMMPS's record have 17 digits, but an XTC or DCD file has only positions, and
# trajtemp accepts an error of 2% from those.
FROM_VELOCITIES, FROM_POSITIONS = 1e-8, 0.02
# Small systems get these warnings whatever the script, so they do not excuse a wrong number.
INCIDENTAL = re.compile("the lammps rule gives|the total momentum is of thermal size")


@dataclass
class Verdict:
    outcome: str  # equal, refused, warned (a different number, with a warning), wrong or crashed
    question: str
    detail: str = ""


def run_lammps(seed, folder):
    """Write and run one seed's script, unless the folder holds that run. Return any error."""
    finished = folder / "lammps.error"
    if finished.exists():
        return finished.read_text()
    shutil.rmtree(folder, ignore_errors=True)
    generate(seed, folder)
    error = ""
    for script, log in (("in.earlier", "none"), ("in.run", "log.lammps")):
        if (folder / script).exists() and not error:
            command = [LMP, "-in", script, "-log", log, "-nocite"]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
            if done.returncode:
                lines = (done.stdout + done.stderr).splitlines()
                error = next((line for line in lines if "ERROR" in line), "LAMMPS crashed")
    finished.write_text(error)
    return error


def difference(table, theirs, tolerance):
    """Say how a table differs from LAMMPS's temperatures, which are given by step."""
    if "step" not in table:
        return "the table has no steps"
    rows = table[table.step.isin(list(theirs))]
    if tolerance == FROM_VELOCITIES and sorted(rows.step) != sorted(theirs):
        return f"steps {list(table.step)} for {list(theirs)}"
    if rows.empty:
        return f"none of the steps {list(theirs)}"
    # With no degrees of freedom LAMMPS gives 0, and trajtemp gives nothing.
    for step, ours in zip(rows.step, rows.temp.fillna(0), strict=True):
        if not abs(ours - theirs[step]) <= tolerance * theirs[step] + 1e-12:
            return f"{ours:.9g} for {theirs[step]:.9g} at step {step}"
    return ""


def ask(function, trajectory, keywords, theirs):
    question = f"{function.__name__}({trajectory!r}, **{keywords})"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = function(trajectory, quiet=True, jobs=1, **keywords)
        except trajtemp.TrajtempError as error:
            return Verdict("refused", question, str(error))
        except Exception:
            return Verdict("crashed", question, traceback.format_exc(limit=-2))
    tolerance = FROM_VELOCITIES if trajectory.endswith(".dump") else FROM_POSITIONS
    detail = difference(table, theirs, tolerance)
    if not detail:
        return Verdict("equal", question)
    said = [str(w.message) for w in caught if w.category is trajtemp.TrajtempWarning]
    said = [message for message in said if not INCIDENTAL.search(message)]
    return Verdict("warned" if said else "wrong", question, " | ".join([detail, *said]))


def verdicts(folder):
    """Ask for the plain temperature and for the compute, from the script and from the log."""
    case = json.loads((folder / "case.json").read_text())
    steps, plain, computed = np.loadtxt(folder / "lammps.out", ndmin=2).T
    steps = steps.astype(int).tolist()
    questions = [(trajtemp.temp, {}, plain), (trajtemp.compute, case["compute"], computed)]
    with contextlib.chdir(folder):
        return [
            ask(
                function,
                case["trajectory"],
                {"input": source, **case["options"], **keywords},
                dict(zip(steps, values, strict=True)),
            )
            for source in ("in.run", case["log"])
            for function, keywords, values in questions
        ]
