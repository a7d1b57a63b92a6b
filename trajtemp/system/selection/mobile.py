"""The word `mobile` in a selection: all atoms but walls and others that do not move thermally."""

from contextlib import suppress
from itertools import islice

import numpy as np

from trajtemp.core.arrays import Mask
from trajtemp.core.errors import InputError
from trajtemp.core.frames import EVERYTHING
from trajtemp.core.provenance import Fact
from trajtemp.physics import consistency
from trajtemp.system.constraints.evidence import atom_kinds, sample_of
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory

_FRAMES, _SEARCHED = 4, 1000  # with velocities, and the most that are searched for them
_SPREAD = 8  # later frames, if there are only positions


def find_immobile(system: System, trajectory: OpenTrajectory) -> Fact[Mask]:
    """Flag the atoms that are frozen along any axis, or that move as one with others."""
    if system.frame.atoms is None:
        raise InputError(f"{system.name} has no ids, which `mobile` needs. Dump `id` too.")
    by_motion = _by_velocities if trajectory.stores_velocities else _by_positions
    immobile = by_motion(system, trajectory)
    if system.frozen is not None:
        immobile |= system.frozen.any(axis=1)
    immobile &= system.bonds.masses > 0
    return Fact(immobile, f"`mobile` leaves out {(immobile & system.bonds.present).sum():,}")


def _by_velocities(system: System, trajectory: OpenTrajectory) -> Mask:
    reach = _SEARCHED if system.file.separate_write_intervals else _FRAMES + 1
    ahead = islice(trajectory.ahead(), reach)
    held = (ref for ref in ahead if ref.count and any((ref.partner or ref).layout.velocities))
    frames, size = [], len(system.atoms)
    with suppress(InputError):  # it is raised again if that frame is used
        for ref in islice(held, _FRAMES):
            trajectory.fetch(ref)
            frames.append(system.converter.frames([ref], EVERYTHING))
    frames = frames[1:] or [system.frame]  # a run may start from rest
    velocities = np.array([frame.by_atom(frame.velocities, size) for frame in frames])
    placed = np.flatnonzero(np.isfinite(velocities).all(axis=(0, 2)))
    velocities, immobile, positions = velocities[:, placed], np.zeros(size, dtype=bool), None
    if len(placed) < 3:
        return immobile
    if all(frame.positions is not None for frame in frames):
        positions = np.array([frame.by_atom(frame.x, size)[placed] for frame in frames])
    # An axis along which nothing moves is one that the dump or the whole run leaves out.
    still = consistency.still_components(velocities)
    immobile[placed] = (
        (still & ~still.all(axis=0)).any(axis=1)
        | consistency.moving_together(velocities, noise=0.0)
        | consistency.never_integrated(
            velocities, positions=positions, kinds=atom_kinds(system.bonds)[placed]
        )
    )
    return immobile


def _by_positions(system: System, trajectory: OpenTrajectory) -> Mask:
    refs = trajectory.sample(2, spread=_SPREAD)
    if len(refs) < 2:
        raise InputError(
            f"{system.name} has one frame and no velocities, so `mobile` cannot be told."
        )
    frames = [system.converter.frames([ref], EVERYTHING) for ref in refs]
    sample = sample_of(frames, len(system.atoms), system.converter.resolution(refs[-1]))
    return consistency.held_in_place(
        sample.positions, box=sample.box, resolution=sample.resolution, dim=system.dim
    )
