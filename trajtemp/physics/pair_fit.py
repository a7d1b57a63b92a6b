"""Fitting the field of the configurational temperature to a system: its reach and its weights.

Any choice gives the same mean. These make the scatter least.
"""

import numpy as np

from trajtemp.core.arrays import Floats, Ints, ratio, totals
from trajtemp.core.record import record
from trajtemp.physics.configurational import POWERS, Clustered, Terms

FEWEST_PAIRS = 100  # of a class that is given any weight
REACH = 1.6  # times the closest approach
_NEIGHBOURS = 6  # pairs for each atom, among which the closest approaches are looked for
_ROUNDS = 3


def closest_approach(atoms: Clustered, *, kinds: int, dim: int) -> Floats:
    """Return the least distance of each two kinds in one frame, (K, K).

    It is infinite for kinds that keep further off than neighbours do, which would widen the search
    for all.
    """
    frames, box = atoms.frames, atoms.frames.box
    extent = float(np.ptp(frames.x, axis=0).max())
    farthest = (
        float(box.lengths[:, :dim].min()) if box.exists and all(box.periodic[:dim]) else extent
    )
    radius = 0.2 * min(extent, farthest) / frames.size ** (1 / dim)
    while True:
        pairs = atoms.pairs(np.full((kinds, kinds), radius), dim)
        missing = _NEIGHBOURS * frames.size / max(len(pairs), 1)
        if missing <= 1 or not 0 < radius < farthest:
            break
        radius = min(radius * float(np.clip(missing ** (1 / dim), 1.1, 1.5)), farthest)
    closest = np.full((kinds, kinds), np.inf)
    np.minimum.at(closest, (atoms.kinds[pairs.first], atoms.kinds[pairs.second]), pairs.distance)
    closest = np.minimum(closest, closest.T)
    return np.where(closest <= max(1.25 * radius / REACH, closest.min()), closest, np.inf)


def reach_of(closest: Floats) -> Floats:
    """Return R for each two kinds, (K, K), from their closest approaches in some frames."""
    median = np.sort(closest, axis=0)[len(closest) // 2]
    return np.where(np.isfinite(median), REACH * median, 0.0)


@record
class Products:
    """Sums over the pairs of each of C classes. z is the four numerators and denominators."""

    count: Floats  # (C,)
    first: Floats  # (C, 8) Σ z
    second: Floats  # (C, 8, 8) Σ z zᵀ

    @staticmethod
    def of(terms: Terms, chosen: Ints, classes: int) -> "Products":
        own = terms.classes[chosen]
        values = np.concatenate([terms.numerators, terms.denominators]).take(chosen, axis=1)
        second = np.zeros((classes, len(values), len(values)))
        for number in np.unique(own):
            part = values[:, own == number]
            second[number] = part @ part.T
        return Products(
            totals(own, np.ones(len(own)), classes), totals(own, values.T, classes), second
        )

    def __add__(self, other: "Products") -> "Products":
        return Products(
            self.count + other.count, self.first + other.first, self.second + other.second
        )


def fitted_weights(products: Products) -> Floats:
    """Return the weights, (C, 4), that solve (Σ x xᵀ) w = Σ d in each class. x is n − kT d."""
    size, used = len(POWERS), products.count >= FEWEST_PAIRS
    numerators, denominators = np.split(products.first * used[:, None], 2, axis=1)
    weights = np.zeros_like(numerators)
    weights[:, POWERS.index(3)] = np.sign(denominators[:, POWERS.index(3)])
    for _ in range(_ROUNDS):
        energy = float(ratio((weights * numerators).sum(), (weights * denominators).sum(), 0.0))
        residual = np.concatenate([np.eye(size), -energy * np.eye(size)], axis=1)
        scatter = residual @ products.second @ residual.T
        scale = ratio(1.0, np.sqrt(np.abs(np.diagonal(scatter, axis1=1, axis2=2))), 0.0)
        inverse = np.linalg.pinv(
            scatter * scale[:, :, None] * scale[:, None], 1e-10, hermitian=True
        )
        weights = scale * np.einsum("cab,cb->ca", inverse, scale * denominators)
    return weights
