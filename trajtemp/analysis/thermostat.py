"""Velocities as a thermostat sees them: with the bias removed, and scaled with it put back."""

from dataclasses import replace

import numpy as np

from trajtemp.arrays import ratio
from trajtemp.errors import InputError
from trajtemp.frame import Frames
from trajtemp.pipeline.measure import Workbench


def frames_to_write(bench: Workbench) -> Frames:
    """Return the atoms that count with their thermal velocities or, to rescale, all atoms."""
    plan, frames = bench.plan, bench.frames
    applied = bench.apply(replace(plan.series[0], per_bin=False, shown=False))
    thermal = applied.thermal.velocities()
    if plan.rescale is None:
        return replace(applied.thermal.frames, velocities=thermal)
    temperatures = bench.sums(applied).temperature[:, 0]
    for frame in np.flatnonzero(temperatures == 0)[:1]:
        raise InputError(
            f"{plan.name}, {frames.place(frame)}: there is no thermal motion to rescale. "
            "Leave that frame out with --start or --stop."
        )
    # Like fix temp/rescale, leave alone a frame with no degrees of freedom.
    factors = np.sqrt(ratio(plan.rescale, temperatures, 1.0))[applied.thermal.frames.owner, None]
    velocities = frames.v.copy()
    velocities[slice(None) if applied.rows is None else applied.rows] += (factors - 1) * thermal
    return replace(frames, velocities=velocities)
