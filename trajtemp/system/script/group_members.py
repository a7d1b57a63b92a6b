"""Following the commands that made a group, for atoms of which not everything is known.

Each atom is out of a group, in it, or undecided. In that order, a union is a maximum and an
intersection a minimum. Commands are followed once for each source that an atom may come from,
since a command picks only atoms that exist, and the atom is decided if all of those agree.
What one command picks, by type, id, molecule or region, is read from the first frame or data file.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from trajtemp.core.arrays import Array, Floats, Mask
from trajtemp.core.errors import InputError, Unknown, counted, known
from trajtemp.core.frames import Box
from trajtemp.core.provenance import Provenance
from trajtemp.core.record import record
from trajtemp.engines.lammps.script.model import ALL, Group, Term
from trajtemp.engines.lammps.script.state import SELECT
from trajtemp.physics.regions import Region
from trajtemp.styles.lammps.regions import script_region, wrong_words
from trajtemp.system.script.group_atoms import IN, OUT, UNDECIDED, GroupAtoms, Source
from trajtemp.system.script.state import script_of
from trajtemp.system.system import System

_MOST_SOURCES = 64  # that differ for one group
_MOST_ON_SURFACE = 1e-3  # of a region's atoms, that rounding may put on the other side
_HALF_SKIN, _HALF_SKIN_LJ = 1.0, 0.15  # of LAMMPS's default neighbour skin, in Å and in σ
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_COMPARISONS |= {"==": np.equal, "!=": np.not_equal}
_PROPERTIES = {"type": "types", "id": "ids", "molecule": "molecules", "region": "positions"}


@record
class Members:
    states: Array  # (sources, rows) while commands are followed, and (rows,) in the end
    why: str | None = None  # some atoms of the first frame are undecided
    to_define: str | None = None  # the group whose definition would settle that


def parts_of(groups: Iterable[Group], stated: Collection[str] = ()) -> list[Group]:
    """Return some groups and all that they are made of, each once and after its own parts."""
    ordered, seen = [], set()
    waiting = [(group, False) for group in groups]
    while waiting:
        group, expanded = waiting.pop()
        if expanded:
            ordered.append(group)
        elif group not in seen:
            seen.add(group)
            waiting.append((group, True))
            waiting += [(part, False) for part in reversed(_direct_parts(group, stated))]
    return ordered


def _direct_parts(group: Group, stated: Collection[str]) -> list[Group]:
    if group.name in stated or not group.term or not group.earlier:
        return []
    return [group.earlier, *group.term.groups]


@dataclass
class GroupFollower:
    """``stated`` gives, for each group that the user defines, a function for the rows' states."""

    group: Group
    atoms: GroupAtoms
    stated: Mapping[str, Callable[[], Array]]
    replaceable: Mask | None
    provenance: Provenance

    def __post_init__(self) -> None:
        self._terms = TermReader(self.atoms.system, self.atoms, self.provenance)
        self._parts = parts_of([self.group], self.stated)
        self._sources = self._distinct_sources()
        self._moments = np.array([source.moment for source in self._sources])[:, None]
        self._done: dict[Group, Members] = {}

    def members(self) -> Members:
        name, atoms = self.group.name, self.atoms
        if len(self._sources) > _MOST_SOURCES:
            cause = f"the group {name} and the number of atoms both change too often to follow"
            why = self._sources[_MOST_SOURCES].line.unknown(cause, SELECT)
            return Members(np.full(len(atoms), UNDECIDED), str(why), name)
        self._candidates = atoms.candidates(self._sources, self.replaceable)
        self._relevant = self._candidates & atoms.present
        uses = Counter(part for one in self._parts for part in _direct_parts(one, self.stated))
        for group in self._parts:
            self._done[group] = self._followed(group)
            for part in _direct_parts(group, self.stated):
                uses[part] -= 1
                if not uses[part]:
                    del self._done[part]
        last = self._at(self.group, atoms.history.end)
        last = self._combined(last.states, last)
        least, most = self._range(last.states)
        states = np.where(least == most, least, UNDECIDED)
        if last.why or not (states[atoms.present] == UNDECIDED).any():
            return Members(states, last.why, last.to_define or name)
        row = np.flatnonzero(atoms.present & (states == UNDECIDED))[0]
        source = self._sources[np.flatnonzero(self._candidates[:, row])[-1]]
        cause = f"the atoms added here cannot be told from the others, which the group {name} needs"
        return Members(states, str(source.line.unknown(cause, SELECT)), name)

    def _distinct_sources(self) -> list[Source]:
        """Keep one of any sources that nothing tells apart, such as the runs of a loop."""
        atoms, history = self.atoms, self.atoms.history
        marks = {history.earliest, history.latest, history.end, atoms.data_moment or 0}
        marks |= {part.since for part in self._parts}
        marks |= {part.term.moment for part in self._parts if part.term}
        ordered = sorted(marks)
        alike: dict[object, list[Source]] = {}
        for one in history.sources:
            is_data = one.moment + 1 == atoms.data_moment
            kind = (atoms.may_have_types(one), one.joins, one.joins_known, one.reuses_ids, is_data)
            alike.setdefault((bisect_right(ordered, one.moment), kind), []).append(one)
        if len(alike) > 1 and len(history.sources) <= _MOST_SOURCES:
            return history.sources
        return [replace(same[-1], region=None, path=None) for same in alike.values()]

    def _range(self, states: Array) -> tuple[Array, Array]:
        """Return the least and the greatest state of each row, over its possible sources."""
        candidates = self._candidates
        return np.where(candidates, states, IN).min(0), np.where(candidates, states, OUT).max(0)

    def _everywhere(self, states: Array | int) -> Array:
        return np.broadcast_to(np.asarray(states, dtype=np.int8), self._candidates.shape)

    def _combined(self, states: Array, *parts: Members) -> Members:
        """Pass on the first doubt of the parts, if it still matters."""
        undecided = (states == UNDECIDED) & self._relevant
        for part in parts:
            if part.why and (undecided & (part.states == UNDECIDED)).any():
                return Members(states, part.why, part.to_define)
        return Members(states)

    def _followed(self, group: Group) -> Members:
        """Return the atoms that commands have put in a group."""
        if group is ALL:
            return Members(self._everywhere(IN))
        if group.name in self.stated:
            cause = f"--group {group.name} cannot be applied to all atoms of the first frame"
            return Members(self._everywhere(self.stated[group.name]()), f"{cause}. {SELECT}")
        if not group.term or not group.earlier:
            return Members(self._everywhere(OUT))
        earlier, added = self._done[group.earlier], self._added(group.term, group.earlier)
        added = replace(added, to_define=added.to_define or group.name)
        if group.term.style != "unknown":
            added = replace(added, states=np.where(self._exists(group.term), added.states, OUT))
        if group.term.style == "subtract":
            return added
        return self._combined(np.maximum(earlier.states, added.states), earlier, added)

    def _exists(self, term: Term) -> Mask:
        if term.line.from_command_line:  # made at the first frame
            return self.atoms.single | (not self.atoms.rows.by_id)
        return self._moments < term.moment

    def _at(self, group: Group, moment: int) -> Members:
        """Return a group's atoms at a moment, with those that joined it when they were made."""
        members, atoms = self._done[group], self.atoms
        if group is ALL or group.name in self.stated:
            return members
        for place, source in enumerate(self._sources):
            for name, kind in source.joins if group.since <= source.moment < moment else ():
                if name != group.name:
                    continue
                joining = np.zeros(self._candidates.shape, dtype=np.int8)
                joining[place] = IN if source.joins_known else UNDECIDED
                if kind and atoms.history.change("type", source.moment, atoms.history.end):
                    joining[place] = UNDECIDED
                elif kind:
                    joining[place, atoms.types.astype(str) != atoms.type_number(kind)] = OUT
                    joining[place, atoms.types == 0] = UNDECIDED
                cause = f"it is not known which of the atoms added here join the group {name}"
                joined = Members(joining, str(source.line.unknown(cause, SELECT)), name)
                members = self._combined(np.maximum(members.states, joining), members, joined)
        return members

    def _added(self, term: Term, earlier: Group) -> Members:
        if term.unknown:
            return Members(self._everywhere(UNDECIDED), str(term.unknown))
        if term.style == "clear":
            return Members(self._everywhere(OUT))
        if term.style == "include":
            return self._whole_molecules(term, self._at(earlier, term.moment))
        if term.groups:
            return self._of_groups(term, earlier)
        try:
            picked = self._terms.picked(term)
        except InputError as error:
            return Members(self._everywhere(UNDECIDED), str(error))
        states = np.where(picked.told, picked.chosen * np.int8(IN), UNDECIDED)
        return Members(self._everywhere(states), str(picked.why))

    def _of_groups(self, term: Term, earlier: Group) -> Members:
        parts = []
        for group in term.groups:
            part = self._at(group, term.moment)
            in_force = script_of(self.atoms.system).groups.get(group.name)
            if in_force is not group and not (group.term and group.term.style == "unknown"):
                part = replace(part, to_define=None)  # its name has since got another meaning
            parts.append(part)
        states = parts[0].states
        own = []
        if term.style == "subtract":  # the others are also taken from what the group had
            own = [self._at(earlier, term.moment)]
            states = np.maximum(states, own[0].states)
        for part in parts[1:]:
            if term.style == "union":
                states = np.maximum(states, part.states)
            elif term.style == "intersect":
                states = np.minimum(states, part.states)
            else:
                states = np.minimum(states, IN - part.states)
        return self._combined(states, *parts, *own)

    def _whole_molecules(self, term: Term, seeds: Members) -> Members:
        """Add the atoms that share a molecule with a member. Molecule 0 is no molecule."""
        atoms = self.atoms
        molecules, told, why = self._terms.values(term, "molecule")
        least, most = self._range(np.where(self._exists(term), seeds.states, OUT))
        numbered = told & (molecules > 0)
        states = np.where(told, OUT, UNDECIDED)
        if (~told & atoms.single & (most != OUT)).any():
            states[numbered] = UNDECIDED
        states[np.isin(molecules, molecules[numbered & (most != OUT)]) & told] = UNDECIDED
        states[np.isin(molecules, molecules[numbered & (least == IN)]) & told] = IN
        if seeds.why:
            return Members(self._everywhere(states), seeds.why, seeds.to_define)
        return Members(self._everywhere(states), str(why))


@record
class Picked:
    chosen: Mask
    told: Mask  # the rows for which that is known
    why: Unknown  # it is not known for the others


@record
class TermReader:
    """Takes the atoms as the first frame shows them if they were so when a group was made, and
    failing that as the data file does."""

    system: System
    atoms: GroupAtoms
    provenance: Provenance

    def picked(self, term: Term) -> Picked:
        if term.region:
            return self._by_region(term)
        values, told, why = self.values(term, term.style)
        words = term.words
        if term.style == "type":
            words = tuple(map(self.atoms.type_number, words))
        try:
            return Picked(_matching(values, words), told, why)
        except (ValueError, IndexError) as error:
            raise wrong_words(term.line, error) from None

    def values(self, term: Term, what: str) -> tuple[Array, Mask, Unknown]:
        """Return each row's type, id or molecule at a term, where that is known, and why not."""
        atoms, history = self.atoms, self.atoms.history
        values = {"type": atoms.types, "id": atoms.ids, "molecule": atoms.molecules}[what]
        told = values >= (0 if what == "molecule" else 1)
        why = term.line.unknown(
            f"no {what}s are known for this group", "Give the data file as --top."
        )
        if not atoms.rows.by_id:
            why = self._not_followed(term)
        if term.line.from_command_line:
            return values, told, why
        if change := history.change(what, term.moment, history.earliest, history.end):
            told = told & atoms.single
            if what == "type":
                why = self._lacking(term, what, change.line.where)
        if change := history.change(what, term.moment, history.earliest, history.latest):
            told, why = np.zeros_like(told), self._lacking(term, what, change.line.where)
            if (listed := self._in_data_file(term, what)) is not None:
                values = values.copy()
                values[: len(listed)] = listed
                told[: len(listed)] = True
        return values, told, why

    def _data_file_holds(self, term: Term, what: str) -> bool:
        moment, data = self.atoms.data_moment, self.system.topology
        if moment is None or term.line.from_command_line or not data:
            return False
        if (what == "region" and not data.state) or (what == "type" and not data.types):
            return False
        return not self.atoms.history.change(what, moment, term.moment)

    def _in_data_file(self, term: Term, what: str) -> Array | None:
        data = self.system.topology
        if not data or not self._data_file_holds(term, what):
            return None
        if what == "type":
            return self.atoms.type_numbers(data.types, len(data))
        return data.ids if what == "id" else data.molecules

    def _lacking(self, term: Term, what: str, where: str | None) -> Unknown:
        cause = f"the group depends on {_PROPERTIES[what]} that we do not have"
        return term.line.unknown(cause + (f" (they change at {where})" if where else ""), SELECT)

    def _not_followed(self, term: Term) -> Unknown:
        if change := self.atoms.renumbering:
            cause = f"the atoms of this group may get new ids at {change.line.where}"
            return term.line.unknown(cause, SELECT)
        cause = f"{self.system.name} has no ids to follow this group by"
        return term.line.unknown(cause, "Dump `id` too.")

    def _by_region(self, term: Term) -> Picked:
        assert term.region
        atoms, history, system = self.atoms, self.atoms.history, self.system
        region = script_region(term.region, system.space(self.provenance))
        chosen, told = np.zeros((2, len(atoms)), dtype=bool)
        change = None
        if not term.line.from_command_line:
            change = history.change("region", term.moment, history.earliest, history.latest)
        why = self._lacking(term, "region", change.line.where if change else None)
        if self._data_file_holds(term, "region"):
            chosen[: len(system.atoms)] = region.contains(self._data_positions)
            told[: len(system.atoms)] = True
        reached = bool(script_of(system).runs) or term.line.from_command_line
        if not atoms.rows.by_id:
            why = self._not_followed(term)
        elif reached and not change and system.frame.positions is not None:
            wanted = ~told[atoms.of_frame]
            rows, positions = atoms.of_frame[wanted], atoms.positions[wanted]
            chosen[rows] = inside = region.contains(positions)
            if rounded := self._rounded(region, positions, inside):
                cause = (
                    f"{rounded:,} atoms lie on the surface of this group's region, "
                    f"to the precision of {system.name}"
                )
                return Picked(chosen, told, term.line.unknown(cause, SELECT))
            told[rows] = True
            self._warn_of_wrapping(term, region, positions, inside)
        return Picked(chosen, told, why)

    @cached_property
    def _data_positions(self) -> Floats:
        data = self.system.topology
        assert data
        assert data.state
        state = data.state()
        box = Box(state.box.origin, state.box.edges, self.system.frame.box.periodic)
        return box.wrap(state.x, state.counts)

    def _rounded(self, region: Region, positions: Floats, inside: Mask) -> int:
        """Lattice sites often lie on a region's surface, and may be rounded to either side."""
        resolution = self.system.converter.resolution(self.system.first)
        for shift in product((-1, 1), repeat=3) if resolution else ():
            moved = positions + np.multiply(shift, resolution) * (positions != 0) / 2
            if (
                doubtful := (region.contains(moved) != inside).sum()
            ) > _MOST_ON_SURFACE * inside.sum():
                return int(doubtful)
        return 0

    def _warn_of_wrapping(
        self, term: Term, region: Region, positions: Floats, inside: Mask
    ) -> None:
        """A run leaves atoms up to half the neighbour skin outside a periodic box. The group took
        them there, and the next run moved them back in before it wrote the frame."""
        system = self.system
        last = self.atoms.history.last_change("region", term.moment)
        if term.line.from_command_line or not last or last.line.words[0] not in ("run", "minimize"):
            return
        box, counts = known(system.box).value, np.array([len(positions)])
        reach = _HALF_SKIN if system.units.atomistic else _HALF_SKIN_LJ
        fractions = box.fractions(positions, counts)
        doubtful = np.zeros_like(inside)
        for axis in np.flatnonzero(box.periodic[: system.dim]):
            margin = reach / box.lengths[0, axis]
            way = (fractions[:, axis] < margin) * 1.0 - (fractions[:, axis] > 1 - margin)
            doubtful |= region.contains(positions + way[:, None] * box.edges[0, axis]) != inside
        if doubtful.any():
            self.provenance.warn(
                f"{term.line.where}: LAMMPS's group may differ in up to "
                f"{counted(int(doubtful.sum()), 'atom')} next to a periodic boundary, which the "
                "run before may have left on its other side. To be sure, give its ids with --group",
                topic="group at a boundary",
            )


def _matching(values: Array, words: Sequence[str]) -> Mask:
    """Read a list of values and A:B:C sequences, or a comparison."""
    if words[0] == "<>":
        return (values >= int(words[1])) & (values <= int(words[2]))
    if words[0] in _COMPARISONS:
        return np.asarray(_COMPARISONS[words[0]](values, int(words[1])))
    listed = [int(word) for word in words if ":" not in word]
    matched: Mask = values == listed[0] if len(listed) == 1 else np.isin(values, listed)
    for word in (word for word in words if ":" in word):
        first, last, stride, *_ = *map(int, word.split(":")), 1
        if stride < 1:
            raise ValueError(f"the step of {word} must be positive")
        matched |= (values >= first) & (values <= last) & ((values - first) % stride == 0)
    return matched
