"""Simulation boxes, tilted or not, for a batch of frames."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from trajtemp.core.arrays import Floats, Ints, spread, vectors
from trajtemp.core.record import record

Axes = tuple[bool, bool, bool]
ALL_AXES: Axes = (True, True, True)
NO_AXES: Axes = (False, False, False)


def either(first: Axes, second: Axes) -> Axes:
    return first[0] or second[0], first[1] or second[1], first[2] or second[2]


@record
class Box:
    """The boxes of F frames: ``origin`` is (F, 3), and ``edges`` (F, 3, 3) has rows a, b, c.

    Edges of zero mean that the frame has no box. Methods take the atoms of all frames as one
    (n, 3) array, with ``counts`` (F,) saying how many belong to each frame.
    """

    origin: Floats
    edges: Floats
    periodic: Axes = ALL_AXES
    triclinic: bool = False  # declared so, even with no tilt; LAMMPS's read_dump insists on it

    @classmethod
    def single(cls, origin: Floats, edges: Floats, periodic: Axes = ALL_AXES) -> Self:
        return cls(
            np.asarray(origin, dtype=np.float64).reshape(1, 3),
            np.asarray(edges, dtype=np.float64).reshape(1, 3, 3),
            periodic,
        )

    @classmethod
    def absent(cls) -> Self:
        return cls.single(np.zeros(3), np.zeros((3, 3)), NO_AXES)

    @classmethod
    def join(cls, boxes: Sequence["Box"]) -> Self:
        return cls(
            np.concatenate([box.origin for box in boxes]),
            np.concatenate([box.edges for box in boxes]),
            boxes[0].periodic,
            boxes[0].triclinic,
        )

    def __getitem__(self, frames: Ints | slice) -> "Box":
        return Box(self.origin[frames], self.edges[frames], self.periodic, self.triclinic)

    @property
    def lengths(self) -> Floats:
        """LAMMPS's lx, ly, lz, as (F, 3)."""
        return np.diagonal(self.edges, axis1=1, axis2=2)

    @cached_property
    def tilted(self) -> bool:
        return bool(np.count_nonzero(self.edges) > np.count_nonzero(self.lengths))

    @cached_property
    def exists(self) -> bool:
        return bool((self.volume(3) > 0).all())

    @cached_property
    def inverse(self) -> Floats:
        return np.linalg.inv(self.edges) if self.exists else np.zeros_like(self.edges)

    def table(self) -> Floats:
        """Return the origin, edges, inverse and periodic axes, (F, 8, 3), for compiled loops."""
        table = np.empty((len(self.origin), 8, 3))
        table[:, 0], table[:, 1:4], table[:, 4:7] = self.origin, self.edges, self.inverse
        table[:, 7] = self.periodic
        return table

    def volume(self, dim: int) -> Floats:
        """Return the volume, or the area in 2D, as (F,)."""
        if self.tilted:
            return np.asarray(np.abs(np.linalg.det(self.edges[:, :dim, :dim])))
        return np.asarray(self.lengths[:, :dim].prod(axis=1))

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the lower and upper corners of the bounding boxes."""
        return (
            self.origin + np.minimum(self.edges, 0).sum(axis=1),
            self.origin + np.maximum(self.edges, 0).sum(axis=1),
        )

    def fractions(self, positions: Floats, counts: Ints) -> Floats:
        """Return (x − origin) · edges⁻¹, not wrapped."""
        return _transform(positions - spread(self.origin, counts), self.inverse, counts)

    def along_edges(self, multiples: Floats, counts: Ints) -> Floats:
        """Return the displacement that is so many times each edge."""
        return _transform(multiples, self.edges, counts)

    def positions(self, fractions: Floats, counts: Ints) -> Floats:
        return self.along_edges(fractions, counts) + spread(self.origin, counts)

    def wrap(self, positions: Floats, counts: Ints) -> Floats:
        """Move positions into the box along its periodic axes."""
        images = np.floor(self.fractions(positions, counts)) * np.array(self.periodic)
        return positions - self.along_edges(images, counts)

    def shortest(self, separations: Floats, counts: Ints) -> Floats:
        """Return the minimum image of separations shorter than half the box's width."""
        if self.exists and not self.tilted:  # the same, in half the time
            shortest = np.array(separations, dtype=np.float64, order="F")
            for axis in np.flatnonzero(self.periodic):
                images = shortest[:, axis] * spread(self.inverse[:, axis, axis], counts)
                np.rint(images, out=images)
                images *= spread(self.lengths[:, axis], counts)
                shortest[:, axis] -= images
            return shortest
        images = np.rint(_transform(separations, self.inverse * self.periodic, counts))
        return separations - self.along_edges(images, counts)


def _transform(rows: Floats, matrices: Floats, counts: Ints) -> Floats:
    """Multiply each row by its frame's matrix, skipping the entries that are always zero."""
    product = vectors(len(rows))
    for a, b in zip(*np.nonzero(matrices.any(axis=0)), strict=True):
        product[:, b] += rows[:, a] * spread(matrices[:, a, b], counts)
    return product


def edges_from_cosines(lengths: Floats, cosines: Floats) -> Floats:
    """Return edges with a along x and b in the xy plane, from |a|, |b|, |c| and cos α, β, γ."""
    (a, b, c), (alpha, beta, gamma) = lengths, np.where(np.abs(cosines) < 1e-7, 0.0, cosines)
    with np.errstate(invalid="ignore", divide="ignore"):
        sine = np.sqrt(1 - gamma**2)
        lean = (alpha - beta * gamma) / sine
        rise = np.sqrt(1 - beta**2 - lean**2)
    return np.array([[a, 0, 0], [b * gamma, b * sine, 0], [c * beta, c * lean, c * rise]])


def restricting_rotation(edges: Floats) -> Floats:
    """Return the rotation R for which ``edges @ R`` has a along x and b in the xy plane."""
    rotation, triangle = np.linalg.qr(edges.T)
    return np.asarray(rotation * np.sign(np.diagonal(triangle)))
