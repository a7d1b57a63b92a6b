"""The atoms, molecules and bonds that LAMMPS's `replicate` makes from those of a data file."""

from dataclasses import replace
from math import prod

import numpy as np

from trajtemp.core.arrays import Ints
from trajtemp.core.box import Box
from trajtemp.core.frame import Frames
from trajtemp.core.topology import Topology
from trajtemp.inputs.opening import read_topology
from trajtemp.system.script.state import ScriptState

_MOST_ATOMS = 10**7  # that are listed for the sake of a dump of a small part of them


def replicated_topology(script: ScriptState, frame: Frames) -> Topology | None:
    """Return None unless the dumped atoms are just the copies of the script's data file."""
    replication, changes = script.script.mass_history.replication, script.script.changes
    if not replication or any(run.moment < replication.moment for run in script.runs):
        return None
    hidden = {"id", "molecule", "bonds"} | ({"type"} if frame.types is None else set())
    end = script.runs[-1].moment if script.runs else len(changes)
    later = changes[replication.moment : end]
    if any(change.affects & hidden for change in later):
        return None
    cell = read_topology(replication.path, script.script.atom_style)
    if not 0 < len(cell) * prod(replication.copies) <= max(_MOST_ATOMS, 10 * frame.size):
        return None
    commands = {change.line.words[0] for change in changes[:end]}
    if commands & {"change_box", "read_dump"} or (script.script.resized and not frame.box.exists):
        cell = replace(cell, box=None)
    return _copied(cell, replication.copies)


def _copied(cell: Topology, copies: tuple[int, ...]) -> Topology:
    """Each copy numbers its atoms and molecules on from the highest of the copy before."""
    count = prod(copies)

    def rows(size: int) -> Ints:
        return np.tile(np.arange(size), count)

    def shifted(numbers: Ints, step: int) -> Ints:
        return np.concatenate([numbers + copy * step for copy in range(count)])

    atoms, molecules, box = rows(len(cell)), cell.molecules, cell.box
    if molecules is not None:  # 0 is no molecule, in any copy
        molecules = np.where(molecules[atoms] > 0, shifted(molecules, molecules.max(initial=0)), 0)
    return replace(
        cell,
        ids=shifted(cell.ids, cell.ids.max(initial=0)),
        types=cell.types and cell.types[atoms],
        masses=None if cell.masses is None else cell.masses[atoms],
        charges=None if cell.charges is None else cell.charges[atoms],
        sized=None if cell.sized is None else cell.sized[atoms],
        semi_axes=None if cell.semi_axes is None else cell.semi_axes[atoms],
        molecules=molecules,
        bonds=shifted(cell.bonds, len(cell)),
        bond_types=cell.bond_types and cell.bond_types[rows(len(cell.bonds))],
        angles=shifted(cell.angles, len(cell)),
        angle_types=cell.angle_types and cell.angle_types[rows(len(cell.angles))],
        box=box and Box.single(box.origin[0], box.edges[0] * np.array(copies)[:, None]),
        state=None,
    )
