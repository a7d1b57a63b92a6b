"""Sums for each frame and row of a table. They merge by addition, and division comes last."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from trajtemp.arrays import Floats, ratio


class _Field:
    """A named part of the last axis of ``Sums.values``."""

    width = 0

    def __init__(self, size: int = 1) -> None:
        start = _Field.width
        self.place = start if size == 1 else slice(start, start + size)
        _Field.width += size

    def __get__(self, sums: "Sums", owner: type) -> Floats:
        return sums.values[..., self.place]

    def __set__(self, sums: "Sums", values: Floats | float) -> None:
        sums.values[..., self.place] = values


@dataclass
class Sums:
    """``values`` is (F, rows, fields), or (rows, fields) once frames have been added up."""

    values: Floats

    frames = _Field()
    count = _Field()
    mass = _Field()
    momentum = _Field(3)
    tensor = _Field(6)  # Σ m w_a w_b, as an energy
    volume = _Field()
    centre = _Field(3)
    pressure = _Field(6)
    # Twice the kinetic energy over kB, and its degrees of freedom. Both are 0 where there are none.
    heat = _Field()
    dof = _Field()
    axis_heat = _Field(3)
    axis_dof = _Field(3)

    @classmethod
    def zeros(cls, *shape: int) -> Self:
        return cls(np.zeros((*shape, _Field.width)))

    @classmethod
    def side_by_side(cls, parts: Sequence["Sums"]) -> Self:
        return cls(np.concatenate([part.values for part in parts], axis=-2))

    def rows(self, rows: slice) -> "Sums":
        return Sums(self.values[..., rows, :])

    @property
    def temperature(self) -> Floats:
        return ratio(self.heat, self.dof)

    @property
    def axis_temperatures(self) -> Floats:
        return ratio(self.axis_heat, self.axis_dof)
