"""Whether frames are one MD step apart, so that differences give the engine's own velocities.

A Verlet integrator's velocity is exactly (x₊ − x₋) / 2Δt, however stiff the bonds. The half-step
velocities of a leap-frog integrator are (x₊ − x) / Δt and (x − x₋) / Δt.
"""

import math
from itertools import pairwise

import numpy as np

from trajtemp.core.provenance import Warn
from trajtemp.core.record import record
from trajtemp.core.stated import value_of
from trajtemp.formats.base import FrameRef
from trajtemp.physics.graph import pair_keys
from trajtemp.system.system import System
from trajtemp.system.timing.displacements import first_displacements
from trajtemp.system.trajectory import OpenTrajectory

_FRAMES = 6
# The longest usual time steps: in fs for an atom of 1 amu, and in Lennard-Jones units.
_FLEXIBLE_HYDROGEN_FS, _OTHER_FS, _LJ_STEP = 1.3, 2.6, 0.02
_LONGEST_STABLE = 2  # times those
_SMALLEST_SPAN = 0.45  # of the grid; over less, the two ends' rounding errors are not independent


@record
class OneStep:
    """How frames that are one step apart give T, and what is open to doubt in that."""

    half_steps: bool  # whether T is the mean over the two half steps, and not that at the step
    certain: bool  # whether something more than the numbers of the steps says that they are
    integrator_known: bool  # whether something says which of the two the engine reports
    random_forces_exact: bool  # whether a thermostat's random forces are known to do no harm


def find_one_step(system: System, trajectory: OpenTrajectory, warn: Warn) -> OneStep | None:
    """Converters number frames 0, 1, 2, and respa takes inner steps. So the steps of a file are
    believed without a second source only if the interval is a usual time step for its atoms."""
    refs, file, clock = trajectory.sample(_FRAMES), system.file, system.converter.clock
    stated = system.stated
    certain = clock.every_step or bool(value_of(stated.every_step))
    if len(refs) < 2 or not (certain or _numbered_by_one(refs)):
        return None
    if refs[0].step is not None and not _numbered_by_one(refs):
        return None
    interval = clock.time(refs[1]) - clock.time(refs[0])
    if not interval > 0 or value_of(stated.inner_steps):
        return None
    timestep = _stated_timestep(system)
    if timestep and interval > 1.5 * timestep and not clock.every_step:
        return None
    certain |= timestep is not None and math.isclose(interval, timestep, rel_tol=1e-3)
    if not certain and not _is_usual_step(system, interval):
        if _is_usual_step(system, interval / _LONGEST_STABLE):
            warn(
                f"{system.name}: its steps go up by one, but look too long for single MD steps. "
                "If they are single steps, T may be several percent above the engine's; "
                f"to say so, {how_to_state_it(system)}"
            )
        return None

    half_steps = value_of(stated.half_step_temperature)
    if half_steps is None and (
        system.conventions.reports_whole_steps or not file.half_step_temperature
    ):
        half_steps = False
    integrator_known = half_steps is not None
    if half_steps is None:
        half_steps = True  # as is usual for this format
    if _drowned_by_rounding(system, trajectory, steps=1 if half_steps else 2):
        return None
    slopes = stated.slopes_are_velocities
    if slopes and not slopes.value:
        if slopes.warning:
            warn(slopes.warning)
        return None
    return OneStep(half_steps, certain, integrator_known, random_forces_exact=slopes is not None)


def how_to_state_it(system: System) -> str:
    """Return the remedy for a doubt about whether frames are one step apart."""
    if system.conventions.has_script and not system.stated.lists_dynamics:
        return "give the script as --input"
    return "give --timestep and --frame-interval with the same value"


def _numbered_by_one(refs: list[FrameRef]) -> bool:
    """Say whether the steps of these frames go up by one."""
    steps = [ref.step for ref in refs if ref.step is not None]
    return len(steps) > 1 and all(after == before + 1 for before, after in pairwise(steps))


def _stated_timestep(system: System) -> float | None:
    """Return the time step that the engine's own input gives, in the run's unit."""
    stated = system.stated
    if stated.inner_steps:  # so the kind of integrator is known
        return value_of(stated.timestep)
    return stated.timestep_ps.value / system.units.ps if stated.timestep_ps else None


def _is_usual_step(system: System, interval: float) -> bool:
    bonds, detected, units = system.bonds, system.evidence.detected, system.units
    if not units.atomistic:
        return units.name != "lj" or interval <= _LJ_STEP
    flexible = bonds.hydrogen.copy()
    if detected:
        fixed = np.isin(pair_keys(bonds.pairs), pair_keys(detected.bonds))
        flexible[bonds.pairs[fixed]] = False
    longest = np.where(flexible, _FLEXIBLE_HYDROGEN_FS, _OTHER_FS) * np.sqrt(bonds.masses)
    moving = (bonds.masses > 0) & ~bonds.sites
    return bool((interval * units.ps * 1e3 <= longest[moving]).all())


def _drowned_by_rounding(system: System, trajectory: OpenTrajectory, *, steps: int) -> bool:
    """Say whether the heavier atoms move too little in so many steps for the file's grid."""
    moves = first_displacements(system, trajectory, 3)
    if moves is None:
        return False
    # Rounding adds q²/6 to each component's mean square. A wrapped atom counts as a fast one.
    squares = np.minimum(moves.steps**2, (3 * moves.resolution) ** 2).mean(axis=(0, 2))
    square = np.average(squares, weights=moves.masses) - moves.resolution**2 / 6
    return bool(steps**2 * square < (_SMALLEST_SPAN * moves.resolution) ** 2)
