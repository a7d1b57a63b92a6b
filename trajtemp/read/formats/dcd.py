"""DCD files. Their header's time step means something different for each writer."""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from trajtemp.arrays import Array, Floats
from trajtemp.box import Box, edges_from_cosines
from trajtemp.errors import InputError
from trajtemp.read.base import File, FrameRef, Layout, Snapshot, TruncatedFrame
from trajtemp.read.damage import Damage, zero_tail
from trajtemp.read.libraries import mdanalysis, reading
from trajtemp.read.library_files import plainly_named
from trajtemp.read.opening import OpenRequest, check_count, docs_row
from trajtemp.units import AKMA_PS, AKMA_VELOCITY

_WRITERS = {"written by lammps": "LAMMPS", "created by namd": "NAMD", "created by openmm": "OpenMM"}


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
        return head[4:8] in (b"CORD", b"VELD")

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
        self._charmm_velocities = head[4:8] == b"VELD"
        self._velocities = velocities or self._charmm_velocities
        self.lammps = self.writer == "LAMMPS"
        self.corner_at_zero = self.writer == "OpenMM"
        self.has_fixed_units = self._velocities or self.writer not in (None, "LAMMPS")
        if self._velocities and self.writer in ("LAMMPS", "OpenMM"):
            raise InputError(
                f"{self.name}: {self.writer} writes only positions to DCD. "
                "--velocities takes a velocity DCD from NAMD or CHARMM, or another format."
            )
        if self._velocities:
            self.velocity_remark = (
                "taken to be in Å per AKMA time unit, as NAMD and CHARMM write them"
            )
        self.one_step_apart = self._every == 1 and self.writer in ("NAMD", "CHARMM")
        if self.writer == "OpenMM":
            self.half_step_temperature = True
            self.restarts_steps = self._first_step <= self._every
        if self.writer is None:
            self.writer_may_be_lammps = True
            self.why_no_time = "tools that rewrite DCD files invent the time step in the header"

    def _read_header(self, head: bytes) -> None:
        self._order = order = "<" if head[0] else ">"
        control = struct.unpack_from(f"{order}9if10i", head, 8)
        self._claimed, self._first_step, self._every = control[:3]
        frozen, delta, has_cell, self._version = *control[8:11], control[19]
        (size,) = struct.unpack_from(f"{order}i", head, 92)
        title = head[100 : 96 + size].decode("latin-1").lower()
        (self._atoms,) = struct.unpack_from(f"{order}i", head, 104 + max(size, 0))
        check_count(self._atoms)
        self.writer = next((name for key, name in _WRITERS.items() if key in title), None)
        if title.lstrip().startswith("*") and self._version not in (0, 24):
            self.writer = "CHARMM"
        self._cell_bytes = 56 if has_cell and self._version else 0
        self._timestep = float(str(np.float32(delta)))
        if self.writer != "LAMMPS":
            self._timestep = float(f"{delta * AKMA_PS:.6g}")

        axes = 4 if self._version and control[11] else 3
        moving = self._atoms - frozen
        self._start = 112 + size + (8 + 4 * moving if frozen else 0)
        self._first_bytes = self._cell_bytes + axes * (8 + 4 * self._atoms)
        self._later_bytes = self._cell_bytes + axes * (8 + 4 * moving)
        self._has_fixed_atoms = frozen > 0
        if not 0 <= frozen < self._atoms:
            raise ValueError(f"it has {self._atoms:,} atoms, of which {frozen:,} are fixed")

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        first, later = self._first_bytes, self._later_bytes
        size, zeros = os.path.getsize(self.path), zero_tail(self.path)
        # A frame ends with the length of its last record, of which three bytes may be zero.
        room = min(size, size - zeros + 3) - self._start
        frames = (room - first) // later + 1 if room >= first else 0
        rest = size - self._start - (first + (frames - 1) * later if frames else 0)
        layout = Layout.holding(positions=not self._velocities, velocities=self._velocities)
        trusted = self.writer is not None and self._every > 0
        for frame in range(frames):
            step = self._first_step + frame * self._every if trusted else None
            time = step * self._timestep if step is not None and self._timestep > 0 else None
            yield FrameRef(
                self, frame, self._atoms, layout, step, time, progress=(frame + 1) / frames
            )
        if rest:
            yield TruncatedFrame(
                f"{self.name}: frame {frames}, of {self._atoms:,} atoms, is incomplete"
            )
        elif self._claimed > frames:
            yield TruncatedFrame(
                f"{self.name}: the file is cut off after {frames} of the {self._claimed} frames "
                "that its header claims",
                partly_there=False,
            )

    @contextmanager
    def opened(self) -> Iterator[Callable[[FrameRef], Snapshot]]:
        if self._charmm_velocities:
            yield lambda ref: Snapshot(Box.absent(), velocities=self._read_directly(ref))
            return
        box, last = Box.absent(), None

        def fetch(ref: FrameRef) -> Snapshot:
            nonlocal box, last
            try:
                file.seek(ref.place)
                xyz, cell = file.read()
            except (OSError, EOFError, StopIteration) as error:
                raise Damage(f"{ref}: its records do not have the lengths they claim") from error
            xyz = xyz.copy(order="F")  # the library uses its buffer again
            if self._velocities:
                return Snapshot(box, velocities=xyz)
            if self._cell_bytes and cell.tobytes() != last:
                box, last = self._box(cell), cell.tobytes()
            return Snapshot(box, xyz)

        with plainly_named(self.path) as path:
            with reading(self.name):
                file = mdanalysis("lib.formats.libdcd").DCDFile(path)
                if self._has_fixed_atoms:
                    file.read()  # only the first frame has the fixed atoms
            with file:
                yield fetch

    def _read_directly(self, ref: FrameRef) -> Array:
        """Read a frame of a CHARMM velocity file, which MDAnalysis refuses for its tag."""
        if self._has_fixed_atoms:
            raise InputError(f"{self.name}: velocity files with fixed atoms are not supported.")
        offset = self._start + ref.place * self._first_bytes + self._cell_bytes
        with reading(ref):
            words = np.fromfile(self.path, f"{self._order}f4", 3 * (self._atoms + 2), offset=offset)
            return words.reshape(3, -1)[:, 1:-1].T

    def _box(self, cell: Floats) -> Box:
        lengths, angles = cell[[0, 2, 5]], cell[[4, 3, 1]]
        if self.writer == "CHARMM" and self._version >= 26:  # the symmetric matrix of the edges
            edges = cell[[[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
        else:
            cosines = angles if np.abs(angles).max() <= 1 else np.cos(np.radians(angles))
            edges = edges_from_cosines(lengths, cosines)
        return Box.single(np.zeros(3), edges) if np.isfinite(edges).all() else Box.absent()
