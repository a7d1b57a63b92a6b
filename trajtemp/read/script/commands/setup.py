"""The commands that set up the system: its units, lattice and box."""

from trajtemp.errors import known
from trajtemp.read.atom_styles import without_accelerators
from trajtemp.read.script.groups import Spacings
from trajtemp.read.script.lattice import spacings
from trajtemp.read.script.line import Line
from trajtemp.read.script.reader import GAP
from trajtemp.read.script.state import ALL_GROUP_STYLES, SELECT, State, by_name
from trajtemp.units import LAMMPS_UNITS


def unseen_lines(state: State, line: Line) -> None:
    """Note that some lines cannot be read, which may have set or constrained anything."""
    assert line.doubt
    state.unseen_lines = state.script.constraint_fixes[GAP] = line.doubt
    state.script.units = state.script.units or line.doubt
    state.step = None


def units(state: State, line: Line, style: str) -> None:
    if style in LAMMPS_UNITS or line.doubt:
        state.script.units = line.doubt or style


def dimension(state: State, line: Line, dim: str) -> None:
    state.script.dim = state.attempt(line, lambda: {"2": 2, "3": 3}[dim])


def boundary(state: State, line: Line, x: str, y: str, z: str) -> None:
    if not line.doubt:
        state.script.periodic = (x[0] == "p", y[0] == "p", z[0] == "p")
    state.shrink_wrapped = bool(set(x + y + z) - {"p", "f"})


def atom_style(state: State, line: Line, style: str, *words: str) -> None:
    named = without_accelerators(" ".join((style, *words)))
    state.script.atom_style = None if line.doubt else named


def timestep(state: State, line: Line, size: str) -> None:
    state.script.timestep = state.attempt(line, lambda: float(size))


def reset_timestep(state: State, line: Line, step: str, *_: str) -> None:
    state.step = int(step) if step.isdecimal() and not line.doubt else None


def labelmap(state: State, line: Line, kind: str, *words: str) -> None:
    if kind == "atom" and not line.doubt:
        for number, label in zip(words[::2], words[1::2], strict=True):
            state.script.labels |= {number: label, label: number}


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
        script.timestep = state.unseen_lines or LAMMPS_UNITS[script.units].timestep


def create_box(state: State, line: Line, types: str, region: str, *_: str) -> None:
    _apply_defaults(state)
    state.box = state.attempt(line, lambda: state.region(region, line))


def read_data(state: State, line: Line, name: str, *options: str) -> None:
    _apply_defaults(state)
    script = state.script
    state.record_change(line, ALL_GROUP_STYLES)
    state.forget_box(line)
    script.data = script.data_moment = None
    if not {"add", "offset", "shift"} & set(options):
        script.data, script.data_moment = state.locate(name), len(script.changes)
        if script.data and not state.shrink_wrapped and not line.doubt:
            state.box = script.data
    if "group" in options[:-1]:
        name = options[options.index("group") + 1]
        script.groups[name] = line.unknown(f"read_data fills the group {name}", SELECT)


def read_restart(state: State, line: Line, *_: str) -> None:
    state.record_change(line, ALL_GROUP_STYLES)
    state.forget_box(line)
    state.step = None
    state.script.timestep = state.script.data = None
    state.script.restarted = True


def clear(state: State, line: Line) -> None:
    state.earlier.append(state.script)
    state.reset()


COMMANDS = by_name(units, dimension, boundary, atom_style, timestep, reset_timestep)
COMMANDS |= by_name(labelmap)
COMMANDS |= by_name(lattice, create_box, read_data, read_restart, clear)
COMMANDS[GAP] = unseen_lines
