"""Named sums for each frame and row of a table. They merge by addition, and division comes last."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from trajtemp.core.arrays import Floats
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
