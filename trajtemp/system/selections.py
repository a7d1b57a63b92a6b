"""Which rows of a frame are in a group."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from trajtemp.arrays import Array, Ints, Labels, Mask
from trajtemp.errors import InputError
from trajtemp.frame import Frames
from trajtemp.read.mdanalysis import selection
from trajtemp.read.mdanalysis.universe import elements_by_mass
from trajtemp.record import record
from trajtemp.system.script_groups import Translator
from trajtemp.system.system import System
from trajtemp.topology import Topology

_NEED_IDS = {"id", "index", "bynum", "bonded", "fragment", "group"}


class Selector(Protocol):
    def __call__(self, frames: Frames) -> Mask: ...


@record
class OfTypes:
    """The atoms that have one of these types in each frame."""

    words: list[str]
    aliases: Mapping[str, str]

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

    def __call__(self, frames: Frames) -> Mask:
        places = np.full(frames.size, -1) if frames.atoms is None else frames.atoms
        chosen, stale = self.members[places], places < 0
        if frames.types and self.atoms.types and "type" in self.text:
            codes = {name: code for code, name in enumerate(self.atoms.types.names)}
            stale |= frames.types.look_up(codes, -1) != self.atoms.types.codes[places]
        if stale.any():
            rows = np.flatnonzero(stale)
            chosen[rows] = selection.select(
                self.text, self._described(frames.take(rows), places[rows])
            )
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
class Both:
    first: Selector
    second: Selector

    def __call__(self, frames: Frames) -> Mask:
        return self.first(frames) & self.second(frames)


def both(first: Selector | None, second: Selector | None) -> Selector | None:
    return Both(first, second) if first and second else first or second


def needs_identity(selector: Selector | None) -> bool:
    if isinstance(selector, Both):
        return needs_identity(selector.first) or needs_identity(selector.second)
    return isinstance(selector, Fixed | Query)


@record
class Partition:
    """``--by``: a group for each value of an attribute."""

    attribute: str
    names: tuple[str, ...]
    by_atom: Ints  # the group of each of the system's atoms, or -1

    def __call__(self, frames: Frames) -> Ints:
        """Return the group of each row, or -1. Its own label counts, if it has one."""
        groups = {name: group for group, name in enumerate(self.names)}
        if self.attribute == "type" and frames.types:
            return frames.types.look_up(groups, -1)
        if frames.atoms is not None:
            return np.where(frames.atoms >= 0, self.by_atom[frames.atoms], -1)
        labels = _own_labels(frames, self.attribute)
        if labels is None:
            raise InputError(f"--by {self.attribute} needs to know the atoms. Dump `id` too.")
        return labels.look_up(groups, -1)


def _own_labels(frames: Frames, attribute: str) -> Labels | None:
    if attribute == "molecule":
        return None if frames.molecules is None else Labels.of(frames.molecules)
    return frames.elements if attribute == "element" else None


@record
class Chooser:
    """Makes selectors for a system."""

    system: System

    def mask(self, text: str) -> Mask:
        """Evaluate a selection once, on the system's atoms as they are in the first frame."""
        system, atoms = self.system, self.system.atoms
        if (words := selection.only_types(text)) and atoms.types:
            return OfTypes(words, atoms.aliases["atom"]).among(atoms.types)
        if text.strip() == "all":
            return np.ones(len(atoms), dtype=bool)
        positions = None
        if selection.is_geometric(text):
            if system.frame.positions is None:
                raise InputError(f"{system.name} has no positions for the selection '{text}'.")
            positions = system.by_atom(system.frame, system.frame.positions)
            system.account.add(
                "atoms", f"'{text}' is fixed at the first frame (`region` follows space)"
            )
        translator = Translator(system)
        return selection.select(
            text,
            atoms,
            positions=positions,
            box=system.frame.box,
            group=lambda name: translator.members(translator.group(name)),
        )

    def selector(self, text: str) -> Selector | None:
        """Return None for all atoms."""
        system = self.system
        if text.strip() == "all":
            return None
        words, typed = set(selection.words_of(text)), selection.only_types(text)
        fixed = selection.is_geometric(text) or bool(words & _NEED_IDS - {"id"})
        if (fixed or "id" in words) and system.frame.atoms is None:
            raise InputError(
                f"{system.name} has no ids, which the selection '{text}' needs. Dump `id` too."
            )
        chooser: Selector
        if typed and system.frame.types:
            chooser = OfTypes(typed, system.atoms.aliases["atom"])
        elif fixed or not system.file.keyed_by_id or system.atoms.universe is not None:
            chooser = Fixed(self.mask(text))
        else:
            chooser = Query(text, system.atoms, self.mask(text))
        self._check_not_empty(chooser, f"the selection '{text}'")
        return chooser

    def scripted(self, name: str) -> Selector | None:
        """Return a group of the script, or one given with --group."""
        system, translator = self.system, Translator(self.system)
        if name in system.options.group:
            return self.selector(system.options.group[name])
        group = translator.group(name)
        if system.frame.atoms is not None and system.topology:
            members = translator.members(group)
            held = int(Fixed(members)(system.frame).sum())
            if held < members.sum():
                system.account.warn(
                    f"{system.name} has only {held:,} of the {members.sum():,} atoms of the group "
                    f"{name} in {system.topology.name}, and only those count"
                )
        if name == "all":
            return None
        if system.frame.atoms is None and (types := system.frame.types):
            names = np.array(types.names)
            kept = translator.members(group, Labels(np.arange(len(names)), types.names))
            return OfTypes(names[kept].tolist(), {})
        return Fixed(translator.members(group))

    def given(self) -> Selector | None:
        """Return the atoms of an AtomGroup."""
        if (ids := self.system.source.given.ids) is None:
            return None
        chooser = Fixed(np.isin(self.system.atoms.ids, ids))
        self._check_not_empty(chooser, "the AtomGroup")
        return chooser

    def _check_not_empty(self, chooser: Selector, what: str) -> None:
        system = self.system
        if chooser(system.frame).any():
            return
        if isinstance(chooser, OfTypes) and system.file.keyed_by_id:
            weighed = tuple(word for source in system.scales.sources for word in source.by_type)
            if selection.matching_types(chooser.words, weighed, chooser.aliases):
                system.account.warn(
                    f"{what} has no atoms in the first frame; rows are empty until it does"
                )
                return
        types = (
            f" Its types are {', '.join(t.present()[:12])}." if (t := system.frame.types) else ""
        )
        raise InputError(f"{system.name}: {what} has no atoms.{types}")

    def partition(self, attribute: str, selector: Selector | None) -> Partition:
        """Make a group for each value among the selected atoms of the first frame."""
        frame, labels = self.system.frame, self._labels(attribute)
        chosen = ~(frame.m == 0) & (selector(frame) if selector else True)
        own = frame.types if attribute == "type" else None
        if own is None and frame.atoms is None:
            own = _own_labels(frame, attribute)
        if own is None and labels and frame.atoms is not None:
            own, chosen = labels[frame.atoms], chosen & (frame.atoms >= 0)
        if own is None:
            raise InputError(
                f"{self.system.atoms.name} has no {attribute} for --by to split by. "
                "Give a topology that does with --top, or use --group."
            )
        names = tuple(own[chosen].present())
        groups = {name: group for group, name in enumerate(names)}
        by_atom: Array = labels.look_up(groups, -1) if labels else np.zeros(0, dtype=np.int64)
        return Partition(attribute, names, by_atom)

    def _labels(self, attribute: str) -> Labels | None:
        system, atoms = self.system, self.system.atoms
        if attribute == "molecule":
            return None if system.molecules is None else Labels.of(system.molecules)
        if attribute != "element":
            return atoms.types if attribute == "type" else atoms.resnames
        assert atoms.masses is not None
        stated = atoms.elements[atoms.masses > 0].present() if atoms.elements else [""]
        if "" not in stated and (stated != ["C"] or not system.is_lammps):
            return atoms.elements
        if not system.units.atomistic:
            return None
        system.account.add("atoms", "elements are told by their masses")
        return elements_by_mass(atoms.masses)
