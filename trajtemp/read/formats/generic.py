"""Any other trajectory that MDAnalysis reads, and readers that a caller has opened already."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from trajtemp.box import Box, edges_from_cosines
from trajtemp.errors import InputError
from trajtemp.frame import EVERYTHING
from trajtemp.read.base import File, FrameRef, Layout, Snapshot, TruncatedFrame
from trajtemp.read.formats.lammps.dump import Dump
from trajtemp.read.mdanalysis.library import mdanalysis, optional, reading
from trajtemp.read.mdanalysis.universe import read_with_mdanalysis
from trajtemp.read.rounding import refined_time
from trajtemp.topology import Topology

_TIMED = ("TNG", "TRZ", "XTC", "TRR", "H5MD", "NCDF")  # elsewhere MDAnalysis makes up 1 ps a frame
_SELF_DESCRIBING = ("PDB", "ENT", "XYZ", "HISTORY", "CONFIG", "DMS", "FHIAIMS", "IN")


class Generic(File):
    why_no_time = "MDAnalysis does not read its times"

    def __init__(self, path: str, reader: Any) -> None:
        super().__init__(path)
        self._reader = reader
        self.format = reader.format if isinstance(reader.format, str) else reader.format[0]

    @classmethod
    def open(cls, path: str, atoms: int | None) -> "Generic":
        """``atoms`` is for the formats that do not say how many they have."""
        if path.lower().endswith(".tng"):
            optional("pytng", f"{path}: TNG")
        try:
            reader = mdanalysis("coordinates.core").get_reader_for(path, format=_by_name(path))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{path}: not a trajectory in a known format. A LAMMPS dump must have its ITEM: "
                "lines (no `dump_modify header no`); docs/formats.md lists the others."
            ) from error
        with reading(path, "Check that the file is whole, and give --top if it has no atom count."):
            return cls(path, reader(path, **({"n_atoms": atoms} if atoms else {})))

    def topology(self) -> Topology | None:
        return (
            read_with_mdanalysis(self.name, _by_name(self.name))
            if self.format in _SELF_DESCRIBING
            else None
        )

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        reader, timed = self._reader, self.format in _TIMED
        with reading(self.name):
            frames, current = len(reader), reader.ts.frame
        try:
            for frame in range(frames):
                try:
                    with reading(f"{self.name}, frame {frame}"):
                        timestep = reader[frame]
                        snapshot = _snapshot(timestep)
                        time = float(timestep.time) if timed else None
                except InputError:
                    if frame < frames - 1:
                        raise
                    yield TruncatedFrame(
                        f"{self.name}: frame {frame}, the last that MDAnalysis counts, "
                        "is incomplete"
                    )
                    return
                step = timestep.data.get("step") if timed else None
                time, error = (None, 0.0) if time is None else refined_time(None, frame, time)
                yield FrameRef(
                    self,
                    None,
                    timestep.n_atoms,
                    Layout.holding(
                        positions=timestep.has_positions, velocities=timestep.has_velocities
                    ),
                    None if step is None else int(step),
                    time,
                    time_error=error,
                    content=snapshot,
                    progress=(frame + 1) / frames,
                )
        finally:
            with reading(self.name):
                reader[max(current, 0)]  # a caller's Universe is left at its frame


def _by_name(path: str) -> str | None:
    """DL_POLY's files have fixed names, with no extension."""
    return {"HISTORY": "HISTORY", "CONFIG": "CONFIG", "REVCON": "CONFIG"}.get(
        os.path.basename(path)
    )


def _snapshot(timestep: Any) -> Snapshot:
    box, cell = Box.absent(), timestep.dimensions
    if cell is not None and cell[:3].all():
        cell = cell.astype(np.float64)
        box = Box.single(np.zeros(3), edges_from_cosines(cell[:3], np.cos(np.radians(cell[3:]))))
    return Snapshot(  # copies, as the reader uses its arrays again
        box,
        timestep.positions.copy() if timestep.has_positions else None,
        timestep.velocities.copy() if timestep.has_velocities else None,
    )


class DumpThroughMdanalysis(File):
    """``--reader mdanalysis``: its positions and velocities, with the origin put back.

    Our own reader supplies what MDAnalysis drops or takes from the first frame only: the box, ids,
    types and masses.
    """

    format = "LAMMPS dump, through MDAnalysis"
    lammps = has_origin = keyed_by_id = True
    has_fixed_units = False
    why_no_time = Dump.why_no_time

    def __init__(self, dump: Dump) -> None:
        super().__init__(dump.name)
        self._dump = dump

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        remedy = "Leave out --reader mdanalysis."
        if not self._dump.seekable:
            raise InputError(f"{self.name}: MDAnalysis cannot read a pipe. {remedy}")
        with reading(self.name, remedy):
            reader = mdanalysis("coordinates.LAMMPS").DumpReader(self.path)
        with reader:
            for frame, item in enumerate(self._dump.scan()):
                if isinstance(item, FrameRef):
                    with reading(f"{self.name}, step {item.step}", remedy):
                        theirs = _snapshot(reader.next() if frame else reader.ts)
                        if reader.ts.data["step"] != item.step:
                            raise ValueError("MDAnalysis has lost its place")
                    scaled = reader.lammps_coordinate_convention.startswith("scaled")
                    item = replace(item, file=self, content=self._completed(theirs, item, scaled))
                yield item

    def _completed(self, theirs: Snapshot, ref: FrameRef, scaled: bool) -> Snapshot:
        ours = self._dump.decode([ref], EVERYTHING)
        assert ours.ids is not None
        assert theirs.positions is not None
        ours = ours.rearranged(np.argsort(ours.ids), np.arange(1), ours.counts)
        # MDAnalysis subtracts the corner, from scaled positions too, which never had it.
        positions = theirs.positions + ours.box.origin * (2 if scaled else 1)
        images = np.rint(ours.box.fractions(positions - ours.x + ours.box.origin, ours.counts))
        return replace(
            theirs,
            box=ours.box,
            positions=positions - ours.box.along_edges(images, ours.counts),
            resolution=max(self._dump.resolution(ref), float(np.spacing(theirs.positions.max()))),
            unwrapped=ours.unwrapped,
            masses=ours.masses,
            ids=ours.ids,
            types=None if ours.types is None else ours.types.words().astype(str),
        )
