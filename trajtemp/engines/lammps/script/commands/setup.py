"""The commands that set up the system: its units, lattice, box, type labels and molecule files."""

import math

import numpy as np

from trajtemp.core.errors import known
from trajtemp.core.units import UNIT_STYLES
from trajtemp.engines.lammps.atom_styles import without_accelerators
from trajtemp.engines.lammps.script.commands import saved
from trajtemp.engines.lammps.script.commands.groups import note_new_atoms
from trajtemp.engines.lammps.script.commands.masses import kim_interactions
from trajtemp.engines.lammps.script.model import GAP, Line, Spacings
from trajtemp.engines.lammps.script.state import ALL_GROUP_STYLES, State, by_name
from trajtemp.engines.lammps.script.template import WRITE_DATA, Template, read_template

_ROOT3 = math.sqrt(3)
_STYLES = {  # basis atoms, and the lengths of a2 and a3
    "sc": (1, 1, 1),
    "bcc": (2, 1, 1),
    "fcc": (4, 1, 1),
    "diamond": (8, 1, 1),
    "hcp": (4, _ROOT3, math.sqrt(8 / 3)),
    "sq": (1, 1, 1),
    "sq2": (2, 1, 1),
    "hex": (2, _ROOT3, 1),
    "custom": (0, 1, 1),
}
_OFFSET_KEYWORDS = {"toff": "atom", "boff": "bond", "aoff": "angle"}
_ARGUMENTS = {"offset": 5, "toff": 1, "boff": 1, "aoff": 1, "doff": 1, "ioff": 1, "scale": 1}


def units(state: State, line: Line, style: str) -> None:
    """It also puts the time step back to the style's default."""
    state.script.units = line.doubt or style
    state.script.timestep = line.doubt or UNIT_STYLES[style].timestep
    if state.lattice is state.unseen_lines:  # a lattice comes after its units
        state.lattice = (1.0, 1.0, 1.0)


def kim(state: State, line: Line, action: str, *words: str) -> None:
    if action == "init":
        kim_init(state, line, *words[:3])
    elif action == "interactions":
        kim_interactions(state, line, *words)
    elif action not in ("param", "query", "property"):
        raise ValueError(action)


def kim_init(state: State, line: Line, *words: str) -> None:
    _model, style, *mode = words
    if mode:  # a log goes on to show the `units` command that this leads to
        cause = "in unit_conversion_mode the units are those of the KIM model"
        state.make_unknown(line, cause, ["units", "timestep"])
    else:
        units(state, line, style)


def dimension(state: State, line: Line, dim: str) -> None:
    state.script.dim = state.attempt(line, lambda: {"2": 2, "3": 3}[dim])


def boundary(state: State, line: Line, x: str, y: str, z: str) -> None:
    state.script.periodic = None if line.doubt else (x[0] == "p", y[0] == "p", z[0] == "p")
    state.shrink_wrapped = bool(set(x + y + z) - {"p", "f"})


def atom_style(state: State, line: Line, style: str, *words: str) -> None:
    named = without_accelerators(" ".join((style, *words)))
    state.script.atom_style = None if line.doubt else named


def timestep(state: State, line: Line, size: str) -> None:
    state.script.timestep = state.attempt(line, lambda: float(size))


def reset_timestep(state: State, line: Line, step: str, *_: str) -> None:
    state.step = int(step) if step.isdecimal() and not line.doubt else None


def lattice(state: State, line: Line, *words: str) -> None:
    def read() -> Spacings:
        units, dim = known(state.script.units), known(state.script.dim)
        if units is None and state.unseen_lines:
            raise state.unseen_lines
        return spacings(words, reduced=units in (None, "lj"), dim=dim or 3)

    state.lattice = state.attempt(line, read)


def _apply_defaults(state: State) -> None:
    """A box is made, so what has not been set keeps LAMMPS's default."""
    script = state.script
    script.units = script.units or state.unseen_lines or "lj"
    script.dim = script.dim or (None if state.unseen_lines else 3)
    if script.timestep is None and isinstance(script.units, str):
        script.timestep = state.unseen_lines or UNIT_STYLES[script.units].timestep
    if GAP not in script.constraint_fixes:  # what was not seen before the box defined nothing in it
        state.unseen_lines = None


def create_box(state: State, line: Line, types: str, region: str, *_: str) -> None:
    _apply_defaults(state)
    state.box = state.attempt(line, lambda: state.region(region, line))


def read_data(state: State, line: Line, name: str, *options: str) -> None:
    _apply_defaults(state)
    script = state.script
    state.record_change(line, ALL_GROUP_STYLES)
    note_new_atoms(state, line)
    state.forget_box(line)
    script.data = script.data_moment = None
    if not {"add", "offset", "shift"} & set(options):
        script.data, script.data_moment = state.locate(name), len(script.changes)
        if script.data and not state.shrink_wrapped and not line.doubt:
            state.box = script.data
    saved.read_data_masses(state, line, name, options)


def read_restart(state: State, line: Line, name: str, *_: str) -> None:
    if GAP not in state.script.constraint_fixes:
        state.unseen_lines = None
    state.record_change(line, ALL_GROUP_STYLES)
    state.forget_box(line)
    state.step = None
    state.script.timestep = state.script.data = None
    state.script.restarted = True
    saved.restore(state, line, name)


def clear(state: State, line: Line) -> None:
    state.earlier.append(state.script)
    state.reset()


def spacings(words: tuple[str, ...], *, reduced: bool, dim: int) -> Spacings:
    """Take the words after ``lattice``. In ``reduced`` (lj) units the scale is a density."""
    style, scale, rest = words[0], float(words[1]), list(words[2:])
    if style == "none":
        return scale, scale, scale
    if style not in _STYLES:
        raise ValueError(f"there is no lattice style {style}")
    basis, *lengths = _STYLES[style]
    cell, orient, stated = np.diag([1.0, *lengths]), np.eye(3), None
    while rest:
        keyword = rest.pop(0)
        axis = "xyz".index(rest.pop(0)) if keyword == "orient" else 0
        if keyword not in ("orient", "origin", "spacing", "basis", "a1", "a2", "a3"):
            raise ValueError(f"the keyword {keyword} is not read")
        vector = np.array([float(rest.pop(0)) for _ in range(3)])
        if keyword == "orient":
            orient[axis] = vector / np.linalg.norm(vector)
        elif keyword == "spacing":
            stated = vector
        elif keyword == "basis":
            basis += 1
        elif keyword != "origin":
            cell[int(keyword[1]) - 1] = vector
    if reduced:
        scale = (basis / abs(np.linalg.det(cell)) / scale) ** (1 / dim)
    x, y, z = (scale * (np.abs(cell @ orient.T).sum(axis=0) if stated is None else stated)).tolist()
    return x, y, z


def labelmap(state: State, line: Line, kind: str, *words: str) -> None:
    if kind == "clear":
        state.type_numbers.clear()
    if kind not in ("atom", "bond", "angle") or line.doubt:
        return
    for number, label in zip(words[::2], words[1::2], strict=True):
        state.type_numbers[kind, label] = number
        if kind == "atom":
            state.script.labels |= {number: label, label: number}


def molecule(state: State, line: Line, name: str, file: str, *words: str) -> None:
    def read() -> Template:
        offsets, rest = dict.fromkeys(_OFFSET_KEYWORDS.values(), 0), list(words)
        while rest:
            keyword, *rest = rest
            if keyword not in _ARGUMENTS:
                raise line.unknown(f"the template {name} has several molecules", WRITE_DATA)
            if keyword == "offset":
                offsets = dict(zip(offsets, map(int, rest), strict=False))
            elif keyword in _OFFSET_KEYWORDS:
                offsets[_OFFSET_KEYWORDS[keyword]] = int(rest[0])
            rest = rest[_ARGUMENTS[keyword] :]
        if not (path := state.locate(file)):
            raise line.unknown(
                f"the molecule file {file} is not found", "Put it beside the script."
            )
        try:
            return read_template(path, offsets, state.type_numbers)
        except (ValueError, IndexError, KeyError):
            raise line.unknown(f"the molecule file {file} cannot be read", WRITE_DATA) from None

    state.script.templates[name] = state.attempt(line, read)


COMMANDS = by_name(units, dimension, boundary, atom_style, timestep, reset_timestep)
COMMANDS |= by_name(lattice, create_box, read_data, read_restart, clear)
COMMANDS |= by_name(kim, kim_init, kim_interactions, labelmap, molecule)
