"""The temperatures that an engine recorded during a run."""

from trajtemp.arrays import Floats, Ints
from trajtemp.read.base import File
from trajtemp.record import record


@record
class RecordedTemperatures:
    """The plain temperature of the whole system, in the run's unit, at K moments."""

    name: str  # of the file
    temperatures: Floats  # (K,)
    steps: Ints | None  # (K,) ascending, if they are numbered as the trajectory's are
    times: Floats | None  # (K,) ascending, in ps
    simultaneous: bool  # whether they are surely of the very velocities that the trajectory holds


def find_recorded_temperatures(
    trajectory: File, *, atoms: int, script_path: str | None
) -> RecordedTemperatures | None:
    return None
