"""The thermo columns of the runs that wrote a dump."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from itertools import islice, pairwise

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.stream import without_compression
from trajtemp.engines.lammps.inputs import SCRIPT, first_log, inputs_of
from trajtemp.engines.lammps.script.log import (
    BOX_COMMANDS,
    RUN_COMMANDS,
    is_log_file,
    logs_from,
    needs_no_box,
)
from trajtemp.formats.base import File
from trajtemp.formats.long_logs import STEP, Row, Table, blocks, whole_lines
from trajtemp.formats.records import POTENTIAL, TEMPERATURE, Quantity, Recorded

# In order of preference. A + adds two columns.
_TITLES = {TEMPERATURE: ("Temp",), POTENTIAL: ("PotEng", "E_pair+E_mol")}
_MARKS = (b"Per MPI rank memory allocation", b"Memory usage per processor", b"Loop time of")
_RUN_STARTS_OR_ENDS = re.compile(rb"(?:%s|%s|%s .* for (\d+) steps with (\d+) atoms).*" % _MARKS)
_TITLE_LINE = re.compile(rb"^(?!WARNING).*\bStep\b.*\n", re.MULTILINE)
_MULTI_RECORD = re.compile(rb"(?<=\n)-+ Step ")
_COMMAND = re.compile(  # those that are followed, and the first and last lines of a job
    r"\n[ \t]*((?:(?:un)?dump|thermo_|(?:un)?compute|echo|log|clear|units|dimension|atom_style"
    rf"|{'|'.join(BOX_COMMANDS + RUN_COMMANDS)}|LAMMPS \(|Total wall).*)"
)

Printed = tuple[int, list[str]]  # a step, and some of its columns as they were printed


def from_log(
    quantity: Quantity, trajectory: File, atoms: int, given: str | None
) -> Recorded | None:
    """Read the ``given`` log, or else those in the folder that tell of this dump."""
    if given and is_log_file(given):
        paths = logs_from(first_log(given, trajectory.folder.around(given)))
        return _Log(paths, quantity, trajectory, atoms, given=True).recorded()
    read = partial(_Log, quantity=quantity, trajectory=trajectory, atoms=atoms, given=False)
    logs = [read(logs_from(one.path)) for one in inputs_of(trajectory) if one.rank != SCRIPT]
    logs = [log for log in logs if log.names_the_dump]
    if all(log.records == logs[0].records for log in logs):
        return logs[0].recorded() if logs else None
    # They are either jobs that each add to the dump, or runs of which only one wrote it.
    logs.sort(key=lambda log: log.records[:1])
    if all(log.appends for log in logs[1:]):
        return read([path for log in logs for path in log.paths]).recorded()
    return None


@dataclass
class _Run:
    """What has been read of one run's output."""

    table: Table[Printed] | None = None  # once its titles have been seen
    title: str = ""
    first_step: int = 0
    rows: list[Printed] = field(default_factory=list)


class _Log:
    """A log repeats each command as it runs, and between those has the output of each run.

    It keeps the records near some ``steps``, or else the first ones.
    """

    def __init__(
        self,
        paths: Sequence[str],
        quantity: Quantity,
        trajectory: File,
        atoms: int,
        *,
        given: bool,
        steps: Floats | None = None,
    ) -> None:
        self.paths, self._trajectory, self._atoms, self._given = paths, trajectory, atoms, given
        self._quantity, self._steps, self._title = quantity, steps, ""
        self.names_the_dump = self.appends = False
        self.records: list[Printed] = []
        self._sources: dict[str, None] = {}  # the logs that those are from
        self._last_step = 0  # of the runs that wrote the dump
        self._goes_back = self._is_cut = False
        self._dump: list[str] | None = None  # the command, while it is writing
        self._overwrites = False  # whether the next run starts the file afresh
        self._has_velocities = False
        self._runs = 0  # of any kind, since the file was started
        self._dynamics = False  # whether the run at hand is one
        self._other_temperature = self._modified = self._commands_hidden = False
        self._goes_on_in = ""  # the log that a `log` command has just opened
        self._has_box = False  # whether the log shows it being made, and so all that came after

        for self._path in paths:
            if self._goes_on_in == os.path.basename(self._path):
                self._goes_on_in = ""
            if not self._read():
                self._is_cut = True
                break

    def _read(self) -> bool:
        """Follow one log. Return False if it is left early, as the first records are known."""
        run, size, is_whole = None, 0, True
        for block in blocks(self._path):
            has_records = self.records or (run and run.rows)
            if self._steps is None and has_records and size >= self._quantity.most_bytes:
                is_whole = False
                break
            size += len(block)
            for text, mark in _between_marks(block):
                ends = mark and mark[1]
                if run:
                    self._take(run, text, int(ends) if ends else None)
                if run and mark:
                    self._add(run, *(map(int, mark.groups()) if ends else ()))
                    if not ends:  # the job was killed, and the log of another is appended
                        self._start_afresh()
                if not run or (mark and not ends):
                    self._follow(text)
                if mark:
                    run = None if ends else self._start_run()
        if run:
            self._add(run)
        return is_whole

    def _start_afresh(self) -> None:
        self._dump = None
        self._other_temperature = self._modified = self._has_box = False

    def _follow(self, text: bytes) -> None:
        for line in _COMMAND.findall(re.sub(r"&[ \t\r]*\n", " ", "\n" + whole_lines(text))):
            line = line.partition("#")[0]
            if "$" in line:  # it comes again with the value put in
                continue
            words = [word.strip("\"'") for word in line.split()]
            if "CPU" in words:
                continue
            if self._has_box and needs_no_box(tuple(words)):  # so another job begins
                self._start_afresh()
            self._has_box |= words[0] in BOX_COMMANDS
            match words:
                case ["dump", _, _, style, _, file, *columns] if self._is_ours(file):
                    self.names_the_dump, self._dump, self._overwrites = True, words, "*" not in file
                    self._has_velocities = "vx" in columns or style == "extxyz"
                case ["dump_modify", name, *options] if self._dump and name == self._dump[1]:
                    if ("append", "yes") in pairwise(options):
                        self._overwrites, self.appends = False, True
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
                case ["log", name, *_] if os.path.basename(name) != os.path.basename(self._path):
                    self._commands_hidden |= bool(self._goes_on_in)
                    self._goes_on_in = os.path.basename(name)
                case ["clear"] | ["Total", "wall", "time:", _] | ["LAMMPS", *_]:
                    self._start_afresh()

    def _is_ours(self, file: str) -> bool:
        folder, name = os.path.split(os.path.normpath(file))
        our_folder, ours = os.path.split(self._trajectory.path)
        if folder and not self._given and os.path.basename(folder) != os.path.basename(our_folder):
            return False
        pattern = re.sub("[*%]", "[0-9]*", without_compression(name))
        return fnmatchcase(without_compression(ours), pattern)

    def _start_run(self) -> _Run:
        self._commands_hidden |= bool(self._goes_on_in)  # as it has come back from there
        if self._dump and self._overwrites:
            self.records, self._sources, self._runs = [], {}, 0
            self._overwrites = self._goes_back = False
        self._runs += bool(self._dump)
        return _Run()

    @property
    def _is_plain_run(self) -> bool:
        """Whether the run at hand surely prints our quantity, for the dump's frames."""
        is_other = self._quantity is TEMPERATURE and (self._other_temperature or self._modified)
        is_known = self._has_box and not self._commands_hidden
        return bool(self._dump and is_known and self._dynamics and not is_other)

    def _take(self, run: _Run, output: bytes, length: int | None) -> None:
        """Take records from a part of a run's output. ``length`` is its steps, if it ends here."""
        if not self._is_plain_run:
            return
        if not run.table:
            for title in [self._title] if self.records else _TITLES[self._quantity]:
                if (table := _table(output, title.split("+"))) and (first := table.first(output)):
                    run.table, run.title, run.first_step = table, title, first[0]
                    break
            else:
                return
        if self._steps is None:
            wanted = self._quantity.most_records - len(self.records) - len(run.rows)
            run.rows += islice(run.table.rows(output), wanted) if wanted else ()
        else:
            last = np.inf if length is None else run.first_step + length
            steps = self._steps[(run.first_step <= self._steps) & (self._steps <= last)]
            run.rows += run.table.near(output, steps, STEP)

    def _add(self, run: _Run, length: int = 0, atoms: int | None = None) -> None:
        """Keep the records of one run. ``atoms`` is None if its end has not been read."""
        if not (run.table and self._dump):
            return
        self._is_cut |= len(self.records) + len(run.rows) >= self._quantity.most_records
        self._goes_back |= bool(self._sources) and run.first_step < self._last_step
        self._last_step = run.first_step + length
        if self._dump[2] == "all" if atoms is None else atoms == self._atoms:
            # The run before has dumped the first step, and velocities may have been set since.
            self.records += (row for row in run.rows if self._runs == 1 or row[0] != run.first_step)
            self._title, self._sources[self._path] = run.title, None

    def _search(self, steps: Floats, key: int) -> Iterator[Row]:
        log = _Log(
            self.paths,
            self._quantity,
            self._trajectory,
            self._atoms,
            given=self._given,
            steps=steps,
        )
        for step, words in () if log._goes_back else log.records:
            yield step, np.nan, sum(map(float, words))

    def recorded(self) -> Recorded | None:
        if not self.records or self._goes_back:
            return None
        steps, rows = zip(*self.records, strict=True)
        printed = {word for row in rows for word in row}
        digits = max(len(re.sub(r"[eE].*|\D", "", word).lstrip("0")) for word in printed)
        if digits < 4 and len(printed) > 1:  # from a coarse `thermo_modify format`
            return None
        values = np.array(rows, dtype=np.float64).sum(axis=1)
        name, search = " and ".join(self._sources), self._search if self._is_cut else None
        same = self._has_velocities
        return Recorded(
            name, values, np.array(steps), None, same, self._title, digits, None, search
        )


def _between_marks(block: bytes) -> Iterator[tuple[bytes, re.Match[bytes] | None]]:
    """Yield each stretch of a log with the line after it, at which a run starts or ends."""
    start = 0
    if any(mark[:1] in block and mark in block for mark in _MARKS):  # far faster than the pattern
        for mark in _RUN_STARTS_OR_ENDS.finditer(block):
            yield block[start : mark.start()], mark
            start = mark.end()
    yield block[start:], None


def _table(output: bytes, names: list[str]) -> Table[Printed] | None:
    """Return how to read some columns from any piece of the run whose output begins so."""
    if not (line := _TITLE_LINE.search(output)):
        return None
    if line[0].startswith(b"-"):  # the style multi, in which each record has its own titles
        return Table(lambda piece: thermo_rows(whole_lines(piece), names), _MULTI_RECORD)
    titles = line[0]
    return Table(lambda piece: thermo_rows(whole_lines(titles + piece), names))


def thermo_rows(output: str, names: list[str]) -> Iterator[Printed]:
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
