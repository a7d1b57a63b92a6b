"""Velocities as a thermostat sees them: with the bias removed, and scaled with it put back."""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import ratio
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Frames
from trajtemp.core.units import MD_UNITS
from trajtemp.physics.measurement import temperature
from trajtemp.pipeline.kinetic.measured import MeasuredBatch
from trajtemp.write.dump import dump_text


def velocities_text(batch: MeasuredBatch, rescale: float | None) -> bytes:
    """Return a dump of the atoms that count with their thermal velocities or, to ``rescale``, of
    all atoms."""
    thermal, converter = batch.measured[0].thermal, batch.plan.converter
    if rescale is None:
        frames = replace(thermal.members.frames, velocities=thermal.velocities())
    else:
        frames = _rescaled(batch, rescale)
    units = "metal" if converter.units == MD_UNITS else converter.units.name
    return dump_text(frames, units, converter.atoms.ids)


def _rescaled(batch: MeasuredBatch, target: float) -> Frames:
    frames, thermal = batch.loaded.frames, batch.measured[0].thermal
    temperatures = temperature(batch.sums(batch.measured[0], by_bin=False))[:, 0]
    if (cold := temperatures == 0).any():
        raise InputError(
            f"{batch.plan.name}, {frames.place(int(cold.argmax()))}: "
            "there is no thermal motion to rescale. Leave that frame out with --start or --stop."
        )
    # Like fix temp/rescale, leave alone a frame with no degrees of freedom.
    factors = np.sqrt(ratio(target, temperatures, 1.0))[thermal.members.sets, None]
    velocities, rows = frames.v.copy(), thermal.members.rows
    velocities[slice(None) if rows is None else rows] += (factors - 1) * thermal.velocities()
    return replace(frames, velocities=velocities)
