"""The commands that set the masses of atom types. For each type, the last one holds."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from trajtemp.core.errors import InputError, Unknown
from trajtemp.engines.lammps.script import pair_styles, potentials
from trajtemp.engines.lammps.script.commands.type_masses import set_masses, type_range
from trajtemp.engines.lammps.script.model import Line, from_file
from trajtemp.engines.lammps.script.state import ACCELERATED, State, by_name
from trajtemp.engines.lammps.script.variables import PLACEHOLDER

_GIVE_THEM = "Give them with --mass, or dump a mass column."
_READERS: dict[str, Callable[[str], dict[str, float]]] = {
    "setfl": partial(potentials.setfl_masses, density_for_each_pair=False),
    "finnis-sinclair": partial(potentials.setfl_masses, density_for_each_pair=True),
    "bop": potentials.bop_masses,
    "eim": potentials.eim_masses,
    "meam": potentials.meam_masses,
}


def mass(state: State, line: Line, types: str, mass: str) -> None:
    types = "*" if PLACEHOLDER in types else types
    set_masses(state, {types: state.attempt(line, lambda: float(mass))})


def pair_style(state: State, line: Line, style: str, *words: str) -> None:
    history = state.script.mass_history
    if {style, *words} & pair_styles.WITH_BOND_PARTICLES:
        state.script.bond_particles = line
    earlier = history.pair_styles if line.doubt else ()
    history.pair_styles = tuple(dict.fromkeys((*earlier, ACCELERATED.sub("", style))))


def pair_coeff(state: State, line: Line, first: str, second: str, *words: str) -> None:
    for style in state.script.mass_history.pair_styles or [_unstated_style(words)]:
        arguments = words
        if style in pair_styles.HYBRIDS and words:
            style, arguments = ACCELERATED.sub("", words[0]), words[1:]
            if arguments and arguments[0].isdecimal():  # which of several of this style
                arguments = arguments[1:]
        if style in pair_styles.LEAVE_MASSES:
            continue
        if style in pair_styles.LAYOUTS:
            types = _paired_with_themselves(state, first, second)
            masses = _potential_masses(state, line, pair_styles.LAYOUTS[style], types, arguments)
            if line.doubt:
                masses = dict.fromkeys(masses, line.doubt)
        else:
            cause = f"pair style {style} is not known, and its potential may set the masses"
            if style in pair_styles.UNREAD:
                named = " ".join([style, *arguments[:1]])
                cause = f"the potential {named} may set the masses, and is not read"
            types_named = ["*"] if PLACEHOLDER in first + second else [first, second]
            masses = dict.fromkeys(types_named, line.doubt or line.unknown(cause, _GIVE_THEM))
        set_masses(state, masses)


def kim_interactions(state: State, line: Line, *_: str) -> None:
    """A simulator model runs commands of its own, such as those of an EAM potential."""
    state.script.mass_history.pair_styles = ()
    set_masses(state, {"*": line.unknown("the KIM potential may set the masses", _GIVE_THEM)})


def _unstated_style(words: Sequence[str]) -> str:
    """Tell from a pair_coeff what kind of style a restart file or unseen lines have set."""
    if not words or re.fullmatch(r"[-+.\d][-+.\deE]*", words[0]):
        return "none"  # no style that sets masses starts its coefficients with a number
    return "hybrid"


def _paired_with_themselves(state: State, first: str, second: str) -> str | None:
    """Return the range of the types that both words name, if there are any."""
    if first == second and PLACEHOLDER not in first:
        return first
    one, other = (type_range(state, word) for word in (first, second))
    if not (one and other):
        return "*"
    low, high = max(one[0], other[0]), min(one[1], other[1])
    if low > high:
        return None
    return f"{low}*" if high == float("inf") else f"{low}*{high}"


def _potential_masses(
    state: State, line: Line, layout: str, types: str | None, words: Sequence[str]
) -> Mapping[str, float | Unknown]:
    """Return the masses by type that a potential file sets, or why they are unknown."""
    if types is None or not words:
        return {}
    name = _file_named(layout, words)
    if path := potentials.find_potential(name, state.locate):
        try:
            if layout == "funcfl":
                return {types: from_file(potentials.funcfl_mass(path), path, is_potential=True)}
            masses = _READERS[layout](path)
            elements = _elements_by_type(_element_words(layout, words, masses))
            if lacking := sorted(set(elements.values()) - masses.keys()):
                raise ValueError(f"it has no element {lacking[0]}")
            return {
                number: from_file(masses[element], path, is_potential=True)
                for number, element in elements.items()
            }
        except (ValueError, InputError) as error:
            cause = f"the potential file {path} sets the masses anew, and cannot be read ({error})"
            unknown = line.unknown(cause, _GIVE_THEM)
    else:
        unknown = line.unknown(
            f"the potential file {name} sets the masses anew, and is not found",
            "Put it beside the script, or name its folder in LAMMPS_POTENTIALS, or give --mass.",
        )
    if layout in ("funcfl", "eim", "meam") or PLACEHOLDER in words:
        return {types: unknown}
    return dict.fromkeys(_elements_by_type(words[1:]), unknown)


def _file_named(layout: str, words: Sequence[str]) -> str:
    """Only eim lists elements before its file."""
    if layout != "eim":
        return words[0]
    return next((word for word in words if len(word) > 2), words[0])


def _element_words(layout: str, words: Sequence[str], masses: Mapping[str, float]) -> Sequence[str]:
    """Return the words after the last file, which name the element of each type."""
    if layout == "eim":
        return words[words.index(_file_named(layout, words)) + 1 :]
    if layout == "meam":  # the library, elements of it, and then a file of parameters or NULL
        for place, word in enumerate(words[1:], 1):
            if word not in masses:
                rest = words[place + 1 :]
                if rest and set(rest) <= {*words[1:place], "NULL"}:
                    return rest
                raise ValueError(f"it has no element {word}")
        raise ValueError("no file of parameters follows its elements")
    return words[1:]


def _elements_by_type(words: Sequence[str]) -> dict[str, str]:
    return {str(number): word for number, word in enumerate(words, 1) if word != "NULL"}


COMMANDS = by_name(mass, pair_style, pair_coeff)
