"""Selectors: which rows of any frame are in a group. Workers run them."""

from collections.abc import Callable, Mapping

import numpy as np

from trajtemp.core.arrays import Ints, Labels, Mask
from trajtemp.core.errors import InputError, UsageError, known
from trajtemp.core.frames import IDS, LABELS, Frames, Needs
from trajtemp.core.provenance import Provenance
from trajtemp.core.record import record
from trajtemp.core.topology import Topology
from trajtemp.formats.mdanalysis import selection
from trajtemp.options.selection_words import mobile_places, words_of
from trajtemp.physics.members import Selector
from trajtemp.system.system import System

_LABELS = Needs(fields=LABELS)
_MOBILE = "@mobile"  # as the name of a group, which no script can have


@record
class OfTypes:
    """The atoms that have one of these types in each frame."""

    words: list[str]
    aliases: Mapping[str, str]
    needs = _LABELS

    def __call__(self, frames: Frames) -> Mask:
        if frames.types is None:
            raise InputError(f"{frames.place()}: some atoms have no known type. Dump `type` too.")
        return self.among(frames.types)

    def among(self, types: Labels) -> Mask:
        return types.among(selection.matching_types(self.words, types.names, self.aliases))


@record
class Fixed:
    """The same atoms in every frame, like a LAMMPS group."""

    members: Mask
    needs = IDS | _LABELS

    def __call__(self, frames: Frames) -> Mask:
        if frames.atoms is None:
            raise InputError(f"{frames.place()}: atoms cannot be told apart. Dump `id` too.")
        return self.members[frames.atoms] & (frames.atoms >= 0)


@record
class AllBut:
    """All atoms but some fixed ones, so that new atoms count."""

    excluded: Fixed
    needs = Fixed.needs

    def __call__(self, frames: Frames) -> Mask:
        return ~self.excluded(frames)


@record
class Query:
    """A selection on a dump. It is made again for atoms that are new or have changed type."""

    text: str
    atoms: Topology
    members: Mask
    needs = IDS | _LABELS

    def __call__(self, frames: Frames) -> Mask:
        places = np.full(frames.size, -1) if frames.atoms is None else frames.atoms
        chosen, stale = self.members[places], places < 0
        if frames.types and self.atoms.types and "type" in self.text:
            codes = {name: code for code, name in enumerate(self.atoms.types.names)}
            stale |= frames.types.look_up(codes, -1) != self.atoms.types.codes[places]
        if stale.any():
            rows = np.flatnonzero(stale)
            described = self._described(frames.take(rows), places[rows])
            chosen[rows] = selection.select(self.text, described)
        return chosen

    def _described(self, frames: Frames, places: Ints) -> Topology:
        molecules = frames.molecules
        if molecules is None and self.atoms.molecules is not None and frames.ids is not None:
            molecules = np.where(places >= 0, self.atoms.molecules[places], 0)
        return Topology(
            f"{self.atoms.name}, for the atoms of {frames.place()},",
            ids=np.zeros(frames.size, dtype=np.int64) if frames.ids is None else frames.ids,
            types=frames.types,
            masses=frames.masses,
            molecules=molecules,
            elements=frames.elements,
            aliases=self.atoms.aliases,
        )


@record
class GroupByAttribute:
    """Gives the group of each row, or -1. A row's own label counts, if it has one."""

    attribute: str
    numbers: Mapping[str, int]  # of the groups, by name
    by_atom: Ints  # the group of each of the system's atoms, or -1

    def __call__(self, frames: Frames) -> Ints:
        if labels := own_labels(frames, self.attribute):
            return labels.look_up(self.numbers, -1)
        if frames.atoms is None:
            raise InputError(f"--by {self.attribute} needs to know the atoms. Dump `id` too.")
        return np.where(frames.atoms >= 0, self.by_atom[frames.atoms], -1)


def own_labels(frames: Frames, attribute: str) -> Labels | None:
    """Return the rows' types, or any other labels of theirs if the atoms cannot be told apart."""
    if attribute == "type":
        return frames.types
    if frames.atoms is not None:
        return None
    if attribute == "molecule" and frames.molecules is not None:
        return Labels.of(frames.molecules)
    return frames.elements if attribute == "element" else None


def first_frame_selection(
    text: str, system: System, provenance: Provenance, other_group: Callable[[str], Mask]
) -> Mask:
    """Evaluate a selection once, on the system's atoms as they are in the first frame.

    ``other_group`` gives the members of a group that is no list of atoms, such as a script's.
    """
    atoms, frame, positions = system.atoms, system.frame, None
    if (words := selection.only_types(text)) and atoms.types:
        return OfTypes(words, atoms.aliases["atom"]).among(atoms.types)
    if atoms.universe is None and (listed := selection.only_ids(text, atoms.ids)) is not None:
        return listed
    if text.strip() == "all":
        return np.ones(len(atoms), dtype=bool)
    if selection.is_geometric(text):
        if frame.positions is None:
            raise InputError(f"{system.name} has no positions for the selection '{text}'.")
        positions = frame.by_atom(frame.positions, len(atoms))
        provenance.add("atoms", f"'{text}' is fixed at the first frame (`region` follows space)")

    if places := mobile_places(text):
        words = words_of(text)
        text = " ".join(f"group {_MOBILE}" if n in places else word for n, word in enumerate(words))

    def group(name: str) -> Mask:
        if name == _MOBILE and system.immobile is not None:
            return ~system.immobile
        if listed := system.listed_groups.get(name):
            if listed.updating is not None:
                raise UsageError("an updating AtomGroup can only be `select`, or one of `group`.")
            return known(listed.members)
        return other_group(name)

    return selection.select(text, atoms, positions=positions, box=frame.box, group=group)


def not_empty(selector: Selector, what: str, system: System) -> Selector:
    if selector(system.frame).any():
        return selector
    message = f"{system.name}: {what} has no atoms."
    if system.frame.types:
        message += f" Its types are {', '.join(system.frame.types.present()[:12])}."
    raise InputError(message)
