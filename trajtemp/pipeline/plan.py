"""A plan: all that a worker needs to turn frames into sums. And the result that it sends back."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from trajtemp.core import limits
from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.errors import InputError, UsageError, known
from trajtemp.core.frames import ALL_AXES, IDS, NO_AXES, Axes, Needs, either
from trajtemp.core.provenance import Provenance
from trajtemp.core.record import record
from trajtemp.formats.base import FrameRef
from trajtemp.physics.bias import LinearFlow
from trajtemp.physics.differences.stencils import REACH, AffineRemap
from trajtemp.physics.dof.constraints import Constraints
from trajtemp.physics.dof.rules import ExactRule, Rule
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.sums import Sums
from trajtemp.system.atoms.shapes import with_discs
from trajtemp.system.converter import Converter
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory

if TYPE_CHECKING:
    from trajtemp.system.timing.positions import OneStep

T = TypeVar("T")

_SPARSE = 100  # bins for each atom, at which nearly every atom is alone in its own
# Results that may yet be refused are held back until so many atoms, or rows, have been seen.
TRIAL_ATOMS, TRIAL_ROWS = 20_000_000, 200_000


@record
class Plan:
    name: str  # of the trajectory
    converter: Converter
    measurements: tuple[Measurement, ...]
    dim: int
    bonds: Ints
    paired: bool  # whether velocities come from a second file
    differentiates: bool  # whether they come from positions
    is_logged: bool = False  # whether the run's own log gives its units and masses
    remap: AffineRemap | None = None  # if they do
    one_step: "OneStep | None" = None  # if they do, and the frames are one MD step apart
    forces_error: float | None = None  # if T comes from forces, the most that a mean may have
    recorded: bool = False  # whether T is the engine's own, with no atoms to measure

    @property
    def constraints(self) -> Constraints | None:
        return self.measurements[0].rule.constraints

    @cached_property
    def needs_box_rate(self) -> bool:
        return any(one.bias.needs_box_rate for one in self.measurements)

    @property
    def reach(self) -> int:
        """How many neighbours a frame needs on either side."""
        return REACH if self.differentiates else int(self.needs_box_rate)

    def exact_rule(self, rule: Rule) -> ExactRule:
        """Return the exact rule in place of one of the measurements', the same one each time."""
        return self._exact_rules.setdefault(rule, ExactRule.like(rule))

    @cached_property
    def _exact_rules(self) -> dict[Rule, ExactRule]:
        return {}

    def needs(self, *, first_batch: bool) -> Needs:
        """Return the least that must be read. The first batch is also counted by the exact rule."""
        needs = IDS if self.differentiates else Needs()
        for one in self.measurements:
            needs |= one.needs | (self.exact_rule(one.rule) if first_batch else one.rule).needs
        return needs

    @cached_property
    def _required(self) -> tuple[Axes, Axes]:
        """The components of position and of velocity without which a frame gives no row."""
        positions, velocities = NO_AXES, NO_AXES
        for one in self.measurements:
            positions = either(positions, one.needs.positions)
            velocities = either(velocities, one.bias.keep)
            # How a molecule's degrees of freedom fall on the axes depends on how it is turned.
            if one.rule.constraints and one.rule.uses_projector and one.bias.keep != ALL_AXES:
                positions = ALL_AXES
        return (ALL_AXES, NO_AXES) if self.differentiates else (positions, velocities)

    def lacks(self, ref: FrameRef) -> str | None:
        """Name what a frame is missing."""
        held = (ref.partner or ref).layout.velocities
        if held == ref.layout.positions == ALL_AXES:
            return None
        positions, velocities = self._required
        if not self._covers(held, velocities) or (self.paired and not ref.partner):
            return "velocities"
        return None if self._covers(ref.layout.positions, positions) else "positions"

    def _covers(self, held: Axes, wanted: Axes) -> bool:
        return either(held, wanted)[: self.dim] == held[: self.dim]


def plan_of(
    system: System,
    trajectory: OpenTrajectory,
    measurements: Sequence[Measurement],
    provenance: Provenance,
) -> Plan:
    """Return the part of a plan that does not depend on where velocities come from."""
    if (cells := sum(one.cells_per_frame for one in measurements)) > limits.BINS:
        raise UsageError(f"groups times bins make {cells:,}, and the limit is {limits.BINS:,}.")
    for one in measurements:
        _check_bins(one, system)
    shapes = with_discs(system.converter.shapes, system.stated, measurements, provenance.warn)
    converter = replace(system.converter, shapes=shapes)
    if any(one.selection.region or isinstance(one.bias, LinearFlow) for one in measurements):
        from trajtemp.system.wrapping import find_wrap

        converter = replace(converter, wrap=find_wrap(system, trajectory, provenance))
    return Plan(
        name=system.name,
        converter=converter,
        measurements=tuple(measurements),
        dim=system.dim,
        bonds=system.atoms.bonds,
        paired=trajectory.partners is not None,
        differentiates=trajectory.differentiates,
        is_logged=system.is_logged,
    )


def make_plan(
    system: System,
    trajectory: OpenTrajectory,
    measurements: Sequence[Measurement],
    provenance: Provenance,
) -> Plan:
    plan = plan_of(system, trajectory, measurements, provenance)
    if not plan.paired and not system.file.separate_write_intervals:
        _check_columns(system.first, plan)
    if plan.reach:
        known(system.converter.clock.unknown)
    if plan.differentiates:
        from trajtemp.system.timing.positions import find_one_step, find_remap

        remap = find_remap(system, trajectory, [one.bias for one in measurements])
        one_step = find_one_step(system, trajectory, provenance.warn)
        return replace(plan, remap=provenance.use("box", remap), one_step=one_step)
    if plan.paired:
        from trajtemp.system.pairing_check import check_pairing

        check_pairing(system, trajectory, provenance.warn)
    file = trajectory.partners.first if trajectory.partners else trajectory.file
    where = f"from {file.name}" if plan.paired else "stored"
    provenance.note("velocities", ", ".join(filter(None, (where, file.velocity_remark))))
    return plan


def _check_bins(measurement: Measurement, system: System) -> None:
    """Refuse so many bins that counting their degrees of freedom takes gigabytes, to find none."""
    bins, atoms = measurement.bias.bins.size, system.frame.size
    may_serve = measurement.partition.bins and not measurement.rule.uses_projector  # as a map
    if bins >= limits.SPARSE_BINS and bins > _SPARSE * atoms and not may_serve:
        raise InputError(
            f"{system.name} has {atoms:,} atoms for {bins:,} bins, so nearly every atom would be "
            "alone in its bin, with no degrees of freedom. Use fewer bins."
        )


def _check_columns(first: FrameRef, plan: Plan) -> None:
    """Refuse a file whose frames all hold the same, if the first cannot serve."""
    if (missing := plan.lacks(first)) is None:
        return
    columns = ""
    if first.file.keyed_by_id:
        columns = f" (its columns are {' '.join(first.layout.columns) or 'unnamed'})"
    if missing == "velocities" or plan.differentiates:
        remedy = "Add vx vy vz to the dump command, under those names, and write it again"
        if first.layout.velocities[:2] == (True, True):
            remedy += ", or give --dim 2"
        raise InputError(f"{plan.name} lacks velocities{columns}. {remedy}.")
    if any(
        one.motion.uses_positions and not any(one.bins.needs.positions) for one in plan.measurements
    ):
        raise InputError(
            f"{plan.name} lacks the positions that tell rotation from vibration{columns}. "
            "Write x y z too, or take the two together with --motion rotation+vibration."
        )
    raise InputError(
        f"{plan.name} lacks the positions that this style needs{columns}. "
        "Write x y z too, or give it as --velocities beside a trajectory. "
        "Without bins, `temp`, `com` and `partial` need none."
    )


@record
class Result(Generic[T]):
    """What comes back from a batch."""

    frame: Ints
    step: Ints
    time: Floats
    progress: float
    sums: list[Sums]  # (F, rows), for each measurement
    extra: T  # whatever else the command wants of each batch
    stencil_sums: Sequence[Sums] = ()  # likewise, if velocities come from positions
    dof_in_words: str = ""  # of the first frame, in the first batch
    seen: Sequence[Any] = ()  # by each check
