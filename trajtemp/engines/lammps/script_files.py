"""Finding the script or the log from which a run's forces can be repeated."""

import re

from trajtemp.core.errors import InputError
from trajtemp.core.stream import first_text, suffix
from trajtemp.engines.lammps.script.log import BOX_COMMANDS, is_log
from trajtemp.engines.lammps.script.model import is_named
from trajtemp.formats.base import File
from trajtemp.formats.records import is_current

_SCRIPT_SUFFIXES = ("in", "inp", "input", "lmp", "lammps", "log")
_MOST_FILES, _MOST_BYTES = 200, 2**24
_DUMP = re.compile(r"^[ \t]*dump(?:[ \t]+\S+){4}[ \t]+[\"']?([^\s\"']+)", re.MULTILINE)
_BOX = re.compile(rf"^[ \t]*({'|'.join(BOX_COMMANDS)})[ \t]", re.MULTILINE)
_HIDES_COMMANDS = re.compile(r"^[ \t]*(echo[ \t]+(none|screen)|log[ \t])", re.MULTILINE)


def inputs_beside(trajectory: File) -> list[str]:
    """Return the log or else the script that dumps this trajectory, or all if none stands out.

    A whole log comes first, as it shows what was run even if the script has been edited since.
    """
    folder, logs, scripts = trajectory.folder, [], []
    for path in folder.paths(list(filter(_may_be_a_script, folder.names))[:_MOST_FILES]):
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
    all_logs = [path for _, path in logs]
    for found in ([path for from_start, path in logs if from_start], scripts, all_logs):
        if len(found) == 1:
            return found
    return scripts + all_logs


def _may_be_a_script(name: str) -> bool:
    return name.startswith(("in.", "in_", "input", "log")) or suffix(name) in _SCRIPT_SUFFIXES
