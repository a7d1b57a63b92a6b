"""The one kernel: mass, mean velocity and velocity covariance of the atoms in each cell."""

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Floats, Ints, Mask, ratio, totals
from trajtemp.core.frames import Axes
from trajtemp.core.record import record

TENSOR_NAMES = ("xx", "yy", "zz", "xy", "xz", "yz")
_A, _B = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]  # the axes a and b of those components
_MOST_CANCELLED = 1e4  # the ratio of a sum to what is left of it when the mean is taken out


@record
class Moments:
    """The moments of velocity in C cells, in the units of the masses and velocities given.

    ``count`` and ``mass`` M = Σ m are (C,), and ``mean`` V = Σ m v / M is (C, 3).
    ``central`` is Σ m (v − V)_a (v − V)_b, (C, 6), in the order of ``TENSOR_NAMES``.
    """

    count: Floats
    mass: Floats
    mean: Floats
    central: Floats

    def tensor(self, *, removed: Floats, keep: Axes) -> Floats:
        """Return Σ m w_a w_b, (C, 6), in mass × velocity².

        Here w is v less the cell's ``removed`` velocity (C, 3), and zero along any axis not in
        ``keep``. The part U of V that is not removed adds M U_a U_b to ``central``.
        """
        flow = self.mean - removed
        tensor = self.central + self.mass[:, None] * flow[:, _A] * flow[:, _B]
        return np.where(kept_components(keep), tensor, 0.0)

    def merged(self, size: int) -> "Moments":
        """Pool every ``size`` successive cells."""

        def pooled(values: Floats) -> Floats:
            return np.asarray(values.reshape(-1, size, *values.shape[1:]).sum(axis=1))

        mass = pooled(self.mass)
        mean = ratio(pooled(self.mass[:, None] * self.mean), mass[:, None], 0.0)
        central = self.tensor(removed=np.repeat(mean, size, axis=0), keep=(True, True, True))
        return Moments(pooled(self.count), mass, mean, pooled(central))


def products(vectors: Floats) -> Floats:
    """Return v_a v_b of (n, 3) vectors, (n, 6), in the order of ``TENSOR_NAMES``."""
    table = np.empty((len(_A), len(vectors)))
    for row, a, b in zip(table, _A, _B, strict=True):
        np.multiply(vectors[:, a], vectors[:, b], out=row)
    return table.T


def kept_components(keep: Axes) -> Mask:
    """Flag the components of a tensor, (6,), that are left of it along some axes."""
    kept = np.array(keep)
    return np.asarray(kept[_A] & kept[_B])


def moments(*, cells: Ints, size: int, masses: Floats, velocities: Floats) -> Moments:
    """Sum n atoms into ``size`` cells. Takes cells (n,), masses (n,) and velocities (n, 3)."""
    sums = np.zeros((size, 14))
    kernel = compiled.native.moments if compiled.native else _sum_about_first
    kernel(
        np.ascontiguousarray(cells, dtype=np.int64),
        np.ascontiguousarray(masses, dtype=np.float64),
        np.ascontiguousarray(velocities.T, dtype=np.float64),
        sums,
    )
    count, mass = sums[:, 0], sums[:, 1]
    momentum, second, reference = sums[:, 2:5], sums[:, 5:11], sums[:, 11:]
    mean = ratio(momentum, mass[:, None], 0.0)
    central: Floats = second - momentum[:, _A] * mean[:, _B]
    mean += reference
    # A first atom that is far faster than the rest, such as a knock-on atom, costs digits.
    if (second[:, :3].sum(axis=1) > _MOST_CANCELLED * central[:, :3].sum(axis=1)).any():
        u = velocities - mean[cells]
        central = totals(cells, masses[:, None] * u[:, _A] * u[:, _B], size)
    return Moments(count, mass, mean, central)


def _sum_about_first(cells: Ints, masses: Floats, velocities: Floats, sums: Floats) -> None:
    """Fill ``sums``, (C, 14), with each cell's count, Σ m, Σ m u, Σ m u_a u_b and v₀.

    ``velocities`` are (3, n), and u = v − v₀, where v₀ is the velocity of the cell's first atom.
    Measuring from v₀ loses no digits to a fast flow.
    """
    size, atoms = len(sums), len(cells)
    first = np.full(size, atoms)
    np.minimum.at(first, cells, np.arange(atoms))
    sums[first < atoms, 11:] = velocities[:, first[first < atoms]].T
    u = velocities - sums[:, 11:].T.take(cells, axis=1)
    momenta = masses * u
    second = (momenta[a] * u[b] for a, b in zip(_A, _B, strict=True))
    sums[:, 0] = np.bincount(cells, minlength=size)
    for column, terms in enumerate((masses, *momenta, *second), 1):
        sums[:, column] = totals(cells, terms, size)
