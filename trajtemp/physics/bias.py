"""Biases: the part of each atom's velocity that is not thermal, and what removing it costs."""

from dataclasses import KW_ONLY, field
from typing import ClassVar

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Floats, dot, pick, ratio, totals, vectors
from trajtemp.core.frames import ALL_AXES, IDS, NO_AXES, UNWRAPPED, Axes, Needs
from trajtemp.core.record import record
from trajtemp.physics.bins.grid import fitted_flow
from trajtemp.physics.bins.partitions import Bins
from trajtemp.physics.inertia import NO_ROTATION, Inertia
from trajtemp.physics.members import Members
from trajtemp.physics.moments import Moments, moments

_NO_FIELD = 1e-12  # what rounding leaves of one, in a shell with a single atom
_INVERTIBLE = 1e-6  # the determinant of an inertia past which LAMMPS drops none of its axes
_NO_MOMENT = 1e-10  # what rounding leaves of one, as a part of the greatest


@record
class Bias:
    """Up to three parts are removed, in this order: a ``flow`` given for each atom, the mean
    velocity of each of the ``bins`` along the axes in ``subtract``, and the components not in
    ``keep``. With no flow, that covers LAMMPS's temp, temp/com and temp/partial."""

    needs_box_rate: ClassVar[bool] = False
    fitted_rotations: ClassVar[int] = 0

    _: KW_ONLY
    keep: Axes = ALL_AXES
    subtract: Axes = NO_AXES
    bins: Bins = field(default_factory=Bins)

    @property
    def needs(self) -> Needs:
        return self.bins.needs

    def flow(self, members: Members) -> Floats | None:
        """Return the streaming velocity of each atom, (n, 3), or None."""
        return None

    def fitted_flows(self, members: Members) -> list[Floats]:
        """Return the orthogonal velocity fields, each (n, 3), that ``flow`` is fitted from.

        Each takes a degree of freedom from each set. A prescribed flow has none.
        """
        return []

    def flows_in_bins(self, members: Members) -> list[Floats]:
        """Return such fields that are fitted in each of the bins, and take one from each."""
        return []

    @property
    def bin_flow_dof(self) -> Floats:
        """How many of those there are, shared among the axes, (3,)."""
        return np.zeros(3)

    def lammps_dof(self, *, until_2021: bool) -> Axes:
        """Return the axes along which LAMMPS subtracts a degree of freedom for each bin."""
        return NO_AXES


@record
class FlowProfile(Bias):
    """temp/profile: w = v − Σ m v / Σ m, with the sums over the atom's own bin."""

    def lammps_dof(self, *, until_2021: bool) -> Axes:
        return ALL_AXES if until_2021 else self.subtract


@record
class ShellFlow(Bias):
    """Each shell's mean radial velocity and, about an axis, its mean azimuthal one. The axial
    velocity of a cylinder and the drift of a sphere are in ``subtract``."""

    axis: int | None

    def flows_in_bins(self, members: Members) -> list[Floats]:
        fields = list(self.bins.directions(members.frames).values())
        if self.axis is not None:
            return fields
        cells, outward = members.cells(self.bins), self._moments(members, fields[0])
        is_field = outward.central[:, :3].sum(axis=1) > _NO_FIELD * outward.mass
        # Without its mean, it is orthogonal to the drift.
        return [(fields[0] - pick(outward.mean, cells)) * is_field[cells, None]]

    def flow(self, members: Members) -> Floats:
        frames, cells = members.frames, members.cells(self.bins)
        size = members.set_count * self.bins.size
        if compiled.native:
            return fitted_flow(frames, cells=cells, size=size, axis=self.axis)
        directions = self.bins.directions(frames)
        along = {
            name: totals(cells, frames.m * dot(one, frames.v), size)
            for name, one in directions.items()
        }
        if self.axis is not None:
            mass = totals(cells, frames.m, size)
            for name, one in directions.items():
                one *= ratio(along[name], mass, 0.0).take(cells)[:, None]
            return directions["r"] + directions["phi"]
        # The slope of v against the outward direction. What is uniform in it goes with the drift.
        outward, drift = self._moments(members, directions["r"]), self._moments(members, frames.v)
        variance = outward.central[:, :3].sum(axis=1)
        covariance = along["r"] - outward.mass * dot(outward.mean, drift.mean)
        speed = ratio(covariance, variance * (variance > _NO_FIELD * outward.mass), 0.0)
        directions["r"] *= speed.take(cells)[:, None]
        return directions["r"]

    def _moments(self, members: Members, vectors: Floats) -> Moments:
        cells, size = members.cells(self.bins), members.set_count * self.bins.size
        return moments(cells=cells, size=size, masses=members.frames.m, velocities=vectors)

    @property
    def bin_flow_dof(self) -> Floats:
        return np.full(3, 1 / 3) if self.axis is None else (np.arange(3) != self.axis) * 1.0

    def lammps_dof(self, *, until_2021: bool) -> Axes:
        return NO_AXES if until_2021 else self.subtract


@record
class Rotation(Bias):
    """temp/rotate: the flow is ω × r, where I ω = L about the centre of mass of the set."""

    fitted_rotations = 3

    @property
    def needs(self) -> Needs:
        return UNWRAPPED | IDS

    def flow(self, members: Members) -> Floats:
        inertia, turning = _inertia(members)
        return inertia.spin(members.frames.v, turning)

    def fitted_flows(self, members: Members) -> list[Floats]:
        inertia, turning = _inertia(members)
        axes = (inertia.axes * turning[:, None])[members.sets]
        return [np.cross(axes[..., k], inertia.offsets) for k in range(3)]


def _inertia(members: Members) -> tuple[Inertia, Floats]:
    """Return each set's inertia, and flags (S, 3) for the principal axes that it can turn about."""
    frames = members.frames
    assert frames.unwrapped is not None
    inertia = Inertia.of(
        sets=members.sets, size=members.set_count, masses=frames.m, positions=frames.unwrapped
    )
    principal = inertia.principal
    # With a large determinant, LAMMPS divides by rounding noise for a long straight rod. We do not.
    floor = np.where(principal.prod(axis=1) > _INVERTIBLE, _NO_MOMENT, NO_ROTATION)
    return inertia, (principal > floor[:, None] * principal[:, 2:]).astype(np.float64)


@record
class LinearFlow(Bias):
    """temp/ramp: one ``component`` of the flow rises between two ``speeds`` as the coordinate along
    ``axis`` goes from one of the ``planes`` to the other, and is level beyond them."""

    component: int
    speeds: tuple[float, float]
    axis: int
    planes: tuple[float, float]

    @property
    def needs(self) -> Needs:
        return Needs((self.axis == 0, self.axis == 1, self.axis == 2))

    def flow(self, members: Members) -> Floats:
        (low, high), (first, last) = self.planes, self.speeds
        fraction = np.clip((members.frames.x[:, self.axis] - low) / (high - low), 0, 1)
        flow = vectors(len(fraction))
        flow[:, self.component] = first + fraction * (last - first)
        return flow


@record
class BoxFlow(Bias):
    """temp/deform: the flow is s · dH/dt + d(origin)/dt, at fractional position s in edges H."""

    needs_box_rate = True

    @property
    def needs(self) -> Needs:
        return Needs(ALL_AXES)

    def flow(self, members: Members) -> Floats:
        frames = members.frames
        assert frames.box_rate is not None
        fractions = frames.box.fractions(frames.x, frames.counts)
        return frames.box_rate.positions(fractions, frames.counts)
