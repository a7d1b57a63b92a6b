"""Keeping a script's masses by type, so that two tables are equal only if their masses are."""

import re
from collections.abc import Mapping

from trajtemp.core.errors import Unknown
from trajtemp.engines.lammps.atom_styles import has_own_masses
from trajtemp.engines.lammps.script.state import State

_MOST_TYPES = 10_000  # in a range that is spelt out


def atoms_have_own_masses(state: State) -> bool:
    """Say whether LAMMPS goes by a mass for each atom, and ignores those of the types."""
    by_fix = any(fix[0] == "property/atom" and "rmass" in fix for fix in state.fixes.values())
    return by_fix or has_own_masses(state.script.atom_style or "")


def type_range(state: State, word: str) -> tuple[int, float] | None:
    """Return the first and last type of a word such as 2, 2*, *3 or Cu."""
    if not word.isdecimal():
        word = state.script.labels.get(word, word)
    if word.isdecimal():
        return int(word), int(word)
    if bounds := re.fullmatch(r"(\d*)\*(\d*)", word):
        return int(bounds[1] or 1), int(bounds[2]) if bounds[2] else float("inf")
    return None


def set_masses(state: State, masses: Mapping[str, float | Unknown]) -> None:
    if not atoms_have_own_masses(state):
        assign(state, masses)


def assign(state: State, masses: Mapping[str, float | Unknown]) -> None:
    table = state.script.masses
    for word, mass in masses.items():
        bounds = type_range(state, word)
        if not bounds:  # a label that only the topology knows
            words = [word]
        elif bounds[1] - bounds[0] < _MOST_TYPES:
            words = [str(number) for number in range(bounds[0], int(bounds[1]) + 1)]
        else:
            words = ["*" if word == "1*" else word]
            for earlier in list(table):
                low, high = type_range(state, earlier) or (1, float("inf"))
                if bounds[0] <= low and high <= bounds[1]:
                    del table[earlier]
        for one in words:
            table.pop(one, None)
            table[one] = mass
