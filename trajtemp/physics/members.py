"""The atoms that a measurement counts."""

import operator
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from trajtemp.core.arrays import Array, Ints, Mask, pick
from trajtemp.core.frames import ALL_AXES, OF_ATOMS, Frames, Needs
from trajtemp.core.record import record
from trajtemp.physics.bins.partitions import Bins, Groups
from trajtemp.physics.regions import Region


class Selector(Protocol):
    @property
    def needs(self) -> Needs: ...

    def __call__(self, frames: Frames) -> Mask: ...


@record
class Selection:
    """Which atoms count: those that all ``selectors`` choose, while they are in the ``region``."""

    selectors: tuple[Selector, ...] = ()
    region: Region | None = None

    @property
    def needs(self) -> Needs:
        needs = Needs(ALL_AXES) if self.region else Needs()
        for selector in self.selectors:
            needs |= selector.needs
        return needs

    @cached_property
    def last_members(self) -> dict[int, Any]:
        """What Members.of remembers, by the number of frames."""
        return {}

    def narrowed(self, selector: Selector | None) -> "Selection":
        return Selection((*self.selectors, selector), self.region) if selector else self

    def anywhere(self, frames: Frames) -> Mask:
        """Flag the atoms that the selectors choose, (n,), whether or not they are in the region."""
        chosen = np.ones(frames.size, dtype=bool)
        for selector in self.selectors:
            chosen &= selector(frames)
        return chosen

    def __call__(self, frames: Frames) -> Mask:
        chosen = self.anywhere(frames)
        return chosen & self.region.contains(frames.x) if self.region else chosen


@record
class Members:
    """The n atoms that count in F frames. Each of G groups in each frame is one of S = F G sets."""

    frames: Frames
    rows: Ints | None  # where they stand in the frames that were given; None if all count
    group_count: int
    sets: Ints  # (n,) frame × G + group
    ungrouped: bool  # whether atoms were left out for having no group

    @classmethod
    def of(cls, frames: Frames, selection: Selection, groups: Groups | None) -> Self:
        """What has no inertia, such as a virtual site, has no degrees of freedom either."""
        if not (selection.selectors or selection.region or groups) and frames.m.min(initial=1) > 0:
            return cls(frames, None, 1, frames.owner, False)
        # Batches of a file with fixed rows share their arrays of atoms, and so their members.
        key = (groups, *(getattr(frames, name) for name in OF_ATOMS))
        last_key, last = selection.last_members.get(len(frames), ((), None))
        if last and all(map(operator.is_, key, last_key)):
            again: Self = replace(last, frames=frames.take_again(last.rows, last.frames))
            return again
        group, count = (groups.of(frames), len(groups.names)) if groups else (None, 1)
        members = cls.chosen(frames, selection(frames), group, count)
        if members.rows is not None and frames.ids is None and not any(selection.needs.positions):
            bare = replace(members.frames, positions=None, unwrapped=None, velocities=None)
            selection.last_members.clear()
            selection.last_members[len(frames)] = key, replace(members, frames=bare)
        return members

    @classmethod
    def chosen(cls, frames: Frames, flags: Mask, group: Ints | None, count: int) -> Self:
        """Take the flagged rows, each with its ``group`` out of so many, or -1."""
        rows = np.flatnonzero(flags & (frames.m != 0))
        if group is None:
            chosen = frames if len(rows) == frames.size else frames.take(rows)
            return cls(chosen, None if chosen is frames else rows, 1, chosen.owner, False)
        grouped = group[rows] >= 0
        chosen = frames.take(rows := rows[grouped])
        return cls(chosen, rows, count, chosen.owner * count + group[rows], not grouped.all())

    def only(self, flags: Mask) -> Self:
        """Keep the flagged members."""
        kept = np.flatnonzero(flags)
        rows = kept if self.rows is None else self.rows[kept]
        return replace(self, frames=self.frames.take(kept), rows=rows, sets=self.sets[kept])

    @property
    def set_count(self) -> int:
        return len(self.frames) * self.group_count

    @cached_property
    def counts(self) -> Ints:
        """The number of atoms in each set, (S,)."""
        if self.group_count == 1:
            return self.frames.counts
        return np.bincount(self.sets, minlength=self.set_count)

    def cells(self, bins: Bins) -> Ints:
        """Return set × B + bin for each atom, (n,)."""
        if bins.size == 1:
            return self.sets
        if not self._last_cells or self._last_cells[0][0] is not bins:
            cells = bins.numbered(self.frames, np.multiply(self.sets, bins.size, dtype=np.int64))
            self._last_cells[:] = [(bins, cells)]
        return self._last_cells[0][1]

    @cached_property
    def _last_cells(self) -> list[tuple[Bins, Ints]]:
        """A bias that is fitted in bins asks for them again."""
        return []

    def for_each_set(self, values: Array) -> Array:
        """Repeat values by frame, (F, ...), to (S, ...)."""
        return np.repeat(values, self.group_count, axis=0)

    def picked(self, values: Array) -> Array:
        """Return the members' part of values for all the atoms that were given."""
        return values if self.rows is None else pick(values, self.rows)
