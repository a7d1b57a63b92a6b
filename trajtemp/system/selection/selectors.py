"""Selectors: which rows of any frame are in a group. Workers run them."""

from collections.abc import Mapping

import numpy as np

from trajtemp.core.arrays import Array, Ints, Labels, Mask
from trajtemp.core.errors import InputError
from trajtemp.core.frame import IDS, LABELS, Frames, Needs
from trajtemp.core.record import record
from trajtemp.core.topology import Topology
from trajtemp.formats.mdanalysis import selection

_LABELS = Needs(fields=LABELS)
OUT, UNDECIDED, IN = 0, 1, 2  # the state of an atom in a group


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
class AtomRows:
    """Gives each atom of any frame its row in a table of atoms.

    The table has the system's atoms, then the other atoms of the first frame. Atoms beyond those
    share a row by type: one for ids up to the highest in the first frame, and one for higher ids.
    """

    listed: int  # how many atoms the system has
    other_ids: Ints  # in order
    types: Ints  # of all those atoms, by number, or 0 if not known
    type_count: int
    aliases: Mapping[str, str]
    highest_id: int
    by_id: bool  # if not, all atoms go by their type
    new_type_is_new_atom: bool

    def __call__(self, frames: Frames) -> Ints:
        if self.by_id and frames.atoms is None:
            raise InputError(f"{frames.place()}: atoms cannot be told apart. Dump `id` too.")
        rows = frames.atoms if self.by_id and frames.atoms is not None else np.full(frames.size, -1)
        if not self.new_type_is_new_atom and (rows >= 0).all():
            return rows
        types = self._type_numbers(frames)
        by_type = len(self.types) + types
        if self.by_id and frames.ids is not None:
            by_type += self.type_count * (frames.ids > self.highest_id)
            if len(self.other_ids):
                places = np.searchsorted(self.other_ids, frames.ids).clip(
                    max=len(self.other_ids) - 1
                )
                rows = np.where(self.other_ids[places] == frames.ids, self.listed + places, rows)
        if self.new_type_is_new_atom:
            earlier = self.types[rows]
            rows = np.where((earlier != types) & (earlier > 0) & (types > 0), -1, rows)
        return np.where(rows >= 0, rows, by_type)

    def _type_numbers(self, frames: Frames) -> Ints:
        if not frames.types:
            return np.zeros(frames.size, dtype=np.int64)
        numbers = {}
        for name in frames.types.names:
            number = name if name.isdecimal() else self.aliases.get(name, name)
            if number.isdecimal() and int(number) < self.type_count:
                numbers[name] = int(number)
        return frames.types.look_up(numbers, 0)


@record
class OfGroup:
    """The atoms of a script's group, which new atoms may join."""

    rows: AtomRows
    states: Array  # for each of the rows
    problem: str  # with a frame that has an undecided atom
    needs = IDS | _LABELS

    def __call__(self, frames: Frames) -> Mask:
        states = self.states[self.rows(frames)]
        if (undecided := states == UNDECIDED).any():
            raise InputError(f"{frames.place(frames.owner[undecided.argmax()])}: {self.problem}")
        return np.asarray(states == IN)

    @property
    def may_grow(self) -> bool:
        return bool((self.states[len(self.rows.types) + self.rows.type_count :] != OUT).any())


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
