"""Selections in MDAnalysis's language, with ranges of types put right, and updating AtomGroups."""

import copy
import re
import threading
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask
from trajtemp.core.errors import InputError, UsageError
from trajtemp.core.frames import Box
from trajtemp.core.topology import Topology
from trajtemp.formats.libraries import mdanalysis, quietly
from trajtemp.options.selection_words import RESERVED, words_of

_RANGE = re.compile(r"(\d+)[:-](\d+)|(\d*)\*(\d*)")
_GEOMETRIC = {"around", "point", "sphzone", "sphlayer", "cyzone", "cylayer", "isolayer", *"xyz"}
_LOCK = threading.Lock()  # a Universe is at one frame at a time
_SHORT_LIST = 50  # words, from which MDAnalysis is left to evaluate them


def is_geometric(text: str) -> bool:
    return bool(_GEOMETRIC & set(re.findall(r"[a-z]+", text)))


def only_types(text: str) -> list[str] | None:
    """Return the words of a selection that is a plain list of types, which needs no library."""
    keyword, *words = words_of(text) or [""]
    if keyword != "type" or not words or RESERVED & set(words) or any(map(_is_pattern, words)):
        return None
    return words


def only_ids(text: str, ids: Ints) -> Mask | None:
    """Evaluate a selection that is a short list of ids and their ranges, or return None."""
    keyword, *words = words_of(text) or [""]
    if keyword != "id" or not 0 < len(words) < _SHORT_LIST:
        return None
    chosen = np.zeros(len(ids), dtype=bool)
    for word in words:
        if not (ends := re.fullmatch(r"(\d{1,18})(?:[:-](\d{1,18}))?", word)):
            return None
        chosen |= (int(ends[1]) <= ids) & (ids <= int(ends[2] or ends[1]))
    return chosen


def _is_pattern(word: str) -> bool:
    return bool(set(word) & set("*?[")) and not _RANGE.fullmatch(word)


def matching_types(
    words: list[str], names: tuple[str, ...], aliases: Mapping[str, str]
) -> list[str]:
    """Return the type names that words such as 2, Kr, 1:3 or LAMMPS's 2* stand for."""

    def matches(word: str, name: str) -> bool:
        if not (bounds := _RANGE.fullmatch(word)):
            return word == name
        low, high = bounds[1] or bounds[3], bounds[2] or bounds[4]
        return word == "*" or (name.isdecimal() and int(low or 0) <= int(name) <= int(high or name))

    return [
        name
        for name in names
        if any(matches(word, name) or matches(word, aliases.get(name, name)) for word in words)
    ]


def matches_label(word: str, names: tuple[str, ...], aliases: Mapping[str, str]) -> bool:
    """Say whether a selection's value, which may be a range or a pattern, stands for any name."""
    word = word.removeprefix("\\")
    if _is_pattern(word) and any(fnmatchcase(name, word) for name in names):
        return True
    return word in names or bool(matching_types([word], names, aliases))


def is_type_number(word: str) -> bool:
    return word.isdecimal() or bool(_RANGE.fullmatch(word))


def label_names(atoms: Topology, keyword: str) -> tuple[str, ...] | None:
    """Return the values that the atoms have for a keyword such as resname, if they have any."""
    if atoms.universe is not None:
        attribute = "chainIDs" if keyword.lower() == "chainid" else f"{keyword}s"
        values = getattr(atoms.universe.atoms, attribute, None)
        if values is not None:
            return tuple(map(str, set(values)))
    labels = {"type": atoms.types, "element": atoms.elements}.get(keyword)
    return tuple(labels.present()) if labels else None


def select(
    text: str,
    atoms: Topology,
    *,
    positions: Floats | None = None,
    box: Box | None = None,
    group: Callable[[str], Mask] | None = None,
) -> Mask:
    """Evaluate a selection. ``group`` resolves the names that follow the keyword of that name."""
    words = words_of(text)
    named = [words[i + 1] for i, word in enumerate(words[:-1]) if word == "group"]
    masks = {name: group(name) for name in named} if group else {}
    if len(words) == 2 and masks:
        return masks[words[1]]
    errors = mdanalysis("exceptions")
    with quietly():
        universe = _universe(atoms, bonded=bool({"bonded", "fragment"} & set(words)))
        if positions is not None:
            universe = _placed(universe, positions, box)
        groups = {name: universe.atoms[mask] for name, mask in masks.items()}
        try:
            chosen = universe.select_atoms(" ".join(_expanded(words, atoms)), **groups)
        except (AttributeError, errors.NoDataError) as error:
            raise _lacking(text, atoms, universe) from error
        except (errors.SelectionError, ValueError, IndexError, TypeError, RecursionError) as error:
            cause = " ".join(str(error).split())
            cause = f" ({cause})" if len(cause) < 80 and "None" not in cause else ""
            raise UsageError(
                f"the selection '{text}' is not understood{cause}. Put it in quotes, "
                "and in MDAnalysis's language, as in 'type 1 2 and not resid 1:10'."
            ) from error
    mask = np.zeros(len(atoms), dtype=bool)
    mask[chosen.indices] = True
    return mask


def _expanded(words: list[str], atoms: Topology) -> list[str]:
    """Spell out ranges and labels of types, which MDAnalysis compares as plain text."""
    expanded, in_types = [], False
    for word in words:
        in_types = in_types and word not in RESERVED and word != "as"
        if in_types and atoms.types:
            names = matching_types([word], atoms.types.names, atoms.aliases.get("atom", {}))
            expanded += names or ["_none_" if _RANGE.fullmatch(word) else word]
        else:
            expanded.append(word)
        in_types = in_types or word == "type"
    return expanded


def _universe(atoms: Topology, *, bonded: bool) -> Any:
    if atoms.universe is not None:
        return atoms.universe
    molecules = np.ones(len(atoms), dtype=np.int64) if atoms.molecules is None else atoms.molecules
    resids, residue = np.unique(molecules, return_inverse=True)
    universe = mdanalysis().Universe.empty(
        len(atoms), len(resids), atom_resindex=residue, residue_segindex=np.zeros_like(resids)
    )
    attributes = {"ids": atoms.ids, "masses": atoms.masses, "charges": atoms.charges}
    if atoms.molecules is not None:
        attributes |= {"resids": resids, "resnums": resids, "molnums": resids}
    for name, labels in (("types", atoms.types), ("elements", atoms.elements)):
        attributes[name] = labels.words() if labels else None  # type: ignore[assignment]
    for name, values in attributes.items():
        if values is not None:
            universe.add_TopologyAttr(name, values)
    if bonded:
        universe.add_TopologyAttr("bonds", atoms.bonds)
    return universe


def _placed(universe: Any, positions: Floats, box: Box | None) -> Any:
    """Return a second Universe with the same atoms, so that a caller's is not changed."""
    placed = mdanalysis().Universe(universe._topology.copy(), to_guess=())
    placed.load_new(positions[None].astype(np.float32), order="fac")
    if box is not None and box.exists:
        placed.dimensions = mdanalysis("lib.mdamath").triclinic_box(*box.edges[0])
    return placed


def _lacking(text: str, atoms: Topology, universe: Any) -> InputError:
    keywords = {"types": "type", "ids": "id", "resids": "resid", "names": "name"}
    keywords |= {"resnames": "resname", "elements": "element", "masses": "mass"}
    offered = [word for name, word in keywords.items() if hasattr(universe.atoms, name)]
    return InputError(
        f"{atoms.name} lacks what the selection '{text}' asks about. "
        f"Select by {', '.join(offered)} or index, or give a fuller topology with --top."
    )


class UpdatingGroup:
    def __init__(self, group: Any) -> None:
        """Make the same selection in a Universe of our own, which has one frame."""
        theirs = group.universe
        self.from_corner = theirs.trajectory.format == "LAMMPSDUMP"  # as it measures positions
        with quietly():
            self._universe = ours = _placed(theirs, theirs.atoms.positions, None)
            self._group = copy.deepcopy(group, {id(theirs): ours})

    def indices(self, positions: Floats, box: Box) -> Ints:
        """Take the positions in the order and the unit of the caller's Universe."""
        cell = mdanalysis("lib.mdamath").triclinic_box(*box.edges[0]) if box.exists else None
        with _LOCK:
            frame = self._universe.trajectory.ts
            frame.positions, frame.dimensions = positions.astype(np.float32), cell
            frame.frame += 1  # by which the group, and any that it refers to, sees the change
            indices: Ints = self._group.indices.copy()
        return indices
