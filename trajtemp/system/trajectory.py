"""The files of a run, opened, with their first frames at hand."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import islice
from typing import Any

from trajtemp.errors import InputError, UsageError, counted
from trajtemp.frame import EVERYTHING, Frames
from trajtemp.options import Options
from trajtemp.physics.differences import REACH
from trajtemp.pipeline.batches import Lookahead, paired
from trajtemp.provenance import Provenance
from trajtemp.read.base import FrameRef, Mapper
from trajtemp.read.inputs import open_inputs
from trajtemp.read.stream import STDIN
from trajtemp.read.trajectory import Fetcher, Trajectory

_SEARCHED = 1000  # frames, for one with velocities, in formats that write them at their own pace
_SPREAD_OVER = 400  # frames
_HELD_ATOMS = 500_000


class OpenTrajectory:
    """Holds the one pass that is made over the frames. ``watch`` is told of each."""

    def __init__(
        self,
        trajectory: Any,
        options: Options,
        account: Provenance,
        stack: ExitStack,
        *,
        mapper: Mapper | None = None,
        watch: Callable[[FrameRef], None] | None = None,
    ) -> None:
        self._options = options
        self._account = account
        self.given = open_inputs(trajectory, top=options.top, reader=options.reader)
        self.trajectory = self.given.trajectory
        self.file = self.trajectory.first
        self.partners = None
        if options.velocities:
            self.partners = Trajectory.named([options.velocities], velocities=True)
        self.fetch = stack.enter_context(Fetcher())
        self.slice = self._slice()  # first, so that a growing file has at least these frames

        self.distributed = mapper is not None and self._seekable()
        entries = self._entries(mapper if self.distributed else None, watch)
        stack.callback(entries.close)
        self.entries = Lookahead(entries)
        self.first = next(self._populated(), None) or self._empty()
        self.stores_velocities = self.partners is not None or self._finds_velocities()
        self.fetch(self.first)
        self.opening = list(islice(self._populated(), 3)) if self._may_be_flat() else [self.first]
        writer = f" from {self.file.writer}" if self.file.writer else ""
        account.note(
            "trajectory",
            f"{self.trajectory.name} ({self.file.format}{writer}), "
            f"{counted(self.first.count, 'atom')}",
        )

    def _seekable(self) -> bool:
        if self.file.seekable and (not self.partners or self.partners.first.seekable):
            return True
        self._account.warn(f"{self.file.name}: workers cannot share this input, so it is read here")
        return False

    def _entries(self, mapper: Mapper | None, watch: Callable[[FrameRef], None] | None) -> Any:
        strict, warn = self._options.strict, self._account.warn
        entries = self.trajectory.entries(strict=strict, warn=warn, mapper=mapper)
        if self.partners:
            entries = paired(entries, self.partners.entries(strict=strict, warn=warn), warn)
        for entry in entries:
            if watch:
                watch(entry)
            yield entry

    def _empty(self) -> FrameRef:
        for _ in self.entries:  # an error further on says more
            pass
        raise InputError(f"{self.trajectory.name}: no frame has any atoms. Check the dump's group.")

    def _finds_velocities(self) -> bool:
        """Look for a frame with velocities. If a dump gains them, it is described by that one."""
        ahead = islice(
            self._populated(), _SEARCHED if self.file.separate_write_intervals else 2 * REACH + 1
        )
        found = next((entry for entry in ahead if any(entry.layout.velocities)), None)
        if found and not self.file.separate_write_intervals:
            self.first, found.units = found, found.units or self.first.units
        return found is not None

    def _populated(self) -> Iterator[FrameRef]:
        return (entry for entry in self.entries.peek() if entry.count)

    def _may_be_flat(self) -> bool:
        frame = self.frame
        still = frame.velocities is None or not frame.velocities[:, 2].any()
        return still and (frame.positions is None or len({*frame.positions[:64, 2]}) == 1)

    @cached_property
    def frame(self) -> Frames:
        """The first frame that has atoms, as the file holds it."""
        return self.first.file.decode([self.first], EVERYTHING)

    def _slice(self) -> range:
        start, stop, step = self._options.start or 0, self._options.stop, self._options.step
        if start >= 0 and (stop is None or stop >= 0):
            return range(start, sys.maxsize // 2 if stop is None else stop, step)
        if not all(path != STDIN and os.path.isfile(path) for path in self.trajectory.paths):
            raise UsageError(
                "--start and --stop can count from the end only for files, not a pipe."
            )
        total = sum(
            1 for _ in self.trajectory.entries(strict=self._options.strict, warn=self._account.warn)
        )
        return range(total)[start:stop:step]

    def ahead(self) -> Iterator[FrameRef]:
        """Look at the frames from just before the slice on."""
        self.entries.skip_to(self.slice.start - (1 if self.stores_velocities else REACH))
        return self.entries.peek()

    def sample(self, frames: int, spread: int = 0) -> list[FrameRef]:
        """Return so many successive frames with positions, fetched, from where the slice starts,
        and ``spread`` more from those that follow."""
        held = not self.file.seekable or self.file.keyed_by_id  # so looking ahead takes memory
        reach = min(
            _SPREAD_OVER,
            len(self.slice) * self.slice.step,
            _HELD_ATOMS // self.first.count if held else _SPREAD_OVER,
        )
        reach = (
            _SEARCHED
            if self.file.separate_write_intervals
            else max(frames + spread, reach if spread else 0)
        )
        placed = [e for e in islice(self.ahead(), reach) if e.count and any(e.layout.positions)]
        later = placed[frames:_SPREAD_OVER] if spread else []
        entries = placed[:frames] + later[:: max(len(later) // max(spread, 1), 1)][:spread]
        fetched = []
        for entry in entries:
            try:
                self.fetch(entry)
            except InputError:  # it is raised again if that frame is used
                break
            fetched.append(entry)
        return fetched
