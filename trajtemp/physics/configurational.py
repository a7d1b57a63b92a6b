"""The configurational temperature, from positions and forces. docs/configurational.md derives it.

For any smooth field B, kB T = −⟨B·F⟩ / ⟨div B⟩. Here B is a sum over close pairs of atoms, each of
which pushes its two clusters apart. A cluster is what must move as one, such as a rigid water.

The reach and the weights of B are fitted to the system. Any choice gives the same mean, and these
make the scatter least. If the forces fit the positions, all four shapes of a class of pairs give
the same temperature.
"""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints, dot, pick, ratio, totals
from trajtemp.core.frames import Frames
from trajtemp.core.record import record
from trajtemp.physics.neighbours import Pairs, close_pairs

POWERS = (2, 3, 4, 5)  # k in the shapes g = (1 − r/R)^k
FEWEST_PAIRS = 100  # of a class that is given any weight
REACH = 1.6  # times the closest approach
_NEIGHBOURS = 6  # pairs for each atom, among which the closest approaches are looked for
_WIDEST_REACH = 1.25  # times the radius that holds those, past which two kinds are left out
_ROUNDS = 3
_LEAST_WEIGHT = 0.05  # of a class that is tested
_FEWEST_BLOCKS = 10


@record
class Clustered:
    """The n atoms that take part. Each has the mass and the total force of its whole cluster."""

    frames: Frames  # with those atoms alone
    rows: Ints  # where they stand in the frames that were given
    kinds: Ints  # (n,) such as types or elements
    clusters: Ints  # (n,) a number for each, which no other frame has
    masses: Floats  # (n,)
    forces: Floats  # (n, 3)

    @staticmethod
    def of(frames: Frames, *, rows: Ints, kinds: Ints, clusters: Ints | None) -> "Clustered":
        """Take the ``rows`` that take part. Without ``clusters``, each atom is one of its own."""
        if len(rows) < frames.size:
            frames = frames.take(rows)
        assert frames.forces is not None
        if clusters is None:
            return Clustered(frames, rows, kinds, np.arange(len(rows)), frames.m, frames.forces)
        size = int(clusters.max(initial=0)) + 1
        masses, forces = (totals(clusters, values, size) for values in (frames.m, frames.forces))
        return Clustered(frames, rows, kinds, clusters, masses[clusters], pick(forces, clusters))

    def pairs(self, reach: Floats, dim: int) -> Pairs:
        return close_pairs(
            self.frames, kinds=self.kinds, clusters=self.clusters, reach=reach, dim=dim
        )


@record
class Terms:
    """What p pairs add to the numerator and the denominator, for each of the four shapes.

    With K kinds there are 2 K² classes: of pairs within a group, and then of those that leave it.
    """

    frame: Ints  # (p,)
    group: Ints
    classes: Ints
    numerators: Floats  # (4, p) −B·F, an energy over a length
    denominators: Floats  # (4, p) div B, one over a length
    places: Floats | None  # (p, 3) the point of each that its field leaves still

    def weighted(self, weights: Floats) -> tuple[Floats, Floats]:
        """Combine the shapes with the ``weights`` (classes, 4)."""
        own = weights.T.take(self.classes, axis=1)
        numerator = np.einsum("kp,kp->p", own, self.numerators)
        return numerator, np.einsum("kp,kp->p", own, self.denominators)

    def by_class(self, frames: int, classes: int) -> Floats:
        """Return the sums of the numerators and of the denominators, (F, classes, 2, 4)."""
        cells = self.frame * classes + self.classes
        rows = (*self.numerators, *self.denominators)
        sums = np.stack([totals(cells, row, frames * classes) for row in rows], axis=1)
        return sums.reshape(frames, classes, 2, len(POWERS))

    def as_atoms(self, frames: Frames) -> Frames:
        """Return frames with an atom at each place, for bins and regions to sort."""
        assert self.places is not None
        counts = np.bincount(self.frame, minlength=len(frames))
        when = frames.index, frames.step, frames.time
        return Frames(counts, frames.box, *when, centre=frames.centre, positions=self.places)

    def chosen(self, which: Ints) -> "Terms":
        return Terms(
            self.frame[which],
            self.group[which],
            self.classes[which],
            self.numerators.take(which, axis=1),
            self.denominators.take(which, axis=1),
            None if self.places is None else pick(self.places, which),
        )


def pair_terms(
    atoms: Clustered, pairs: Pairs, *, groups: Ints | None, reach: Floats, dim: int, placed: bool
) -> Terms:
    """Return the terms, frame after frame if they are ``placed``. ``groups`` (n,) are from 0, or
    −1 for atoms in none; None puts all in one.

    Within a group, the field moves the first cluster by a g e and the second by −(1 − a) g e, where
    e points from the second to the first and a = M₂ / (M₁ + M₂). A cluster outside the group stays
    still. Pairs that are ``placed`` in bins are only those within a group.
    """
    first, second = pairs.first, pairs.second
    separation, distance = pairs.separation, pairs.distance
    kinds, group = len(reach), np.zeros(len(pairs), dtype=np.int64)
    if groups is not None:
        one, other = groups[first], groups[second]
        inward = np.flatnonzero((one >= 0) & ((one == other) | (not placed)))
        outward = np.flatnonzero((other >= 0) & (one != other) & (not placed))
        first = np.append(pairs.first[inward], pairs.second[outward])
        second = np.append(pairs.second[inward], pairs.first[outward])
        separation = np.concatenate([pick(separation, inward), -pick(separation, outward)])
        distance, group = np.append(distance[inward], distance[outward]), groups[first]

    low, high = atoms.kinds[first], atoms.kinds[second]
    classes = np.minimum(low, high) * kinds + np.maximum(low, high)
    inverse_reach = 1 / reach.ravel()[classes]
    share = atoms.masses[second]
    share = share / (share + atoms.masses[first])
    if groups is not None:
        leaves = group != groups[second]
        share[leaves], classes[leaves] = 1.0, (kinds * kinds + low * kinds + high)[leaves]

    on_first, on_second = (dot(separation, pick(atoms.forces, end)) for end in (first, second))
    push = ((1 - share) * on_second - share * on_first) / distance
    numerators, denominators = _shapes(push, distance, inverse_reach, dim)
    terms = Terms(atoms.frames.owner[first], group, classes, numerators, denominators, None)
    if placed:
        terms = replace(terms, places=pick(atoms.frames.x, first) - share[:, None] * separation)
        if (np.diff(terms.frame) < 0).any():
            return terms.chosen(np.argsort(terms.frame, kind="stable"))
    return terms


def _shapes(
    push: Floats, distance: Floats, inverse_reach: Floats, dim: int
) -> tuple[Floats, Floats]:
    """Return g × push and dg/dr + (dim − 1) g / r for each shape, (4, p)."""
    numerators, denominators = np.empty((2, len(POWERS), len(push)))
    gap = 1 - distance * inverse_reach
    spreading, lower = (dim - 1) * gap / distance, gap  # gap^(k − 1)
    for row, power in enumerate(POWERS):
        np.multiply(lower, spreading - power * inverse_reach, out=denominators[row])
        lower = lower * gap
        np.multiply(lower, push, out=numerators[row])
    return numerators, denominators


def closest_approach(atoms: Clustered, *, kinds: int, dim: int) -> Floats:
    """Return the least distance of each two kinds in one frame, (K, K).

    It is infinite for kinds that keep further off than neighbours do, which would widen the search
    for all.
    """
    frames, box = atoms.frames, atoms.frames.box
    extent = float(np.ptp(frames.x, axis=0).max())
    is_periodic = box.exists and all(box.periodic[:dim])
    farthest = float(box.lengths[:, :dim].min()) if is_periodic else extent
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
    return np.where(closest <= max(_WIDEST_REACH * radius / REACH, closest.min()), closest, np.inf)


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
        count = totals(own, np.ones(len(own)), classes)
        return Products(count, totals(own, values.T, classes), second)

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
        correlation = scatter * scale[:, :, None] * scale[:, None]
        inverse = np.linalg.pinv(correlation, 1e-10, hermitian=True)
        weights = scale * np.einsum("cab,cb->ca", inverse, scale * denominators)
    return weights


@record
class Disagreement:
    chance: float  # of one so large, if the forces are right
    size: float  # as a part of the signal that the temperature is read from


def disagreement(blocks: Floats, weights: Floats) -> Disagreement:
    """Apply Hotelling's test to the residuals n − kT d, with Bonferroni's rule over the classes.

    ``blocks`` (B, C, 2, 4) are sums of n and d over stretches of frames, and ``weights`` (C, 4).
    """
    from scipy.special import fdtrc

    count, shapes = len(blocks), weights.shape[1]
    numerators, denominators = np.einsum("bcik,ck->ic", blocks, weights)
    worst = Disagreement(1.0, 0.0)
    if count < _FEWEST_BLOCKS or not denominators.sum() > 0:
        return worst
    energy = numerators.sum() / denominators.sum()
    tested = np.flatnonzero(denominators >= _LEAST_WEIGHT * denominators.sum())
    for number in tested:
        signal = energy * blocks[:, number, 1]
        residuals = blocks[:, number, 0] - signal
        mean, centred = residuals.mean(axis=0), residuals - residuals.mean(axis=0)
        inverse = np.linalg.pinv(centred.T @ centred / (count - 1), 1e-12, hermitian=True)
        misfit = float(mean @ inverse @ mean)
        # Neighbouring blocks may be alike, and are then worth fewer.
        alike = np.einsum("ba,ac,bc->", centred[1:], inverse, centred[:-1]) / (shapes * count)
        alike = float(np.clip(alike, 0, 0.95))
        samples = count * (1 - alike) / (1 + alike)
        statistic = (count - shapes) / (shapes * (count - 1)) * samples * misfit
        chance = float(fdtrc(shapes, count - shapes, statistic)) * len(tested)
        if chance < worst.chance:
            strength = float(signal.mean(axis=0) @ inverse @ signal.mean(axis=0))
            worst = Disagreement(chance, float(np.sqrt(misfit / strength)) if strength else np.inf)
    return worst
