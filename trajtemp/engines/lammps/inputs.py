"""Finding the scripts and logs that tell of a dump, whatever they are called."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache

from trajtemp.core.errors import InputError
from trajtemp.core.folder import TRAJECTORY_SUFFIXES, Folder
from trajtemp.core.stream import Stream, suffix, without_compression
from trajtemp.engines.base import RunFile
from trajtemp.engines.lammps.script.log import BOX_COMMANDS, has_ended, is_log, logs_from
from trajtemp.formats.base import File

_SUFFIXES = ("in", "inp", "input", "lmp", "lammps", "log", "out")
_MOST_FILES = 200  # to look into, in one folder
_MOST_BYTES, _MOST_IN_ALL = 2**24, 2**26  # to read, of one file and of a folder
# These begin with a newline, which is searched for many times faster than the start of a line.
_DUMP = re.compile(r"\n[ \t]*(?:dump(?:[ \t]+\S+){4}|write_dump(?:[ \t]+\S+){2})[ \t]+(\S+)")
_INCLUDE = re.compile(r"\n[ \t]*(?:include|jump)[ \t]+(\S+)")
_BOX = re.compile(rf"\n[ \t]*({'|'.join(BOX_COMMANDS)})[ \t]")
_HIDES_COMMANDS = re.compile(r"\n[ \t]*(echo[ \t]+(none|screen)|log[ \t]+none)")
_CHANGES_FOLDER = re.compile(r"\n[ \t]*shell[ \t]+cd\b")
_COMMAND = re.compile(
    rb"(?m)^[ \t]*(units|include|jump|dump|write_dump|read_data|read_restart|pair_style)[ \t]+\S"
)
_VARIABLE = re.compile(r"\$(\{\w+\}|\(.*\)|\w)")
# The ranks of RunFile. A whole log shows what was run, even if the script has been edited since.
WHOLE_LOG, SCRIPT, PART_OF_A_LOG = range(3)


class _Input:
    """A script, or a log with those that its `log` commands lead to."""

    def __init__(self, path: str, *, is_log: bool) -> None:
        self.path, self.is_log = path, is_log
        self.paths = logs_from(path) if is_log else [path]
        self.text = "".join(f"\n{_text(one)}" for one in self.paths)

    @cached_property
    def dumps(self) -> list[str]:
        """The files that it dumps, as shell patterns, from its own folder."""
        names = [name.strip("\"'") for name in _DUMP.findall(self.text)]
        if self.is_log:  # in which a command comes again with the values put in
            names = [name for name in names if "$" not in name]
        return list(dict.fromkeys(_VARIABLE.sub("*", name).replace("%", "*") for name in names))

    @property
    def rank(self) -> int:
        if not self.is_log:
            return SCRIPT
        shows_all = _BOX.search(self.text) and not _HIDES_COMMANDS.search(self.text)
        has_start = self.text.startswith("\nLAMMPS (")
        return WHOLE_LOG if has_start and shows_all and has_ended(self.paths[-1]) else PART_OF_A_LOG

    def names(self, trajectory: str) -> bool:
        """A dump that it wrote to another folder may have been moved beside it since. After
        `shell cd`, one may be in any folder below."""
        folder = os.path.abspath(os.path.dirname(self.path))
        is_beside = folder == os.path.dirname(trajectory)
        is_below = trajectory.startswith(folder + os.sep) and _CHANGES_FOLDER.search(self.text)
        for dump in self.dumps:
            path = os.path.normpath(os.path.join(folder, dump))
            if _matches(trajectory, path):
                return True
            has_name = _matches(os.path.basename(trajectory), os.path.basename(dump))
            if has_name and (is_beside or is_below) and not os.path.exists(path):
                return True
        return False

    def has_lost_a_dump(self, folder: Folder) -> bool:
        plain = [dump for dump in self.dumps if not {"*", "/"} & set(dump)]
        return self.is_log and not all(map(folder.find_compressed_too, plain))

    def includes(self, other: "_Input") -> bool:
        if self.is_log or self is other:
            return False
        return os.path.basename(other.path) in map(os.path.basename, _INCLUDE.findall(self.text))


def _text(path: str) -> str:
    with Stream(path) as stream:
        return stream.read(_MOST_BYTES).decode(errors="replace")


def _matches(path: str, pattern: str) -> bool:
    """A wildcard stands for a part of one name, and never for a folder as well."""
    parts, patterns = (without_compression(one).split(os.sep) for one in (path, pattern))
    return len(parts) == len(patterns) and all(
        part == wanted or fnmatchcase(part, wanted)
        for part, wanted in zip(parts, patterns, strict=True)
    )


@lru_cache(maxsize=1)  # both the script and the records are looked for
def inputs_of(trajectory: File) -> list[RunFile]:
    """Return those that dump a trajectory, from the nearest folder that has any. Failing those,
    return with no evidence the logs whose dump is gone, as it may have been renamed."""
    beside = list(_inputs_in(trajectory.folder, trajectory.path, any_name=True))
    if found := _naming(beside, trajectory.path):
        return found
    for folder in trajectory.folder.outer():
        inputs = list(_inputs_in(folder, trajectory.path, any_name=False))
        if _naming(inputs, trajectory.path):  # so the run began here, and its log may have any name
            inputs = list(_inputs_in(folder, trajectory.path, any_name=True))
            return _naming(inputs, trajectory.path)
    if not trajectory.is_from("LAMMPS"):
        return []
    lost = [one for one in beside if one.has_lost_a_dump(trajectory.folder)]
    return [RunFile(one.path, "", one.rank) for one in lost]


def _naming(inputs: list[_Input], trajectory: str) -> list[RunFile]:
    found = []
    for one in inputs:
        if one.names(trajectory):
            main = _main_script(one, inputs)
            found.append(RunFile(main.path, f"it dumps {os.path.basename(trajectory)}", main.rank))
    return sorted({one.path: one for one in found}.values(), key=lambda one: one.rank)


def _main_script(part: _Input, inputs: list[_Input]) -> _Input:
    """Return the script that includes this one, or else itself."""
    outer = [one for one in inputs if one.includes(part)]
    if len(outer) != 1:
        return part
    return _main_script(outer[0], [one for one in inputs if one is not part])


def first_log(path: str, folder: Folder) -> str:
    """Return the log whose `log` commands lead to this one, or else itself."""
    for one in _inputs_in(folder, path, any_name=True):
        if os.path.realpath(path) in map(os.path.realpath, one.paths[1:]):
            return one.path
    return path


def unfinished_logs(folder: Folder, trajectory: str) -> list[str]:
    """Return those that stop before any dump command, so that they may be any dump's."""
    logs = [one for one in _inputs_in(folder, trajectory, any_name=True) if one.is_log]
    return [one.path for one in logs if not one.dumps and not has_ended(one.paths[-1])]


def _inputs_in(folder: Folder, trajectory: str, *, any_name: bool) -> Iterator[_Input]:
    inputs, read = [], 0
    for path in folder.paths(_likely_names(folder, trajectory, any_name=any_name)):
        head = folder.head(path)
        if read > _MOST_IN_ALL or b"\0" in head or head.lstrip().startswith((b"ITEM:", b"#!")):
            continue
        from_lammps = is_log(head.decode(errors="replace"))
        if from_lammps or _COMMAND.search(head):
            with suppress(InputError, OSError):
                inputs.append(_Input(path, is_log=from_lammps))
                read += len(inputs[-1].text)
    continued = {os.path.realpath(path) for one in inputs for path in one.paths[1:]}
    return (one for one in inputs if os.path.realpath(one.path) not in continued)


@lru_cache(maxsize=1)  # as a folder may have many thousands
def _likely_names(folder: Folder, trajectory: str, *, any_name: bool) -> list[str]:
    """First come the usual names, and of those the ones that share words with the trajectory's."""
    own = set(re.split(r"[._-]", os.path.basename(trajectory))) | {"lammps"}
    usual = [name for name in folder.names if _is_usual(name)]
    usual.sort(key=lambda name: -len(own.intersection(re.split(r"[._-]", name))))
    others = []
    if any_name and len(usual) < _MOST_FILES:
        others = [name for name in folder.names if not _is_usual(name) and _may_be_text(name)]
        others.sort(key=lambda name: any(map(str.isdigit, name)))  # as in a file for each frame
    return [*usual, *others][:_MOST_FILES]


def _is_usual(name: str) -> bool:
    return name.startswith(("in.", "in_", "input", "log")) or suffix(name) in _SUFFIXES


def _may_be_text(name: str) -> bool:
    """Programs and notes may quote a script, and are none."""
    return suffix(name) not in TRAJECTORY_SUFFIXES | {"csv", "py", "sh", "md", "ipynb"}
