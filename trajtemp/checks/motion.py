"""Motion that is not what the count assumes: of the whole system, of walls and frozen atoms,
and of atoms that do not go where their velocities point."""

from collections.abc import Iterator

import numpy as np

from trajtemp.checks.sample import WitnessSample
from trajtemp.core.arrays import Floats, Mask, dot
from trajtemp.core.errors import counted
from trajtemp.core.frames import ALL_AXES, Axes, Box
from trajtemp.core.limits import MATTERS
from trajtemp.physics import consistency
from trajtemp.physics.consistency import drift_energy, flight, rotation_energy
from trajtemp.pipeline.check import Doubt
from trajtemp.system.system import System

# Energies of the whole system's motion, over their thermal size. A larger one is a flow.
_REMOVED, _THERMAL, _FLOW = 0.02, 0.25, 6.0
_NO_ROTATION = _REMOVED / 4  # the same for each axis of its rotation
_WIDEST_CLUSTER = 0.45  # of the box from one atom; atoms that fill it reach 0.5
_FEWEST = 10  # atoms, which may all lie and move in a plane by design
_FEW_RANGES, _MOST_RANGES = 6, 60  # of ids, in a remedy
_FLIGHT_ATOMS = 2000  # about so many are followed from one frame to the next
_CLOSE_FRAMES = 0.8  # correlation of their velocities, above which distances are good to 4%
_ALIGNED, _UNALIGNED = 0.9, 0.5  # correlation of the displacements with the velocities
# The part by which distances may be off. A run's first velocities may not yet obey its constraints.
_SLACK, _SLACK_AT_START = 0.1, 0.25
_VISIBLE = 10  # steps of the grid of rounded positions, for a displacement to have a direction
_MOST_ALIKE = 0.1  # atoms that rounding may make alike, beyond which it leaves too few velocities
_CHANCE_MARGIN = 3  # from the expected share of atoms that only seem still to its upper limit


def on_momenta(
    sample: WitnessSample, system: System, subtracted: float, *, removes_mean: bool
) -> Iterator[Doubt]:
    """Compare what the whole system conserves with the number that is ``subtracted`` for it.

    A measurement that ``removes_mean`` velocity pays for the momentum, conserved or not.
    """
    dim, velocities, masses = system.dim, sample.velocities, sample.masses
    dof = sample.weights.sum()
    if sample.dof is None or dof <= dim or dim / dof <= MATTERS:
        return
    drift = drift_energy(velocities=velocities, masses=masses).mean()
    thermal = ((dot(velocities, velocities) @ masses).mean() - drift) / (dof - dim)
    drifts_thermally = _THERMAL * thermal < drift / dim < _FLOW * thermal
    if subtracted >= dim and drifts_thermally and not removes_mean:
        cause = (
            f"{system.name}: the total momentum is of thermal size, as under a Langevin thermostat "
            f"or in a part of a system. Taking {subtracted:g} degrees of freedom off for it "
            f"makes T {subtracted / (dof - subtracted):.1%} too high"
        )
        yield Doubt("momentum", cause, "Give --extra-dof 0")
        return
    positions = _in_one_piece(sample)
    if subtracted != dim or drift / dim > _REMOVED * thermal or positions is None:
        return
    rotation, axes = rotation_energy(velocities=velocities, positions=positions, masses=masses)
    axes = axes if dim == 3 else 1
    if rotation.mean() / axes < _NO_ROTATION * thermal:
        cause = (
            f"{system.name}: the angular momentum is zero as well as the momentum, "
            f"so T is {axes / (dof - dim):.1%} too low"
        )
        yield Doubt("momentum", cause, f"Give --extra-dof {dim + axes}", size=axes / (dof - dim))


def _in_one_piece(sample: WitnessSample) -> Floats | None:
    """Return the positions of a cluster, or None if the atoms fill their box."""
    positions = sample.positions
    if positions is None or not sample.box.exists:
        return positions
    counts = np.full(len(positions), positions.shape[1])
    offsets = sample.box.shortest((positions - positions[:, :1]).reshape(-1, 3), counts)
    fractions = offsets.reshape(positions.shape) @ sample.box.inverse * sample.box.periodic
    return offsets.reshape(positions.shape) if np.abs(fractions).max() < _WIDEST_CLUSTER else None


def on_flight(sample: WitnessSample, system: System, *, uses_positions: bool) -> Iterator[Doubt]:
    """Where two frames are close, the velocities must take the atoms from one to the other."""
    if sample.positions is None or len(sample.times) < 2 or len(sample.masses) < _FEWEST:
        return
    time, box = float(sample.times[1] - sample.times[0]), sample.box[1:2]
    if not time > 0:
        return
    some = slice(None, None, max(len(sample.masses) // _FLIGHT_ATOMS, 1))
    velocities, masses = sample.velocities[:2, some], sample.masses[some]
    moved, *others = _own_displacements(sample.positions[:2, some], sample.box[:2])
    flights = (
        flight(velocities=velocities, displacements=one, masses=masses, time=time)
        for one in (moved, *others)
    )
    found = max(flights, key=lambda one: one.alignment)
    if found.memory < _CLOSE_FRAMES:
        return
    is_start = system.first.step == 0 and sample.times[0] == system.frame.time[0]
    slack = _SLACK_AT_START if is_start and (system.constraints or system.unplaced) else _SLACK
    if found.alignment > _ALIGNED and abs(found.scale - 1) > slack:
        cause = (
            f"{system.name}: atoms move {found.scale:.3g} times as far as their velocities say, "
            f"in frames {time:g} {system.units.time} apart"
        )
        remedy = (
            "If that time is right, the velocities "
            f"are in another unit and T should be {found.scale**2:.3g} times as high: "
            "check --units and the file's writer. If not, give --timestep or --frame-interval"
        )
        yield Doubt("flight", cause, remedy)
        return
    flown = np.abs(velocities).max() * time
    may_have_wrapped = box.exists and flown > box.lengths[0, : system.dim].min() / 2
    # A first frame on a lattice has short numbers, which say nothing of how others are rounded.
    resolution = min(
        system.converter.resolution(system.first), np.abs(moved[moved != 0]).min(initial=np.inf)
    )
    visible = np.abs(velocities).mean() * time > _VISIBLE * resolution
    if system.evidence.rotated:  # which has its own warning
        return
    if found.alignment < _UNALIGNED and uses_positions and visible and not may_have_wrapped:
        cause = (
            f"{system.name}: atoms do not move along their velocities, although frames are close. "
            "The positions may have been fitted or rotated, or be of another run"
        )
        yield Doubt("flight", cause, "Use the trajectory as the engine wrote it")


def _own_displacements(positions: Floats, box: Box) -> Iterator[Floats]:
    """Yield those between two frames, (N, 3), for each way in which a changing box may carry the
    atoms: not at all, along its periodic axes, or along all."""
    (before, after), counts = positions, np.array([positions.shape[1]])
    yield box[1:].shortest(after - before, counts)
    if box.exists:
        carried = box[1:].positions(box[:1].fractions(before, counts), counts) - before
        for axes in (box.periodic, ALL_AXES):
            yield box[1:].shortest(after - before - carried * axes, counts)


def find_walls(sample: WitnessSample) -> dict[str, Mask]:
    """Return the atoms that do not move thermally, by what they do in its place."""
    velocities, positions = sample.velocities, sample.positions
    if len(velocities) > 2:  # a run may start from rest, or from velocities that were set
        velocities, positions = velocities[1:], None if positions is None else positions[1:]
    still = np.asarray(consistency.still_components(velocities).all(axis=1))
    stuck = consistency.never_integrated(velocities, positions=positions, kinds=sample.types)
    together = consistency.moving_together(velocities, noise=np.sqrt(sample.variance))
    if len(together) * _by_chance(sample, axes=3) > _MOST_ALIKE:
        together[:] = False
    return {
        "stand still": still,
        "move together at the same velocity, as a sliding wall does": together & ~still,
        "keep a constant velocity that never moves them": stuck & ~still & ~together,
    }


def on_walls(sample: WitnessSample, walls: dict[str, Mask], system: System) -> Iterator[Doubt]:
    flagged = np.any(list(walls.values()), axis=0)
    if flagged.all() or sample.share(flagged) <= MATTERS + _by_chance(sample, axes=system.dim):
        return
    present = sample.counted & (sample.weights > 0)
    counts = {what: int((atoms & present).sum()) for what, atoms in walls.items()}
    (what, count), *others = ((what, count) for what, count in counts.items() if count)
    parts = [f"{counted(count, 'atom')} of {present.sum():,} {what}"]
    parts += [f"{count:,} {what}" for what, count in others]
    how = ", as in LAMMPS" if system.conventions.dof_rule == "lammps" else ""
    cause = (
        f"{system.name}: {', and '.join(parts)}. They count{how}, so T is not that of the others"
    )
    way = _selection(sample, flagged, system)
    yield Doubt("walls", cause, f"If they are walls or frozen, leave them out with {way}")


def on_frozen_axes(sample: WitnessSample, axes: Axes, system: System) -> Iterator[Doubt]:
    """Warn of atoms that move, but not along one of the ``axes`` that count."""
    still = consistency.still_components(sample.velocities) & axes
    if system.frozen is not None and sample.atoms is not None:
        still &= ~system.frozen[sample.atoms]
    if len(still) < _FEWEST or not still.any():
        return
    if sample.share(still.sum(axis=1) / sum(axes)) <= MATTERS + _by_chance(sample, axes=1):
        return
    still &= sample.counted[:, None]
    frozen = still.sum(axis=0) > MATTERS * sample.counted.sum()
    names = "".join(axis for axis, flag in zip("xyz", frozen, strict=True) if flag)
    others = "".join(axis for axis in "xyz"[: system.dim] if axis not in names)
    atoms = np.asarray(still[:, frozen].any(axis=1))
    way = f"`partial --keep {others}`" if others else _selection(sample, atoms, system)
    cause = (
        f"{system.name}: {counted(int(atoms.sum()), 'atom')} of {sample.counted.sum():,} "
        f"stand still along {' or '.join(names)}, as if frozen. "
        f"Those components count, so T is too low"
    )
    yield Doubt("frozen axes", cause, f"Leave them out with {way}")


def _by_chance(sample: WitnessSample, *, axes: int) -> float:
    """Return an upper limit to the share of atoms that only seem still along so many axes."""
    if not sample.variance:
        return 0.0
    chance = consistency.chance_of_stillness(
        sample.velocities, masses=sample.masses, noise=np.sqrt(sample.variance)
    )
    return _CHANCE_MARGIN * sample.share(chance**axes)


def _selection(sample: WitnessSample, flagged: Mask, system: System) -> str:
    """Return the option that leaves some atoms out, spelt out if that is short."""
    types = np.unique(sample.types[flagged])
    if system.frame.types and not np.isin(sample.types[~flagged], types).any():
        return f"--select 'not type {' '.join(sample.type_names[code] for code in types)}'"
    if sample.atoms is None:
        return "--select"
    keyword, numbers = "index", sample.atoms[flagged]
    if system.file.keyed_by_id:
        keyword, numbers = "id", system.atoms.ids[numbers]
    ranges = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    if len(ranges) > _FEW_RANGES and (slab := _slab(sample, ~flagged)):
        return f"--select '{slab}'"
    if len(ranges) > _MOST_RANGES:
        return "--select mobile"
    return f"--select 'not {keyword} {' '.join(f'{one[0]}:{one[-1]}' for one in ranges)}'"


def _slab(sample: WitnessSample, kept: Mask) -> str | None:
    """Return a selection of a slab that holds just the ``kept`` atoms, if there is one."""
    if sample.positions is None:
        return None
    for axis, coordinates in zip("xyz", sample.positions[0].T, strict=True):
        low, high, others = coordinates[kept].min(), coordinates[kept].max(), coordinates[~kept]
        below, above = others[others < low], others[others > high]
        if len(below) + len(above) == len(others):
            bounds = [f"prop {axis} > {(below.max() + low) / 2:.6g}"] if len(below) else []
            if len(above):
                bounds.append(f"prop {axis} < {(above.min() + high) / 2:.6g}")
            return " and ".join(bounds)
    return None
