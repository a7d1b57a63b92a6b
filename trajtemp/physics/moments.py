"""The one kernel: mass, mean velocity and velocity covariance of the atoms in each cell."""

from dataclasses import dataclass

import numpy as np

from trajtemp import compiled
from trajtemp.arrays import Floats, Ints, ratio, totals
from trajtemp.box import Axes

TENSOR_NAMES = ("xx", "yy", "zz", "xy", "xz", "yz")
_FIRST, _SECOND = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


@dataclass(frozen=True)
class Moments:
    """For C cells: ``count`` and ``mass`` (C,), mass-weighted ``mean`` velocity V (C, 3), and
    ``central`` (C, 6), which is Σ m (v − V)_a (v − V)_b.

    Summing about the mean loses no digits to a fast flow.
    """

    count: Floats
    mass: Floats
    mean: Floats
    central: Floats

    def tensor(self, *, subtract: Axes, keep: Axes) -> Floats:
        """Return Σ m w_a w_b, (C, 6), where w lacks the mean along ``subtract`` and is zero
        except along ``keep``."""
        left = self.mean * np.logical_not(subtract)
        tensor = self.central + self.mass[:, None] * left[:, _FIRST] * left[:, _SECOND]
        kept = np.array(keep)
        return np.where(kept[_FIRST] & kept[_SECOND], tensor, 0.0)


def moments(*, cells: Ints, size: int, masses: Floats, velocities: Floats) -> Moments:
    """Sum n atoms into ``size`` cells. Takes cells (n,), masses (n,) and velocities (n, 3)."""
    if compiled.native:
        sums = np.zeros((size, 11))
        compiled.native.moments(
            np.ascontiguousarray(cells, dtype=np.int64),
            np.ascontiguousarray(masses, dtype=np.float64),
            np.ascontiguousarray(velocities.T, dtype=np.float64),
            sums,
        )
        return Moments(sums[:, 0], sums[:, 1], sums[:, 2:5], sums[:, 5:])
    mass = totals(cells, masses, size)
    mean = ratio(totals(cells, masses[:, None] * velocities, size), mass[:, None], 0.0)
    w = [velocities[:, axis] - mean[:, axis].take(cells) for axis in range(3)]
    central = [
        totals(cells, masses * w[a] * w[b], size) for a, b in zip(_FIRST, _SECOND, strict=True)
    ]
    count = np.bincount(cells, minlength=size).astype(np.float64)
    return Moments(count, mass, mean, np.stack(central, axis=-1))
