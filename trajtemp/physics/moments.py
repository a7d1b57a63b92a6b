"""The one kernel: mass, mean velocity and velocity covariance of the atoms in each cell."""

import numpy as np

from trajtemp import compiled
from trajtemp.arrays import Floats, Ints, ratio, totals
from trajtemp.box import Axes
from trajtemp.record import record

TENSOR_NAMES = ("xx", "yy", "zz", "xy", "xz", "yz")
_FIRST, _SECOND = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


@record
class Moments:
    """For C cells: ``count`` and ``mass`` (C,), mass-weighted ``mean`` velocity V (C, 3), and
    ``central`` (C, 6), which is Σ m (v − V)_a (v − V)_b."""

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
    sums = np.zeros((size, 14))
    (compiled.native.moments if compiled.native else _sum_about_first)(
        np.ascontiguousarray(cells, dtype=np.int64),
        np.ascontiguousarray(masses, dtype=np.float64),
        np.ascontiguousarray(velocities.T, dtype=np.float64),
        sums,
    )
    count, mass, first, second, shift = sums[:, 0], sums[:, 1], *np.hsplit(sums[:, 2:], [3, 9])
    mean = ratio(first, mass[:, None], 0.0)
    return Moments(count, mass, shift + mean, second - first[:, _FIRST] * mean[:, _SECOND])


def _sum_about_first(cells: Ints, masses: Floats, velocities: Floats, sums: Floats) -> None:
    """Fill in the count, Σ m, Σ m u and Σ m u_a u_b of each cell, and then what u is measured from:
    the velocity of the cell's first atom. That loses no digits to a fast flow."""
    size, atoms = len(sums), len(cells)
    first = np.full(size, atoms)
    np.minimum.at(first, cells, np.arange(atoms))
    sums[first < atoms, 11:] = velocities[:, first[first < atoms]].T
    u = velocities - sums[:, 11:].T.take(cells, axis=1)
    momenta = masses * u
    products = (momenta[a] * u[b] for a, b in zip(_FIRST, _SECOND, strict=True))
    sums[:, 0] = np.bincount(cells, minlength=size)
    for column, terms in enumerate((masses, *momenta, *products), 1):
        sums[:, column] = totals(cells, terms, size)
