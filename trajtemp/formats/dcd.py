"""DCD files. Their header's time step means something different for each writer."""

import os
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import BinaryIO

import numpy as np

from trajtemp.core.arrays import Array, Floats, Ints
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box, edges_from_cosines
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import Stated
from trajtemp.core.stream import fill
from trajtemp.core.units import AKMA_PS, AKMA_VELOCITY
from trajtemp.formats.base import (
    File,
    FrameRef,
    Layout,
    OpenRequest,
    Snapshot,
    TruncatedFrame,
    check_count,
    docs_row,
)
from trajtemp.formats.damage import Damage, zero_tail
from trajtemp.formats.libraries import mdanalysis, plainly_named, reading

_WRITERS = {
    "written by lammps": "LAMMPS",
    "created by namd": "NAMD",
    "created by openmm": "OpenMM",
    "created by cp2k": "CP2K",
}
_VELOCITY_TAGS = (b"VELD", b"VEL ")  # of CHARMM and of CP2K
# Atoms in a cubic Å, if the numbers were positions. Matter has a tenth of the first.
_DENSE, _DENSE_IF_NAMED = 2.0, 0.3
_WIDTH = 2.5  # standard deviations, as the side of the cube that they are taken to fill
_FEW_ATOMS = 4  # up to which a density tells nothing


class Dcd(File):
    format = "DCD"
    documentation = docs_row(
        "DCD from LAMMPS",
        "from positions",
        "steps, time in the run's unit",
        "a data file, or `--mass`, `--units` and `--origin`",
    )
    documentation += docs_row(
        "DCD from NAMD, CHARMM, OpenMM",
        "from positions, or `--velocities`",
        "steps, time",
        "a topology",
    )
    documentation += docs_row(
        "DCD from any other tool",
        "the same",
        "nothing: its time step is invented",
        "a topology, `--frame-interval`",
    )
    seekable = defaults_to_md_units = True
    stores_only_first_timestep = True
    speed = AKMA_VELOCITY

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return head[4:8] in (b"CORD", *_VELOCITY_TAGS)

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        return cls(request.path, request.head, velocities=request.velocities)

    def __init__(self, path: str, head: bytes, *, velocities: bool) -> None:
        """``velocities`` says that the user has named it as a file of velocities."""
        super().__init__(path)
        try:
            self._read_header(head)
        except (struct.error, ValueError) as error:
            cause = f"damaged ({error})" if isinstance(error, ValueError) else "cut off"
            raise InputError(f"{self.name}: the DCD header is {cause}. Write it again.") from error
        self._by_library = False
        self._has_own_tag = head[4:8] in _VELOCITY_TAGS
        self.holds_velocities = velocities or self._has_own_tag or self._looks_like_velocities()
        self.corner_at_zero = self.writer == "OpenMM"
        self.has_fixed_units = self.holds_velocities or self.writer not in (None, "LAMMPS")
        if self.holds_velocities and self.writer in ("LAMMPS", "OpenMM"):
            raise InputError(
                f"{self.name}: {self.writer} writes only positions to DCD. "
                "--velocities takes a velocity DCD from NAMD or CHARMM, or another format."
            )
        if self.holds_velocities:
            self.velocity_remark = (
                "taken to be in Å per AKMA time unit, as NAMD and CHARMM write them"
            )
        if self._every == 1 and self.writer in ("NAMD", "CHARMM"):
            self.stated = Stated(every_step=Fact(True, self.name))
        if self.writer == "OpenMM":
            self.half_step_temperature = True
            self.restarts_steps = self._first_step <= self._every
        if self.writer is None:
            self.possible_writer = "LAMMPS"
        if self.writer is None or self._every == 0:
            self.why_no_time = "tools that rewrite DCD files invent the time step in the header"

    def _read_header(self, head: bytes) -> None:
        self._records = records = Records(head)
        self._claimed, self._first_step, self._every = records.control[:3]
        title, delta = records.title.lower(), records.control[9]
        self.writer = next((name for key, name in _WRITERS.items() if key in title), None)
        if title.lstrip().startswith("*") and records.version not in (0, 24):
            self.writer = "CHARMM"
        if (self._first_step, self._every, delta) == (0, 1, 0):
            self._every = 0  # chemfiles keeps the engine's title, and numbers the frames anew
        self._timestep = float(str(np.float32(delta)))
        if self.writer == "CP2K":
            self._timestep /= 1000
        elif self.writer != "LAMMPS":
            self._timestep = float(f"{delta * AKMA_PS:.6g}")

    def _looks_like_velocities(self) -> bool:
        """NAMD's velocities have the header of positions, but would be far denser than matter."""
        named = bool(re.search(r"vel", os.path.basename(self.name), re.IGNORECASE))
        if self.writer != "NAMD" and not (named and self.writer is None):
            return False
        with suppress(EOFError, ValueError), open(self.path, "rb", buffering=0) as file:
            spread = float(self._records.read(file, 0)[0].std(axis=0).max())
            density = self._records.atoms / (_WIDTH * spread) ** 3 if spread > 0 else 0.0
            is_dense = density > (_DENSE_IF_NAMED if named else _DENSE)
            return is_dense and self._records.atoms > _FEW_ATOMS
        return False

    def through_mdanalysis(self) -> File:
        self._by_library = not self._has_own_tag  # which MDAnalysis refuses
        return self

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        records = self._records
        first, later, atoms = records.first_bytes, records.later_bytes, records.atoms
        size, zeros = os.path.getsize(self.path), zero_tail(self.path)
        # A frame ends with the length of its last record, of which three bytes may be zero.
        room = min(size, size - zeros + 3) - records.start
        frames = (room - first) // later + 1 if room >= first else 0
        rest = size - records.start - (first + (frames - 1) * later if frames else 0)
        layout = Layout.holding(
            positions=not self.holds_velocities, velocities=self.holds_velocities
        )
        trusted = self.writer is not None and self._every > 0
        for frame in range(frames):
            step = self._first_step + frame * self._every if trusted else None
            time = step * self._timestep if step is not None and self._timestep > 0 else None
            yield FrameRef(self, frame, atoms, layout, step, time, progress=(frame + 1) / frames)
        if rest:
            yield TruncatedFrame(f"{self.name}: frame {frames}, of {atoms:,} atoms, is incomplete")
        elif self._claimed > frames:
            yield TruncatedFrame(
                f"{self.name}: the file is cut off after {frames} of the {self._claimed} frames "
                "that its header claims",
                partly_there=False,
            )

    @contextmanager
    def opened(self) -> Iterator[Callable[[FrameRef], Snapshot]]:
        box, last = Box.absent(), None

        def fetch(ref: FrameRef) -> Snapshot:
            nonlocal box, last
            try:
                values, cell = read(ref.place)
            except (OSError, EOFError, StopIteration, ValueError) as error:
                raise Damage(f"{ref}: its records do not have the lengths they claim") from error
            if self.holds_velocities:
                return self._completed(Snapshot(box, velocities=values))
            if cell is not None and cell.tobytes() != last:
                box, last = self._box(cell), cell.tobytes()
            return self._completed(Snapshot(box, values))

        with self._by_mdanalysis() if self._by_library else self._directly() as read:
            yield fetch

    def _completed(self, snapshot: Snapshot) -> Snapshot:
        return snapshot

    @contextmanager
    def _directly(self) -> Iterator[Callable[[int], tuple[Array, Floats | None]]]:
        with open(self.path, "rb", buffering=0) as file:
            yield partial(self._records.read, file, fixed_are_still=self.holds_velocities)

    @contextmanager
    def _by_mdanalysis(self) -> Iterator[Callable[[int], tuple[Array, Floats | None]]]:
        def read(frame: int) -> tuple[Array, Floats | None]:
            file.seek(frame)
            values, cell = file.read()
            # The library uses its buffer again.
            return values.copy(order="F"), cell if self._records.cell_bytes else None

        with plainly_named(self.path) as path:
            with reading(self.name):
                file = mdanalysis("lib.formats.libdcd").DCDFile(path)
                if self._records.fixed:
                    file.read()  # only the first frame has the fixed atoms
            with file:
                yield read

    def _box(self, cell: Floats) -> Box:
        lengths, angles = cell[[0, 2, 5]], cell[[4, 3, 1]]
        if self.writer == "CHARMM" and self._records.version >= 26:  # a symmetric matrix
            edges = cell[[[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
        else:
            cosines = angles if np.abs(angles).max() <= 1 else np.cos(np.radians(angles))
            edges = edges_from_cosines(lengths, cosines)
        return Box.single(np.zeros(3), edges) if np.isfinite(edges).all() else Box.absent()


class Records:
    """Raises struct.error for a header that is cut off, and ValueError for one that is wrong."""

    def __init__(self, head: bytes) -> None:
        self._order = order = "<" if head[0] else ">"
        self.control = control = struct.unpack_from(f"{order}9if10i", head, 8)
        self.fixed, has_cell, self.version = control[8], control[10], control[19]
        (size,) = struct.unpack_from(f"{order}i", head, 92)
        self.title = head[100 : 96 + size].decode("latin-1")
        (self.atoms,) = struct.unpack_from(f"{order}i", head, 104 + max(size, 0))
        check_count(self.atoms)
        if not 0 <= self.fixed < self.atoms:
            raise ValueError(f"it has {self.atoms:,} atoms, of which {self.fixed:,} are fixed")
        self.cell_bytes = 56 if has_cell and self.version else 0
        axes, moving = 4 if self.version and control[11] else 3, self.atoms - self.fixed
        self._moving_at = 116 + size
        self.start = 112 + size + (8 + 4 * moving if self.fixed else 0)
        self.first_bytes = self.cell_bytes + axes * (8 + 4 * self.atoms)
        self.later_bytes = self.cell_bytes + axes * (8 + 4 * moving)
        self._first: tuple[Array, Ints] | None = None  # frame, and the atoms that move

    def read(
        self, file: BinaryIO, frame: int, *, fixed_are_still: bool = False
    ) -> tuple[Array, Floats | None]:
        """Return a frame's (n, 3) values, stored axis by axis, and the six numbers of its cell.

        Only the first frame has the fixed atoms. They keep those values, or else are 0.
        """
        count = self.atoms - self.fixed if frame else self.atoms
        file.seek(self.start + (self.first_bytes + (frame - 1) * self.later_bytes if frame else 0))
        words = self._words(file, self.cell_bytes // 4 + 3 * (count + 2))
        cell, rows = words[: self.cell_bytes // 4], words[self.cell_bytes // 4 :].reshape(3, -1)
        if (rows[:, :: count + 1] != 4 * count).any() or (cell[::13] != 48).any():
            raise ValueError("its records do not have the lengths they claim")
        values = rows[:, 1:-1].view(f"{self._order}f4").astype(np.float32, copy=False).T
        if count < self.atoms:
            first, moving = self._first = self._first or self._first_frame(file)
            every = np.zeros_like(first) if fixed_are_still else first.copy(order="F")
            every[moving] = values
            values = every
        if not self.cell_bytes:
            return values, None
        return values, np.frombuffer(cell[1:-1].tobytes(), f"{self._order}f8")

    def _first_frame(self, file: BinaryIO) -> tuple[Array, Ints]:
        file.seek(self._moving_at)
        moving = self._words(file, self.atoms - self.fixed) - 1
        if not ((moving >= 0) & (moving < self.atoms)).all():
            raise ValueError("its list of moving atoms is damaged")
        return self.read(file, 0)[0], moving

    def _words(self, file: BinaryIO, count: int) -> Ints:
        words = np.empty(count, f"{self._order}i4")
        if not fill(file, words):
            raise EOFError
        return words
