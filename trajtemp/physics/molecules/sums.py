"""The sums over each molecule's atoms from which its translation, rotation and vibration follow."""

from typing import Self

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Floats, pick
from trajtemp.core.box import Box
from trajtemp.core.record import record
from trajtemp.physics.molecules.table import Molecules
from trajtemp.physics.moments import products


@record
class MoleculeSums:
    """For K molecules, with u = v − V and r = x − X for their atoms. Tensors are (K, 6), in the
    order of ``TENSOR_NAMES``. With no positions, the last four fields are 0."""

    mass: Floats  # (K,)
    velocity: Floats  # (K, 3) V, of the centre of mass
    internal: Floats  # Σ m u_a u_b
    centre: Floats  # (K, 3) X, near the first atom
    extent: Floats  # Σ m r_a r_b
    angular_momentum: Floats  # (K, 3) Σ m r × u
    longest_link: float  # between two joined atoms, as a part of the periodic box

    @classmethod
    def of(cls, molecules: Molecules, velocities: Floats, *, placed: bool) -> Self:
        """Take the members' (n, 3) velocities, and their positions if they are to be ``placed``."""
        if not compiled.native:
            return cls(*_sums(molecules, velocities, placed))
        positions, box = _positions(molecules) if placed else (np.empty((0, 3)), Box.absent())
        sums = np.zeros((22, len(molecules)))
        longest = compiled.native.molecule_sums(
            *(
                np.ascontiguousarray(numbers, dtype=np.int64)
                for numbers in (molecules.order, molecules.back, molecules.starts, molecules.owner)
            ),
            *(
                np.ascontiguousarray(values, dtype=np.float64)
                for values in (molecules.members.frames.m, velocities.T, positions.T)
            ),
            np.ascontiguousarray(box.edges),
            np.ascontiguousarray(box.inverse * box.periodic),
            sums,
        )
        velocity, internal, centre, extent, turning = np.split(sums[1:].T, [3, 9, 12, 18], axis=1)
        return cls(sums[0], velocity, internal, centre, extent, turning, longest)


def _positions(molecules: Molecules) -> tuple[Floats, Box]:
    """Return the positions to start from, and the box in which links are to be made shortest."""
    frames = molecules.members.frames
    if frames.unwrapped is None or molecules.follows_bonds:  # image flags are often inconsistent
        return frames.x, frames.box
    return frames.unwrapped, Box(frames.box.origin, frames.box.edges, (False, False, False))


def whole_positions(molecules: Molecules) -> tuple[Floats, float]:
    """Return (n, 3) positions in which each molecule is in one piece, and the longest link."""
    (positions, box), counts = _positions(molecules), molecules.members.frames.counts
    listed = pick(positions, molecules.order)
    parent = np.arange(len(listed)) - molecules.back
    links = box.shortest(listed - pick(listed, parent), counts)
    fractions = Box(0 * box.origin, box.edges).fractions(links, counts) * box.periodic
    while (parent != parent[parent]).any():  # each pass doubles the reach towards the first atom
        links, parent = links + pick(links, parent), parent[parent]
    whole = np.empty_like(listed)
    whole[molecules.order] = pick(listed, parent) + links
    return whole, float(np.abs(fractions).max(initial=0))


def _sums(
    molecules: Molecules, velocities: Floats, placed: bool
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, float]:
    """The NumPy twin of molecules.c."""
    masses = molecules.members.frames.m[:, None]
    mass = molecules.totals(masses[:, 0])

    def mean_and_rest(values: Floats) -> tuple[Floats, Floats]:
        start = pick(values, molecules.first)  # so that a lone atom is exactly at its own centre
        steps = values - pick(start, molecules.of_row)
        mean = molecules.totals(masses * steps) / mass[:, None]
        return start + mean, steps - pick(mean, molecules.of_row)

    positions, longest = whole_positions(molecules) if placed else (0 * velocities, 0.0)
    (velocity, u), (centre, r) = mean_and_rest(velocities), mean_and_rest(positions)
    internal, extent = (molecules.totals(masses * products(one)) for one in (u, r))
    turning = molecules.totals(masses * np.cross(r, u))
    return mass, velocity, internal, centre, extent, turning, longest
