"""When a script made its atoms, what it did to them, and when the frames were written.

A moment is a number of changes. Whatever is done at moment m comes before change number m.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from trajtemp.core.errors import Unknown
from trajtemp.core.record import record
from trajtemp.engines.lammps.script.model import (
    Change,
    Creation,
    Exchange,
    Line,
    Script,
    ScriptRun,
    Shape,
)
from trajtemp.system.script.state import ScriptState
from trajtemp.system.script.templates import placed_template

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
        for run in runs if step is not None else ():
            assert step is not None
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
