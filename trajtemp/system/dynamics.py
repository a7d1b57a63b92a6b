"""What the engine held still: frozen components of single atoms, and overall momenta."""

from itertools import islice

import numpy as np

from trajtemp.core.arrays import Mask, totals
from trajtemp.core.errors import InputError, counted
from trajtemp.core.frames import Frames
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import MomentumRemoval, value_of
from trajtemp.core.topology import Topology
from trajtemp.physics.dof.rules import Conserved
from trajtemp.system.run import Run

_FRAMES = 8  # in which a component must not move


def find_frozen(run: Run, atoms: Topology, frame: Frames, dim: int) -> Fact[Mask | None]:
    """Return the frozen components of the system's atoms, (N, 3), or None if none is stated."""
    frozen, rows, dof = run.stated.frozen, run.stated.frozen_rows, run.stated.dof
    if value_of(rows) is None and dof:
        rows = Fact(_held_still(run, frame, dof.value), f"at rest, and not counted in {dof.source}")
    if rows and rows.value is not None and frame.atoms is not None:
        if len(rows.value) != frame.size:
            raise InputError(
                f"{rows.source} has {len(rows.value):,} atoms, but {run.file.name} has "
                f"{frame.size:,}. If it is of another run, give --alone."
            )
        frozen = Fact(frame.by_atom(rows.value * 1.0, len(atoms)) == 1, rows.source)
    if frozen is None:
        return Fact(None)
    assert atoms.masses is not None
    flags = frozen.value & (atoms.masses != 0)[:, None] & (np.arange(3) < dim)
    if not flags.any():
        return Fact(None)
    count = counted(int(flags.any(axis=1).sum()), "atom")
    return Fact(flags, f"{flags.sum():,} components of {count} ({frozen.source})")


def _held_still(run: Run, frame: Frames, dof: float) -> Mask | None:
    """Return the components that never move, if the engine's own count has room for them."""
    missing = 3 * frame.size - dof
    refs = [ref for ref in islice(run.trajectory.ahead(), _FRAMES) if ref.count == frame.size]
    if missing <= 0 or len(refs) < 2:
        return None
    still = np.ones((frame.size, 3), dtype=bool)
    for ref in refs:
        run.trajectory.fetch(ref)
        now, first = ref.file.snapshot(ref), refs[0].file.snapshot(refs[0])
        still &= now.velocities == 0 if now.positions is None else now.positions == first.positions
    return still if 0 < still.sum() <= missing else None


def find_conserved(
    run: Run, atoms: Topology, frozen: Mask | None, dim: int
) -> Fact[Conserved | None]:
    """Return None if no file says. The total momentum is then taken to be conserved."""
    if run.stated.momentum_removal is None and frozen is None:
        return Fact(None)
    fact = run.stated.momentum_removal or Fact(MomentumRemoval(linear=True), "assumed")
    removal = fact.value
    if not removal.linear:
        return Fact(Conserved(0), f"not removed ({fact.source})")
    count, text = dim, "removed"
    if removal.angular:
        count, text = dim * (dim + 1) // 2, "removed, with the angular momentum"
    groups = np.zeros(len(atoms), dtype=np.int64) if removal.groups is None else removal.groups
    if groups.max() > 0:
        text += f", from each of {groups.max() + 1} groups"
    elif frozen is None and groups.min() == 0:
        return Fact(Conserved(count), f"{text} ({fact.source})")
    assert atoms.masses is not None
    free = np.ones((len(atoms), 3)) if frozen is None else ~frozen
    moving = (np.nan_to_num(atoms.masses)[:, None] * free)[groups >= 0]
    masses = totals(groups[groups >= 0], moving, groups.max() + 1)
    return Fact(Conserved(count, groups, masses), f"{text} ({fact.source})")
