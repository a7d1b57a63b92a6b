"""The configurational temperature, from positions and forces. docs/configurational.md derives it.

For any smooth field B, kB T = −⟨B·F⟩ / ⟨div B⟩. Here B is a sum over close pairs of atoms, each of
which pushes its two clusters apart. A cluster is what must move as one, such as a rigid water.
"""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints, dot, pick, totals
from trajtemp.core.frame import Frames
from trajtemp.core.record import record
from trajtemp.physics.neighbours import Pairs, close_pairs

POWERS = (2, 3, 4, 5)  # k in the shapes g = (1 − r/R)^k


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
        return np.einsum("kp,kp->p", own, self.numerators), np.einsum(
            "kp,kp->p", own, self.denominators
        )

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
        return Frames(
            counts,
            frames.box,
            frames.index,
            frames.step,
            frames.time,
            centre=frames.centre,
            positions=self.places,
        )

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
    first, second, separation, distance = (
        pairs.first,
        pairs.second,
        pairs.separation,
        pairs.distance,
    )
    kinds, group = len(reach), np.zeros(len(pairs), dtype=np.int64)
    if groups is not None:
        one, other = groups[first], groups[second]
        inward = np.flatnonzero((one >= 0) & ((one == other) | (not placed)))
        outward = np.flatnonzero((other >= 0) & (one != other) & (not placed))
        first, second = (
            np.append(first[inward], second[outward]),
            np.append(second[inward], first[outward]),
        )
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
