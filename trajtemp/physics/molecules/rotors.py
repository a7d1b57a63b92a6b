"""Molecules as rigid rotors, each in the shape that it has in one frame."""

from typing import Self

import numpy as np

from trajtemp.core.arrays import Floats, Mask, dot, ratio
from trajtemp.core.record import record

_CYCLE = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
_PLACE = ((0, 3, 4), (3, 1, 5), (4, 5, 2))  # of the component ab among xx, yy, zz, xy, xz, yz
_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
_STRAIGHT = 1e-7  # the least moment over the greatest, at which fix rigid calls a body linear


@record
class Rotors:
    """K molecules. Symmetric tensors are (K, 6), and written out, as that is ten times faster than
    linear algebra on small matrices.

    With S = Σ m r rᵀ, the inertia is I = tr S − S. It has no inverse for a linear molecule, whose
    pseudo-inverse is I / (tr S)².
    """

    extent: Floats  # S, in mass × length²
    inverse: Floats  # I⁺
    rank: Floats  # (K,) about how many axes each can turn

    @classmethod
    def of(cls, *, extent: Floats, blur: Floats, straight: Mask, dim: int) -> Self:
        """A moment below ``blur`` (K,) is only rounding. Some may be known to be ``straight``."""
        trace = extent[:, 0] + extent[:, 1] + extent[:, 2]
        per_trace = ratio(1.0, trace, 0.0)
        inverse = np.zeros((6, len(trace))).T
        if dim == 2:
            inverse[:, 2] = per_trace
            return cls(extent, inverse, (trace > 0) * 1.0)
        inertia = extent * -per_trace[:, None]  # over tr S, so that no unit overflows
        inertia[:, :3] += 1
        for a, b, c in _CYCLE:
            ab, ac, bc = (inertia[:, _PLACE[i][j]] for i, j in ((a, b), (a, c), (b, c)))
            inverse[:, a] = inertia[:, b] * inertia[:, c] - bc * bc
            inverse[:, _PLACE[b][c]] = ab * ac - inertia[:, a] * bc
        determinant = sum(inertia[:, place] * inverse[:, place] for place in _PLACE[0])
        straight = straight | (determinant <= np.maximum(_STRAIGHT, blur * per_trace))
        inverse *= ratio(per_trace, determinant, 0.0)[:, None]
        if straight.any():
            inverse = np.where(straight[:, None], inertia * per_trace[:, None], inverse)
        return cls(extent, inverse, np.where(straight, 2.0, 3.0) * (trace > 0))

    def angular_velocity(self, angular_momentum: Floats) -> Floats:
        """Return ω = I⁺ L, (K, 3)."""
        return _applied(self.inverse, angular_momentum)

    def tensor(self, angular_momentum: Floats) -> Floats:
        """Return Σ m (ω × r)_a (ω × r)_b, (K, 6), in mass × velocity²."""
        omega = self.angular_velocity(angular_momentum)

        def extent(a: int, b: int) -> Floats:
            return self.extent[:, _PLACE[a][b]]

        components = []
        for first, second in _PAIRS:
            (_, b, c), (_, d, e) = _CYCLE[first], _CYCLE[second]
            components.append(
                omega[:, b] * (omega[:, d] * extent(c, e) - omega[:, e] * extent(c, d))
                - omega[:, c] * (omega[:, d] * extent(b, e) - omega[:, e] * extent(b, d))
            )
        return np.array(components).T

    def dof(self) -> Floats:
        """Return the degrees of freedom of rotation along each axis, (K, 3)."""
        shares = axis_shares(inverse=self.inverse, extent=self.extent)
        total = shares[:, 0] + shares[:, 1] + shares[:, 2]
        return shares * ratio(self.rank, total, 0.0)[:, None]


def axis_shares(*, inverse: Floats, extent: Floats) -> Floats:
    """Return Σ m (r × e_a)ᵀ I⁺ (r × e_a) for each axis e_a, over the atoms that make ``extent``.

    That is their part of the diagonal of the projector onto rotations.
    """
    shares = [
        inverse[:, b] * extent[:, c]
        + inverse[:, c] * extent[:, b]
        - 2 * inverse[:, _PLACE[b][c]] * extent[:, _PLACE[b][c]]
        for _, b, c in _CYCLE
    ]
    return np.array(shares).T


def twice_energy(*, inverse: Floats, angular_momentum: Floats) -> Floats:
    """Return Lᵀ I⁺ L, (K,)."""
    return dot(angular_momentum, _applied(inverse, angular_momentum))


def _applied(tensor: Floats, vectors: Floats) -> Floats:
    rows = [sum(tensor[:, place] * vectors[:, b] for b, place in enumerate(row)) for row in _PLACE]
    return np.array(rows).T
