"""Keeping a script's masses: by type, so that two tables are equal only if their masses are, or
by atom, where those are known as long as they are the same throughout a type."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from trajtemp.core.errors import Unknown
from trajtemp.engines.lammps import atom_styles
from trajtemp.engines.lammps.atom_styles import has_own_masses
from trajtemp.engines.lammps.script import fix_styles
from trajtemp.engines.lammps.script.model import Line, OwnMass, own_mass
from trajtemp.engines.lammps.script.state import State

_MOST_TYPES = 10_000  # in a range that is spelt out
# What create_atoms gives: a density of 1, to a sphere of diameter 1 or to a point.
_CREATED = {"sphere": math.pi / 6, "ellipsoid": 1.0, "peri": 1.0}
_REMEDY = "Dump a mass column, or give a data file written afterwards as --top."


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


def _style(state: State) -> str:
    """Return those of the atom styles that have masses, which is none or one but in a hybrid."""
    return " ".join(filter(atom_styles.has_own_masses, (state.script.atom_style or "").split()))


def _unknown(line: Line, command: str) -> Unknown:
    return line.unknown(f"{command} gives atoms masses of their own", _REMEDY)


def atoms_created(state: State, line: Line, kind: str | None) -> None:
    """Follow create_atoms, before its change is recorded. ``kind`` is the type, if there is one."""
    script, style = state.script, _style(state)
    script.mass_history.volume = None
    if not style:
        return
    created = None if line.doubt or "mol" in line.words else _CREATED.get(style)
    if created and not script.changes and not script.masses and not state.unseen_lines:
        script.masses = {"*": own_mass(created, line, 0, is_default=True)}
    elif all(isinstance(mass, OwnMass) and mass.is_default for mass in script.masses.values()):
        if not created:
            script.masses = {}
    elif not (kind and script.masses.get(kind, script.masses.get("*")) == created):
        assign(state, {kind or "*": _unknown(line, "create_atoms")})


def atoms_inserted(state: State, line: Line, style: str, words: Sequence[str]) -> None:
    """Follow a fix that adds atoms. Their mass is known if all atoms are poured, and all alike."""
    script = state.script
    if not _style(state):
        return
    mass = None
    if style == "pour" and _style(state) == "sphere" and not line.doubt:
        mass = _poured_mass(words)
    earlier = script.masses.get("*")
    if mass and not script.changes and not script.masses and not state.unseen_lines:
        script.masses = {"*": own_mass(mass, line, 0)}
    elif isinstance(earlier, OwnMass) and earlier.is_poured and earlier != mass:
        script.masses = {"*": _unknown(line, f"fix {style}")}


def _poured_mass(words: Sequence[str]) -> float | None:
    """Return the mass of the spheres of fix pour, unless it is drawn at random."""
    diameter = density = 1.0
    for place, word in enumerate(words):
        match word, *words[place + 1 : place + 4]:
            case ("diam", "one", value, *_):
                diameter = float(value)
            case ("diam", "range", low, high) if float(low) == float(high):
                diameter = float(low)
            case ("dens", low, high, *_) if float(low) == float(high):
                density = float(low)
            case ("diam" | "dens" | "mol", *_):
                return None
    return density * math.pi / 6 * diameter**3


def properties_set(state: State, line: Line, style: str, name: str, words: Sequence[str]) -> None:
    """Follow the `set` command. A size or a shape does not change an atom's mass."""
    script, keywords = state.script, {word.partition("/")[0] for word in words}
    if "type" in keywords and _style(state) and script.masses.keys() - {"*"}:
        script.masses = {"*": _unknown(line, "`set`")}
    types = _types_selected(state, style, name)
    if "volume" in words[:-1]:
        volume = _number(words[words.index("volume") + 1])
        script.mass_history.volume = volume if types == ["*"] and not line.doubt else None
    if not keywords & {"mass", "density"} and "smd/mass/density" not in words:
        return
    varied = any("masses" in fix_styles.effects(*fix) for fix in state.fixes.values())
    if not _style(state) or varied or line.doubt or "type" in keywords or not types:
        state.forget_masses(line, "`set`")
    elif mass := _mass_set(_style(state), words, script.mass_history.volume):
        assign(state, dict.fromkeys(types, own_mass(mass, line, len(script.changes))))
    else:
        assign(state, dict.fromkeys(types, _unknown(line, "`set`")))


def _types_selected(state: State, style: str, name: str) -> Sequence[str]:
    """Return the types whose atoms are just those that `set` selects, or none."""
    if (style, name) in (("group", "all"), ("atom", "*")):
        return ["*"]
    if style == "type" and type_range(state, name):
        return [name]
    group = state.script.groups.get(name) if style == "group" else None
    if group is None or isinstance(group, Unknown):
        return []
    for term in group:
        retyped = any("type" in change.affects for change in state.script.changes[term.moment :])
        if term.style != "type" or retyped or not all(map(str.isdecimal, term.words)):
            return []
    return [word for term in group for word in term.words]


def _number(word: str) -> float | None:
    try:
        return float(word)
    except ValueError:
        return None


def _mass_set(style: str, words: Sequence[str], volume: float | None) -> float | None:
    """Return the mass that the keywords of one `set` command leave, if it is one number."""
    mass = diameter = None
    for keyword, word in pairwise(words):
        value = _number(word)
        if keyword == "diameter":
            diameter = value
        elif keyword == "mass" or (keyword == "density" and style == "peri"):
            mass = value
        elif keyword == "density" and style == "sphere" and value and diameter:
            mass = value * math.pi / 6 * diameter**3
        elif keyword == "smd/mass/density" and value and volume and "volume" not in words:
            mass = value * volume
        elif keyword.startswith("density") or keyword == "smd/mass/density":
            mass = None
    return mass


def data_file_left(state: State, line: Line) -> None:
    """Note that only the masses which `set` has given still hold."""
    cause = "the atoms have masses of their own, and are no longer those of the data file"
    state.script.masses = {"*": line.unknown(cause, _REMEDY)} | state.script.masses
