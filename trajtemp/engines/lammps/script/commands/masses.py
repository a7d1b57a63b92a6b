"""The commands that set the masses of atom types. For each type, the last one holds."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from trajtemp.core.errors import InputError, Unknown
from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.script import pair_styles
from trajtemp.engines.lammps.script.commands.mass_tables import set_masses, type_range
from trajtemp.engines.lammps.script.model import Line, from_file
from trajtemp.engines.lammps.script.state import ACCELERATED, State, by_name
from trajtemp.engines.lammps.script.variables import PLACEHOLDER

_GIVE_THEM = "Give them with --mass, or dump a mass column."


def bop_masses(path: str) -> dict[str, float]:
    with Stream(path) as stream:
        rows = _rows(stream)
        elements = [_take(rows, 3) for _ in range(int(_take(rows, 1)[0]))]
    return {name: _mass(mass) for _, mass, name, *_ in elements}


def eim_masses(path: str) -> dict[str, float]:
    with Stream(path) as stream:
        words = [word for row in _rows(stream) for word in row if word != "&"]
    entries = zip(words, words[1:], words[3:], strict=False)
    return {name: _mass(mass) for keyword, name, mass in entries if keyword == "element:"}


def meam_masses(path: str) -> dict[str, float]:
    """Read a MEAM library, whose entries start: element, lattice, neighbours, number, mass."""
    with Stream(path) as stream:
        words = [word for row in _rows(stream) for word in " ".join(row).replace("'", " ").split()]
    masses: dict[str, float] = {}
    entries = zip(words, words[1:], words[2:], words[4:], strict=False)
    for name, lattice, neighbours, mass in entries:
        if lattice[0].isalpha() and not neighbours[0].isalpha() and name not in masses:
            masses[name] = _mass(mass)
    return masses


def setfl_masses(path: str, *, density_for_each_pair: bool) -> dict[str, float]:
    """Return the masses by element of an eam/alloy or adp file, or of a Finnis-Sinclair one."""
    with Stream(path) as stream:
        rows = _rows(stream, titles=3)
        count, *elements = _take(rows, 1)
        if int(count) != len(elements):
            raise ValueError(f"it announces {count} elements and names {len(elements)}")
        embedding_points, _, density_points, *_ = _take(rows, 5)
        masses: dict[str, float] = {}
        for element in elements:
            masses.setdefault(element, _mass(_take(rows, 2)[1]))
            _take(rows, int(embedding_points))
            for _ in range(len(elements) if density_for_each_pair else 1):
                _take(rows, int(density_points))
        return masses


_READERS: dict[str, Callable[[str], dict[str, float]]] = {
    "setfl": partial(setfl_masses, density_for_each_pair=False),
    "finnis-sinclair": partial(setfl_masses, density_for_each_pair=True),
    "bop": bop_masses,
    "eim": eim_masses,
    "meam": meam_masses,
}
Rows = Iterator[list[str]]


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
    if path := find_potential(name, state.locate):
        try:
            if layout == "funcfl":
                return {types: from_file(funcfl_mass(path), path, is_potential=True)}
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


def find_potential(name: str, locate: Callable[[str], str | None]) -> str | None:
    """Look where a script's other files are, and then in the folders of LAMMPS_POTENTIALS."""
    base = os.path.basename(name)
    folders = filter(None, os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep))
    for place in (name, *(os.path.join(folder, base) for folder in folders), base):
        if found := locate(place) or locate(f"{place}.gz"):
            return found
    return None


def funcfl_mass(path: str) -> float:
    """Return the mass in the file of one element that pair style eam reads."""
    with Stream(path) as stream:
        return _mass(_take(_rows(stream, titles=1), 2)[1])


def _rows(stream: Stream, titles: int = 0) -> Rows:
    """Yield the words of each line that has any, after so many lines of free text."""
    for number, line in enumerate(stream.lines()):
        if number >= titles and (words := line.partition(b"#")[0].decode(errors="replace").split()):
            yield words


def _take(rows: Rows, count: int) -> list[str]:
    """Return the words of as many whole lines as it takes to have ``count``."""
    words: list[str] = []
    for row in rows:
        words += row
        if len(words) >= count:
            return words
    raise ValueError("it ends early")


def _mass(word: str) -> float:
    if not 0 < float(word) < float("inf"):
        raise ValueError(f"a mass is {word}")
    return float(word)
