"""The commands that set up the system: its units, lattice and box."""

from trajtemp.core.errors import known
from trajtemp.core.units import LAMMPS_UNITS
from trajtemp.engines.lammps.atom_styles import without_accelerators
from trajtemp.engines.lammps.script.commands import saved
from trajtemp.engines.lammps.script.commands.groups import note_new_atoms
from trajtemp.engines.lammps.script.commands.masses import kim_interactions
from trajtemp.engines.lammps.script.groups import Spacings
from trajtemp.engines.lammps.script.lattice import spacings
from trajtemp.engines.lammps.script.line import GAP, Line
from trajtemp.engines.lammps.script.state import ALL_GROUP_STYLES, State, by_name


def units(state: State, line: Line, style: str) -> None:
    """It also puts the time step back to the style's default."""
    state.script.units = line.doubt or style
    state.script.timestep = line.doubt or LAMMPS_UNITS[style].timestep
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
        script.timestep = state.unseen_lines or LAMMPS_UNITS[script.units].timestep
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


COMMANDS = by_name(units, dimension, boundary, atom_style, timestep, reset_timestep)
COMMANDS |= by_name(lattice, create_box, read_data, read_restart, clear)
COMMANDS |= by_name(kim, kim_init, kim_interactions)
