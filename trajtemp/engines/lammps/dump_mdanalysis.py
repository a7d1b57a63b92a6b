"""LAMMPS dumps as MDAnalysis reads them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trajtemp.core.errors import InputError
from trajtemp.core.frames import EVERYTHING
from trajtemp.formats.base import File, FrameRef, Snapshot, TruncatedFrame
from trajtemp.formats.generic import snapshot_of
from trajtemp.formats.libraries import mdanalysis, reading


class DumpThroughMdanalysis(File):
    """``--reader mdanalysis``: its positions and velocities, with the origin put back.

    Our own reader supplies what MDAnalysis drops or takes from the first frame only: the box, ids,
    types and masses.
    """

    format = "LAMMPS dump, through MDAnalysis"
    writer = "LAMMPS"
    has_origin = keyed_by_id = True
    has_fixed_units = unwrapped = False

    def __init__(self, dump: File) -> None:
        super().__init__(dump.name)
        self._dump = dump
        self.why_no_time = dump.why_no_time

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
                        theirs = snapshot_of(reader.next() if frame else reader.ts)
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
