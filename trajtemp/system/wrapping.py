"""Putting unwrapped positions into the box, for the regions and ramps that test them.

An engine that wraps leaves atoms slightly outside until it next builds its neighbour lists, and
LAMMPS's computes see them there. Such a file is left as it is. Few formats say which kind they are,
so that is told by how far outside the atoms get.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from trajtemp.core.arrays import Mask
from trajtemp.core.errors import known
from trajtemp.core.frames import ALL_AXES, Frames, Needs
from trajtemp.core.provenance import Provenance
from trajtemp.core.stated import value_of
from trajtemp.physics.periodic import Wrap, distance_outside, span
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory, spread_frames

# How far outside the atoms of a wrapped file may be, in mean distances between atoms. The first
# holds if no atom is seen to come back through the opposite face.
_NEAR, _FAR = 0.5, 2.0
_MOST_OF_BOX = 0.3  # and as a part of the box's length
_ENOUGH = 4  # frames, to take it that atoms never jump
_STEADY_LENGTH = 1e-4  # relative change up to which no face of the box has moved
_OFF_CENTRE = 0.25  # of the box; the median atom is half a box off if that is centred on 0


def find_wrap(system: System, trajectory: OpenTrajectory, provenance: Provenance) -> Wrap | None:
    file, box, dim = system.file, system.frame.box, system.dim
    if file.unwrapped is False or not box.exists or not any(box.periodic):
        return None
    stated = bool(file.unwrapped) or value_of(system.stated.unwrapped)
    refs = (replace(ref, partner=None) for ref in spread_frames(trajectory.files))
    frames = [system.converter.frames([ref], Needs(ALL_AXES)) for ref in refs]
    if not frames or not all(frame.box.exists for frame in frames):
        return None
    spacing = float(box.volume(dim)[0] / len(system.atoms)) ** (1 / dim)
    far = min(_FAR * spacing, _MOST_OF_BOX * float(box.lengths[0, :dim].min()))
    jumps = _atoms_jump(frames)
    slack = far if jumps else min(_NEAR * spacing, far)

    axes = np.array(box.periodic) & (np.arange(3) < dim)
    if not stated:
        axes &= ~_may_be_elsewhere(system, frames, slack)
    bricks = system.conventions.wraps_into_brick
    if not (system.conventions.leaves_atoms_outside or jumps) and len(frames) >= _ENOUGH:
        slack = 0.0  # other engines have no regions whose numbers we would have to match
    outside = np.max([distance_outside(frame, bricks=bricks)[0] for frame in frames], axis=0)
    if not stated and not (outside[axes] > slack).any():
        return Wrap(axes, far, bricks)  # for frames beyond those that were looked at
    provenance.use("origin", known(system.box))
    provenance.add("box", "positions are unwrapped, and are put into the box")
    if doubt := _doubt(system, frames[0], axes):
        provenance.warn(doubt)
    return Wrap(axes, None, bricks)


def _atoms_jump(frames: list[Frames]) -> bool:
    """Say whether an atom is ever seen more than half a box from where it was."""
    for before, after in pairwise(frames):
        same_atoms = before.size == after.size and np.array_equal(before.ids, after.ids)  # type: ignore[arg-type]
        if same_atoms and (np.abs(after.x - before.x) > after.box.lengths / 2).any():
            return True
    return False


def _may_be_elsewhere(system: System, frames: list[Frames], slack: float) -> Mask:
    """Flag the axes along which the atoms would fit into the box, if it is not where we put it.

    That is so if its origin is a guess, and if LAMMPS may have moved just one of its faces.
    """
    file, origin = system.file, system.converter.origin
    lengths = np.concatenate([frame.box.lengths for frame in frames])
    fits = (np.concatenate([span(frame) for frame in frames]) <= lengths + 2 * slack).all(axis=0)
    if origin is None or (file.corner_at_zero and not system.conventions.box_lies_anywhere):
        return np.zeros(3, dtype=bool)
    if origin.assumed:
        return np.asarray(fits)
    if system.topology and system.topology.box:
        lengths = np.concatenate([lengths, system.topology.box.lengths])
    return np.asarray(fits & (np.ptp(lengths, axis=0) > _STEADY_LENGTH * lengths[0]))


def _doubt(system: System, first: Frames, axes: Mask) -> str:
    origin, name = system.converter.origin, system.name
    if origin and origin.edges is not None and not system.stated.periodic:
        return (
            f"{name} has atoms well outside the data file's box, and they are wrapped into it. "
            "That is wrong if the box grew or is not periodic; the script as --input tells"
        )
    middle = np.median(first.box.fractions(first.x, first.counts), axis=0)
    off_centre = (np.abs(middle - 0.5)[axes] > _OFF_CENTRE).any()
    if origin and origin.assumed and not system.file.corner_at_zero and off_centre:
        centred = " ".join(f"{x:.6g}" for x in -first.box.edges[0].sum(axis=0) / 2)
        return (
            f"{name} does not hold the box's origin, "
            "and its atoms are wrapped as if it were 0 0 0. "
            f"Give --origin, which is {centred} for a box centred on 0"
        )
    return ""
