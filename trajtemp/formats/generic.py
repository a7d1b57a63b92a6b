"""Any other trajectory that MDAnalysis reads, and readers that a caller has opened already."""

import os
import re
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box, edges_from_cosines
from trajtemp.core.topology import Topology
from trajtemp.formats.base import File, FrameRef, OpenRequest, Snapshot, TruncatedFrame, docs_row
from trajtemp.formats.damage import frames_before_zeros
from trajtemp.formats.libraries import mdanalysis, plainly_encoded, reading
from trajtemp.formats.mdanalysis.universe import read_with_mdanalysis
from trajtemp.formats.rounding import refined_time

_TIMED = ("TNG", "TRZ", "XTC", "TRR", "H5MD", "NCDF")  # elsewhere MDAnalysis makes up 1 ps a frame
_WITHOUT_ATOM_COUNT = (".trz", ".mdcrd", ".trj", ".crdbox")
_VECTOR = rb"( +[-+.\deE]+){3} *\r?\n"
# A title, two keys, the edges of the cell, and the first atom's name and position
_CONFIG = re.compile(
    rb"[^\n]*\n +[012] +[0-7]( +\S+)* *\r?\n(%b){0,3}[A-Za-z]\S*( +\d+)* *\r?\n%b"
    % (_VECTOR, _VECTOR)
)
_SELF_DESCRIBING = ("PDB", "ENT", "XYZ", "CONFIG", "DMS", "FHIAIMS", "IN")


class Generic(File):
    documentation = docs_row(
        "DL_POLY CONFIG, TRZ and others that MDAnalysis reads",
        "stored, if it reads them",
        "",
        "a topology or masses",
    )
    recognised_by_name = may_be_compressed = True
    corner_at_zero = False
    why_no_time = "MDAnalysis does not read its times"

    def __init__(self, path: str, reader: Any, interval: float | None = None) -> None:
        """``interval`` is the time between frames in ps, for a reader that holds them in memory."""
        super().__init__(path)
        self._interval = interval
        self._reader = reader
        self.format = reader.format if isinstance(reader.format, str) else reader.format[0]
        self.has_origin = self.format == "CONFIG"  # DL_POLY centres its box on zero
        if self.format == "XYZ":  # which names no unit, and which tools make from LAMMPS's dumps
            self.has_fixed_units, self.defaults_to_md_units = False, True
            self.assumed_units = "Å"

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return True

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        path, atoms = request.path, request.atoms
        if request.count_atoms and path.lower().endswith(_WITHOUT_ATOM_COUNT):
            atoms = request.count_atoms()
        if not atoms and path.lower().endswith(_WITHOUT_ATOM_COUNT):
            raise InputError(f"{path}: it does not say how many atoms it has. Give --top.")
        # DL_POLY's files have no extension.
        is_config = _CONFIG.match(request.head) or os.path.basename(path) in ("CONFIG", "REVCON")
        format = "CONFIG" if is_config else None
        try:
            reader = mdanalysis("coordinates.core").get_reader_for(path, format=format)
        except (TypeError, ValueError) as error:
            raise InputError(f"{path}: {_why_unknown(request.head)}") from error
        remedy = "Check that the file is whole, and give --top if it has no atom count."
        with ExitStack() as stack, reading(path, remedy):
            plain = stack.enter_context(plainly_encoded(path))
            file = cls(path, reader(plain, **({"n_atoms": atoms} if atoms else {})))
            weakref.finalize(file, stack.pop_all().close)
        return file

    def topology(self) -> Topology | None:
        if self.format not in _SELF_DESCRIBING:
            return None
        return read_with_mdanalysis(self.name, "CONFIG" if self.format == "CONFIG" else None)

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        reader, timed = self._reader, self.format in _TIMED
        with reading(self.name):
            frames, current = len(reader), reader.ts.frame

        def motion(frame: int) -> bytes:
            snapshot = snapshot_of(reader[frame])
            arrays = (snapshot.positions, snapshot.velocities)
            return b"".join(array.tobytes() for array in arrays if array is not None)

        try:
            whole = frames
            if os.path.isfile(self.path):
                with suppress(InputError), reading(self.name):  # which is raised again below
                    whole = frames_before_zeros(self.path, frames, motion)
            for frame in range(whole):
                try:
                    with reading(f"{self.name}, frame {frame}"):
                        ts = reader[frame]
                        snapshot = snapshot_of(ts, centred=self.has_origin)
                        time = float(ts.time) if timed else None
                except InputError:
                    if frame < frames - 1:
                        raise
                    what = f"frame {frame}, the last that MDAnalysis counts, is incomplete"
                    yield TruncatedFrame(f"{self.name}: {what}")
                    return
                ref = self.ref_with_content(snapshot, ts.n_atoms, progress=(frame + 1) / frames)
                if time is not None:
                    ref.time, ref.time_error = refined_time(None, frame, time)
                    ref.step = None if ts.data.get("step") is None else int(ts.data["step"])
                elif self._interval:
                    ref.time = reader.ts.data.get("time_offset", 0) + frame * self._interval
                yield ref
            if whole < frames:
                yield TruncatedFrame.by_zeros(self.name, whole)
        finally:
            with reading(self.name):
                reader[max(current, 0)]  # a caller's Universe is left at its frame


def snapshot_of(timestep: Any, *, centred: bool = False) -> Snapshot:
    box, cell = Box.absent(), timestep.dimensions
    if cell is not None and cell[:3].all():
        cell = cell.astype(np.float64)
        edges = edges_from_cosines(cell[:3], np.cos(np.radians(cell[3:])))
        box = Box.single(-edges.sum(axis=0) / 2 if centred else np.zeros(3), edges)
    return Snapshot(  # copies, as the reader uses its arrays again
        box,
        timestep.positions.copy() if timestep.has_positions else None,
        timestep.velocities.copy() if timestep.has_velocities else None,
    )


def _why_unknown(head: bytes) -> str:
    """Return what to say of a file in no known format."""
    if re.match(rb"([ \t]*([-+.\deE]+[ \t]+){2,}[-+.\deE]+[ \t\r]*\n){2}", head):
        return (
            "only rows of numbers. If it is a LAMMPS dump, it must have its ITEM: lines "
            "(no `dump_modify header no`); docs/formats.md lists the other formats."
        )
    return "not a trajectory in a known format. docs/formats.md lists those that are read."
