"""Applying a style to a group of atoms: the thermal motion that is left, and the bias."""

from dataclasses import replace
from typing import Self

import numpy as np

from trajtemp.arrays import Floats, Ints
from trajtemp.frame import Frames
from trajtemp.physics.bias import Style
from trajtemp.physics.moments import Moments, moments
from trajtemp.record import record


@record
class Thermal:
    """A style applied to frames. A cell is one bin of one frame."""

    style: Style
    frames: Frames  # of the atoms that count
    rows: Ints | None  # where those stand in the frames that were given; None if all count
    cells: Ints
    residual: Floats  # velocities less the style's flow
    moments: Moments  # of the residual, by cell

    @classmethod
    def of(cls, style: Style, frames: Frames) -> Self:
        members = style.members(frames)
        rows = None if members is None else np.flatnonzero(members)
        if rows is not None:
            frames = frames.take(rows)
        return cls._binned(style, frames, rows, style.cells(frames))

    def of_others(self, velocities: Floats) -> Self:
        """Apply the style to other velocities of the atoms that count."""
        return self._binned(
            self.style, replace(self.frames, velocities=velocities), self.rows, self.cells
        )

    @classmethod
    def _binned(cls, style: Style, frames: Frames, rows: Ints | None, cells: Ints) -> Self:
        flow = style.flow(frames)
        residual = frames.v if flow is None else frames.v - flow
        size = len(frames) * style.bins
        sums = moments(cells=cells, size=size, masses=frames.m, velocities=residual)
        return cls(style, frames, rows, cells, residual, sums)

    def by_bin(self, values: Floats) -> Floats:
        """Reshape values by cell, (C, ...), to (F, B, ...)."""
        return values.reshape(len(self.frames), self.style.bins, *values.shape[1:])

    def tensor(self) -> Floats:
        """Return Σ m w_a w_b, (F, B, 6), in mass × velocity²."""
        return self.by_bin(self.moments.tensor(subtract=self.style.subtract, keep=self.style.keep))

    def velocities(self) -> Floats:
        """Return the thermal velocity w of each atom that counts."""
        mean = self.moments.mean[self.cells] * self.style.subtract
        return np.where(self.style.keep, self.residual - mean, 0.0)


def thermal_velocities(style: Style, frames: Frames) -> Floats:
    """Return each atom's velocity less its bias, (n, 3). For an atom that the style leaves out,
    the whole velocity is bias, so a thermostat does not touch it."""
    thermal = Thermal.of(style, frames)
    velocities = np.zeros_like(frames.v)
    velocities[slice(None) if thermal.rows is None else thermal.rows] = thermal.velocities()
    return velocities
