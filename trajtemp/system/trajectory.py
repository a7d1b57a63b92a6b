"""The files of a run, opened, with their first frames at hand. Also passes of their own over those
files, and the pairing of frames with those of a file of velocities."""

import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from enum import Enum, auto
from itertools import islice

from trajtemp.core.errors import InputError, UsageError, counted
from trajtemp.core.frames import EVERYTHING
from trajtemp.core.provenance import Provenance, Warn
from trajtemp.core.stream import STDIN
from trajtemp.formats.base import FrameRef, Mapper
from trajtemp.inputs.find import Inputs
from trajtemp.inputs.trajectory import JOIN, Fetcher, Trajectory
from trajtemp.options.common import InputOptions
from trajtemp.physics.differences.stencils import REACH

_USUAL_JOINS = 3  # beyond which repeated steps are a warning
_FEWEST_CLOSE, _CLOSE_STEPS = 20, 10  # frames, and steps between them, that beat one stored frame
_SEARCHED = 1000  # frames, for one with velocities, in formats that write them at their own pace
_SPREAD_OVER = 400  # frames
_HELD_ATOMS = 500_000
_MOST_FRAMES = 10_000
_MOST_ATOMS = 500_000  # over all frames, for formats that are parsed as they are scanned
_FLAT_ATOMS = 64  # whose heights show whether a frame may be flat
_SAME_SPACING = 0.01  # relative difference up to which two files were written at one interval


class OpenTrajectory:
    """Holds the one pass that is made over the frames, which may come down a pipe.

    ``opening``, ``ahead`` and ``sample`` give the same frames whenever they are asked, and only
    ``take`` consumes any. ``watch`` is told of each frame as it is found.
    """

    def __init__(
        self,
        options: InputOptions,
        inputs: Inputs,
        provenance: Provenance,
        stack: ExitStack,
        *,
        mapper: Mapper | None = None,
        watch: Callable[[FrameRef], None] | None = None,
    ) -> None:
        self._strict = options.strict
        self._provenance, self._warn = provenance, provenance.warn
        self._joins: set[str] = set()
        self.files, self.partners = inputs.trajectory, inputs.velocities
        self.file = self.files.first
        self.pairing = Pairing.BY_STAMP
        if self.partners:
            self.pairing = choose_pairing(self.files, self.partners)
        self.fetch = stack.enter_context(Fetcher(options.threads))
        self.slice = self._slice(options)  # first, so that a growing file has at least these frames

        self.distributed = mapper is not None and self._seekable()
        refs = self._refs(mapper if self.distributed else None, watch)
        stack.callback(refs.close)
        self._frames = _Lookahead(refs)
        self.first = next(self._populated(), None) or self._empty()
        self.stores_velocities = self.partners is not None or (
            self._finds_velocities() and not self._has_better_positions(options)
        )
        self.differentiates = not (self.stores_velocities or options.measures_forces)
        self.fetch(self.first)
        self.frame = self.first.file.decode([self.first], EVERYTHING)  # as the file holds it
        self.opening = list(islice(self._populated(), 3)) if self._may_be_flat() else [self.first]

        kind = self.file.format
        if self.file.writer and self.file.writer not in kind:
            kind += f" from {self.file.writer}"
        atoms = counted(self.first.count, "atom")
        chosen = f"; {inputs.chosen}" if inputs.chosen else ""
        provenance.note("trajectory", f"{self.files.name} ({kind}), {atoms}{chosen}")

    def _slice(self, options: InputOptions) -> range:
        start, stop = options.start or 0, options.stop
        if start >= 0 and (stop is None or stop >= 0):
            return range(start, sys.maxsize // 2 if stop is None else stop, options.step)
        if not all(path != STDIN and os.path.isfile(path) for path in self.files.paths):
            raise UsageError(
                "--start and --stop can count from the end only for files, not a pipe."
            )
        total = sum(1 for _ in self.files.entries(strict=self._strict, warn=self._on_entry))
        self._joins.clear()  # as they are passed again
        return range(total)[start : stop : options.step]

    def _seekable(self) -> bool:
        if self.file.seekable and (not self.partners or self.partners.first.seekable):
            return True
        self._warn(f"{self.file.name}: workers cannot share this input, so it is read here")
        return False

    def _refs(
        self, mapper: Mapper | None, watch: Callable[[FrameRef], None] | None
    ) -> Generator[FrameRef, None, None]:
        strict, warn = self._strict, self._warn
        refs = self.files.entries(strict=strict, warn=self._on_entry, mapper=mapper)
        if self.partners:
            partners = self.partners.entries(strict=strict, warn=warn)
            refs = paired(refs, partners, self.pairing, warn)
        for ref in refs:
            if watch:
                watch(ref)
            yield ref

    def _on_entry(self, message: str, *, topic: str | None = None) -> None:
        """A job that appends to a file starts with the frame on which the one before it ended."""
        if topic == JOIN and message not in self._joins and len(self._joins) < _USUAL_JOINS:
            self._joins.add(message)
            self._provenance.note("joins", message)
        else:
            self._warn(message, topic=topic)

    def _populated(self) -> Iterator[FrameRef]:
        return (ref for ref in self._frames.peek() if ref.count)

    def _empty(self) -> FrameRef:
        self._frames.skip_to(sys.maxsize)  # an error further on says more
        raise InputError(f"{self.files.name}: no frame has any atoms. Check the dump's group.")

    def _finds_velocities(self) -> bool:
        """Look for a frame with velocities. If a dump gains them, it is described by that one."""
        separate = self.file.separate_write_intervals
        ahead = islice(self._populated(), _SEARCHED if separate else 2 * REACH + 1)
        found = next((ref for ref in ahead if any(ref.layout.velocities)), None)
        if found and not separate:
            self.first, found.units = found, found.units or self.first.units
        return found is not None

    def _has_better_positions(self, options: InputOptions) -> bool:
        """Say whether only the start has velocities, and many close frames with times follow."""
        if not (
            self.file.velocities_only_at_start and (options.timestep or options.frame_interval)
        ):
            return False
        steps = [ref.step or 0 for ref in islice(self._populated(), _FEWEST_CLOSE)]
        return len(steps) == _FEWEST_CLOSE and steps[-1] - steps[-2] <= _CLOSE_STEPS

    def _may_be_flat(self) -> bool:
        velocities, positions = self.frame.velocities, self.frame.positions
        if velocities is not None and velocities[:, 2].any():
            return False
        return positions is None or len({*positions[:_FLAT_ATOMS, 2]}) == 1

    def ahead(self) -> Iterator[FrameRef]:
        """Look at the frames of the slice, starting with the neighbours that its first needs."""
        self._frames.skip_to(self.slice.start - (REACH if self.differentiates else 1))
        return self._frames.peek()

    def with_forces(self, frames: int) -> list[FrameRef]:
        """Return the first frames of the slice that have positions and forces."""
        reach = _SEARCHED if self.file.separate_write_intervals else frames + 2 * REACH
        ahead = (ref for ref in islice(self.ahead(), reach) if ref.index >= self.slice.start)
        found = (ref for ref in ahead if all(ref.layout.positions[:2] + ref.layout.forces[:2]))
        return list(islice(found, frames))

    def require_frames(self) -> None:
        if not any(ref.index >= self.slice.start for ref in self.ahead()):
            self._frames.skip_to(sys.maxsize)  # an error in its first frame says more
            raise empty_slice(self.file.name)

    def sample(self, frames: int, spread: int = 0) -> list[FrameRef]:
        """Return so many successive frames with positions, fetched, from where the slice starts,
        and ``spread`` more from those that follow."""
        reach = min(_SPREAD_OVER, len(self.slice) * self.slice.step) if spread else 0
        if not self.file.seekable or self.file.keyed_by_id:  # looking ahead then takes memory
            reach = min(reach, _HELD_ATOMS // self.first.count)
        reach = _SEARCHED if self.file.separate_write_intervals else max(frames + spread, reach)
        ahead = islice(self.ahead(), reach)
        placed = [ref for ref in ahead if ref.count and any(ref.layout.positions)]
        later = placed[frames:_SPREAD_OVER] if spread else []
        fetched = []
        for ref in placed[:frames] + later[:: max(len(later) // max(spread, 1), 1)][:spread]:
            try:
                self.fetch(ref)
            except InputError:  # it is raised again if that frame is used
                break
            fetched.append(ref)
        return fetched

    def take(self) -> Iterator[FrameRef]:
        """Yield the frames that ``ahead`` shows, letting go of each."""
        self.ahead()
        return self._frames.take()


def empty_slice(name: str) -> InputError:
    return InputError(f"{name}: --start and --stop leave no frame. Widen the slice.")


class _Lookahead:
    """Frames that can be looked at before they are taken."""

    def __init__(self, refs: Iterator[FrameRef]) -> None:
        self._refs = refs
        self._ahead: deque[FrameRef] = deque()
        self._error: InputError | None = None

    def peek(self) -> Iterator[FrameRef]:
        """Yield the coming frames. An error past the first is kept until it is reached."""
        place = 0
        while place < len(self._ahead) or self._extend():
            yield self._ahead[place]
            place += 1

    def _extend(self) -> bool:
        try:
            ref = None if self._error else next(self._refs, None)
        except InputError as error:
            self._error, ref = error, None
        if ref:
            self._ahead.append(ref)
        elif self._error and not self._ahead:
            raise self._error
        return ref is not None

    def skip_to(self, index: int) -> None:
        while (self._ahead or self._extend()) and self._ahead[0].index < index:
            self._ahead.popleft()

    def take(self) -> Iterator[FrameRef]:
        while self._ahead or self._extend():
            yield self._ahead.popleft()


def frames_in_silence(trajectory: Trajectory) -> Iterator[FrameRef]:
    """Start a pass of its own, which leaves all warnings to the run's."""
    return trajectory.entries(strict=False, warn=lambda message, topic=None: None)


def spread_frames(trajectory: Trajectory) -> Iterator[FrameRef]:
    """Yield frames 0, 1, 2, 4, 8 and so on of those with positions, and the last, fetched.

    This is a pass of its own, so it does not depend on the slice. It cannot be made over a pipe.
    Damage ends it in silence, and is reported if the run's own pass gets that far.
    """
    with suppress(InputError), Fetcher() as fetch:
        for ref in _chosen(trajectory):
            fetch(ref)
            yield ref


def _chosen(trajectory: Trajectory) -> Iterator[FrameRef]:
    number, atoms, last = 0, 0, None
    with closing(frames_in_silence(trajectory)) as refs:  # type: ignore[type-var]
        for ref in refs:
            if not ref.count or not any(ref.layout.positions):
                continue
            last = ref
            if number.bit_count() <= 1:
                last = None
                yield ref
            number += 1
            if not ref.file.seekable or ref.file.may_be_compressed:
                atoms += ref.count
            if number >= _MOST_FRAMES or (atoms > _MOST_ATOMS and number > 2):
                break
    if last:
        yield last


class Pairing(Enum):
    BY_STAMP = auto()  # by step, or else by time, or else in turn with a warning
    IN_TURN = auto()
    DOUBTFUL = auto()  # by stamp, though the two files may count from different moments


def choose_pairing(positions: Trajectory, velocities: Trajectory) -> Pairing:
    """OpenMM numbers the frames of a file from when it was opened, whatever the run's own step.

    Two reporters of one run end together. So files that end on the same stamp have the same
    clock, and others go in turn if they have equally many frames at the same spacing.
    """
    if not (positions.first.restarts_steps or velocities.first.restarts_steps):
        return Pairing.BY_STAMP
    if not all(map(os.path.isfile, [*positions.paths, *velocities.paths])):
        return Pairing.DOUBTFUL
    try:
        (count, ours), (other_count, theirs) = _outline(positions), _outline(velocities)
    except InputError:  # it is raised again when that frame is reached
        return Pairing.DOUBTFUL
    if len(positions) == 1 and _lead(ours[-1], theirs[-1]) == 0:
        return Pairing.BY_STAMP
    if count == other_count and _equally_spaced(ours[:2], theirs[:2]):
        return Pairing.IN_TURN
    return Pairing.DOUBTFUL


def _outline(files: Trajectory) -> tuple[int, list[FrameRef]]:
    """Return the number of frames, and the first two and the last."""
    count, refs = 0, list[FrameRef]()
    for ref in frames_in_silence(files):
        count, refs = count + 1, [*refs[:2], ref]
    return count, refs


def _equally_spaced(ours: list[FrameRef], theirs: list[FrameRef]) -> bool:
    first, second = _stamps(ours[0], theirs[0]), _stamps(ours[-1], theirs[-1])
    if first is None or second is None:
        return True
    gap, other_gap = second[0] - first[0], second[1] - first[1]
    rounding = 2 * (ours[-1].time_error + theirs[-1].time_error)
    return abs(gap - other_gap) <= _SAME_SPACING * gap + rounding


def paired(
    refs: Iterable[FrameRef], velocities: Iterator[FrameRef], pairing: Pairing, warn: Warn
) -> Iterator[FrameRef]:
    """Give each frame its partner, if it has one."""
    in_turn = pairing is Pairing.IN_TURN
    partner = next(velocities, None)
    for ref in refs:
        while partner and not in_turn and _lead(ref, partner) > 0:
            partner = next(velocities, None)
        if partner and (in_turn or _lead(ref, partner) == 0):
            _check(ref, partner)
            if _stamps(ref, partner) is None:
                warn(f"{partner.file.name}: no steps to pair by, so frames are paired in turn")
            ref.partner, partner = partner, next(velocities, None)
        yield ref


def _check(ref: FrameRef, partner: FrameRef) -> None:
    moves = any(partner.layout.velocities)
    if partner.count != ref.count or not moves:
        held = f"{partner.count:,} atoms" if moves else "no velocities"
        raise InputError(
            f"{partner} has {held}, for the {ref.count:,} atoms of {ref}. "
            "--velocities takes the velocities of the same run."
        )


def _stamps(ref: FrameRef, partner: FrameRef) -> tuple[float, float] | None:
    if ref.step is not None and partner.step is not None:
        return ref.step, partner.step
    if ref.time is not None and partner.time is not None:
        return ref.time, partner.time
    return None


def _lead(ref: FrameRef, partner: FrameRef) -> float:
    ours, theirs = _stamps(ref, partner) or (0, 0)
    slack = 1e-12 * abs(ours)
    if ref.step is None:
        slack += ref.time_error + partner.time_error
    return 0 if abs(ours - theirs) <= slack else ours - theirs
