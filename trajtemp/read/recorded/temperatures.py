"""An engine's own temperatures, and what the readers of its logs share."""

import os

from trajtemp.arrays import Floats, Ints
from trajtemp.read.stream import Stream
from trajtemp.record import record

MOST_RECORDS = 2000  # that are read of a long log
_OLDEST = 300  # in seconds before the trajectory was last written


@record
class RecordedTemperatures:
    """The plain temperature of the whole system, in the run's unit, at K moments."""

    name: str  # of the file
    temperatures: Floats  # (K,)
    steps: Ints | None  # (K,) ascending, if they are numbered as the trajectory's are
    times: Floats | None  # (K,) ascending, in ps
    simultaneous: bool  # whether they are surely of the very velocities that the trajectory holds


def is_current(path: str, trajectory: str) -> bool:
    """Say whether this is a plain file, and not one left by a run before the trajectory's."""
    if not os.path.isfile(path):
        return False
    return os.path.getmtime(path) > os.path.getmtime(trajectory) - _OLDEST


def first_text(path: str, size: int) -> str:
    """Return the whole lines among a file's first bytes."""
    with Stream(path) as stream:
        content = stream.read(size)
    return content[: content.rfind(b"\n") + 1].decode(errors="replace")
