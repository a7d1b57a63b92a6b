"""The temperature styles: which atoms count, what bias they have, and what that costs.

The bias has up to three parts, removed in this order: a ``flow`` given for each atom, the mean
velocity of each bin along the axes in ``subtract``, and every component not in ``keep``.
Methods take the frames of one group of atoms.
"""

from dataclasses import KW_ONLY, field
from math import prod
from typing import ClassVar

import numpy as np

from trajtemp.arrays import Floats, Ints, Mask, vectors
from trajtemp.box import ALL_AXES, NO_AXES, Axes
from trajtemp.frame import Frames
from trajtemp.physics.inertia import Inertia
from trajtemp.physics.partitions import Shape, bin_of
from trajtemp.physics.regions import Region
from trajtemp.record import record


@record
class Style:
    """LAMMPS ``compute temp``: no bias."""

    name: ClassVar[str] = "temp"
    lammps_counts_constraints: ClassVar[bool] = True
    needs_whole_group: ClassVar[bool] = False
    needs_box_rate: ClassVar[bool] = False

    _: KW_ONLY
    keep: Axes = ALL_AXES
    subtract: Axes = NO_AXES
    shape: Shape = (1, 1, 1)

    @property
    def bins(self) -> int:
        return prod(self.shape)

    @property
    def position_axes(self) -> Axes:
        """The coordinates that it looks at, in a box with no tilt."""
        return NO_AXES

    def members(self, frames: Frames) -> Mask | None:
        """Return the atoms of the group that count, or None for all."""
        return None

    def flow(self, frames: Frames) -> Floats | None:
        """Return the streaming velocity of each atom, (n, 3), or None."""
        return None

    def fitted_flows(self, frames: Frames) -> list[Floats]:
        """Return the orthogonal velocity fields, each (n, 3), that ``flow`` is fitted from.

        Each takes a degree of freedom. A prescribed flow has none.
        """
        return []

    def cells(self, frames: Frames) -> Ints:
        """Return each atom's cell: its frame times the number of bins, plus its bin."""
        if self.bins == 1:
            return frames.owner
        bins = bin_of(positions=frames.x, box=frames.box, counts=frames.counts, shape=self.shape)
        return bins if len(frames) == 1 else bins + self.bins * frames.owner


@record
class CentreOfMass(Style):
    """``temp/com``: less the velocity of the centre of mass."""

    name = "com"
    subtract: Axes = field(default=ALL_AXES, kw_only=True)


@record
class Rotate(Style):
    """``temp/rotate``: less the centre-of-mass velocity and ω × r, where I ω = L."""

    name = "rotate"
    needs_whole_group = True
    subtract: Axes = field(default=ALL_AXES, kw_only=True)

    @property
    def position_axes(self) -> Axes:
        return ALL_AXES

    def flow(self, frames: Frames) -> Floats:
        inertia, turning = _inertia(frames)
        return inertia.spin(frames.v, turning)

    def fitted_flows(self, frames: Frames) -> list[Floats]:
        inertia, turning = _inertia(frames)
        axes = (inertia.axes * turning[:, None])[frames.owner]
        return [np.cross(axes[..., k], inertia.offsets) for k in range(3)]


def _inertia(frames: Frames) -> tuple[Inertia, Floats]:
    """Return the group's inertia, and the principal axes that it can turn about."""
    assert frames.unwrapped is not None
    inertia = Inertia.of(
        sets=frames.owner, size=len(frames), masses=frames.m, positions=frames.unwrapped
    )
    principal = inertia.principal
    # LAMMPS drops an axis with under 1e-6 of the largest moment, unless the determinant exceeds
    # 1e-6. It then divides by rounding noise for a long straight rod, which we do not copy.
    floor = np.where(principal.prod(axis=1) > 1e-6, 1e-10, 1e-6)
    return inertia, (principal > floor[:, None] * principal[:, 2:]).astype(np.float64)


@record
class Partial(Style):
    """``temp/partial``: only the components in ``keep``."""

    name = "partial"


@record
class Ramp(Style):
    """``temp/ramp``: less a velocity that rises between two planes, and is level beyond."""

    name = "ramp"
    component: int
    speeds: tuple[float, float]
    axis: int
    planes: tuple[float, float]

    @property
    def position_axes(self) -> Axes:
        return (self.axis == 0, self.axis == 1, self.axis == 2)

    def flow(self, frames: Frames) -> Floats:
        (low, high), (first, last) = self.planes, self.speeds
        fraction = np.clip((frames.x[:, self.axis] - low) / (high - low), 0, 1)
        flow = vectors(frames.size)
        flow[:, self.component] = first + fraction * (last - first)
        return flow


@record
class InRegion(Style):
    """``temp/region``: the atoms that are in a region in each frame."""

    name = "region"
    lammps_counts_constraints = False
    region: Region

    @property
    def position_axes(self) -> Axes:
        return ALL_AXES

    def members(self, frames: Frames) -> Mask:
        return self.region.contains(frames.x)


@record
class Profile(Style):
    """``temp/profile``: less the mass-weighted mean velocity of each atom's bin."""

    name = "profile"

    @property
    def position_axes(self) -> Axes:
        return (self.shape[0] > 1, self.shape[1] > 1, self.shape[2] > 1)


@record
class Deform(Style):
    """``temp/deform``: less the velocity of the point of the box at which each atom is."""

    name = "deform"
    needs_box_rate = True

    @property
    def position_axes(self) -> Axes:
        return ALL_AXES

    def flow(self, frames: Frames) -> Floats:
        assert frames.box_rate is not None
        fractions = frames.box.fractions(frames.x, frames.counts)
        return frames.box_rate.positions(fractions, frames.counts)
