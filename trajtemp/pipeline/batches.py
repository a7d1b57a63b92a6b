"""The frames of a run in batches, each frame with the neighbours that it needs, and running work
on those in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import Any, TypeVar

import numpy as np

from trajtemp.core.errors import InputError, NoVelocities, TrajtempError, counted
from trajtemp.core.provenance import Warn
from trajtemp.formats.base import FrameRef
from trajtemp.inputs.trajectory import Fetcher
from trajtemp.physics.differences.stencils import REACH
from trajtemp.system.timing.clock import Clock
from trajtemp.system.trajectory import empty_slice

Window = tuple[FrameRef, ...]  # a frame in the middle of those it takes derivatives from
Batch = list[Window]

BATCH_ATOMS = 190_000
_BATCH_FRAMES = 1024
_UNEVEN = 1e-6  # the part by which gaps may differ, beyond what rounding of the times explains
_COARSEST_TIME = 4e-3  # the error of a time over a window's span, which moves T by under 1%
T = TypeVar("T")
Job = Callable[[Batch, int], T]  # the work on a batch, given its number


def centre(window: Window) -> FrameRef:
    return window[len(window) // 2]


def is_complete(window: Window) -> bool:
    """Say whether no frame stands in for a neighbour that is missing."""
    return window[0] is not window[1] and window[-1] is not window[-2]


@dataclass
class Windows:
    """Chooses the frames of a slice, each with the neighbours that it needs."""

    frames: range
    clock: Clock
    reach: int  # 0, 1 for the box's rate, or REACH for velocities from positions
    lacks: Callable[[FrameRef], str | None]  # what a frame is missing, if anything
    warn: Warn
    one_step: bool = False  # whether frames are one MD step apart, so that one neighbour will do

    def __call__(self, refs: Iterable[FrameRef]) -> Iterator[Window]:
        self._skipped: dict[str, int] = {}
        usable = self._usable(refs)
        if self.one_step:
            windows = self._single_steps(usable)
        elif self.reach == REACH:
            windows = self._stencils(usable)
        else:
            windows = _with_neighbours(usable) if self.reach else ((ref,) for ref in usable)
        chosen = False
        for window in windows:
            if centre(window).index in self.frames:
                chosen = True
                if self.reach and self.clock.steps_per_frame:
                    self._check_spacing(window, self.clock.steps_per_frame)
                yield window
        if not chosen:
            raise self._nothing()
        for reason, count in self._skipped.items():
            self.warn(f"{self._name}: no row for {counted(count, 'frame')} {reason}")

    def _usable(self, refs: Iterable[FrameRef]) -> Iterator[FrameRef]:
        self._name, self._seen = "the trajectory", 0
        for ref in refs:
            self._name, self._seen = ref.file.name, ref.index + 1
            if missing := self.lacks(ref):
                self._skip(ref, f"with no {missing}")
            else:
                yield ref
            if ref.index + 1 >= self.frames.stop + self.reach:
                return

    def _check_spacing(self, window: Window, usual: int) -> None:
        """Warn if frames that are evenly spaced are no longer as --frame-interval found them."""
        gaps = {(after.step or 0) - (before.step or 0) for before, after in pairwise(window)}
        if len(gaps) == 1 and (gap := gaps.pop()) not in (0, usual):
            self.warn(
                f"{self._name}: frames are {usual} steps apart at first, and later {gap}. "
                "--frame-interval is taken for the first; to be sure, give --timestep"
            )

    def _skip(self, ref: FrameRef, reason: str) -> None:
        if ref.index in self.frames:
            self._skipped[reason] = self._skipped.get(reason, 0) + 1

    def _stencils(self, refs: Iterable[FrameRef]) -> Iterator[Window]:
        ring: deque[FrameRef] = deque(maxlen=2 * REACH + 1)
        times: deque[float] = deque(maxlen=2 * REACH + 1)
        for ref in refs:
            ring.append(ref)
            times.append(self.clock.time(ref))
            if len(ring) < 2 * REACH + 1:
                continue
            gaps = [after - before for before, after in pairwise(times)]
            slack = self._time_error(ref, times[-1] - times[0])
            if min(gaps) <= 0 or max(gaps) - min(gaps) > _UNEVEN * min(gaps) + 2 * slack:
                self._skip(ring[REACH], "with unevenly spaced neighbours")
            elif len({one.count for one in ring}) > 1:
                self._skip(ring[REACH], "whose neighbours have other atoms")
            else:
                yield tuple(ring)

    def _time_error(self, ref: FrameRef, span: float) -> float:
        slack = self.clock.error(ref)
        if slack > _COARSEST_TIME * abs(span):
            raise InputError(
                f"{ref}: its times are stored too coarsely "
                "to give the interval between frames. Give --timestep or --frame-interval."
            )
        return slack

    def _single_steps(self, refs: Iterable[FrameRef]) -> Iterator[Window]:
        """Yield the frames with a neighbour one step away on each side. The wider stencils only
        judge the result, so the last frame that is evenly spaced stands in for any beyond it."""
        ring: deque[FrameRef | None] = deque([None] * REACH, maxlen=2 * REACH + 1)
        for ref in chain(refs, [None] * REACH):
            ring.append(ref)
            if len(ring) < 2 * REACH + 1:
                continue
            frames = list(ring)
            before, now, after = frames[REACH - 1 : REACH + 2]
            if not (before and now and after):
                continue
            gap = self.clock.time(after) - self.clock.time(now)
            earlier = self._evenly_spaced(now, frames[REACH - 1 :: -1], -gap)
            later = self._evenly_spaced(now, frames[REACH + 1 :], gap)
            if not before.count == now.count == after.count:
                self._skip(now, "whose neighbours have other atoms")
            elif gap <= 0 or earlier[0] is now:
                self._skip(now, "with unevenly spaced neighbours")
            elif now.step is not None and after.step != now.step + 1:
                self._skip(now, "several steps apart, unlike the first (use --start for those)")
            else:
                self._time_error(now, self.clock.time(later[-1]) - self.clock.time(earlier[-1]))
                yield (*reversed(earlier), now, *later)

    def _evenly_spaced(
        self, last: FrameRef, outwards: list[FrameRef | None], gap: float
    ) -> list[FrameRef]:
        """Return the frames while each is ``gap`` from the one before, then repeat the last."""
        kept: list[FrameRef] = []
        for ref in outwards:
            if ref is None or ref.count != last.count:
                break
            error = abs(self.clock.time(ref) - self.clock.time(last) - gap)
            if error > _UNEVEN * abs(gap) + 2 * self.clock.error(ref):
                break
            kept.append(ref)
            last = ref
        return kept + [last] * (len(outwards) - len(kept))

    def _nothing(self) -> InputError:
        if self._skipped:
            reasons = ", ".join(f"{counted(n, 'frame')} {why}" for why, n in self._skipped.items())
            return InputError(f"{self._name}: no frame gives a row: it has {reasons}.")
        if self.reach == REACH:
            needed = 1 if self.one_step else REACH
            cause = f"it has only {counted(self._seen, 'frame')}. Write velocities, or more frames"
            if self._seen > 2 * needed or self._seen >= self.frames.stop + REACH:
                cause = "no frame of this slice has them. Widen --start and --stop"
            return NoVelocities(
                f"{self._name} holds no velocities. "
                f"Taking them from positions needs {counted(needed, 'frame')} on either side, "
                f"and {cause}."
            )
        return empty_slice(self._name)


def _with_neighbours(refs: Iterable[FrameRef]) -> Iterator[Window]:
    """At an end, a frame stands in for its missing neighbour."""
    before = now = None
    for after in refs:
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
        ref = centre(window)
        if ref.layout is not layout and ref.layout != layout and batch:
            yield batch
            batch, total = [], 0
        batch.append(window)
        layout, total = ref.layout, total + (size := weight(ref))
        if total + size > BATCH_ATOMS or len(batch) == _BATCH_FRAMES:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


def in_order(
    submit: Callable[[Any], Any], items: Iterable[Any], ahead: int, result: Callable[[Any], Any]
) -> Iterator[Any]:
    """Yield the results of futures, keeping so many in hand. An error in making the items comes
    after the results of those before it, as it would with no futures."""
    pending: deque[Any] = deque()
    items, failure = iter(items), None
    try:
        while True:
            try:
                pending.append(submit(next(items)))
            except StopIteration:
                break
            except TrajtempError as error:
                failure = error
                break
            if len(pending) > ahead:
                yield result(pending.popleft())
        while pending:
            yield result(pending.popleft())
    finally:
        for future in pending:
            future.cancel()
    if failure:
        raise failure


def call(work: Job[T], batch: Batch, number: int) -> T:
    with np.errstate(all="ignore"):  # the work looks for what is not finite, and names the frame
        return work(batch, number)


def fetched(batches: Iterable[Batch], fetch: Fetcher) -> Iterator[Batch]:
    for batch in batches:
        for window in batch:
            for ref in window:
                if ref.content is None or ref.partner:
                    fetch(ref)
        yield batch


def on_threads(work: Job[T], batches: Iterable[Batch], fetch: Fetcher, jobs: int) -> Iterator[T]:
    """This thread reads, in the order of the file, and ``jobs`` others parse and sum."""
    calls = (partial(call, work, batch, i) for i, batch in enumerate(fetched(batches, fetch)))
    return called(calls, jobs)


def called(calls: Iterable[Callable[[], T]], jobs: int) -> Iterator[T]:
    """Yield what the functions return, in order, calling them on so many threads."""
    if jobs == 1:
        yield from (function() for function in calls)
        return
    with ThreadPoolExecutor(jobs, "trajtemp") as pool:
        yield from in_order(pool.submit, calls, jobs, Future.result)
