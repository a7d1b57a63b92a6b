"""The thermal motion that is left when a bias is removed, summed by bin, and two tests of it."""

from dataclasses import replace
from typing import Self

import numpy as np

from trajtemp.core.arrays import Floats, Ints, pick, ratio, totals
from trajtemp.core.record import record
from trajtemp.physics.bias import Bias
from trajtemp.physics.bins.partitions import Bins, Slabs
from trajtemp.physics.members import Members
from trajtemp.physics.moments import Moments, moments

_LEAST_SHARE = 0.25  # of a degree of freedom; a component with less is mostly integrator's error


@record
class Thermal:
    """A bias applied to n atoms in S sets, and summed in B ``bins``. A cell is one bin of one set.

    Where those are the bias's own bins, or it has none, the kernel runs once. Otherwise the bias is
    subtracted atom by atom, and the atoms are summed again.
    """

    bias: Bias
    members: Members
    bins: Bins
    cells: Ints  # (n,)
    moments: Moments  # of the residual, by cell
    bias_cells: Ints  # (n,) in the bias's own bins
    bias_moments: Moments  # of the residual, in those
    residual: Floats  # (n, 3) velocities less the bias's flow

    @classmethod
    def of(cls, bias: Bias, members: Members, bins: Bins | None = None) -> Self:
        bias_cells = members.cells(bias.bins)
        if bins is None or bins is bias.bins or (isinstance(bins, Slabs) and bins == bias.bins):
            return cls._summed(bias, members, bias.bins, bias_cells, bias_cells)
        return cls._summed(bias, members, bins, members.cells(bins), bias_cells)

    def with_velocities(self, velocities: Floats) -> Self:
        """Remove the same kind of bias from other velocities of the same atoms."""
        members = replace(self.members, frames=replace(self.members.frames, velocities=velocities))
        return self._summed(self.bias, members, self.bins, self.cells, self.bias_cells)

    @classmethod
    def _summed(
        cls, bias: Bias, members: Members, bins: Bins, cells: Ints, bias_cells: Ints
    ) -> Self:
        frames, flow = members.frames, bias.flow(members)
        residual = frames.v if flow is None else frames.v - flow
        size = members.set_count * bins.size
        sums = own = moments(cells=cells, size=size, masses=frames.m, velocities=residual)
        if bins is not bias.bins and bias.bins.size == 1:
            own = sums.merged(bins.size)
        elif bins is not bias.bins:
            size = members.set_count * bias.bins.size
            own = moments(cells=bias_cells, size=size, masses=frames.m, velocities=residual)
        return cls(bias, members, bins, cells, sums, bias_cells, own, residual)

    @property
    def in_bins_of_bias(self) -> bool:
        return self.bins is self.bias.bins

    def by_bin(self, values: Floats) -> Floats:
        """Reshape values by cell, (S B, ...), to (S, B, ...)."""
        return values.reshape(self.members.set_count, self.bins.size, *values.shape[1:])

    def velocities(self) -> Floats:
        """Return the thermal velocity w of each atom, (n, 3)."""
        means, thermal = self.bias_moments.mean * self.bias.subtract, self.residual
        if any(self.bias.subtract):
            thermal = thermal - pick(np.asfortranarray(means), self.bias_cells)
        return thermal if all(self.bias.keep) else thermal * self.bias.keep

    def moments_of(self, velocities: Floats) -> Moments:
        """Sum other (n, 3) velocities of the same atoms by cell."""
        masses, size = self.members.frames.m, len(self.moments.mass)
        return moments(cells=self.cells, size=size, masses=masses, velocities=velocities)

    def momenta(self) -> Floats:
        """Return Σ m v of each cell, (S B, 3), with the bias left in."""
        sums = self.moments
        if self.residual is not self.members.frames.v:
            sums = self.moments_of(self.members.frames.v)
        return sums.mass[:, None] * sums.mean

    def tensor(self) -> Floats:
        """Return Σ m w_a w_b, (S, B, 6), in mass × velocity²."""
        sums, removed = self.moments, self.bias_moments.mean * self.bias.subtract
        if self.bias.bins.size == 1:
            removed = np.repeat(removed, self.bins.size, axis=0)
        elif not self.in_bins_of_bias:
            sums, removed = self.moments_of(self.velocities()), np.zeros((len(sums.mass), 3))
        return self.by_bin(sums.tensor(removed=removed, keep=self.bias.keep))

    def shared_by_mass(self, values: Floats) -> Floats:
        """Give each atom its share by mass of (bias cells, 3) values, and add those up by cell."""
        if self.in_bins_of_bias:
            return values
        per_mass = ratio(values, self.bias_moments.mass[:, None], 0.0)
        if self.bias.bins.size == 1:
            return np.repeat(per_mass, self.bins.size, axis=0) * self.moments.mass[:, None]
        shares = pick(per_mass, self.bias_cells) * self.members.frames.m[:, None]
        return totals(self.cells, shares, len(self.moments.mass))


def relative_kurtosis(
    thermal: Thermal, *, velocities: Floats, shares: Floats, dim: int
) -> tuple[Floats, Floats]:
    """Return ⟨z⁴⟩/⟨z²⟩² over a Gaussian's, and the number of components z in it, each (F,).

    z² is m w² over that component's degrees of freedom. ``shares`` (n, 3) are those that the
    constraints leave it.
    """
    frames = thermal.members.frames
    own = frames.m / pick(thermal.bias_moments.mass, thermal.bias_cells)
    count, second, fourth = np.zeros((3, len(frames)))
    for axis in range(dim):
        share = shares[:, axis] - own
        used = share > _LEAST_SHARE
        squares = np.square(velocities[:, axis])
        squares *= frames.m
        squares *= used
        squares /= np.maximum(share, _LEAST_SHARE, out=share)
        count += frames.totals(used.astype(np.float64))
        second += frames.totals(squares)
        fourth += frames.totals(np.square(squares, out=squares))
    return ratio((count + 2) * fourth, 3 * second**2, 1.0), count


def unfitted_shear(thermal: Thermal, frame: int) -> float:
    """Return the part of one frame's Σ m w² that a uniform gradient of velocity would remove."""
    frames = thermal.members.frames
    rows = frames.rows_of(frame)
    weights = np.sqrt(frames.m[rows])[:, None]
    fractions = (frames.x[rows] - frames.box.origin[frame]) @ frames.box.inverse[frame]
    basis = (fractions - fractions.mean(axis=0)) * weights
    motion = thermal.residual[rows] * weights
    fitted = basis @ np.linalg.lstsq(basis, motion, rcond=None)[0]
    return float(ratio((fitted**2).sum(), (motion**2).sum(), 0.0))
