"""What a script takes from data and restart files, and what it writes to them."""

import glob
import os
import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from trajtemp.core.errors import InputError, Unknown
from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.atom_styles import without_accelerators
from trajtemp.engines.lammps.data_sections import Sections
from trajtemp.engines.lammps.script.commands.mass_tables import atoms_have_own_masses, set_masses
from trajtemp.engines.lammps.script.model import (
    THERMO_TEMP,
    FromFile,
    Line,
    SavedSystem,
    UnreadSystem,
    from_file,
)
from trajtemp.engines.lammps.script.state import State, by_name

Masses = Mapping[str, float | Unknown]
_GIVE_MASSES = "Give --mass, or a data file with the run's masses as --top."
_MAGIC = b"LammpS RestartT\0"
_REVISIONS = (1, 2, 3)
_END = -1
# Each entry is a number that says what it is, and then its value.
_UNITS, _DIMENSION, _ATOM_STYLE, _TYPES, _MASS, _TIMESTEP, _LABELS = 4, 6, 15, 17, 38, 50, 72
_PERIODIC = (11, 12, 13)
_SIZES = {1: 4, 3: 8}  # in bytes, of LAMMPS's small and large integers
_INTEGERS = (1, 2, 3, 6, 7, 9, 10, 11, 12, 13, 17, 19, 20, 22, 23, 25, 26, 28, 29, 30, 48)
_INTEGERS_OF_SETTINGS = (51, 52, 53, 54, 56, 58, *range(60, 66), 73, 75)
_SCALARS = (
    dict.fromkeys((*_INTEGERS, *_INTEGERS_OF_SETTINGS), "i")
    | dict.fromkeys((5, 16, 18, 21, 24, 27, 66, 67, 68, 69, 70), "q")
    | dict.fromkeys((33, 34, 35, 50, 55, 57, 71), "d")
)
_VECTORS = {0: "c", 4: "c", 8: "i", 14: "i"} | dict.fromkeys((31, 32, 36, 37, 49, 74), "d")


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


def read_restart(path: str) -> SavedSystem:
    """Raise ValueError for any other file, or for a layout that is not known."""
    with Stream(path) as stream:
        if stream.read(len(_MAGIC)) != _MAGIC:
            raise ValueError("it is not a restart file")
        if _number(stream, "i") != 1 or _number(stream, "i") not in _REVISIONS:
            raise ValueError("its byte order or revision is not known")
        header = _header(stream)
        for _ in range(_number(stream, "i")):  # the names of the groups
            while not _text(stream):
                pass
        masses: tuple[float, ...] = ()
        labels: dict[str, str] = {}
        entry = _number(stream, "i")
        if entry == _MASS:
            masses, entry = _vector(stream, "d"), _number(stream, "i")
            if len(masses) != header[_TYPES]:
                raise ValueError("it has not one mass for each type")
        if entry == _LABELS:
            _number(stream, "i")
            for number in range(1, header[_TYPES] + 1):
                if label := _text(stream):
                    labels |= {str(number): label, label: str(number)}
        elif entry != _END:
            raise ValueError(f"its entry {entry} is not known")
    x, y, z = (bool(header[axis]) for axis in _PERIODIC)
    return SavedSystem(
        units=b"".join(header[_UNITS]).rstrip(b"\0").decode(),
        dim=header[_DIMENSION],
        periodic=(x, y, z),
        atom_style=header[_ATOM_STYLE],
        timestep=header[_TIMESTEP],
        masses={str(number): mass for number, mass in enumerate(masses, 1)},
        labels=labels,
    )


def _header(stream: Stream) -> dict[int, Any]:
    header: dict[int, Any] = {}
    while (entry := _number(stream, "i")) != _END:
        if entry in _SCALARS:
            header[entry] = _number(stream, _SCALARS[entry])
        elif entry in _VECTORS:
            header[entry] = _vector(stream, _VECTORS[entry])
        elif entry == _ATOM_STYLE:
            style = _text(stream)
            header[entry] = " ".join([style, *(_text(stream) for _ in range(_number(stream, "i")))])
        else:
            raise ValueError(f"its entry {entry} is not known")
        if entry in _SIZES and header[entry] != _SIZES[entry]:
            raise ValueError("its integers are of an unusual size")
    if {_UNITS, _DIMENSION, _ATOM_STYLE, _TYPES, _TIMESTEP, *_PERIODIC} - header.keys():
        raise ValueError("its header is incomplete")
    return header


def _values(stream: Stream, kind: str, count: int) -> tuple[Any, ...]:
    size = count * struct.calcsize(kind)
    if not 0 <= size < 2**24 or len(content := stream.read(size)) != size:
        raise ValueError("it is damaged or cut off")
    return struct.unpack(f"<{count}{kind}", content)


def _number(stream: Stream, kind: str) -> Any:
    return _values(stream, kind, 1)[0]


def _vector(stream: Stream, kind: str) -> tuple[Any, ...]:
    return _values(stream, kind, _number(stream, "i"))


def _text(stream: Stream) -> str:
    return b"".join(_vector(stream, "c")).rstrip(b"\0").decode()
