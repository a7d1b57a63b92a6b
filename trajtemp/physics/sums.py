"""Named sums for each frame and row of a table. They merge by addition, and division comes last.

Sampling averages them over steps, as LAMMPS's fix ave/chunk does.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from trajtemp.core.arrays import Floats, Ints, Mask, ratio
from trajtemp.core.record import record


@record
class Sums:
    """``values`` is (F, rows, width), or (rows, width) once the frames have been added up.
    ``columns`` says where along the last axis each quantity stands."""

    values: Floats
    columns: Mapping[str, int | slice]

    @staticmethod
    def of(shape: tuple[int, ...], **quantities: ArrayLike) -> "Sums":
        """Take scalars of this shape, and vectors that have one more axis."""
        return Sums(np.zeros((*shape, 0)), {}).extended(**quantities)

    @staticmethod
    def side_by_side(parts: Sequence["Sums"]) -> "Sums":
        """Join the rows of sums that have the same columns."""
        if len(parts) == 1:
            return parts[0]
        return parts[0].holding(np.concatenate([part.values for part in parts], axis=-2))

    def extended(self, **quantities: ArrayLike) -> "Sums":
        *shape, start = self.values.shape
        parts, columns = [(slice(start), self.values)], dict(self.columns)
        for name, quantity in quantities.items():
            values = np.asarray(quantity)
            if values.ndim > len(shape):
                columns[name] = slice(start, start + values.shape[-1])
            else:
                columns[name], values = start, values[..., None]
            parts.append((slice(start, start + values.shape[-1]), values))
            start += values.shape[-1]
        table = np.empty((*shape, start))
        for place, values in parts:
            table[..., place] = values
        return Sums(table, columns)

    def holding(self, values: Floats) -> "Sums":
        """Return other values with the same columns."""
        return Sums(values, self.columns)

    def __getitem__(self, name: str) -> Floats:
        return self.values[..., self.columns[name]]


@record
class Sampling:
    """A row stands at each multiple of ``period``. It is of ``repeat`` samples, ``every`` steps
    apart and ending there, and may then be averaged with the rows before it."""

    every: int
    repeat: int
    period: int
    norm: str  # all, sample or none
    window: int | None  # how many rows are averaged; None for all so far
    counts: tuple[float, float] | None  # adof and cdof; None for the exact degrees of freedom
    start: int | None  # the step at which the fix was defined, if that is known

    def row_steps(self, steps: Ints) -> Ints:
        return -(-steps // self.period) * self.period

    def takes(self, steps: Ints) -> Mask:
        before = self.row_steps(steps) - steps
        return np.asarray((before % self.every == 0) & (before < self.every * self.repeat))

    @property
    def span(self) -> int:
        """The steps from a row's first sample to its last."""
        return self.every * (self.repeat - 1)

    def with_own_means(self, sums: Sums, boltzmann: float) -> Sums:
        """Add what is averaged under `norm sample`. LAMMPS counts an empty bin as 0."""
        count = sums["count"]
        energy = sums["tensor"][..., :3].sum(axis=-1) / boltzmann
        dof = sums["dof"] if self.counts is None else self.counts[0] * count + self.counts[1]
        with np.errstate(divide="ignore", invalid="ignore"):
            temperature = np.where(count > 0, energy / dof, 0.0)
        return sums.extended(
            energy=energy,
            own_dof=dof,
            own_temperature=temperature,
            own_velocity=ratio(sums["velocity"], count[..., None], 0.0),
            own_density=ratio(sums["mass"], sums["volume"], 0.0),
            empty=(count == 0) * 1.0,
        )

    def printed(self, mean: Sums, last_volume: Floats) -> Floats:
        """Return the count, T, density and velocity that LAMMPS prints, (rows, 6), from the
        ``mean`` of its samples."""
        count = mean["count"]
        temperature, velocity = mean["own_temperature"], mean["own_velocity"]
        density = mean["own_density"]
        if self.norm == "all":
            temperature = ratio(mean["energy"], mean["own_dof"], 0.0)
            velocity = ratio(mean["velocity"], count[:, None], 0.0)
            density = ratio(mean["mass"], last_volume, 0.0)
        elif self.norm == "none":
            velocity = mean["velocity"]
        return np.column_stack([count, temperature, density, velocity])

    def as_sums(self, mean: Sums, printed: Floats) -> Sums:
        """Return the sums of one frame whose quotients are the ``printed`` values."""
        sums, (count, temperature, density) = mean.holding(mean.values.copy()), printed.T[:3]
        dof = mean["own_dof"] if self.counts is None else self.counts[0] * count + self.counts[1]
        # A mean of temperatures exists even where the mean count is too low to give one.
        dof = np.where((dof <= 0) & (temperature > 0), count, dof)
        dof = dof * ((count > 0) & np.isfinite(temperature))
        sums["count"][:], sums["dof"][:] = count, dof.clip(min=0)
        sums["twice_ke_over_kb"][:] = np.where(dof > 0, temperature, 0.0) * dof
        sums["mass"][:] = density * sums["volume"]
        sums["momentum"][:] = printed[:, 3:] * sums["mass"][:, None]
        return sums
