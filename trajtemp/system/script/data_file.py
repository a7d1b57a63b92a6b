"""What a script makes of its data file: whether it still gives the atoms' sizes and masses, and
the copies that `replicate` adds."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import prod

import numpy as np

from trajtemp.core.arrays import Ints
from trajtemp.core.box import Box
from trajtemp.core.errors import InputError
from trajtemp.core.frame import Frames
from trajtemp.core.topology import Topology
from trajtemp.engines.lammps.records import log_of
from trajtemp.engines.lammps.script import fix_styles
from trajtemp.inputs.opening import read_topology
from trajtemp.system.run import Run
from trajtemp.system.script.state import ScriptState, find_script, script_of

_SET_KEYWORDS = {
    "sizes": {"diameter", "shape", "length", "tri"},
    "masses": {"mass", "density", "density/disc", "smd/mass/density"},
}
_MOST_ATOMS = 10**7  # that are listed for the sake of a dump of a small part of them


def fix_changing(what: str, script: ScriptState) -> str | None:
    """Name a fix that changes the "sizes" or the "masses" while the trajectory is written."""
    for fix in (fix for run in script.runs_read for fix in run.fixes):
        acts_once = fix[:2] == ("adapt", "0") and "reset yes" not in " ".join(fix)
        if _changes(what, fix) and not acts_once:
            return f"fix {fix[0]}"
    return None


def changed_since(what: str, script: ScriptState, path: str) -> bool:
    """Say whether the script changes the "sizes" or the "masses" between the moment of a data
    file and the trajectory, whichever comes first. Of other data files, it tells nothing."""
    lines, places = script.script.lines, _places_of(script, path)
    if not places:
        return False
    places += [run.place for run in script.runs_read] or [len(lines)]
    first, last = min(places), max(places)
    for line in lines[first:last]:
        if line.words[0] == "set" and _SET_KEYWORDS[what] & set(line.words[3:]):
            return True
    between = (run for run in script.script.runs if first < run.place <= last)
    return any(_changes(what, fix) for run in between for fix in run.fixes)


def _changes(what: str, fix: Sequence[str]) -> bool:
    if fix[0] not in ("adapt", "adapt/fep", "set"):
        return False
    if what == "masses":
        return "masses" in fix_styles.effects(*fix)
    return any(word.startswith(("diameter", "shape")) for word in fix)


def _places_of(script: ScriptState, path: str) -> list[int]:
    """Return the places among the script's lines at which the file is read or written. It may be
    of any of them, as the job may have been stopped."""
    places = []
    for number, line in enumerate(script.script.lines):
        has_data_file = line.words[0] in ("read_data", "write_data") and len(line.words) > 1
        if has_data_file and script.means_file(line.words[1], path):
            places.append(number)
    return places


def _replicated_topology(script: ScriptState, frame: Frames) -> Topology | None:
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


def why_sizes_changed(run: Run, data_file: str) -> str:
    """No witness would notice wrong sizes, so with no script the log of this dump is asked."""
    script = script_of(run)
    with suppress(InputError):
        if not script.script.path and (log := log_of(run.file, run.trajectory.frame.size)):
            script = find_script(run.trajectory, log).value
    if fix := fix_changing("sizes", script):
        return f"{fix} changes the sizes"
    if changed_since("sizes", script, data_file):
        return f"{script.name} changes the sizes that {data_file} gives"
    return ""


def script_topology(run: Run) -> tuple[Topology, str] | None:
    """Return the atoms that a script reads or copies, and by which commands."""
    script, options, frame = script_of(run), run.options, run.trajectory.frame
    shaken = script.may_shake or bool(options.shake or set(options.constraints) - {"none"})
    if data := script.data_file(has_types=frame.types is not None, shaken=shaken):
        return read_topology(data, script.script.atom_style), "read_data"
    copied = _replicated_topology(script, frame)
    return (copied, "read_data and replicate") if copied else None
