"""The thermo columns of the runs that wrote a dump."""

import os
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from itertools import islice

import numpy as np

from trajtemp.core.stream import first_text, suffix, without_compression
from trajtemp.engines.lammps.script.log import (
    BOX_COMMANDS,
    HEAD_BYTES,
    RUN_COMMANDS,
    is_log,
    needs_no_box,
)
from trajtemp.formats.base import File
from trajtemp.formats.records import POTENTIAL, TEMPERATURE, Quantity, Recorded

_MOST_LOGS = 20  # to look into, in a folder
# In order of preference. A + adds two columns.
_TITLES = {TEMPERATURE: ("Temp",), POTENTIAL: ("PotEng", "E_pair+E_mol")}
_RUN_STARTS = re.compile(r"^(?:Per MPI rank memory allocation|Memory usage per processor).*", re.M)
_RUN_ENDS = re.compile(r"\nLoop time of .* with (\d+) atoms")


def from_log(
    quantity: Quantity, trajectory: File, atoms: int, given: str | None
) -> Recorded | None:
    """Read the ``given`` log, or else the only one in the folder that tells of this dump."""
    if given and os.path.isfile(given) and _is_log(given):  # a pipe cannot be read again
        return _Log(given, quantity, trajectory, atoms, given=True).recorded()
    log = _only_log(quantity, trajectory, atoms)
    return log.recorded() if log else None


def _only_log(quantity: Quantity, trajectory: File, atoms: int) -> "_Log | None":
    folder = trajectory.folder
    names = [name for name in folder.names if name.startswith("log") or suffix(name) == "log"]
    if len(names) > _MOST_LOGS:
        own = set(os.path.basename(trajectory.path).split(".")) | {"lammps"}
        names = [name for name in names if set(name.split(".")) - {"log"} <= own]
    logs = [
        _Log(path, quantity, trajectory, atoms, given=False)
        for path in folder.paths(names)
        if _is_log(path)
    ]
    logs = [log for log in logs if log.names_the_dump]
    if not logs or any(log.records != logs[0].records for log in logs):
        return None
    return logs[0]


def _is_log(path: str) -> bool:
    return is_log(first_text(path, HEAD_BYTES))


class _Log:
    """A log repeats each command as it runs, and between those has the output of each run."""

    def __init__(
        self, path: str, quantity: Quantity, trajectory: File, atoms: int, *, given: bool
    ) -> None:
        self.path, self._trajectory, self._atoms, self._given = path, trajectory, atoms, given
        self._quantity, self._title = quantity, ""
        self.names_the_dump = False
        self.records: list[tuple[int, list[str]]] = []  # the step, and the columns as printed
        self._dump: list[str] | None = None  # the command, while it is writing
        self._has_velocities = False
        self._runs = 0  # of any kind, since that command
        self._dynamics = False  # whether the run at hand is one
        self._other_temperature = self._modified = self._commands_hidden = False
        self._has_box = False  # whether the log shows it being made, and so all that came after

        commands, *runs = _RUN_STARTS.split(first_text(path, quantity.most_bytes))
        self._follow(commands)
        for text in runs:
            end = _RUN_ENDS.search(text)
            if end:
                self._add(text[: end.start() + 1], int(end[1]))
                self._follow(text[end.end() :])
            elif text is runs[-1]:
                self._add(text, None)
            else:  # the job was killed, and the log of another is appended
                self._add(text, None)
                self._start_afresh()
                self._follow(text)

    def _start_afresh(self) -> None:
        self._dump = None
        self._other_temperature = self._modified = self._has_box = False

    def _follow(self, commands: str) -> None:
        for line in re.sub(r"&[ \t\r]*\n", " ", commands).splitlines():
            line = line.partition("#")[0]
            if "$" in line:  # it comes again with the value put in
                continue
            words = [word.strip("\"'") for word in line.split()]
            if not words or "CPU" in words:
                continue
            if self._has_box and needs_no_box(tuple(words)):  # so another job begins
                self._start_afresh()
            self._has_box |= words[0] in BOX_COMMANDS
            match words:
                case ["dump", _, _, style, _, file, *columns] if self._is_ours(file):
                    if "*" not in file:  # the file starts afresh, unless it is appended to
                        self.records = []
                    self.names_the_dump, self._dump, self._runs = True, words, 0
                    self._has_velocities = "vx" in columns or style == "extxyz"
                case ["undump", name] if self._dump and name == self._dump[1]:
                    self._dump = None
                case [command, _, *_] if command in RUN_COMMANDS:
                    self._dynamics = command == "run"
                case ["thermo_style", *_]:  # which undoes thermo_modify
                    self._other_temperature = False
                case ["thermo_modify", *options] if "colname" in options:
                    self._other_temperature = True
                case ["thermo_modify", *options] if "temp" in options[:-1]:
                    self._other_temperature = options[options.index("temp") + 1] != "thermo_temp"
                case ["compute" | "compute_modify" | "uncompute", "thermo_temp", *_]:
                    self._modified = True
                case ["echo", "none" | "screen"]:
                    self._commands_hidden = True
                case ["log", name, *_] if os.path.basename(name) != os.path.basename(self.path):
                    self._commands_hidden = True
                case ["clear"] | ["Total", "wall", "time:", _]:
                    self._start_afresh()

    def _is_ours(self, file: str) -> bool:
        folder, name = os.path.split(os.path.normpath(file))
        our_folder, ours = os.path.split(self._trajectory.path)
        if folder and not self._given and os.path.basename(folder) != os.path.basename(our_folder):
            return False
        pattern = re.sub("[*%]", "[0-9]*", without_compression(name))
        return fnmatchcase(without_compression(ours), pattern)

    def _add(self, output: str, atoms: int | None) -> None:
        """Take the records of one run. ``atoms`` is None if its end has not been read."""
        if not self._dump:
            return
        self._runs += 1
        is_other = self._quantity is TEMPERATURE and (self._other_temperature or self._modified)
        whole = self._dump[2] == "all" if atoms is None else atoms == self._atoms
        if is_other or self._commands_hidden or not (self._has_box and whole and self._dynamics):
            return
        # The run before has dumped the first step, and velocities may have been set since.
        first = 1 if self._runs > 1 else 0
        wanted = self._quantity.most_records - len(self.records)
        for title in [self._title] if self.records else _TITLES[self._quantity]:
            if found := list(islice(thermo_rows(output, title.split("+")), first, first + wanted)):
                self._title, self.records = title, self.records + found
                return

    def recorded(self) -> Recorded | None:
        if not self.records:
            return None
        steps, rows = zip(*self.records, strict=True)
        printed = {word for row in rows for word in row}
        digits = max(len(re.sub(r"[eE].*|\D", "", word).lstrip("0")) for word in printed)
        if digits < 4 and len(printed) > 1:  # from a coarse `thermo_modify format`
            return None
        values = np.array(rows, dtype=np.float64).sum(axis=1)
        return Recorded(
            self.path, values, np.array(steps), None, self._has_velocities, self._title, digits
        )


def thermo_rows(output: str, names: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield the step and some columns from a run's output, in the style one, multi or yaml."""
    if re.search(r"^-+ Step +\d+ -+ CPU =", output[: 2**12], re.MULTILINE):
        for block in re.split(r"-+ Step +", output)[1:]:
            values = dict(re.findall(r"(\w+) += +(\S+)", block))
            if values.keys() >= set(names):
                yield int(block.split()[0]), [values[name] for name in names]
        return
    columns: list[str] = []
    for line in output.splitlines():
        if "[" in line:
            line = re.sub(r"^(?:keywords:|\s*-) \[|\]\s*$|[',]", " ", line)
        words = line.split()
        if set(words) >= {"Step", *names}:
            columns = words
        elif columns and len(words) == len(columns) and all(map(_is_number, words)):
            yield int(words[columns.index("Step")]), [words[columns.index(name)] for name in names]


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
