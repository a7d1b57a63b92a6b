"""Finding the file from which an engine can repeat a run's forces."""

import os
import re

from trajtemp.core.errors import InputError, listing
from trajtemp.core.stream import Stream, suffix
from trajtemp.engines.lammps.script.log import BOX_COMMANDS, is_log
from trajtemp.engines.lammps.script.model import is_named
from trajtemp.engines.openmm import system
from trajtemp.formats.base import File
from trajtemp.formats.records import first_text, is_current
from trajtemp.inputs.paths import candidates, names_in

WHAT_A_RERUN_NEEDS = (
    "--rerun needs the run's own input, and none beside it is surely that. Give LAMMPS's script or "
    "log as --input, or GROMACS's TPR or OpenMM's system.xml as --top"
)
_SCRIPT_SUFFIXES = ("in", "inp", "input", "lmp", "lammps", "log")
_MOST_FILES, _MOST_BYTES = 200, 2**24
_DUMP = re.compile(r"^[ \t]*dump(?:[ \t]+\S+){4}[ \t]+[\"']?([^\s\"']+)", re.MULTILINE)
_BOX = re.compile(rf"^[ \t]*({'|'.join(BOX_COMMANDS)})[ \t]", re.MULTILINE)
_HIDES_COMMANDS = re.compile(r"^[ \t]*(echo[ \t]+(none|screen)|log[ \t])", re.MULTILINE)


def lammps_input_beside(trajectory: File) -> str | None:
    """Return the log or else the script that dumps this trajectory.

    A whole log comes first, as it shows what was run even if the script has been edited since.
    """
    if not (trajectory.lammps or trajectory.writer_may_be_lammps) or not os.path.isfile(
        trajectory.path
    ):
        return None
    folder, logs, scripts = os.path.dirname(trajectory.name), [], []
    names = [name for name in sorted(names_in(folder)) if _may_be_a_script(name)]
    for path in (os.path.join(folder, name) for name in names[:_MOST_FILES]):
        try:
            text = first_text(path, _MOST_BYTES)
        except InputError:
            continue
        dumps = _DUMP.findall(text)
        if not is_log(text):
            if any(is_named(trajectory.path, re.sub(r"\$(\{\w+\}|\w)", "*", one)) for one in dumps):
                scripts.append(path)
        elif any(is_named(trajectory.path, one) for one in dumps):
            is_whole = _BOX.search(text) and not _HIDES_COMMANDS.search(text)
            if is_whole and is_current(path, trajectory.path):
                logs.append((text.startswith("LAMMPS ("), path))
    for found in (
        [path for from_start, path in logs if from_start],
        scripts,
        [path for _, path in logs],
    ):
        if len(found) == 1:
            return found[0]
    if several := [*scripts, *(path for _, path in logs)]:
        raise InputError(
            f"{trajectory.name}: several files dump it ({listing(several)}). "
            "Choose one with --input."
        )
    return None


def _may_be_a_script(name: str) -> bool:
    return name.startswith(("in.", "in_", "input", "log")) or suffix(name) in _SCRIPT_SUFFIXES


def engine_of(path: str) -> str | None:
    """Name the engine that can compute forces from this topology alone."""
    if not os.path.isfile(path):
        return None
    with Stream(path) as stream:
        head = stream.peek(2**12)
    if head[8:15] == b"VERSION":
        return "GROMACS"
    return "OpenMM" if system.is_serialized(head) else None


def engine_topology(trajectory: File, topology: str | None, atoms: int) -> str | None:
    """Return the TPR or the OpenMM System: the run's topology, or else the only one beside it."""
    if topology and engine_of(topology):
        return topology
    if trajectory.lammps or not os.path.isfile(trajectory.path):
        return None
    beside = candidates(trajectory.name, skip=[], atoms=atoms)
    found = [one for one in beside if suffix(one.path) in ("tpr", "xml")]
    found = [one for one in found if one.same_stem or suffix(one.path) == "xml"]
    return found[0].path if len(found) == 1 else None
