"""The atoms that a script's groups choose from, which of its commands may have made each, and
the selector that finds a group's atoms in any frame.

A moment is a number of changes. Whatever is done at moment m comes before change number m.
"""

import os
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from trajtemp.core.arrays import Array, Floats, Ints, Labels, Mask
from trajtemp.core.errors import InputError, Unknown, known
from trajtemp.core.frames import IDS, LABELS, Frames, Needs
from trajtemp.core.provenance import Provenance
from trajtemp.core.record import record
from trajtemp.core.stated import value_of
from trajtemp.engines.lammps.script.model import (
    Change,
    Creation,
    Exchange,
    Line,
    Script,
    ScriptRun,
    Shape,
)
from trajtemp.inputs.opening import read_topology
from trajtemp.styles.lammps.regions import script_region
from trajtemp.system.script.state import ScriptState, script_of
from trajtemp.system.script.templates import placed_template
from trajtemp.system.system import System

_TYPES = 256  # at least so many are provided for
OUT, UNDECIDED, IN = 0, 1, 2  # the state of an atom in a group
_MAKING_ATOMS = ("create_atoms", "read_data", "read_restart")


@record
class Source:
    """A command, or a fix during one run, that makes atoms."""

    line: Line
    moment: int
    types: frozenset[str] | None = None  # that it makes, or None for any
    joins: tuple[tuple[str, str | None], ...] = ()  # as in an Exchange
    joins_known: bool = True
    reuses_ids: bool = True
    region: Shape | None = None  # as in a Creation
    path: str | None = None


class History:
    def __init__(self, state: ScriptState, first_step: int | None) -> None:
        script, runs = state.script, state.runs
        self._changes = script.changes
        self.sources: list[Source] = []
        # The moment and the group of each loss of atoms: by a fix, and by any means
        self.evaporations: list[tuple[int, str]] = []
        only_adding = self._follow_runs(script)
        self.removals = list(self.evaporations)

        self._moments: dict[str, list[int]] = {}  # of the changes to each property of the atoms
        for moment, change in enumerate(script.changes):
            command = change.line.words[0]
            if command in _MAKING_ATOMS:
                self.sources.append(_source(change, moment, script))
            elif moment not in only_adding:
                for what in change.affects:
                    self._moments.setdefault(what, []).append(moment)
            if command == "delete_atoms":
                self.removals.append((moment, "all"))
        if not any(change.line.words[0] in _MAKING_ATOMS for change in script.changes):
            self.sources.append(Source(Line(state.name, ()), -1))
        self.sources.sort(key=lambda source: source.moment)
        self.removals.sort()

        # The first frame was written between `earliest` and `latest`, and the last by `end`.
        self.earliest = self.latest = self.end = len(script.changes)
        if runs:
            self.end = self._after(runs[-1])
            self.earliest, self.latest = self._first_frame(runs, first_step)

    def change(self, what: str, *moments: int) -> Change | None:
        """Return the first change to a property in the time that some moments span."""
        changed = self._moments.get(what, [])
        place = bisect_left(changed, min(moments))
        if place < len(changed) and changed[place] < max(moments):
            return self._changes[changed[place]]
        return None

    def last_change(self, what: str, moment: int) -> Change | None:
        changed = self._moments.get(what, [])
        place = bisect_left(changed, moment)
        return self._changes[changed[place - 1]] if place else None

    def _follow_runs(self, script: Script) -> set[int]:
        """Note what fixes add and remove. Return the changes that stand for no more than that."""
        fixes: dict[str, Exchange] = {}
        only_adding, done = set(), 0
        for run in script.runs:
            for change in script.changes[done : run.moment]:
                if isinstance(change, Exchange):
                    fixes[change.line.words[1]] = change
            done = run.moment
            during = range(run.moment, self._after(run))
            if not during or run.line.words[1] == "0":
                continue
            active = [fix for fix in fixes.values() if fix.words in run.fixes]
            fixes = {fix.line.words[1]: fix for fix in active}
            self.evaporations += [(run.moment, group) for group in _losing_groups(run, active)]
            for fix in active:
                if fix.adds:
                    joins = (fix.joins, fix.joins_known, fix.reuses_ids)
                    types = fix.types or _template_types(fix.words, script)
                    self.sources.append(Source(fix.line, run.moment, types, *joins))
            if any(fix.adds for fix in active):
                new_ids = [moment for moment in during if "id" in script.changes[moment].affects]
                only_adding.update(new_ids[-1:])
        return only_adding

    def _after(self, run: ScriptRun) -> int:
        moment = run.moment
        while moment < len(self._changes) and self._changes[moment].line is run.line:
            moment += 1
        return moment

    def _first_frame(self, runs: list[ScriptRun], step: int | None) -> tuple[int, int]:
        if step is None:
            return runs[0].moment, self.end
        for run in runs:
            if run.step == step or (run.step is None and step == 0):
                return run.moment, run.moment
            last = _last_step(run)
            if run.step is None or last is None:
                break
            if run.step < step <= last:
                return run.moment, self._after(run)
        return runs[0].moment, self.end


def _source(change: Change, moment: int, script: Script) -> Source:
    command, *words = change.line.words
    joins: tuple[tuple[str, None], ...] = ()
    if command == "read_data":
        joins = tuple((name, None) for keyword, name in pairwise(words[1:]) if keyword == "group")
    types = change.types or _template_types(change.line.words, script)
    source = Source(change.line, moment, types, joins, not change.line.doubt)
    if isinstance(change, Creation):
        return replace(source, region=change.region, path=change.path)
    return source


def _template_types(words: tuple[str, ...], script: Script) -> frozenset[str] | None:
    """Return the types in the molecules that a command or a fix inserts, if it names some."""
    if words[0] not in ("create_atoms", "deposit", "pour", "gcmc") or "mol" not in words[:-1]:
        return None
    template = placed_template(script, words)
    return None if isinstance(template, Unknown) else frozenset(template.types)


def _losing_groups(run: ScriptRun, active: list[Exchange]) -> Iterator[str]:
    yield from (fix.group for fix in active if fix.removes)
    noted = [fix.words for fix in active]
    if any(words[0] == "evaporate" and words not in noted for words in run.fixes):
        yield "all"


def _last_step(run: ScriptRun) -> int | None:
    command, steps, *words = run.line.words
    if command == "write_dump":
        return run.step
    if run.step is None or command != "run" or not steps.isdecimal():
        return None
    return int(steps) if "upto" in words else run.step + int(steps)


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
                places = np.searchsorted(self.other_ids, frames.ids)
                places = places.clip(max=len(self.other_ids) - 1)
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


class GroupAtoms:
    """Arrays with an entry for each of the ``AtomRows``."""

    def __init__(self, system: System, provenance: Provenance) -> None:
        self.system = system
        self._provenance = provenance
        self.history = history = History(script_of(system), system.first.step)
        atoms, frame, script = system.atoms, system.frame, script_of(system).script
        self._aliases = atoms.aliases["atom"]
        others = np.zeros(0, dtype=np.int64)
        if frame.atoms is not None and frame.ids is not None:
            others = np.flatnonzero(frame.atoms < 0)
            others = others[np.argsort(frame.ids[others])]
        own_types = self.type_numbers(atoms.types, len(atoms))
        other_types = self.type_numbers(frame.types, frame.size)[others]
        types = np.concatenate([own_types, other_types])
        every_type = np.arange(max(_TYPES, types.max(initial=0) + 1))

        self.known = len(types)  # how many rows are single atoms
        self.types = np.concatenate([types, every_type, every_type])  # 0 where not known
        self.ids = np.zeros(len(self.types), dtype=np.int64)  # likewise
        self.molecules = np.full(len(self.types), -1)  # -1 where not known
        self.ids[: len(atoms)] = atoms.ids
        if atoms.molecules is not None:
            self.molecules[: len(atoms)] = atoms.molecules
        if frame.ids is not None:
            self.ids[len(atoms) : self.known] = frame.ids[others]
        if frame.molecules is not None:
            self.molecules[len(atoms) : self.known] = frame.molecules[others]

        self.renumbering = history.change("id", history.earliest, history.end)
        self.gains_atoms = any(
            history.earliest <= one.moment < history.end for one in history.sources
        )
        self.rows = AtomRows(
            len(atoms),
            self.ids[len(atoms) : self.known],
            self.types[: self.known],
            len(every_type),
            self._aliases,
            highest_id=0 if frame.ids is None else int(frame.ids.max(initial=0)),
            by_id=frame.atoms is not None and not self.renumbering,
            new_type_is_new_atom=self.gains_atoms
            and not history.change("type", history.earliest, history.end),
        )
        self.of_frame = self.rows(frame)  # the row of each atom of the first frame
        self.present = np.zeros(len(self.types), dtype=bool)
        self.present[self.of_frame] = True
        self.single = np.arange(len(self.types)) < self.known

        # The moment after read_data, if the system's atoms are those of that file
        self.data_moment = None
        from_data = system.topology and system.topology.name == script.data
        from_data = from_data and not self._is_overwritten(script.data or "")
        if from_data and not history.change("id", script.data_moment or 0, history.latest):
            self.data_moment = script.data_moment

    def __len__(self) -> int:
        return len(self.types)

    def _is_overwritten(self, path: str) -> bool:
        written = script_of(self.system).script.mass_history.saved
        return os.path.basename(path) in map(os.path.basename, written)

    @cached_property
    def positions(self) -> Floats:
        """Those of the first frame, in the box as LAMMPS had them."""
        frame = self.system.frame
        if value_of(self.system.stated.unwrapped):
            return known(self.system.box).value.wrap(frame.x, frame.counts)
        return frame.x

    def type_number(self, word: str) -> str:
        return word if word.isdecimal() else self._aliases.get(word, word)

    def type_numbers(self, types: Labels | None, size: int) -> Ints:
        if not types:
            return np.zeros(size, dtype=np.int64)
        numbers = {name: self.type_number(name) for name in types.names}
        table = {name: int(number) for name, number in numbers.items() if number.isdecimal()}
        return types.look_up(table, 0)

    def may_have_types(self, source: Source) -> frozenset[int] | None:
        """Return the types that the atoms of a source have in the frames, or None for any."""
        if source.types is None or self.history.change("type", source.moment, self.history.end):
            return None
        numbers = [self.type_number(word) for word in source.types]
        return frozenset(map(int, numbers)) if all(map(str.isdecimal, numbers)) else None

    def candidates(self, sources: list[Source], replaceable: Mask | None) -> Mask:
        """Say which sources may have made the atom of each row, (sources, rows).

        ``replaceable`` atoms may have been removed, and their ids given to new ones.
        """
        history, rows = self.history, self.rows
        fitting = np.ones((len(sources), len(self)), dtype=bool)
        for fits, source in zip(fitting, sources, strict=True):
            if types := self.may_have_types(source):
                fits &= np.isin(self.types, [0, *types])
        moments = np.array([source.moment for source in sources])[:, None]
        before, after = moments < history.latest, moments >= history.earliest
        candidates = fitting & (moments < history.end)
        if not rows.by_id:
            return _or_else(candidates, np.ones_like(fitting))

        # New atoms get ids above those in use, so a lower one may just have been left out so far.
        higher = self.ids > rows.highest_id
        higher[self.known + rows.type_count :] = True
        in_time = np.where(self.present, before, after | ~higher)
        for place, source in enumerate(sources):
            in_time[place] &= ~self._outside_region(source)
        for place, source in enumerate(sources):
            if (listed := self._in_data_file(source)) is not None:
                in_time[:, listed] = False
                in_time[place] = listed
                candidates[place] |= listed
                after = after | (listed & (moments > source.moment))
        if replaceable is not None:
            reusing = np.array([source.reuses_ids for source in sources])[:, None]
            in_time |= replaceable & after & reusing
        return _or_else(_or_else(candidates & in_time, candidates), np.ones_like(fitting))

    def _outside_region(self, source: Source) -> Mask:
        """Flag the atoms that are clearly not in the region which a command filled."""
        system, history = self.system, self.history
        outside = np.zeros(len(self), dtype=bool)
        if not source.region or system.frame.positions is None or not script_of(system).runs:
            return outside
        if history.change("region", source.moment, history.latest):
            return outside
        try:
            region = script_region(source.region, system.space(self._provenance))
            positions = self.positions
        except InputError:
            return outside
        rounding = system.converter.resolution(system.first) or 1e-9 * np.abs(positions).max()
        shifts = np.array(list(product((-1, 0, 1), repeat=3))) * rounding
        near = np.any([region.contains(positions + shift) for shift in shifts], axis=0)
        outside[self.of_frame] = ~near
        return outside

    def _in_data_file(self, source: Source) -> Mask | None:
        """Flag the atoms that a read_data made, if their ids are known."""
        if source.moment + 1 == self.data_moment:
            return np.arange(len(self)) < self.rows.listed
        if source.path and (ids := self._ids_read.get(source.moment)) is not None:
            return np.isin(self.ids, ids)
        return None

    @cached_property
    def _ids_read(self) -> dict[int, Ints]:
        """Return the ids that each read_data gave, by moment, until other atoms are added."""
        history, found, highest = self.history, {}, 0
        atom_style = script_of(self.system).script.atom_style
        for source in history.sources:
            if not source.path or self._is_overwritten(source.path):
                break
            removed = any(moment < source.moment for moment, _ in history.removals)
            if removed or history.change("id", source.moment, history.end):
                break
            words = source.line.words[2:]
            way = words[words.index("add") + 1] if "add" in words[:-1] else "merge"
            try:
                offset = highest if way == "append" else 0 if way == "merge" else int(way)
                ids = read_topology(source.path, atom_style).ids + offset
            except (InputError, ValueError):
                break
            found[source.moment], highest = ids, max(highest, int(ids.max(initial=0)))
        return found


def _or_else(candidates: Mask, others: Mask) -> Mask:
    """Take the others for each atom that is left with no candidate."""
    return np.where(candidates.any(axis=0), candidates, others)


@record
class OfGroup:
    """The atoms of a script's group, which new atoms may join."""

    rows: AtomRows
    states: Array  # for each of the rows
    problem: str  # with a frame that has an undecided atom
    needs = IDS | Needs(fields=LABELS)

    def __call__(self, frames: Frames) -> Mask:
        states = self.states[self.rows(frames)]
        if (undecided := states == UNDECIDED).any():
            raise InputError(f"{frames.place(frames.owner[undecided.argmax()])}: {self.problem}")
        return np.asarray(states == IN)

    @property
    def may_grow(self) -> bool:
        return bool((self.states[len(self.rows.types) + self.rows.type_count :] != OUT).any())
