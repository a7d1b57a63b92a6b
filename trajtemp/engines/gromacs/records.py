"""What GROMACS records of a run: its energy file, through pyedr, or else its log."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder
from trajtemp.core.stream import Stream, first_text, suffix
from trajtemp.engines.gromacs.mdp import DEFAULT_TRAJECTORIES, OptionsFile, read_options_file
from trajtemp.formats.base import (
    File,
    FrameRef,
    Layout,
    TruncatedFrame,
    docs_row,
)
from trajtemp.formats.damage import Damage, zero_tail
from trajtemp.formats.libraries import quietly, reading
from trajtemp.formats.long_logs import Row, Table, blocks, whole_lines
from trajtemp.formats.records import POTENTIAL, TEMPERATURE, Quantity, Record, Recorded

_CHUNK = 2**20
_MOST_IN_HEADER = 10**6
_NOTHING = Layout.holding(positions=False, velocities=False)
_MOST_LOGS = 20  # to look into, in a folder
_TITLES = {TEMPERATURE: "Temperature", POTENTIAL: "Potential"}
_COLUMN = 15  # characters in the log's table of energies
# A frame of an energy file begins with -2e10, in single or double precision, and a magic number.
_EDR_FRAME = re.compile(rb"(\xd0\x95\x02\xf9|\xc2\x12\xa0\x5f\x20\0\0\0)\xff\x89\x52\x0f")
_LOG_RECORD = re.compile(rb"\n +Step +Time\b")


class Edr(File):
    format = "GROMACS energy file"
    documentation = docs_row(
        "GROMACS EDR", "none: it has the engine's temperatures", "steps, time", ""
    )
    magics = ((-55555).to_bytes(4, "big", signed=True),)
    has_atoms = False

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        for item in energy_frames(self.path, self.name):
            if isinstance(item, TruncatedFrame):
                yield item
                continue
            step, time, terms, progress = item
            if not {"Temperature", "Kinetic En."} <= terms.keys():
                raise InputError(
                    f"{self.name}: it has no temperature, as after a minimisation or a rerun. "
                    "Give the energy file of a dynamics run."
                )
            groups = {name[2:]: value for name, value in terms.items() if name.startswith("T-")}
            record = Record(terms["Temperature"], terms["Kinetic En."], groups)
            time = float(f"{time:.12g}")
            yield FrameRef(self, None, 0, _NOTHING, step, time, content=record, progress=progress)


def _energy_reader(head: bytes) -> Any:
    """Return pyedr's reader for a file that begins so, at its first frame."""
    with quietly():
        from pyedr import pyedr

    is_header = True
    after_peek = 0  # by which pyedr tells the precision, and which may see half of a double

    class Unpacker(pyedr.GMX_Unpacker):  # type: ignore[misc]
        def unpack_int(self) -> int:
            """Stop at a damaged count, for which pyedr would fill the memory."""
            value = int(super().unpack_int())
            if value > _MOST_IN_HEADER and is_header and self.get_position() != after_peek:
                raise ValueError("a count is too high")
            return value

    class Piece(pyedr.EDRFile):  # type: ignore[misc]
        def __init__(self, content: bytes) -> None:
            """Take a part of the file, where pyedr would read all of it."""
            self.data = Unpacker(content)
            self.do_enxnms()
            self.names = [term.name for term in self.nms]

        def go_to(self, content: bytes, start: int) -> None:
            self.data = Unpacker(content)
            self.data.set_position(start)

        def next_frame(self) -> tuple[int, float, dict[str, float]]:
            self.frame = frame = pyedr.Frame()
            self.do_enx()
            terms = zip(self.names, (one.e for one in frame.ener), strict=False)
            return frame.step, frame.t, dict(terms)

        def do_eheader(self) -> None:
            """pyedr would print to standard output about a ValueError."""
            nonlocal is_header, after_peek
            try:
                is_header, after_peek = True, self.data.get_position() + 8
                super().do_eheader()
            except ValueError as error:
                raise AssertionError(error) from None
            is_header = False

    return Piece(head)


def energy_frames(
    path: str, name: str
) -> Iterator[tuple[int, float, dict[str, float], float] | TruncatedFrame]:
    """Yield the step, time in ps, terms and progress of each frame that has energies."""
    with Stream(path) as stream:
        end = (stream.size or 0) - zero_tail(path)
        content = stream.read(_CHUNK)
        with reading(name):
            file = _energy_reader(content)
        start = file.data.get_position()
        while start < len(content) or stream.peek(1):
            offset = stream.offset - len(content) + start
            file.go_to(content, start)
            try:
                frame = file.next_frame()
            except EOFError:
                if more := stream.read(max(_CHUNK, len(content) - start)):
                    content, start = content[start:] + more, 0
                    continue
                frame = None
            except (AssertionError, ValueError, IndexError) as error:
                if offset + 100 < end:
                    raise Damage(f"{name}, byte {offset:,}: no frame starts here") from error
                frame = None
            start = file.data.get_position()
            # Its last terms may be 0, but then no more zeros follow.
            if frame is None or end < stream.offset - len(content) + start < (stream.size or 0):
                yield TruncatedFrame(f"{name}, byte {offset:,}: the frame is incomplete, cut off")
                return
            step, time, terms = frame
            if terms:  # some hold only free-energy differences
                yield step, time, terms, (offset + 1) / (stream.size or 1)


def from_run(quantity: Quantity, trajectory: File, atoms: int) -> Recorded | None:
    folder, own = trajectory.folder, os.path.basename(trajectory.name)
    stem = os.path.splitext(own)[0]
    log = _log_of(trajectory)
    energies = [stem, "ener"] if own in DEFAULT_TRAJECTORIES else [stem]
    if log:
        energies = [stem] if log.path.endswith(f"{stem}.log") else []
        energies.insert(0, log.named("-e", "ener.edr") + _part(stem))
    paths = folder.paths([f"{name}.edr" for name in energies])
    edr = next(iter(paths), None)
    if not (log or edr):
        return None

    size, integrator = _from_log(log) if log else _from_tpr(folder, own)
    if size != atoms and (size is not None or suffix(own) == "xtc"):  # which often holds a part
        return None
    most = quantity.most_records
    name, records = edr, list(islice(edr_records(edr, quantity), most)) if edr else []
    if log and not records:
        rows = (row for text in blocks(log.path, _LOG_RECORD) for row in _log_rows(quantity, text))
        name, records = log.path, list(islice(rows, most))
    if not (name and records):
        return None
    steps, times, values = map(np.array, zip(*records, strict=True))
    # Leap-frog records the mean of two half steps, of which the trajectory holds the first.
    simultaneous = integrator == "md-vv" and suffix(own) != "xtc"
    in_log = Table(partial(_log_rows, quantity), _LOG_RECORD).in_file
    search, digits = (partial(_search_edr, quantity), 7) if name == edr else (in_log, 6)
    more = partial(search, name) if len(records) == most else None
    return Recorded(name, values, steps, times, simultaneous, digits=digits, search=more)


def _part(stem: str) -> str:
    """Return the ending that `mdrun -noappend` gives to all its files."""
    match = re.search(r"\.part\d{4}$", stem)
    return match[0] if match else ""


def _log_of(trajectory: File) -> OptionsFile | None:
    """Return the log with the trajectory's stem, or else the only one whose mdrun wrote it."""
    folder, own = trajectory.folder, os.path.basename(trajectory.name)
    stem, extension = os.path.splitext(own)
    flag, default = ("-x", "traj_comp.xtc") if extension == ".xtc" else ("-o", f"traj{extension}")
    names = [name for name in folder.names if name.endswith(f"{_part(stem)}.log")]
    if len(names) > _MOST_LOGS:
        names = [name for name in names if name in (f"{stem}.log", "md.log")]
    found = []
    for name in names:
        log = read_options_file(folder, name)
        if not log or "-rerun" in log.command:
            continue
        if name == f"{stem}.log":
            return log
        if log.named(flag, default) + _part(stem) == stem and _part(name[:-4]) == _part(stem):
            found.append(log)
    return found[0] if len(found) == 1 else None


def _from_log(log: OptionsFile) -> tuple[int | None, str | None]:
    """Return the number of particles, and the integrator."""
    text = first_text(log.path, 2**17)
    counts = {kind: int(n) for n, kind in re.findall(r"^There are: (\d+) (\w+)", text, re.M)}
    return sum(counts.values()) or None, log.options.integrator


def _from_tpr(folder: Folder, trajectory: str) -> tuple[int | None, str | None]:
    stem = os.path.splitext(trajectory)[0]
    stems = [stem.removesuffix(_part(stem))]
    if trajectory in DEFAULT_TRAJECTORIES:
        stems.append("topol")
    for path in folder.paths([f"{one}.tpr" for one in stems]):
        from trajtemp.engines.gromacs.tpr import open_tpr

        try:
            tpr = open_tpr(path)
        except InputError:
            break
        size = len(tpr.content.molecules.masses)
        return 0 if tpr.is_cut_out else size, tpr.options.integrator
    return None, None


def edr_records(path: str, quantity: Quantity) -> Iterator[Row]:
    """Yield the frames of an energy file, up to the first that is damaged."""
    with suppress(InputError, KeyError):
        for item in energy_frames(path, path):
            if isinstance(item, tuple):
                step, time, terms, _ = item
                yield step, time, terms[_TITLES[quantity]]


def _search_edr(quantity: Quantity, path: str, moments: Floats, key: int) -> Iterator[Row]:
    with Stream(path) as stream:
        file = _energy_reader(stream.read(_CHUNK))

    def rows(piece: bytes) -> Iterator[Row]:
        for found in _EDR_FRAME.finditer(piece):
            file.go_to(piece, found.start())
            with suppress(EOFError, KeyError):
                step, time, terms = file.next_frame()
                yield step, time, terms[_TITLES[quantity]]

    return Table(rows, _EDR_FRAME).in_file(path, moments, key)


def _log_rows(quantity: Quantity, piece: bytes) -> Iterator[Row]:
    for block in re.split(r"\n +Step +Time\b.*\n", whole_lines(piece))[1:]:
        energies = block.partition("A V E R A G E S")[0]
        if table := re.search(rf"^(.*){_TITLES[quantity]:>{_COLUMN}}.*\n(.+)\n", energies, re.M):
            step, time = block.split()[:2]
            start = len(table[1])
            yield int(step), float(time), float(table[2][start : start + _COLUMN])
