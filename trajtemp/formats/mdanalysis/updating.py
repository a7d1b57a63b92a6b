"""Evaluating a caller's updating AtomGroup on our frames, without moving the caller's Universe."""

import copy
import threading
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.box import Box
from trajtemp.formats.libraries import mdanalysis, quietly

_LOCK = threading.Lock()  # a Universe is at one frame at a time


class UpdatingGroup:
    def __init__(self, group: Any) -> None:
        """Make the same selection in a Universe of our own, which has one frame."""
        theirs = group.universe
        self.from_corner = theirs.trajectory.format == "LAMMPSDUMP"  # as it measures positions
        with quietly():
            self._universe = ours = mdanalysis().Universe(theirs._topology.copy(), to_guess=())
            ours.load_new(theirs.atoms.positions[None].copy(), order="fac")
            self._group = copy.deepcopy(group, {id(theirs): ours})

    def indices(self, positions: Floats, box: Box) -> Ints:
        """Take the positions in the order and the unit of the caller's Universe."""
        cell = mdanalysis("lib.mdamath").triclinic_box(*box.edges[0]) if box.exists else None
        with _LOCK:
            frame = self._universe.trajectory.ts
            frame.positions, frame.dimensions = positions.astype(np.float32), cell
            frame.frame += 1  # by which the group, and any that it refers to, sees the change
            indices: Ints = self._group.indices.copy()
        return indices
