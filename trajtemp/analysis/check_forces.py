"""The configurational temperature for `check`, where frames hold forces as well as velocities."""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import TrajtempError
from trajtemp.core.frame import FORCES, IDS, Frames
from trajtemp.options.common import InputOptions
from trajtemp.physics.measurement import temperature_terms
from trajtemp.pipeline.configurational.estimator import Estimator, check_finite
from trajtemp.pipeline.configurational.pilot import (
    check_run,
    fit_estimator,
    pilot_size,
    without_flow,
)
from trajtemp.pipeline.plan import Plan
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory


def estimator_for_check(
    system: System, trajectory: OpenTrajectory, plan: Plan, options: InputOptions
) -> Estimator | str:
    """Return the estimator of the plan's first measurement, or why there is none."""
    refs, doubts = trajectory.with_forces(pilot_size(system)), list[str]()
    if len(refs) < 4:
        return "it takes 4 frames with forces"
    try:
        check_run(system, options, lambda message, topic=None: doubts.append(message))
        plan = replace(plan, measurements=(without_flow(plan.measurements[0], plan.dim),))
        pilot = []
        for ref in refs:
            trajectory.fetch(ref)
            pilot.append(plan.converter.frames([ref], FORCES | IDS | plan.measurements[0].needs))
            check_finite(pilot[-1], plan.name)
        if doubts or pilot[0].atoms is None:
            return doubts[0] if doubts else "it takes the ids of the atoms"
        return fit_estimator(system, plan, pilot, plan.converter.resolution(refs[-1])).value
    except TrajtempError as error:
        return str(error).partition(". ")[0]


def force_terms(estimator: Estimator, frames: Frames) -> Floats:
    """Return the numerator and the denominator of T, (F, 2), which are 0 with no forces."""
    if frames.forces is None or frames.positions is None or not np.isfinite(frames.forces.sum()):
        return np.zeros((len(frames), 2))
    sums = estimator.sums(0, frames, estimator.field.terms(frames)[0][0])
    return np.stack([term.sum(axis=1) for term in temperature_terms(sums)], axis=1)
