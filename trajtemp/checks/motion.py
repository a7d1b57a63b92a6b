"""The motion of the whole system, and stored velocities against displacements."""

import numpy as np

from trajtemp.checks import MATTERS
from trajtemp.checks.sample import WitnessSample
from trajtemp.core.arrays import Floats, dot
from trajtemp.physics.consistency import drift_energy, flight, rotation_energy
from trajtemp.system.system import System

# Energies of the whole system's motion, over their thermal size. A larger one is a flow.
_REMOVED, _THERMAL, _FLOW = 0.02, 0.25, 6.0


def on_momenta(
    sample: WitnessSample, system: System, subtracted: float, *, removes_mean: bool
) -> str | None:
    """Compare what the whole system conserves with the number that is ``subtracted`` for it.

    A measurement that ``removes_mean`` velocity pays for the momentum, conserved or not.
    """
    dim, velocities, masses = system.dim, sample.velocities, sample.masses
    dof = sample.weights.sum()
    if sample.dof is None or dof <= dim or dim / dof <= MATTERS:
        return None
    drift = drift_energy(velocities=velocities, masses=masses).mean()
    thermal = ((dot(velocities, velocities) @ masses).mean() - drift) / (dof - dim)
    drifts_thermally = _THERMAL * thermal < drift / dim < _FLOW * thermal
    if subtracted >= dim and drifts_thermally and not removes_mean:
        return (
            f"{system.name}: the total momentum is of thermal size, as under a Langevin thermostat "
            f"or in a part of a system. Taking {subtracted:g} degrees of freedom off for it "
            f"makes T {subtracted / (dof - subtracted):.1%} too high. Give --extra-dof 0"
        )
    positions = _in_one_piece(sample)
    if subtracted != dim or drift / dim > _REMOVED * thermal or positions is None:
        return None
    rotation, axes = rotation_energy(velocities=velocities, positions=positions, masses=masses)
    axes = axes if dim == 3 else 1
    if rotation.mean() / axes < _REMOVED * thermal / 4 and axes / (dof - dim) > MATTERS:
        return (
            f"{system.name}: the angular momentum is zero as well as the momentum, "
            f"so T is {axes / (dof - dim):.1%} too low. Give --extra-dof {dim + axes}"
        )
    return None


def _in_one_piece(sample: WitnessSample) -> Floats | None:
    """Return the positions of a cluster, or None if the atoms fill their box."""
    positions = sample.positions
    if positions is None or not sample.box.exists:
        return positions
    counts = np.full(len(positions), positions.shape[1])
    offsets = sample.box.shortest((positions - positions[:, :1]).reshape(-1, 3), counts)
    fractions = offsets.reshape(positions.shape) @ sample.box.inverse * sample.box.periodic
    return offsets.reshape(positions.shape) if np.abs(fractions).max() < 0.45 else None


def on_flight(sample: WitnessSample, system: System, *, uses_positions: bool) -> str | None:
    """Where two frames are close, the velocities must take the atoms from one to the other."""
    if sample.positions is None or len(sample.times) < 2 or len(sample.masses) < 10:
        return None
    time, box = float(sample.times[1] - sample.times[0]), sample.box[1:2]
    if not time > 0:
        return None
    some = slice(None, None, max(len(sample.masses) // 2000, 1))
    velocities, moved = sample.velocities[:2, some], np.diff(sample.positions[:2, some], axis=0)[0]
    moved = box.shortest(moved, np.array([len(moved)]))
    found = flight(
        velocities=velocities, displacements=moved, masses=sample.masses[some], time=time
    )
    if found.memory < 0.8:
        return None
    # The velocities that a run starts with may not yet obey its constraints.
    is_start = system.first.step == 0 and sample.times[0] == system.frame.time[0]
    slack = 0.25 if is_start and (system.constraints or system.unplaced) else 0.1
    if found.alignment > 0.9 and abs(found.scale - 1) > slack:
        return (
            f"{system.name}: atoms move {found.scale:.3g} times as far as their velocities say, "
            f"in frames {time:g} {system.units.time} apart. If that time is right, the velocities "
            f"are in another unit and T should be {found.scale**2:.3g} times as high: "
            "check --units and the file's writer. If not, give --timestep or --frame-interval"
        )
    flown = np.abs(velocities).max() * time
    may_have_wrapped = box.exists and flown > box.lengths[0, : system.dim].min() / 2
    visible = np.abs(velocities).mean() * time > 10 * system.converter.resolution(system.first)
    if system.evidence.rotated:  # which has its own warning
        return None
    if found.alignment < 0.5 and uses_positions and visible and not may_have_wrapped:
        return (
            f"{system.name}: atoms do not move along their velocities, although frames are close. "
            "The positions may have been fitted or rotated, or be of another run. "
            "Use the trajectory as the engine wrote it"
        )
    return None
