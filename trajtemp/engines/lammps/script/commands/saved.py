"""What a script takes from data and restart files, and what it writes to them."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

from trajtemp.core.errors import InputError, Unknown
from trajtemp.engines.lammps.atom_styles import without_accelerators
from trajtemp.engines.lammps.data_sections import Sections
from trajtemp.engines.lammps.script.commands.type_masses import atoms_have_own_masses, set_masses
from trajtemp.engines.lammps.script.model import (
    THERMO_TEMP,
    FromFile,
    Line,
    SavedSystem,
    UnreadSystem,
    from_file,
)
from trajtemp.engines.lammps.script.restart import read_restart
from trajtemp.engines.lammps.script.state import State, by_name

Masses = Mapping[str, float | Unknown]
_GIVE_MASSES = "Give --mass, or a data file with the run's masses as --top."


def read_data_masses(state: State, line: Line, name: str, options: Sequence[str]) -> None:
    """Take the masses and type labels of a data file. They hold whatever becomes of its atoms."""
    script = state.script
    script.mass_history.replication = None
    if atoms_have_own_masses(state):
        return
    word = options[options.index("offset") + 1] if "offset" in options[:-1] else "0"
    offset = int(word) if word.isdecimal() else 0
    path, written = state.locate(name), _written_earlier(state, name)
    try:
        if line.doubt and (script.masses or not word.isdecimal()):
            raise ValueError("it is not known what is read here")
        if written and not (path and _has_unknown(written.masses)):
            masses, labels = written.masses, written.labels
        elif path:
            masses, labels = _data_file_types(path)
        else:
            raise ValueError("it is not found")
        if labels and (offset or any(script.labels.get(k, v) != v for k, v in labels.items())):
            raise ValueError("LAMMPS gives its labelled types other numbers")
        if offset and not all(map(str.isdecimal, masses)):
            raise ValueError("it is not known which types it has")
    except (ValueError, InputError) as error:
        # A topology that is found may stand in for the only data file, but not for one of several.
        if script.masses or "add" in options:
            cause = f"the data file {name} may set masses, but {str(error).rstrip('.')}"
            set_masses(state, {f"{offset + 1}*": _unread(line, cause)})
        return
    script.labels |= labels
    if offset:
        masses = {str(int(number) + offset): mass for number, mass in masses.items()}
    set_masses(state, _marked(masses, path or name))


def _data_file_types(path: str) -> tuple[dict[str, float], dict[str, str]]:
    """Return the masses by the type's number, and each number's label and each label's number."""
    sections = Sections(path)
    labels: dict[str, str] = {}
    for _, number, label in sections.pairs("Atom Type Labels", "atom types"):
        labels |= {number: label, label: number}
    masses = {}
    for _, word, mass in sections.pairs("Masses", "atom types"):
        masses[word if word.isdecimal() else labels.get(word, word)] = float(mass)
    return masses, labels


def restore(state: State, line: Line, name: str) -> None:
    """Take the settings and masses of a restart file. They replace those of the script."""
    script = state.script
    script.mass_history.replication = None
    written = _written_earlier(state, name)
    try:
        if line.doubt:
            raise ValueError("it is not known what is read here")
        if written and not (_has_unknown(written.masses) and state.locate(name)):
            path, saved = name, written
        else:
            path, saved = _read_restart_files(state, line, name)
    except (ValueError, InputError) as error:
        cause = f"the restart file {name} has the masses, but {str(error).rstrip('.')}"
        script.masses = {"*": _unread(line, cause)}
        return
    if saved.dim == 2 and script.dim != 2:  # only `dimension` tells the computes that exist
        for name, compute in ({"thermo_temp": THERMO_TEMP} | script.computes).items():
            if compute.extra_dof is None:
                script.computes[name] = replace(compute, extra_dof=3.0)
    script.units, script.dim, script.periodic = saved.units, saved.dim, saved.periodic
    script.atom_style = saved.atom_style and without_accelerators(saved.atom_style)
    script.timestep = saved.timestep
    if isinstance(saved.timestep, float):
        script.timestep = from_file(saved.timestep, path)
    script.labels |= saved.labels
    if atoms_have_own_masses(state):
        cause = f"the atoms of {name} have masses of their own, which are not read"
        script.masses = {"*": _unread(line, cause)}
    else:
        script.masses = dict(_marked(saved.masses, path))


def _read_restart_files(state: State, line: Line, name: str) -> tuple[str, SavedSystem]:
    """A * stands for the latest step at the time, so all the files that it fits must agree."""
    name = name.replace("%", "base")
    paths = [state.locate(name)]
    if "*" in name:
        # The script's own place is known from its lines, which start with its path.
        beside = os.path.join(os.path.dirname(line.where.rpartition(", line ")[0]), name)
        paths = [*(_fitting(beside) or _fitting(name))]
    if not (found := [path for path in paths if path]):
        raise ValueError("it is not found")
    first, *others = map(read_restart, found)
    if any(vars(other) != vars(first) for other in others):
        raise ValueError("the files of that name differ")
    return found[0], first


def _fitting(name: str) -> list[str]:
    return sorted(glob.glob("[0-9]*".join(map(glob.escape, name.split("*")))))


def write_system(state: State, line: Line, name: str, *_: str) -> None:
    script, history = state.script, state.script.mass_history
    if path := state.locate(name):
        history.renumbered.discard(path)
        _forget_overwritten(state, line, path)
    history.saved[os.path.normpath(name)] = SavedSystem(
        script.units,
        script.dim,
        script.periodic,
        script.atom_style,
        line.doubt or script.timestep,
        {"*": line.doubt} if line.doubt else dict(script.masses),
        dict(script.labels),
    )


def _forget_overwritten(state: State, line: Line, path: str) -> None:
    """A file that is read and then written again no longer shows what was changed in between."""
    script = state.script

    def is_lost(then: object, now: object) -> bool:
        return isinstance(then, FromFile) and then.path == path and then is not now

    cause = f"{path} is overwritten here, so what was read from it is lost"
    for place, run in enumerate(script.runs):
        if is_lost(run.timestep, script.timestep):
            run = replace(run, timestep=line.unknown(cause, "Give --timestep."))
        lost = [word for word, mass in run.masses.items() if is_lost(mass, script.masses.get(word))]
        if lost:
            run = replace(run, masses=run.masses | dict.fromkeys(lost, _unread(line, cause)))
        script.runs[place] = run


def _written_earlier(state: State, name: str) -> SavedSystem | None:
    for script in reversed([*state.earlier, state.script]):
        if saved := script.mass_history.saved.get(os.path.normpath(name)):
            return saved
    return None


def _has_unknown(masses: Masses) -> bool:
    return not masses or any(isinstance(mass, Unknown) for mass in masses.values())


def _marked(masses: Masses, path: str) -> Masses:
    return {
        word: mass if isinstance(mass, Unknown) else from_file(mass, path)
        for word, mass in masses.items()
    }


def _unread(line: Line, cause: str) -> UnreadSystem:
    return UnreadSystem(str(line.unknown(cause, _GIVE_MASSES)))


COMMANDS = by_name(write_data=write_system, write_restart=write_system)
