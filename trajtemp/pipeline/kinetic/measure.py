"""The work on one batch: frames in, sums out. It runs on any thread or machine."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from trajtemp.checks import bins
from trajtemp.checks.sample import WitnessSample, take_sample
from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.box import ALL_AXES
from trajtemp.core.errors import InputError
from trajtemp.core.frame import IDS, LABELS, Needs
from trajtemp.core.record import record
from trajtemp.formats.base import FrameRef
from trajtemp.options.motion_words import SPIN
from trajtemp.physics.dof.rules import DofCount
from trajtemp.physics.measurement import NO_DOF, Measurement
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.batches import Batch, centre
from trajtemp.pipeline.kinetic import diagnostics
from trajtemp.pipeline.kinetic.loader import load
from trajtemp.pipeline.kinetic.measured import Measured, MeasuredBatch, measure_atoms
from trajtemp.pipeline.plan import Plan

T = TypeVar("T")


@record
class Result(Generic[T]):
    """What comes back from a batch."""

    frame: Ints
    step: Ints
    time: Floats
    progress: float
    sums: list[Sums]  # (F, rows), for each measurement
    stencil_sums: list[Sums]  # likewise, if velocities come from positions
    dof_in_words: str  # of the first frame, in the first batch
    warnings: dict[str, str]  # by topic
    sample: WitnessSample | None  # from the first batches
    reference: Sums | None  # likewise, if the work has such a measurement
    extra: T


@record
class Work(Generic[T]):
    """Measures a batch. A command gets whatever else it wants from that through ``extra``."""

    plan: Plan
    extra: Callable[[MeasuredBatch], T]
    extra_needs: Needs
    reference: Measurement | None = None  # for a witness, in the first batches

    def __call__(self, batch: Batch, number: int) -> Result[T]:
        """The first batch of a run is also checked for pitfalls, and shown to the witnesses. So is
        the second, where frames are so large that a batch has just one or two."""
        plan, first_batch = self.plan, number == 0
        witnessed = first_batch or (number == 1 and len(batch) < 3)
        needs = plan.needs(first_batch=witnessed) | self.extra_needs
        if witnessed:
            needs |= IDS | Needs(ALL_AXES, LABELS)
        loaded = load(plan, batch, needs, stencils=3 if first_batch else 2)
        diagnostics.check_unknown_atoms(plan, loaded.frames)
        done, warnings = MeasuredBatch(plan, loaded, []), diagnostics.on_batch(plan, loaded)
        warnings |= plan.arrivals.warnings(batch) if plan.arrivals else {}
        words = ""
        for measurement in plan.measurements:
            done.measured.append(one := measure(measurement, done))
            warnings |= _warnings(one, done, first_batch)
            if first_batch:
                words = words or diagnostics.dof_in_words(measurement, one.thermal, one.dof)
        sample, reference = None, None
        if witnessed:
            sample = _sample(done, centre(batch[0]))
        if witnessed and self.reference:
            with suppress(InputError):  # atoms that are not selected may lack masses
                reference = done.sums(measure(self.reference, done), by_bin=False)
        return Result(
            loaded.frames.index,
            loaded.frames.step,
            loaded.frames.time,
            centre(batch[-1]).progress,
            [done.sums(one, by_bin=bool(one.measurement.partition.bins)) for one in done.measured],
            [one.stencil_sums for one in done.measured if one.stencil_sums],
            words,
            warnings,
            sample,
            reference,
            self.extra(done),
        )


def measure(measurement: Measurement, batch: MeasuredBatch) -> Measured:
    """The modules for other motions than the atoms' own are imported only if they are needed."""
    plan, motion = batch.plan, measurement.motion
    if motion.divided_kinds:
        from trajtemp.pipeline.kinetic.molecule_motion import measure_molecules

        one = measure_molecules(measurement, batch)
    else:
        one = measure_atoms(measurement, batch)
    if SPIN in motion.kinds:
        from trajtemp.pipeline.kinetic.spin_motion import with_spin

        one = with_spin(one, batch)
    members, dof = one.thermal.members, _in_shown_bins(one.dof, one)
    finite = np.isfinite(one.tensor * plan.converter.units.to_energy).all(axis=(1, 2))
    if not finite.all():
        raise diagnostics.overflow_error(plan, measurement, members, int(finite.argmin()))
    negative = (dof.whole.axes.sum(axis=(1, 2)) < -NO_DOF) & dof.whole.atoms.any(axis=(1, 2))
    if negative.any() and not measurement.partition.bins:
        number = int(negative.argmax())
        raise diagnostics.negative_dof_error(plan, measurement, members, dof.whole, number)
    return replace(one, dof=dof)


def _in_shown_bins(dof: DofCount, one: Measured) -> DofCount:
    if one.thermal.bins.has_outside or one.measurement.partition.within:
        return dof.within(one.thermal.bins.shown)
    return dof


def _exact_count(one: Measured, batch: MeasuredBatch) -> DofCount:
    exact = replace(one.measurement, rule=batch.plan.exact_rule(one.measurement.rule))
    if exact.motion.is_of_atoms:
        return _in_shown_bins(batch.count(exact, one.thermal), one)
    return measure(replace(exact, motion=replace(exact.motion, spin_bears_losses=False)), batch).dof


def _sample(batch: MeasuredBatch, ref: FrameRef) -> WitnessSample | None:
    plan, frames, derivatives = batch.plan, batch.loaded.frames, batch.loaded.derivatives
    if not derivatives and not all((ref.partner or ref).layout.velocities[: plan.dim]):
        return None
    counted = np.zeros(frames.size, dtype=bool)
    for one in batch.measured:
        one.flag_counted(counted)
    rule, dof = plan.measurements[0].rule, None
    shapeless = rule.constraints and frames.positions is None and not rule.constraints.geometry
    if not (rule.constraints or rule.inserted or rule.unplaced) and rule.frozen is None:
        dof = np.full(frames.size, float(plan.dim))
    elif not rule.unplaced and not shapeless:
        with suppress(InputError):  # the frames may hold only parts of constrained molecules
            dof = plan.exact_rule(rule).atom_shares(frames, batch.projector).sum(axis=1)
    return take_sample(
        frames,
        counted=counted,
        dof=dof,
        has_positions=all(ref.layout.positions[: plan.dim]),
        variance=float(derivatives[0].noise.max()) if derivatives else 0.0,
        atom_count=len(plan.converter.atoms),
    )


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
    return bool((gap > 0.01 * terms.axes.sum(axis=(1, 2))).any())


def _warnings(one: Measured, batch: MeasuredBatch, first_batch: bool) -> dict[str, str]:
    plan, measurement, rule = batch.plan, one.measurement, one.measurement.rule
    warnings = diagnostics.on_ungrouped(plan, measurement, one.thermal.members)
    warnings |= bins.on_bins(plan, one.thermal)
    if not rule.uses_projector and (first_batch or _is_worth_recounting(one)):
        try:
            exact = _exact_count(one, batch)
        except InputError:
            warnings |= diagnostics.on_inexact_count(plan, measurement)
        else:
            warnings |= diagnostics.on_rule(measurement, one.thermal, one.dof, exact)
    if first_batch:
        warnings |= diagnostics.on_shear(plan, one.atoms)
    if first_batch and SPIN in measurement.motion.kinds:
        from trajtemp.pipeline.kinetic.spin_motion import on_spin

        warnings |= on_spin(one, plan)
    return warnings
