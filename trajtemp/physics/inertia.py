"""Rotation: of rigid sets of atoms, and of particles with a size about their own centres."""

from typing import Self

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, ratio, totals
from trajtemp.core.frames import Frames
from trajtemp.core.record import record
from trajtemp.physics.moments import moments, products

_AS_MATRIX = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]  # from (xx, yy, zz, xy, xz, yz)
SOLID, DISC = 0.2, 0.25  # I_z / m (a² + b²) for an ellipsoid, and for a flat ellipse
STRAIGHT = 1e-7  # the least moment over the greatest, at which fix rigid calls a body linear
NO_ROTATION = 1e-6  # and at which temp/rotate drops that axis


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


def principal_moments(*, masses: Floats, semi_axes: Floats, factor: float = SOLID) -> Floats:
    """Return I_a = m (b² + c²) / 5 and so on, (n, 3). For a sphere that is 2 m r² / 5."""
    squares = semi_axes**2
    return factor * masses[:, None] * (squares[:, [1, 0, 0]] + squares[:, [2, 2, 1]])


def own_axes(frames: Frames) -> Floats:
    """Return each particle's principal axes as columns, (n, 3, 3). A sphere's are the box's."""
    if frames.orientations is None:
        return np.broadcast_to(np.eye(3), (frames.size, 3, 3))
    w, i, j, k = frames.orientations.T
    rows = [
        [w * w + i * i - j * j - k * k, 2 * (i * j - w * k), 2 * (i * k + w * j)],
        [2 * (i * j + w * k), w * w - i * i + j * j - k * k, 2 * (j * k - w * i)],
        [2 * (i * k - w * j), 2 * (j * k + w * i), w * w - i * i - j * j + k * k],
    ]
    return np.moveaxis(np.array(rows), -1, 0)


def inertia_tensors(frames: Frames) -> Floats:
    """Return each particle's inertia about its centre, along the box's axes, (n, 3, 3)."""
    assert frames.inertias is not None
    axes = own_axes(frames)
    return np.asarray(np.einsum("nak,nk,nbk->nab", axes, frames.inertias, axes))


def turning_axes(frames: Frames, dim: int) -> Mask:
    """Flag the principal axes, (n, 3), about which each particle has a degree of freedom."""
    assert frames.inertias is not None
    return np.asarray((frames.inertias > 0) & (np.arange(3) >= (0 if dim == 3 else 2)))


def spin_tensors(frames: Frames) -> Floats:
    """Return I_a ω_a ω_b of each particle, (n, 6), in mass × velocity².

    As in LAMMPS, a and b are an ellipsoid's own axes, so that the trace is twice its energy.
    """
    moments, omega = frames.inertias, frames.angular_velocities
    assert moments is not None
    if omega is None:
        assert frames.angular_momenta is not None
        momenta = np.einsum("nak,na->nk", own_axes(frames), frames.angular_momenta)
        omega = ratio(momenta, moments, 0.0)
    return products(omega) * moments[:, [0, 1, 2, 0, 1, 2]]
