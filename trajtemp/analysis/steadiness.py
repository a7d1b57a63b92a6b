"""Whether a mean over frames is a profile that existed: its bins and its shape must stay put."""

import numpy as np

from trajtemp.analysis.tables import Table
from trajtemp.core.arrays import Floats, ratio
from trajtemp.physics.sums import Sums

_MUCH = 0.5  # of a bin's width
_STRETCHES = 4


class Travel:
    """How far the bins of a table's first measurement move."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._bins = table.measurements[0].partition.bins
        self._low: Floats | float = np.inf
        self._high: Floats | float = -np.inf

    def add(self, sums: Sums) -> None:
        if self._bins:
            ends = sums["centre"][:, [0, self._bins.shown - 1]]
            self._low = np.minimum(self._low, ends.min(axis=0))
            self._high = np.maximum(self._high, ends.max(axis=0))

    def warning(self) -> str | None:
        if not self._bins or self._bins.coordinates != "xyz":
            return None
        first, last = np.add(self._low, self._high) / 2
        moves = np.subtract(self._high, self._low).max(axis=0)
        for name, count in self._bins.divided.items():
            axis = "xyz".index(name)
            widths = float(ratio(moves[axis] * (count - 1), abs(last[axis] - first[axis]), 0.0))
            if widths > _MUCH:
                return (
                    f"the bins move with the box, by up to {widths:.2g} of their widths "
                    f"along {name}, so the mean mixes different places. "
                    f"--bin-width {name} W gives bins that stay put"
                )
        return None


def is_unsteady(temperatures: Floats, dof: Floats) -> bool:
    """Say whether the shape of a profile, (points, B), changes by far more than chance gives it
    even in one frame. ``dof`` (B,) are those of one frame."""
    used = np.isfinite(temperatures).all(axis=0) & (dof > 0)
    if len(temperatures) < _STRETCHES or used.sum() < 2:
        return False
    parts = np.array_split(temperatures[:, used], _STRETCHES)
    means = np.array([part.mean(axis=0) for part in parts])
    changes = ratio(means, means.mean(axis=0), 1.0) - 1
    return bool((abs(changes) > np.maximum(0.1, 4 * np.sqrt(2 / dof[used]))).any())
