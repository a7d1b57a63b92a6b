"""Selectors: which rows of any frame are in a group. Workers run them."""

from collections.abc import Mapping

import numpy as np

from trajtemp.arrays import Ints, Labels, Mask
from trajtemp.errors import InputError
from trajtemp.frame import IDS, LABELS, Frames, Needs
from trajtemp.read.mdanalysis import selection
from trajtemp.record import record
from trajtemp.topology import Topology

_LABELS = Needs(fields=LABELS)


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
