"""Groups that are lists of atoms: those of an index file, and a caller's AtomGroups.

A selection names them as `group NAME`. Where a user has left that word out, it is put in.
"""

import re
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from trajtemp.core.arrays import Ints, Mask
from trajtemp.core.errors import InputError, Unknown
from trajtemp.core.record import record
from trajtemp.core.topology import Topology
from trajtemp.formats.ndx import read_index
from trajtemp.options import parse
from trajtemp.options.common import InputOptions
from trajtemp.options.selection_words import RESERVED, AtomGroupWords, by_name, words_of

R = TypeVar("R", bound=InputOptions)
_BEFORE_TERM = ("", "and", "or", "not", "(", "&", "&&", "|", "||", "!")


@record
class ListedGroup:
    members: Mask | Unknown  # (N,)
    updating: Any = None  # the AtomGroup, if its atoms change from frame to frame


def find_listed_groups(
    options: InputOptions, index: str | None, atoms: Topology, *, is_whole: bool
) -> dict[str, ListedGroup]:
    """``is_whole`` says that the atoms are all that the system has."""
    groups = _of_index(index, atoms, is_whole=is_whole) if index else {}
    for text in options.selections:
        if isinstance(text, AtomGroupWords):
            groups[words_of(text)[1]] = _of_atom_group(text.atoms, atoms)
    return groups


def _of_index(path: str, atoms: Topology, *, is_whole: bool) -> dict[str, ListedGroup]:
    numbers: dict[str, Ints] = {}
    groups: dict[str, ListedGroup] = {}
    for name, ids in read_index(path):
        if is_whole and len(strangers := ids[atoms.find(ids) < 0]):
            raise InputError(
                f"{path}, group {name}: it has atom {strangers[-1]:,}, and {atoms.name} has "
                f"{len(atoms):,} atoms. Give the index and the topology of one system."
            )
        word = _as_word(name)
        groups[word] = groups.get(word) or ListedGroup(np.isin(atoms.ids, ids))
        if not np.array_equal(numbers.setdefault(word, ids), ids):
            cause = f"{path} has different groups by the name {name}. Rename one of them."
            groups[word] = ListedGroup(Unknown(cause))
    return groups


def _as_word(name: str) -> str:
    """Leave out of a name what would end a word in a selection."""
    return re.sub(r"[\s(),:!]|&&|\|\||\.\.", "_", name.strip())


def with_group_words(request: R, index: str | None) -> R:
    """Return a copy of a request whose selections say `group` before each name from an index.

    They are read again as they were given, since Protein has been taken for protein.
    """
    if not index:
        return request
    names, given = {_as_word(name) for name, _ in read_index(index)}, request.given
    values: dict[str, Any] = {}
    for option in ("select", "shells"):
        if (value := given.get(option)) is not None:
            values[option] = _with_group_words(value, names)
    for option in ("rigid", "rigid_body"):
        if (value := given.get(option)) is not None and not hasattr(value, "universe"):
            values[option] = [_with_group_words(one, names) for one in parse.several(value)]
    if (value := given.get("group")) is not None:
        typed = by_name("--group", value)
        values["group"] = {name: _with_group_words(one, names) for name, one in typed.items()}
    return request.reworded(**values)


def _with_group_words(text: Any, names: Collection[str]) -> Any:
    if not isinstance(text, str):
        return text
    if name := _meant(text, names):
        return f"group {name}"
    words = words_of(text)
    for place, (before, word) in enumerate(zip(["", *words], words.copy(), strict=False)):
        if before == "group":
            words[place] = _meant(word, names) or word
        elif before.lower() in _BEFORE_TERM and (name := _meant(word, names)):
            words[place] = f"group {name}"
    return text if words == words_of(text) else " ".join(words)


def _meant(word: str, names: Collection[str]) -> str | None:
    """As in GROMACS, case does not matter, unless the word is then one of MDAnalysis's."""
    if (name := _as_word(word)) in names:
        return name
    alike = [one for one in names if one.lower() == name.lower()]
    return alike[0] if len(alike) == 1 and name.lower() not in RESERVED else None


def _of_atom_group(group: Any, atoms: Topology) -> ListedGroup:
    from trajtemp.inputs.objects import atom_ids

    ids = atom_ids(group.universe)
    if len(ids) != len(atoms) or (atoms.find(ids) < 0).any():
        raise InputError(
            f"an AtomGroup is from a Universe of {len(ids):,} atoms, which are not the "
            f"{len(atoms):,} of {atoms.name}. Take it from the Universe of this run."
        )
    updating = group if hasattr(group, "update_selection") else None
    return ListedGroup(np.isin(atoms.ids, ids[group.indices]), updating)
