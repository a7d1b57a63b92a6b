"""Rigid rotation of sets of atoms."""

from typing import Self

import numpy as np

from trajtemp.arrays import Floats, Ints, ratio, totals
from trajtemp.physics.moments import moments
from trajtemp.record import record

_SYMMETRIC = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]


@record
class Inertia:
    """The inertia of K sets of atoms, each about its own centre of mass."""

    sets: Ints  # (n,) the set of each atom
    masses: Floats  # (n,)
    offsets: Floats  # (n, 3) from the set's centre
    mass: Floats  # (K,)
    principal: Floats  # (K, 3) moments, ascending
    axes: Floats  # (K, 3, 3) with the principal axes as columns

    @classmethod
    def of(cls, *, sets: Ints, size: int, masses: Floats, positions: Floats) -> Self:
        """Take positions in which each set is whole, not split by a periodic face."""
        sums = moments(cells=sets, size=size, masses=masses, velocities=positions)
        trace = sums.central[:, :3].sum(axis=1)
        tensor = trace[:, None, None] * np.eye(3) - sums.central[:, _SYMMETRIC]
        principal, axes = np.linalg.eigh(tensor)
        # Rounding leaves a lone atom slightly off its own centre.
        principal[sums.count < 2] = 0
        return cls(sets, masses, positions - sums.mean[sets], sums.mass, principal, axes)

    def pseudo_inverse(self, turning: Floats) -> Floats:
        """Invert the inertia tensors, (K, 3, 3), about the axes flagged in ``turning``."""
        inverse = ratio(turning, self.principal, 0.0)
        return np.asarray((self.axes * inverse[:, None]) @ self.axes.transpose(0, 2, 1))

    def spin(self, velocities: Floats, turning: Floats) -> Floats:
        """Return ω × r for each atom, (n, 3), with the ω that carries the angular momentum."""
        torque = self.masses[:, None] * np.cross(self.offsets, velocities)
        momentum = totals(self.sets, torque, len(self.mass))
        omega = np.einsum("kab,kb->ka", self.pseudo_inverse(turning), momentum)
        return np.cross(omega[self.sets], self.offsets)
