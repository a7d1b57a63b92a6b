"""Checks of the temperatures themselves: a sudden jump, and a size that is absurd."""

from collections.abc import Iterator

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.frame import Needs
from trajtemp.core.units import MD_UNITS, UNIT_STYLES
from trajtemp.physics.consistency import STEP_WINDOW, temperature_steps
from trajtemp.pipeline.check import Check, Doubt
from trajtemp.pipeline.kinetic.measured import MeasuredBatch
from trajtemp.pipeline.plan import Plan

# Temperatures outside these bounds are taken for a mistake, and inside the narrower for likely.
_BELIEVABLE = {"K": (0.5, 5e4), "ε/kB": (1e-3, 100)}
_LIKELY = {"K": (10, 5000), "ε/kB": (0.1, 10)}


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
