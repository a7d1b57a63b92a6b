"""Atoms and components that count but do not move thermally: walls, freeze groups and pistons."""

import numpy as np

from trajtemp.checks import MATTERS
from trajtemp.checks.sample import WitnessSample
from trajtemp.core.arrays import Mask
from trajtemp.core.box import Axes
from trajtemp.core.errors import counted
from trajtemp.physics import nonthermal
from trajtemp.system.system import System

_FEWEST = 10  # atoms, which may all lie and move in a plane by design
_FEW_RANGES, _MOST_RANGES = 6, 60  # of ids, in a remedy


def find_walls(sample: WitnessSample) -> dict[str, Mask]:
    """Return the atoms that do not move thermally, by what they do in its place."""
    velocities, positions = sample.velocities, sample.positions
    if len(velocities) > 2:  # a run may start from rest, or from velocities that were set
        velocities, positions = velocities[1:], None if positions is None else positions[1:]
    still = np.asarray(nonthermal.still_components(velocities).all(axis=1))
    stuck = nonthermal.never_integrated(velocities, positions=positions, kinds=sample.types)
    together = nonthermal.moving_together(velocities, noise=np.sqrt(sample.variance))
    if len(together) * _by_chance(sample, axes=3) > 0.1:  # rounding leaves too few velocities
        together[:] = False
    return {
        "stand still": still,
        "move together at the same velocity, as a sliding wall does": together & ~still,
        "keep a constant velocity that never moves them": stuck & ~still & ~together,
    }


def on_walls(sample: WitnessSample, walls: dict[str, Mask], system: System) -> str | None:
    flagged = np.any(list(walls.values()), axis=0)
    if flagged.all() or sample.share(flagged) <= MATTERS + _by_chance(sample, axes=system.dim):
        return None
    present = sample.counted & (sample.weights > 0)
    counts = {what: int((atoms & present).sum()) for what, atoms in walls.items()}
    (what, count), *others = ((what, count) for what, count in counts.items() if count)
    parts = [f"{counted(count, 'atom')} of {present.sum():,} {what}"]
    parts += [f"{count:,} {what}" for what, count in others]
    how = ", as in LAMMPS" if system.is_lammps else ""
    return (
        f"{system.name}: {', and '.join(parts)}. They count{how}, so T is not that of the others. "
        f"If they are walls or frozen, leave them out with {_selection(sample, flagged, system)}"
    )


def on_frozen_axes(sample: WitnessSample, axes: Axes, system: System) -> str | None:
    """Warn of atoms that move, but not along one of the ``axes`` that count."""
    still = nonthermal.still_components(sample.velocities) & axes
    if system.frozen is not None and sample.atoms is not None:
        still &= ~system.frozen[sample.atoms]
    if len(still) < _FEWEST or not still.any():
        return None
    if sample.share(still.sum(axis=1) / sum(axes)) <= MATTERS + _by_chance(sample, axes=1):
        return None
    still &= sample.counted[:, None]
    frozen = still.sum(axis=0) > MATTERS * sample.counted.sum()
    names = "".join(axis for axis, flag in zip("xyz", frozen, strict=True) if flag)
    others = "".join(axis for axis in "xyz"[: system.dim] if axis not in names)
    atoms = np.asarray(still[:, frozen].any(axis=1))
    remedy = f"`partial --keep {others}`"
    if not others:
        remedy = _selection(sample, atoms, system)
    return (
        f"{system.name}: {counted(int(atoms.sum()), 'atom')} of {sample.counted.sum():,} "
        f"stand still along {' or '.join(names)}, as if frozen. "
        f"Those components count, so T is too low. Leave them out with {remedy}"
    )


def _by_chance(sample: WitnessSample, *, axes: int) -> float:
    """Return an upper limit to the share of atoms that only seem still along so many axes."""
    if not sample.variance:
        return 0.0
    chance = nonthermal.chance_of_stillness(
        sample.velocities, masses=sample.masses, noise=np.sqrt(sample.variance)
    )
    return 3 * sample.share(chance**axes)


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
