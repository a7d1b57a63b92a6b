"""The frames of a run in the order and company in which they are worked on."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from trajtemp.box import NO_AXES
from trajtemp.errors import InputError, counted
from trajtemp.physics.differences import REACH
from trajtemp.provenance import Warn
from trajtemp.read.base import FrameRef
from trajtemp.system.clock import Clock

Window = tuple[FrameRef, ...]  # a frame in the middle of those it takes derivatives from
Batch = list[Window]

BATCH_ATOMS = 190_000
_BATCH_FRAMES = 1024


def centre(window: Window) -> FrameRef:
    return window[len(window) // 2]


class Lookahead:
    """Entries that can be looked at before they are taken, even from a pipe."""

    def __init__(self, entries: Iterator[FrameRef]) -> None:
        self._entries = entries
        self._ahead: deque[FrameRef] = deque()
        self._error: InputError | None = None

    def peek(self) -> Iterator[FrameRef]:
        """Yield the coming entries. An error past the first is kept until it is reached."""
        place = 0
        while place < len(self._ahead) or self._extend():
            yield self._ahead[place]
            place += 1

    def _extend(self) -> bool:
        try:
            entry = None if self._error else next(self._entries, None)
        except InputError as error:
            self._error, entry = error, None
        if entry:
            self._ahead.append(entry)
        elif self._error and not self._ahead:
            raise self._error
        return entry is not None

    def skip_to(self, index: int) -> None:
        while (self._ahead or self._extend()) and self._ahead[0].index < index:
            self._ahead.popleft()

    def __iter__(self) -> Iterator[FrameRef]:
        while self._ahead or self._extend():
            yield self._ahead.popleft()


def paired(
    entries: Iterable[FrameRef], velocities: Iterator[FrameRef], warn: Warn
) -> Iterator[FrameRef]:
    """Give each frame its partner in a file of velocities: by step, or else by time or in turn."""
    partner = next(velocities, None)
    for entry in entries:
        while partner and _lead(entry, partner) > 0:
            partner = next(velocities, None)
        if partner and _lead(entry, partner) == 0:
            if partner.count != entry.count or partner.layout.velocities == NO_AXES:
                held = (
                    f"{partner.count:,} atoms"
                    if any(partner.layout.velocities)
                    else "no velocities"
                )
                raise InputError(
                    f"{partner} has {held}, for the {entry.count:,} atoms of {entry}. "
                    "--velocities takes the velocities of the same run."
                )
            if _stamps(entry, partner) is None:
                warn(f"{partner.file.name}: no steps to pair by, so frames are paired in turn")
            entry.partner, partner = partner, next(velocities, None)
        yield entry


def _stamps(entry: FrameRef, partner: FrameRef) -> tuple[float, float] | None:
    if entry.step is not None and partner.step is not None:
        return entry.step, partner.step
    if entry.time is not None and partner.time is not None:
        return entry.time, partner.time
    return None


def _lead(entry: FrameRef, partner: FrameRef) -> float:
    ours, theirs = _stamps(entry, partner) or (0, 0)
    slack = 1e-12 * abs(ours) + (entry.time_error + partner.time_error) * (entry.step is None)
    return 0 if abs(ours - theirs) <= slack else ours - theirs


@dataclass
class Windows:
    """Chooses the frames of a slice, each with the neighbours that it needs."""

    frames: range
    clock: Clock
    reach: int  # 0, 1 for the box's rate, or REACH for velocities from positions
    lacks: Callable[[FrameRef], str | None]  # what a frame is missing, if anything
    warn: Warn

    def __call__(self, entries: Iterable[FrameRef]) -> Iterator[Window]:
        self._skipped: dict[str, int] = {}
        usable = self._usable(entries)
        if self.reach == REACH:
            windows = self._stencils(usable)
        else:
            windows = _with_neighbours(usable) if self.reach else ((entry,) for entry in usable)
        chosen = False
        for window in windows:
            if centre(window).index in self.frames:
                chosen = True
                yield window
        if not chosen:
            raise self._nothing()
        for reason, count in self._skipped.items():
            self.warn(f"{self._name}: no row for {counted(count, 'frame')} {reason}")

    def _usable(self, entries: Iterable[FrameRef]) -> Iterator[FrameRef]:
        self._name, self._seen = "the trajectory", 0
        for entry in entries:
            self._name, self._seen = entry.file.name, entry.index + 1
            if missing := self.lacks(entry):
                self._skip(entry, f"with no {missing}")
            else:
                yield entry
            if entry.index + 1 >= self.frames.stop + self.reach:
                return

    def _skip(self, entry: FrameRef, reason: str) -> None:
        if entry.index in self.frames:
            self._skipped[reason] = self._skipped.get(reason, 0) + 1

    def _stencils(self, entries: Iterable[FrameRef]) -> Iterator[Window]:
        ring: deque[FrameRef] = deque(maxlen=2 * REACH + 1)
        times: deque[float] = deque(maxlen=2 * REACH + 1)
        for entry in entries:
            ring.append(entry)
            times.append(self.clock.time(entry))
            if len(ring) < 2 * REACH + 1:
                continue
            gaps = [after - before for before, after in pairwise(times)]
            slack = self.clock.error(entry)
            if slack > 4e-3 * abs(times[-1] - times[0]):
                raise InputError(
                    f"{entry}: its times are stored too coarsely to give the interval between "
                    "frames. Give --timestep or --frame-interval."
                )
            if min(gaps) <= 0 or max(gaps) - min(gaps) > 1e-6 * min(gaps) + 2 * slack:
                self._skip(ring[REACH], "with unevenly spaced neighbours")
            elif len({one.count for one in ring}) > 1:
                self._skip(ring[REACH], "whose neighbours have other atoms")
            else:
                yield tuple(ring)

    def _nothing(self) -> InputError:
        if self._skipped:
            reasons = ", ".join(f"{counted(n, 'frame')} {why}" for why, n in self._skipped.items())
            return InputError(f"{self._name}: no frame gives a row: it has {reasons}.")
        if self.reach == REACH:
            cause = f"it has only {counted(self._seen, 'frame')}. Write velocities, or more frames"
            if self._seen > 2 * REACH or self._seen >= self.frames.stop + REACH:
                cause = "no frame of this slice has them. Widen --start and --stop"
            return InputError(
                f"{self._name} holds no velocities. Taking them from positions needs "
                f"{REACH} frames "
                f"on either side, and {cause}."
            )
        return empty_slice(self._name)


def empty_slice(name: str) -> InputError:
    return InputError(f"{name}: --start and --stop leave no frame. Widen the slice.")


def _with_neighbours(entries: Iterable[FrameRef]) -> Iterator[Window]:
    """At an end, a frame stands in for its missing neighbour."""
    before = now = None
    for after in entries:
        if now:
            yield before or now, now, after
        before, now = now, after
    if now:
        yield before or now, now, now


def batches(windows: Iterable[Window], weight: Callable[[FrameRef], int]) -> Iterator[Batch]:
    """Gather frames of one layout, up to about BATCH_ATOMS by weight.

    Batches depend on the input alone, so results are the same however they are worked on.
    """
    batch: Batch = []
    total, layout = 0, None
    for window in windows:
        entry = centre(window)
        if entry.layout is not layout and entry.layout != layout and batch:
            yield batch
            batch, total = [], 0
        batch.append(window)
        layout, total = entry.layout, total + (size := weight(entry))
        if total + size > BATCH_ATOMS or len(batch) == _BATCH_FRAMES:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch
