"""The thermal motion that is left when a bias is removed, summed by bin."""

from dataclasses import replace
from typing import Self

import numpy as np

from trajtemp.arrays import Floats, Ints, ratio, totals
from trajtemp.box import NO_AXES
from trajtemp.physics.bias import Bias
from trajtemp.physics.members import Members
from trajtemp.physics.moments import Moments, moments
from trajtemp.physics.partitions import Bins
from trajtemp.record import record


@record
class Thermal:
    """A bias applied to n atoms in S sets, and summed in B ``bins``. A cell is one bin of one set.

    Where those are the bias's own bins, the kernel runs once. Otherwise the bias is subtracted
    atom by atom, and the atoms are summed again.
    """

    bias: Bias
    members: Members
    bins: Bins
    cells: Ints  # (n,)
    moments: Moments  # by cell
    bias_cells: Ints  # (n,) in the bias's own bins
    bias_moments: Moments  # of the residual, in those
    residual: Floats  # (n, 3) velocities less the bias's flow

    @classmethod
    def of(cls, bias: Bias, members: Members, bins: Bins | None = None) -> Self:
        bias_cells = members.cells(bias.bins)
        if bins is None or bins == bias.bins:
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
        size = members.set_count * bias.bins.size
        sums = own = moments(cells=bias_cells, size=size, masses=frames.m, velocities=residual)
        if bins is not bias.bins:
            size = members.set_count * bins.size
            sums = moments(cells=cells, size=size, masses=frames.m, velocities=frames.v)
        return cls(bias, members, bins, cells, sums, bias_cells, own, residual)

    @property
    def in_bins_of_bias(self) -> bool:
        return self.bins is self.bias.bins

    def by_bin(self, values: Floats) -> Floats:
        """Reshape values by cell, (S B, ...), to (S, B, ...)."""
        return values.reshape(self.members.set_count, self.bins.size, *values.shape[1:])

    def velocities(self) -> Floats:
        """Return the thermal velocity w of each atom, (n, 3)."""
        mean = self.bias_moments.mean[self.bias_cells] * self.bias.subtract
        return np.where(self.bias.keep, self.residual - mean, 0.0)

    def tensor(self) -> Floats:
        """Return Σ m w_a w_b, (S, B, 6), in mass × velocity²."""
        sums, subtract = self.moments, self.bias.subtract
        if not self.in_bins_of_bias:
            masses, size = self.members.frames.m, len(sums.mass)
            sums = moments(cells=self.cells, size=size, masses=masses, velocities=self.velocities())
            subtract = NO_AXES
        return self.by_bin(sums.tensor(subtract=subtract, keep=self.bias.keep))

    def shared_by_mass(self, values: Floats) -> Floats:
        """Give each atom its share by mass of (bias cells, 3) values, and add those up by cell."""
        if self.in_bins_of_bias:
            return values
        per_mass = ratio(values, self.bias_moments.mass[:, None], 0.0)[self.bias_cells]
        return totals(self.cells, per_mass * self.members.frames.m[:, None], len(self.moments.mass))
