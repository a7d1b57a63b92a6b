"""The commands that set masses."""

import re

from trajtemp.read.script.line import Line
from trajtemp.read.script.state import State, by_name
from trajtemp.read.script.variables import PLACEHOLDER


def mass(state: State, line: Line, types: str, mass: str) -> None:
    types = "*" if types == PLACEHOLDER else types
    state.script.masses.pop(types, None)
    state.script.masses[types] = state.attempt(line, lambda: float(mass))


def pair_style(state: State, line: Line, *words: str) -> None:
    state.script.mass_history.potential_has_masses = any(
        re.match(r"m?eam(?!/s)|adp|eim", word) for word in words
    )


def pair_coeff(state: State, line: Line, *_: str) -> None:
    if state.script.masses and state.script.mass_history.potential_has_masses:
        cause = "this potential file sets the masses anew"
        state.script.masses = {"*": line.unknown(cause, "Give them with --mass.")}


COMMANDS = by_name(mass, pair_style, pair_coeff)
