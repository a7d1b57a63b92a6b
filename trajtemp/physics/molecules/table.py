"""The molecules among the atoms of a batch. A core with its shell is treated as one too."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, totals
from trajtemp.core.frames import Frames, Needs
from trajtemp.core.record import record
from trajtemp.physics.detection.bodies import SMALL
from trajtemp.physics.graph import breadth_first, fragments
from trajtemp.physics.members import Members


class UnknownMolecules(Exception):
    """A frame has atoms of which neither it nor the topology says what molecule they are in."""


class CutMolecule(Exception):
    """A set holds only a part of a molecule. The argument is the row of one of those atoms."""


@record
class Places:
    """Where each atom stands among the molecules. An atom is joined to the one that is ``back``
    places before it in the order of ``rank``. The first of a molecule has 0."""

    molecule: Ints  # from 0
    rank: Ints
    back: Ints
    size: Ints  # how many atoms with a mass its molecule has
    follows_bonds: bool = True  # False if large molecules are joined only by the order of atoms

    def __getitem__(self, atoms: Ints) -> "Places":
        arrays = (self.molecule[atoms], self.rank[atoms], self.back[atoms], self.size[atoms])
        return Places(*arrays, self.follows_bonds)


@record
class MoleculeTable:
    """The molecules of the N atoms of a topology."""

    places: Places
    are_pairs: bool = False  # if so, the core of each comes first
    numbers: Ints | None = None  # (N,) as a dump's own column has them, if they are just these
    all_single: bool = False  # whether even the atoms that the topology lacks are by themselves

    @classmethod
    def of(cls, *, molecules: Ints, bonds: Ints, massive: Mask, first: Ints | None = None) -> Self:
        """Take a number for each atom's molecule, and the (k, 2) bonds that may be followed.

        Pieces of a molecule that no bond joins follow the atom before them. A molecule starts from
        its atom that is among the ``first``, or else from its lowest.
        """
        count = len(molecules)
        apart = np.where(massive, molecules, molecules.max(initial=0) + 1 + np.arange(count))
        _, roots, molecule = np.unique(apart, return_index=True, return_inverse=True)
        if first is not None:
            roots[molecule[first]] = first
        bonds = bonds[molecule[bonds[:, 0]] == molecule[bonds[:, 1]]]
        listed = np.argsort(molecule, kind="stable")
        starts_piece = np.zeros(count, dtype=bool)
        starts_piece[np.unique(fragments(bonds, count), return_index=True)[1]] = True
        loose = starts_piece[listed[1:]] & (np.diff(molecule[listed]) == 0)
        links = [bonds, np.stack([listed[:-1][loose], listed[1:][loose]], axis=1)]
        links.append(np.stack([np.full_like(roots, count), roots], axis=1))
        visited, parent = breadth_first(np.concatenate(links), count + 1, root=count)
        order = visited[1:][np.argsort(molecule[visited[1:]], kind="stable")]
        rank = np.empty(count, dtype=np.int64)
        rank[order] = np.arange(count)
        parent[roots] = roots
        back = rank - rank[parent[:count]]
        follows_bonds = bool(np.bincount(molecule[listed[1:][loose]]).max(initial=0) < SMALL)
        places = Places(molecule, rank, back, np.bincount(molecule)[molecule], follows_bonds)
        return cls(places, first is not None)

    @cached_property
    def may_need_images(self) -> bool:
        may_be_renumbered = self.numbers is not None and self.places.size.max() > SMALL
        return bool(may_be_renumbered or not self.places.follows_bonds)

    @property
    def needs(self) -> Needs:
        return Needs(fields=frozenset({"ids"} if self.numbers is None else {"ids", "molecules"}))

    def places_in(self, frames: Frames) -> Places:
        """Return the places of a batch's rows. A dump's own numbers count once they differ from
        the topology's, as after a reaction or a deposition."""
        atoms = frames.atoms
        are_listed = atoms is not None and atoms.min(initial=0) >= 0
        if self.numbers is None or frames.molecules is None:
            if self.all_single and not are_listed:
                return _as_numbered(replace(frames, molecules=np.zeros(frames.size, np.int64)))
            if atoms is None or not are_listed:
                raise UnknownMolecules
            return self.places[atoms]
        if atoms is not None and are_listed and (frames.molecules == self.numbers[atoms]).all():
            return self.places[atoms]
        return _as_numbered(frames)


def _as_numbered(frames: Frames) -> Places:
    """Go by the frames' own numbers, with each atom joined to the one of the next lower id."""
    assert frames.molecules is not None
    rows = np.arange(frames.size)
    numbers = np.where((frames.molecules > 0) & (frames.m != 0), frames.molecules, -1 - rows)
    order = np.lexsort((rows if frames.ids is None else frames.ids, numbers, frames.owner))
    rank = np.empty_like(rows)
    rank[order] = rows
    follows = np.zeros(frames.size, dtype=bool)
    follows[1:] = (np.diff(numbers[order]) == 0) & (np.diff(frames.owner[order]) == 0)
    molecule = (np.cumsum(~follows) - 1)[rank]
    size = np.bincount(molecule)[molecule]
    back = follows[rank].astype(np.int64)
    return Places(molecule, rank, back, size, size.max(initial=0) <= SMALL)


def _order_of(keys: Ints) -> Ints:
    """Sort keys from 0 up. If they differ and leave few gaps, putting each in its place will do."""
    if (size := keys.max(initial=0) + 1) < 4 * len(keys):
        rows = np.full(size, -1)
        rows[keys] = np.arange(len(keys))
        if len(order := rows[rows >= 0]) == len(keys):
            return order
    return np.argsort(keys, kind="stable")


@record
class Molecules:
    """The K molecules that the n members of a batch make up, frame after frame."""

    members: Members
    order: Ints  # (n,) the rows, molecule after molecule
    back: Ints  # (n,) in that order, as in Places
    starts: Ints  # (K + 1,) where in that order each molecule starts
    follows_bonds: bool

    @classmethod
    def of(cls, members: Members, places: Places) -> Self:
        """``places`` are the members' own."""
        keys = members.frames.owner * (places.rank.max(initial=0) + 1) + places.rank
        order = _order_of(keys)
        back, molecule, sets = places.back[order], places.molecule[order], members.sets[order]
        is_first = np.ones(len(order), dtype=bool)
        is_first[1:] = (molecule[1:] != molecule[:-1]) | (sets[1:] != sets[:-1])
        starts = np.append(np.flatnonzero(is_first), len(order))
        first = order[starts[:-1]]
        if (cut := np.diff(starts) != places.size[first]).any():
            raise CutMolecule(int(first[cut.argmax()]))
        return cls(members, order, back, starts, places.follows_bonds)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def first(self) -> Ints:
        """The row of each molecule's first atom, (K,)."""
        return np.asarray(self.order[self.starts[:-1]])

    @cached_property
    def sets(self) -> Ints:
        return np.asarray(self.members.sets[self.first])

    @cached_property
    def owner(self) -> Ints:
        """The frame of each molecule, (K,)."""
        return self.sets // self.members.group_count

    @cached_property
    def of_row(self) -> Ints:
        """The molecule of each member, (n,)."""
        molecule = np.empty(len(self.order), dtype=np.int64)
        molecule[self.order] = np.cumsum(self.back == 0) - 1
        return molecule

    def totals(self, values: Floats) -> Floats:
        """Sum (n,) or (n, k) values over each molecule."""
        return totals(self.of_row, values, len(self))
