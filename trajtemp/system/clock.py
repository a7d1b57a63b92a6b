"""The time of each frame, in the run's unit."""

import math

from trajtemp.read.base import FrameRef
from trajtemp.record import record


@record
class Clock:
    """What the user says comes first, then what the file holds, then an input script."""

    timestep: float | None = None
    interval: float | None = None  # for frames with no steps
    scale: float = 1.0  # of the file's times
    scripted: float | None = None  # a time step

    def time(self, entry: FrameRef) -> float:
        """Return NaN if it is not known."""
        if self.timestep and entry.step is not None:
            time = entry.step * self.timestep
        elif self.interval:
            time = entry.index * self.interval
        elif entry.time is not None:
            time = entry.time * self.scale
        elif self.scripted and entry.step is not None:
            time = entry.step * self.scripted
        else:
            return math.nan
        return float(f"{time:.15g}")  # 2.121, not 2.1210000000000004

    def error(self, entry: FrameRef) -> float:
        stated = self.interval or (self.timestep and entry.step is not None)
        return 0.0 if stated else entry.time_error * self.scale
