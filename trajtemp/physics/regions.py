"""Regions of space, as LAMMPS tests them: surfaces are inside, and nothing is wrapped.

Coordinates and sizes are in the length unit of the positions.
"""

from abc import ABC, abstractmethod

import numpy as np

from trajtemp.core.arrays import Floats, Mask, dot
from trajtemp.core.record import record

Point = tuple[float, float, float]


class Region(ABC):
    @abstractmethod
    def contains(self, positions: Floats) -> Mask:
        """Say which of (n, 3) positions are inside."""


@record
class Block(Region):
    """low ≤ r ≤ high along each axis."""

    low: Point
    high: Point

    def contains(self, positions: Floats) -> Mask:
        return np.asarray(((positions >= self.low) & (positions <= self.high)).all(axis=1))


@record
class Sphere(Region):
    """|r − centre| ≤ radius."""

    centre: Point
    radius: float

    def contains(self, positions: Floats) -> Mask:
        offsets = positions - self.centre
        return np.sqrt(dot(offsets, offsets)) <= self.radius


@record
class Ellipsoid(Region):
    """Σ ((r − centre) / semi_axes)² ≤ 1, summed over the axes."""

    centre: Point
    semi_axes: Point  # infinite along z in 2D

    def contains(self, positions: Floats) -> Mask:
        offsets = (positions - self.centre) / self.semi_axes
        return dot(offsets, offsets) <= 1


@record
class Cone(Region):
    """A cone along ``axis``, or a cylinder if its radii at the two ends are equal."""

    axis: int
    centre: tuple[float, float]  # along the other two axes
    radii: tuple[float, float]
    ends: tuple[float, float]

    def contains(self, positions: Floats) -> Mask:
        across = np.delete(positions, self.axis, axis=1) - self.centre
        along = positions[:, self.axis]
        (low, high), (first, last) = self.ends, self.radii
        radius = first + (along - low) * (last - first) / (high - low)
        return np.asarray((np.hypot(*across.T) <= radius) & (along >= low) & (along <= high))


@record
class Plane(Region):
    """The half of space that the normal points into: (r − point) · normal ≥ 0."""

    point: Point
    normal: Point

    def contains(self, positions: Floats) -> Mask:
        return dot(positions - self.point, np.array(self.normal)) >= 0


@record
class Prism(Region):
    """A block sheared about its ``low`` corner, as a triclinic box is."""

    low: Point
    high: Point
    tilts: Point  # xy, xz, yz

    def contains(self, positions: Floats) -> Mask:
        # Shearing the atoms back keeps its digits when a bound is INF; fractions would not.
        (_, ly, lz), (xy, xz, yz) = np.subtract(self.high, self.low), self.tilts
        x, y, z = positions.T
        height = (z - self.low[2]) / lz
        y = y - yz * height
        x = x - xz * height - xy * (y - self.low[1]) / ly
        return Block(self.low, self.high).contains(np.stack([x, y, z], axis=1))


@record
class Combination(Region):
    members: tuple[Region, ...]
    intersect: bool  # else the union

    def contains(self, positions: Floats) -> Mask:
        inside = np.array([member.contains(positions) for member in self.members])
        return np.asarray(inside.all(axis=0) if self.intersect else inside.any(axis=0))


@record
class Outside(Region):
    region: Region

    def contains(self, positions: Floats) -> Mask:
        return ~self.region.contains(positions)
