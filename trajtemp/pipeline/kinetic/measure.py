"""The work on one batch: frames in, sums out. It runs on any thread or machine."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from trajtemp.core.frames import ALL_AXES, IDS, LABELS, Needs
from trajtemp.core.record import record
from trajtemp.options.motion_words import SPIN
from trajtemp.physics.dof.rules import DofCount
from trajtemp.physics.measurement import NO_DOF, Measurement
from trajtemp.pipeline.batches import Batch, centre
from trajtemp.pipeline.check import Check
from trajtemp.pipeline.kinetic.loader import load
from trajtemp.pipeline.kinetic.measured import (
    Measured,
    MeasuredBatch,
    check_unknown_atoms,
    dof_in_words,
    measure_atoms,
    negative_dof_error,
    overflow_error,
)
from trajtemp.pipeline.plan import Plan, Result

T = TypeVar("T")


@record
class Work(Generic[T]):
    """Measures a batch. A command gets whatever else it wants from that through ``extra``."""

    plan: Plan
    extra: Callable[[MeasuredBatch], T]
    extra_needs: Needs
    checks: Sequence[Check[Any]] = ()

    def __call__(self, batch: Batch, number: int) -> Result[T]:
        """The checks are shown more of the first batch of a run. So they are of the second, where
        frames are so large that a batch has just one or two."""
        plan, is_opening = self.plan, number == 0 or (number == 1 and len(batch) < 3)
        needs = plan.needs(first_batch=is_opening) | self.extra_needs
        if is_opening:
            needs |= IDS | Needs(ALL_AXES, LABELS)
        loaded = load(plan, batch, needs, stencils=3 if number == 0 else 2)
        check_unknown_atoms(plan, loaded.frames)
        done, words = MeasuredBatch(plan, batch, number, is_opening, loaded, []), ""
        for measurement in plan.measurements:
            done.measured.append(one := measure(measurement, done))
            if number == 0:
                words = words or dof_in_words(measurement, one.thermal, one.dof)
        seen = [check.on_batch(done) for check in self.checks]
        return Result(
            loaded.frames.index,
            loaded.frames.step,
            loaded.frames.time,
            centre(batch[-1]).progress,
            done.rows,
            self.extra(done),
            [one.stencil_sums for one in done.measured if one.stencil_sums],
            words,
            seen,
        )


def measure(measurement: Measurement, batch: MeasuredBatch) -> Measured:
    """The modules for other motions than the atoms' own are imported only if they are needed."""
    plan, motion = batch.plan, measurement.motion
    if motion.divided_kinds:
        from trajtemp.pipeline.kinetic.other_motions import measure_molecules

        one = measure_molecules(measurement, batch)
    else:
        one = measure_atoms(measurement, batch)
    if SPIN in motion.kinds:
        from trajtemp.pipeline.kinetic.other_motions import with_spin

        one = with_spin(one, batch)
    members, dof = one.thermal.members, _in_shown_bins(one.dof, one)
    finite = np.isfinite(one.tensor * plan.converter.units.to_energy).all(axis=(1, 2))
    if not finite.all():
        raise overflow_error(plan, measurement, members, int(finite.argmin()))
    negative = (dof.whole.axes.sum(axis=(1, 2)) < -NO_DOF) & dof.whole.atoms.any(axis=(1, 2))
    if negative.any() and not measurement.partition.bins:
        number = int(negative.argmax())
        raise negative_dof_error(plan, measurement, members, dof.whole, number)
    return replace(one, dof=dof)


def _in_shown_bins(dof: DofCount, one: Measured) -> DofCount:
    if one.thermal.bins.has_outside or one.measurement.partition.within:
        return dof.within(one.thermal.bins.shown)
    return dof


def exact_count(one: Measured, batch: MeasuredBatch) -> DofCount:
    """Count the degrees of freedom again, by the exact rule."""
    exact = replace(one.measurement, rule=batch.plan.exact_rule(one.measurement.rule))
    if exact.motion.is_of_atoms:
        return _in_shown_bins(batch.count(exact, one.thermal), one)
    return measure(replace(exact, motion=replace(exact.motion, spin_bears_losses=False)), batch).dof
