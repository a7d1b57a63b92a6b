"""Rigid rotation of sets of atoms."""

from typing import Self

import numpy as np

from trajtemp.core.arrays import Floats, Ints, ratio, totals
from trajtemp.core.record import record
from trajtemp.physics.moments import moments

_AS_MATRIX = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]  # from (xx, yy, zz, xy, xz, yz)


@record
class Inertia:
    """The inertia of K sets of atoms, each about its own centre of mass.

    The tensor is I = Σ m (r² 1 − r rᵀ), in mass × length², where r is an atom's offset.
    """

    sets: Ints  # (n,) the set of each atom
    masses: Floats  # (n,)
    offsets: Floats  # (n, 3) from the set's centre
    mass: Floats  # (K,)
    principal: Floats  # (K, 3) moments, ascending
    axes: Floats  # (K, 3, 3) with the principal axes as columns

    @classmethod
    def of(
        cls, *, sets: Ints, size: int, masses: Floats, positions: Floats, own: Floats | None = None
    ) -> Self:
        """Take (n, 3) positions in which each set is whole, not split by a periodic face.

        Particles with a size add their ``own`` inertia, (n, 3, 3).
        """
        sums = moments(cells=sets, size=size, masses=masses, velocities=positions)
        trace = sums.central[:, :3].sum(axis=1)
        tensor = trace[:, None, None] * np.eye(3) - sums.central[:, _AS_MATRIX]
        if own is not None:
            tensor += totals(sets, own.reshape(-1, 9), size).reshape(-1, 3, 3)
        principal, axes = np.linalg.eigh(tensor)
        # Rounding leaves a lone atom slightly off its own centre.
        principal[sums.count < 2] = 0
        return cls(sets, masses, positions - sums.mean[sets], sums.mass, principal, axes)

    def pseudo_inverse(self, turning: Floats) -> Floats:
        """Invert the inertia tensors, (K, 3, 3), about the axes flagged in ``turning``.

        That is I⁺ = Σ e eᵀ / I_e over those principal axes e; ``turning`` is (K, 3), of 0 and 1.
        """
        inverse = ratio(turning, self.principal, 0.0)
        return np.asarray((self.axes * inverse[:, None]) @ self.axes.transpose(0, 2, 1))

    def spin(self, velocities: Floats, turning: Floats) -> Floats:
        """Return ω × r for each atom, (n, 3), in the units of the (n, 3) velocities.

        Each set has ω = I⁺ L, where L = Σ m r × v is its angular momentum.
        """
        per_atom = self.masses[:, None] * np.cross(self.offsets, velocities)
        angular_momentum = totals(self.sets, per_atom, len(self.mass))
        omega = np.einsum("kab,kb->ka", self.pseudo_inverse(turning), angular_momentum)
        return np.cross(omega[self.sets], self.offsets)
