"""The masses by type that a script states, or takes from potential, data and restart files."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trajtemp.core.errors import Unknown
from trajtemp.core.frame import Frames
from trajtemp.core.provenance import Warn
from trajtemp.engines.lammps.atom_styles import has_own_masses
from trajtemp.engines.lammps.script.model import FromFile, OwnMass, UnreadSystem
from trajtemp.formats.mdanalysis.selection import matching_types
from trajtemp.system.atoms.mass_table import WITHHELD, MassSource
from trajtemp.system.run import Run
from trajtemp.system.script.data_file import changed_since, fix_changing
from trajtemp.system.script.state import ScriptState, script_of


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
    if types is None and listed is None and len(set(by_type.values())) > 1:
        return replace(source, by_type={})  # `mass *` does not hold for every atom
    named = types and not any(name.isdecimal() or name in aliases for name in types.present())
    if named and listed and topology and topology.shares_types:  # by elements, as in an XYZ file
        return replace(source, by_atom=listed.look_up(source.table(listed, aliases), np.nan))
    return source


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
