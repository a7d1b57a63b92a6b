"""How the atoms move over the first frames of a run."""

from itertools import pairwise

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.box import Box
from trajtemp.core.record import record
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory
from trajtemp.system.units import length_unit

_ATOMS = 5000  # of a larger system, only so many are looked at


@record
class Displacements:
    """K steps of n atoms, by the minimum image and in the run's unit of length."""

    steps: Floats  # (K, n, 3)
    positions: Floats  # (K, n, 3) halfway through each
    masses: Floats  # (n,) all 1 if the frames hold only some of the system's atoms
    rows: Ints  # (n,) their places in a frame, in order of id
    boxes: Box  # of the K + 1 frames
    resolution: float  # the spacing of the grid that positions were rounded to


def first_displacements(
    system: System, trajectory: OpenTrajectory, frames: int
) -> Displacements | None:
    """Return the steps between up to so many frames, for as long as they are evenly spaced."""
    refs, converter = trajectory.sample(frames), system.converter
    gaps = np.diff([converter.clock.time(ref) for ref in refs])
    for number, (before, after) in enumerate(pairwise(refs)):
        if after.count != before.count or not abs(gaps[number] - gaps[0]) < 0.1 * gaps[0]:
            refs = refs[: number + 1]
            break
    if len(refs) < 2:
        return None
    snapshots = [ref.file.snapshot(ref) for ref in refs]
    count, file = refs[0].count, refs[0].file
    masses = system.bonds.masses
    if system.atoms.written is not None:
        masses = masses[system.atoms.written]
    if count != len(masses):
        masses = np.ones(count)
    rows = np.flatnonzero(masses > 0)
    rows = rows[:: len(rows) // _ATOMS + 1]
    held = [one.positions[rows] for one in snapshots if one.positions is not None]
    places: Floats = np.array(held, dtype=np.float64) * length_unit(file, converter.units)
    if not len(rows) or not np.isfinite(places).all():
        return None
    boxes = converter.box(file, Box.join([one.box for one in snapshots]))
    steps: Floats = np.diff(places, axis=0)
    counts = np.full(len(steps), len(rows))
    steps = boxes[1:].shortest(steps.reshape(-1, 3), counts).reshape(steps.shape)
    resolution = converter.resolution(refs[-1])
    return Displacements(steps, places[:-1] + steps / 2, masses[rows], rows, boxes, resolution)
