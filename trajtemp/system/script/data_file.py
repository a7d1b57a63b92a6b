"""What a script makes of its data file and of its other sources of masses: whether they still
hold during the run, and the copies that `replicate` adds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from trajtemp.core.arrays import Ints, Labels
from trajtemp.core.errors import Unknown
from trajtemp.core.frames import Box, Frames
from trajtemp.core.provenance import Warn
from trajtemp.core.topology import Topology
from trajtemp.engines.lammps.atom_styles import has_own_masses
from trajtemp.engines.lammps.script import fix_styles
from trajtemp.engines.lammps.script.model import FromFile, OwnMass, UnreadSystem
from trajtemp.formats.mdanalysis.selection import matching_types
from trajtemp.inputs.opening import read_topology
from trajtemp.system.atoms.mass_table import WITHHELD, MassSource
from trajtemp.system.run import Run
from trajtemp.system.script.state import ScriptState, script_of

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
    script = script_of(run)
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


def with_script_sources(
    run: Run, topology_source: MassSource | None, aliases: Mapping[str, str]
) -> list[MassSource | None]:
    """Return the script's sources and the topology's, in order of precedence.

    The script comes first, but --top takes the place of its data and restart files.
    """
    masses = _masses_in_force(run)
    before: dict[str, dict[str, float]] = {}
    after: dict[str, dict[str, float]] = {}
    for word, mass in masses.items():
        origin = mass.path if isinstance(mass, FromFile) else script_of(run).name
        if isinstance(mass, FromFile) and mass.is_potential:
            origin = f"the potential file {origin}"
        side = after if _yields_to_topology(run, mass) else before
        # NaN keeps an earlier range of types from standing in for those of another source.
        table = side.setdefault(origin, dict.fromkeys(masses, np.nan))
        table[word] = WITHHELD if isinstance(mass, Unknown) else float(mass)
    return [
        *(_source(run, origin, table, aliases) for origin, table in before.items()),
        topology_source,
        *(_source(run, origin, table, aliases) for origin, table in after.items()),
    ]


def refuse_unknown(run: Run, frame: Frames, aliases: Mapping[str, str]) -> None:
    """Raise the script's reason why some atoms of a frame have no mass, if it has one."""
    masses = _masses_in_force(run)
    reasons = {word: mass for word, mass in masses.items() if isinstance(mass, Unknown)}
    if frame.types is not None:
        lacking = tuple(frame.types[np.isnan(frame.m)].present())
        for word, reason in reversed(reasons.items()):
            if matching_types([word], lacking, aliases):
                raise reason
    if reasons:
        raise next(iter(reasons.values()))


def _masses_in_force(run: Run) -> Mapping[str, float | Unknown]:
    """Leave out the masses by type where LAMMPS used masses by atom in their place."""
    script, topology, style = script_of(run), run.topology, script_of(run).script.atom_style
    by_atom = topology and topology.shares_types and topology.masses is not None
    if by_atom and (run.options.top or _was_written_with_these_masses(run)):
        return {}
    undecided = not style and topology and topology.unknown_masses
    if has_own_masses(style or ""):
        return _own_masses(script)
    if by_atom or undecided:
        return {word: mass for word, mass in script.masses.items() if isinstance(mass, Unknown)}
    return script.masses


def _own_masses(script: ScriptState) -> Mapping[str, float | Unknown]:
    """Masses that were given to whole types hold until a fix or a file adds or retypes atoms."""
    own = [mass for mass in script.masses.values() if isinstance(mass, OwnMass)]
    changes = script.script.changes
    # The fixes that add atoms to a poured system were followed where they were defined.
    poured = len(script.masses) == len(own) == 1 and own[0].is_poured
    followed = ("set", "create_atoms", "run") if poured else ("set", "create_atoms")
    for change in changes[min((mass.moment for mass in own), default=len(changes)) :]:
        if "type" in change.affects and change.line.words[0] not in followed:
            if all(isinstance(one, OwnMass) and one.is_default for one in script.masses.values()):
                return {}
            cause = "the atoms have masses of their own, and may be added to or retyped here"
            return {"*": change.line.unknown(cause, "Dump a mass column.")}
    return {
        word: mass for word, mass in script.masses.items() if isinstance(mass, OwnMass | Unknown)
    }


def _yields_to_topology(run: Run, mass: float | Unknown) -> bool:
    if isinstance(mass, FromFile):
        return bool(run.options.top) and not mass.is_potential
    if isinstance(mass, UnreadSystem) and run.options.top:
        return True
    return isinstance(mass, Unknown) and _was_written_with_these_masses(run)


def _was_written_with_these_masses(run: Run) -> bool:
    """Say whether the topology is a data file that the script wrote with the run's masses."""
    script, topology = script_of(run), run.topology
    if not topology or not topology.shares_types or not script.script.path:
        return False
    for name, saved in script.script.mass_history.saved.items():
        if script.means_file(name, topology.name):
            return saved.masses == script.masses
    return False


def _source(
    run: Run, origin: str, by_type: dict[str, float], aliases: Mapping[str, str]
) -> MassSource:
    source = MassSource(origin, by_type=by_type, withholds=WITHHELD in by_type.values())
    types, topology = run.trajectory.frame.types, run.topology
    listed = topology.types if topology else None
    if types is None and listed is None:
        masses = set(by_type.values())  # LAMMPS runs only if every type has one
        is_whole = script_of(run).script.path or "*" in by_type
        return replace(source, by_type={"*": masses.pop()} if len(masses) == 1 and is_whole else {})
    named = types and not any(name.isdecimal() or name in aliases for name in types.present())
    if named and listed and topology and topology.shares_types:  # by elements, as in an XYZ file
        return replace(source, by_atom=listed.look_up(source.table(listed, aliases), np.nan))
    dumps = script_of(run).script.dumps.of(run.file.name)
    if named and len(dumps) == 1:
        return replace(source, by_type=by_type | _by_element(source, dumps[0].elements, aliases))
    return source


def _by_element(
    source: MassSource, elements: Sequence[str], aliases: Mapping[str, str]
) -> dict[str, float]:
    """Return the mass under each name of `dump_modify element` whose types all have the same."""
    numbers = [str(number + 1) for number in range(len(elements))]
    table = source.table(Labels.of(np.array(numbers, dtype=str)), aliases)
    masses: dict[str, set[float]] = {}
    for number, name in zip(numbers, elements, strict=True):
        masses.setdefault(name, set()).add(table.get(number, np.nan))
    return {name: found.pop() for name, found in masses.items() if len(found) == 1}


def warn_of_changes(run: Run, data_file: str, warn: Warn) -> None:
    """The script's own `set` commands are followed, unless --top takes their place."""
    script = script_of(run)
    if fix := fix_changing("masses", script):
        warn(
            f"{script.name}: {fix} changes masses during the run, and those of {data_file} are "
            "used. T is wrong for the atoms of that fix: dump a mass column"
        )
    elif run.options.top and changed_since("masses", script, data_file):
        warn(
            f"{script.name} changes the masses that {data_file} gives, so T may be wrong. "
            "Dump a mass column, or give a data file with the run's masses as --top"
        )
