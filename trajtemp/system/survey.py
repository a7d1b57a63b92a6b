"""A look at frames from all over a run, for what its first frames cannot show."""

from collections.abc import Iterator
from contextlib import closing, suppress

from trajtemp.core.errors import InputError
from trajtemp.formats.base import FrameRef
from trajtemp.inputs.trajectory import Fetcher, Trajectory

_MOST_FRAMES = 10_000
_MOST_ATOMS = 500_000  # over all frames, for formats that are parsed as they are scanned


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
    def silence(message: str, *, topic: str | None = None) -> None: ...

    number, atoms, last = 0, 0, None
    with closing(trajectory.entries(strict=False, warn=silence)) as refs:  # type: ignore[type-var]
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
