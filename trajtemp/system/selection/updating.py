"""The selector of an AtomGroup whose atoms change from frame to frame."""

from typing import Any

import numpy as np

from trajtemp.core.arrays import Ints, Mask
from trajtemp.core.errors import InputError
from trajtemp.core.frames import ALL_AXES, IDS, Box, Frames, Needs
from trajtemp.core.record import record
from trajtemp.formats.mdanalysis.selection import UpdatingGroup
from trajtemp.inputs.objects import atom_ids
from trajtemp.system.system import System


@record
class Updating:
    group: UpdatingGroup
    places: Ints  # among the system's atoms, of the Universe's
    scale: float  # from the run's unit of length to the Universe's
    needs = IDS | Needs(ALL_AXES)

    def __call__(self, frames: Frames) -> Mask:
        chosen, size = [], len(self.places)
        for frame in map(frames.frame, range(len(frames))):
            if frame.atoms is None or frame.size != size or (frame.atoms < 0).any():
                raise InputError(
                    f"{frame.place()}: its atoms are not those of the updating AtomGroup's "
                    "Universe. Use trajtemp.region(), or a selection in words."
                )
            positions = frame.by_atom(frame.x, size)[self.places]
            if self.group.from_corner:
                positions = positions - frame.box.origin
            box = Box(frame.box.origin, frame.box.edges * self.scale, frame.box.periodic)
            members = np.zeros(size, dtype=bool)
            members[self.places[self.group.indices(positions * self.scale, box)]] = True
            chosen.append(members[frame.atoms])
        return np.concatenate(chosen)


def updating_selector(group: Any, system: System) -> Updating:
    places = system.atoms.find(atom_ids(group.universe))
    scale = 10 * system.units.nm if system.file.has_fixed_units else 1.0
    return Updating(UpdatingGroup(group), places, scale)
