"""Checks of single measurements: their bins, groups, flows, spins, counts and temperatures."""

from collections.abc import Iterable, Iterator

import numpy as np

from trajtemp.core.arrays import Floats, dot, ratio
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Frames, Needs
from trajtemp.core.limits import MATTERS
from trajtemp.core.units import MD_UNITS, UNIT_STYLES
from trajtemp.options.motion_words import SPIN
from trajtemp.options.table import TableOptions
from trajtemp.physics import inertia
from trajtemp.physics.bins.derived_bins import innermost
from trajtemp.physics.bins.grid import RADIUS, Grid, half_width
from trajtemp.physics.consistency import STEP_WINDOW, temperature_steps
from trajtemp.physics.dof.rules import DofCount
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.thermal import unfitted_shear
from trajtemp.pipeline.check import BatchCheck, Check, Doubt
from trajtemp.pipeline.kinetic.measure import exact_count
from trajtemp.pipeline.kinetic.measured import Measured, MeasuredBatch, row_terms
from trajtemp.pipeline.plan import Plan

# Temperatures outside these bounds are taken for a mistake, and inside the narrower for likely.
_BELIEVABLE = {"K": (0.5, 5e4), "ε/kB": (1e-3, 100)}
_LIKELY = {"K": (10, 5000), "ε/kB": (0.1, 10)}
_CUT_SHELL = 1.01  # times half the box, beyond which the outer shell is cut enough to tell
_BOX_MOVED = 1e-6  # of its length, which is more than rounding
_TOO_FEW_FOR_SHEAR = 20  # atoms, to fit nine gradients of velocity to
_SHEAR_BY_CHANCE = 12  # over the count: four times the part of T that nine fitted gradients take up
# The range of an energy over a batch, as a part of it, if it is constant and if it surely is not
_CONSTANT, _CHANGING = 1e-6, 1e-3
_POINT_SEMI_AXIS = 0.5  # that LAMMPS dumps for a particle with no shape


class _OfEachMeasurement(BatchCheck):
    def on_batch(self, batch: MeasuredBatch) -> list[Doubt]:
        """Of several doubts on one topic, the last is kept."""
        doubts = (doubt for one in batch.measured for doubt in self.doubts(one, batch))
        return list({doubt.topic: doubt for doubt in doubts if doubt.matters}.values())

    def doubts(self, one: Measured, batch: MeasuredBatch) -> Iterator[Doubt]:
        raise NotImplementedError


class UnsteadyBoxRate(BatchCheck):
    def on_batch(self, batch: MeasuredBatch) -> list[Doubt]:
        if batch.loaded.steady_box:
            return []
        cause = (
            f"{batch.plan.name}: the box's rate is not constant near "
            f"{batch.loaded.frames.place()}, so neighbouring frames give it only roughly"
        )
        return [Doubt("rate", cause, "`profile` does not need it")]


class UngroupedAtoms(_OfEachMeasurement):
    def doubts(self, one: Measured, batch: MeasuredBatch) -> Iterator[Doubt]:
        if one.thermal.members.ungrouped and (groups := one.measurement.partition.groups):
            cause = (
                f"{batch.plan.name}: atoms appear whose {groups.attribute} "
                "was not in the first frame, and --by leaves them out"
            )
            yield Doubt("ungrouped", cause, "Name the groups with --group")


class OutgrownBins(_OfEachMeasurement):
    """Bins that were laid out in the first frame may not fit the later ones."""

    def doubts(self, one: Measured, batch: MeasuredBatch) -> Iterator[Doubt]:
        thermal, name = one.thermal, batch.plan.name
        grid, frames = innermost(thermal.bins), thermal.members.frames
        if not isinstance(grid, Grid):
            return
        _refuse_moved_chunks(grid, frames, name)
        box, shells = frames.box, [one for one in grid.divisions if one.axis == RADIUS]
        across = [
            axis for axis in range(batch.plan.dim) if box.periodic[axis] and axis != grid.axis
        ]
        if shells and across and box.exists and not grid.are_chunks:
            half = half_width(box, across)
            if (reaches := shells[0].edges[-1] > _CUT_SHELL * half).any():
                cause = (
                    f"{name}, {frames.place(int(reaches.argmax()))}: the box has shrunk, so the "
                    "outer shell is cut and its density too low"
                )
                yield Doubt("shells", cause, f"Give --bin-range r 0 {half.min():.4g}")
        if grid.expects_all and (outside := thermal.by_bin(thermal.moments.count)[:, -1]).any():
            frame = int((outside > 0).argmax()) // thermal.members.group_count
            cause = (
                f"{name}, {frames.place(frame)}: atoms lie beyond the bins, which cover the first "
                "frame's box and stay put"
            )
            yield Doubt("outside", cause, "They have no bin; --bin-range makes room for them")


def _refuse_moved_chunks(grid: Grid, frames: Frames, name: str) -> None:
    if grid.box is None:
        return
    box, axes = frames.box, [one.axis for one in grid.divisions if one.axis != RADIUS]
    moves = np.maximum(abs(box.origin - grid.box.origin), abs(box.lengths - grid.box.lengths))
    if (changed := (moves > _BOX_MOVED * grid.box.lengths)[:, axes].any(axis=1)).any():
        raise InputError(
            f"{name}, {frames.place(int(changed.argmax()))}: the box has changed, and "
            "with it the number and the places of LAMMPS's chunks. Give the chunk/atom "
            "`units reduced` or `bound`, or use --bin-width, whose bins stay put."
        )


class DoubtfulCount(Check[int]):
    """What the options and the files leave open about the degrees of freedom."""

    def on_batch(self, batch: MeasuredBatch) -> int | None:
        return batch.number if batch.number == 0 else None

    def add(self, seen: int) -> Iterator[Doubt]:
        system, options = self.run.system, self.run.options
        if isinstance(options, TableOptions):
            has_groups = options.group or options.by
            if options.fix_dof and has_groups:
                cause = "--fix-dof does not say where the constraints are"
                yield Doubt("unplaced", f"{cause}, so groups share it by atom count")
            is_divided = has_groups or options.select or options.binned_axes
            if system.unplaced and system.stated.dof and is_divided:
                cause = (
                    f"{system.stated.dof.source} does not say where its constraints are, "
                    "so groups and bins share them by atom count"
                )
                yield Doubt("unplaced", cause, "To place them, state them")
        states_count = options.extra_dof is not None or options.fix_dof or options.constraints
        if system.stated.count_doubt and not states_count:
            yield Doubt("count", system.stated.count_doubt)


_SMALL_GROUP = "the group is small"


class InexactRule(_OfEachMeasurement):
    """LAMMPS's count of the degrees of freedom against the exact one."""

    _has_noted = False

    def doubts(self, one: Measured, batch: MeasuredBatch) -> Iterator[Doubt]:
        if one.measurement.rule.uses_projector or (batch.number and not _is_worth_recounting(one)):
            return
        try:
            exact = exact_count(one, batch)
        except InputError:
            yield from _without_exact_count(one.measurement, batch.plan.name)
        else:
            yield _against_exact_count(one, exact)

    def add(self, seen: list[Doubt]) -> Iterable[Doubt]:
        """LAMMPS's way to count the momenta is a convention, so its gap goes into the account."""
        for doubt in seen:
            if not doubt.cause.endswith(_SMALL_GROUP):
                yield doubt
            elif doubt.matters and not self._has_noted:
                self._has_noted = True
                self.run.note("rule", f"{doubt.cause} (see --dof-rule)")


def _is_worth_recounting(one: Measured) -> bool:
    """Say whether the exact count of a later batch is cheap, and may be 1% from LAMMPS's."""
    measurement, rule, terms = one.measurement, one.measurement.rule, one.dof.whole
    if not measurement.motion.is_of_atoms:
        return False
    if rule.constraints or measurement.bias.fitted_rotations or measurement.bias.bin_flow_dof.any():
        return False
    if measurement.partition.bins or rule.unplaced or not one.thermal.moments.count.all():
        return True
    # With no empty bin, the rules differ only over momenta and over the means that are kept.
    kept_means = terms.bias[..., np.logical_not(measurement.bias.subtract)].sum(axis=(1, 2))
    gap = kept_means + abs(rule.extra or 0) + rule.dim
    return bool((gap > MATTERS * terms.axes.sum(axis=(1, 2))).any())


def _against_exact_count(one: Measured, exact_dof: DofCount) -> Doubt:
    """Compare the two counts, summed over the batch for each row."""
    measurement, thermal = one.measurement, one.thermal
    partition, members = measurement.partition, thermal.members
    ours, exact = row_terms(measurement, one.dof), row_terms(measurement, exact_dof)
    theirs, true = (
        (terms.axes.sum(axis=-1).clip(0) * exact.atoms.any(axis=-1)).reshape(-1, partition.rows)
        for terms in (ours, exact)
    )
    errors = ratio(true.sum(axis=0), theirs.sum(axis=0), 1.0) - 1
    worst = int(np.abs(errors).argmax())
    cut = np.abs(ours.constraints - exact.constraints).sum()
    gaps = {
        "empty bins count": 0 if thermal.moments.count.all() else (ours.bias - exact.bias).sum(),
        "the group or its bins cut through constrained molecules": cut,
        "the rotation that is removed still counts": thermal.bias.fitted_rotations
        * members.set_count,
        _SMALL_GROUP: np.abs(ours.extra + ours.bias - exact.extra - exact.bias).sum() / 2,
    }
    if measurement.selection.region:
        gaps["`region` ignores constraints"] = 2 * exact.constraints.sum()
    if (held := measurement.rule.constraints) and held.sized is not None:
        gaps["it subtracts the spin of the particles in rigid bodies"] = 2 * cut
    if measurement.motion.spin_bears_losses:
        gaps["it takes from spin what other motion loses"] = 3 * (cut + np.abs(ours.extra).sum())
    if measurement.rule.frozen is not None:
        gaps["frozen atoms count"] = 2 * cut
    where = " in a bin" if partition.bins else ""
    if name := measurement.name(worst * partition.group_count // partition.rows):
        where += f" for {name}"
    cause = (
        f"the {measurement.rule.name} rule gives a temperature {abs(errors[worst]):.1%} "
        f"{'above' if errors[worst] > 0 else 'below'} the exact one{where}, "
        f"as {max(gaps, key=lambda cause: gaps[cause])}"
    )
    remedy = "Use --dof-rule exact unless you need LAMMPS's number"
    return Doubt("rule", cause, remedy, size=abs(errors[worst]))


def _without_exact_count(measurement: Measurement, name: str) -> Iterator[Doubt]:
    rule, motion = measurement.rule, measurement.motion
    if not rule.constraints or rule.constraints.sized is None:
        cause = (
            f"{name}: only parts of some constrained molecules are counted, "
            f"for which the {rule.name} rule is wrong"
        )
        remedy = "--dof-rule exact is right, given whole molecules with positions"
        yield Doubt("rule", cause, remedy)
    elif SPIN not in motion.kinds or motion.spin_bears_losses:
        cause = (
            f"{name}: its rigid bodies hold particles with a size. As in LAMMPS, "
            "their spin is subtracted from the degrees of freedom, which never included it, "
            "so T is too high unless --extra-dof makes up for that"
        )
        yield Doubt("rule", cause, "--motion atoms+spin counts it")


class UnfittedShear(_OfEachMeasurement):
    """A flow that the box's rate does not account for, in the last frame of the first batch."""

    def doubts(self, one: Measured, batch: MeasuredBatch) -> Iterator[Doubt]:
        frames = one.atoms.members.frames
        count = int(frames.counts[-1])
        if batch.number or not one.atoms.bias.needs_box_rate or count <= _TOO_FEW_FOR_SHEAR:
            return
        share = unfitted_shear(one.atoms, len(frames) - 1)
        cause = (
            f"{batch.plan.name}: the atoms do not stream at the box's rate; "
            f"the difference is {share:.0%} of T. The flow may not be developed, "
            "fix deform may have `remap x`, or frames may be too far apart "
            "to count the tilt's flips"
        )
        yield Doubt("flow", cause, "Try `profile`", size=share - _SHEAR_BY_CHANCE / count)


class IdleSpin(_OfEachMeasurement):
    """Spin that never changes, or particles that have none at the end of the first batch."""

    def doubts(self, one: Measured, batch: MeasuredBatch) -> Iterator[Doubt]:
        frames, name = one.atoms.members.frames, batch.plan.name
        starts_at_rest = frames.step[-1] == 0
        if batch.number or SPIN not in one.measurement.motion.kinds or starts_at_rest:
            return
        if _is_uncoupled(frames):
            cause = (
                f"{name}: the energy of spin stays exactly the same while the particles collide, "
                "so it is only what the run started with"
            )
            yield Doubt("spin", cause, "If the run does not turn them, leave it out")
            return
        frames = frames.frame(len(frames) - 1)
        able = inertia.turning_axes(frames, batch.plan.dim).any(axis=1)
        still = able & ~inertia.spin_tensors(frames).any(axis=1) & frames.v.any(axis=1)
        cause = (
            f"{name}: {still.sum():,} of {able.sum():,} particles with a size do not spin, and "
            "count as cold"
        )
        remedy = "If the run does not turn them, leave them or the spin out"
        axes = None if frames.orientations is None else frames.semi_axes
        if axes is not None and (axes[still] == _POINT_SEMI_AXIS).all():
            remedy += (
                ". They may be point particles, for which LAMMPS dumps the shape 1 1 1: "
                "the run's data file, as --top, tells"
            )
        yield Doubt("spin", cause, remedy, size=still.sum() / max(able.sum(), 1))


def _is_uncoupled(frames: Frames) -> bool:
    """Say whether the energy of spin is constant in a batch, and that of translation is not."""
    turning = frames.totals(inertia.spin_tensors(frames)[:, :3].sum(axis=1))
    moving = frames.totals(frames.m * dot(frames.v, frames.v))
    is_constant = turning.any() and np.ptp(turning) < _CONSTANT * turning.max()
    return bool(is_constant and np.ptp(moving) > _CHANGING * moving.max())


class TemperatureJump(Check[Floats]):
    """Where velocities come from positions, that may be a change of the time step."""

    def start(self) -> Needs | None:
        self._recent: Floats = np.zeros((0, 3))
        return Needs() if self.run.plan.differentiates else None

    def on_batch(self, batch: MeasuredBatch) -> Floats:
        """Return the number, the temperature and the degrees of freedom of each frame."""
        energy, dof = (batch.rows[0][name].sum(axis=1) for name in ("twice_ke_over_kb", "dof"))
        return np.stack([batch.loaded.frames.index, energy / np.maximum(dof, 1e-9), dof], axis=1)

    def add(self, seen: Floats) -> Iterator[Doubt]:
        self._recent = recent = np.concatenate([self._recent[1 - STEP_WINDOW :], seen])
        rows, factors = temperature_steps(temperatures=recent[:, 1], dof=recent[:, 2])
        if len(rows):
            frame = int(recent[rows[0], 0])
            cause = (
                f"{self.run.plan.name}: the temperature jumps by a factor of {factors[0]:.3g} "
                f"at frame {frame}. If the time step changed there, T is wrong on one side"
            )
            remedy = (
                f"Take the parts one at a time, with --stop {frame - 4} and --start {frame + 5}, "
                "each with its own --timestep"
            )
            yield Doubt("step", cause, remedy)


def on_magnitude(plan: Plan, temperature: float) -> str | None:
    """Explain a temperature that is absurd for its units."""
    units = plan.converter.units
    low, high = _BELIEVABLE[units.temperature]
    if low <= temperature <= high:
        return None
    if temperature == 0:
        return (
            "the temperature is 0: nothing is left to move. "
            "Were velocities set when it was written?"
        )
    if plan.is_logged and not plan.differentiates:
        return None
    causes = []
    for name in ("real", "metal", "lj") if units != MD_UNITS else ():
        other = UNIT_STYLES[name]
        scale = other.to_energy / other.boltzmann * units.boltzmann / units.to_energy
        coldest, hottest = _LIKELY[other.temperature]
        if coldest < temperature * scale < hottest:
            causes.append(
                f"--units {name} would give {temperature * scale:.4g} {other.temperature}"
            )
    are_grains = plan.converter.shapes.expected and units.name in ("si", "cgs")
    if not causes and are_grains and temperature > high:
        return None  # grains are so heavy that any motion of theirs is that hot
    if not causes:
        if plan.differentiates:
            causes.append("the time between frames may be wrong (--frame-interval)")
        causes.append(f"the masses may not be in {units.mass} (--mass)")
    return (
        f"{temperature:.3g} {units.temperature} is an unlikely temperature. "
        f"Check the units: {', or '.join(causes)}"
    )
