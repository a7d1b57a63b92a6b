"""Straight lines through a mean profile. Each result is a weighted sum over the bins, and its error
is that of the same sum over stretches of time, because bins wander together."""

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.record import record
from trajtemp.physics.statistics import error_of_mean

_STRETCHES = 5  # into which a run is cut if it is too short to show its correlation time
_STUDENT = 2.776 / 1.96  # so that 1.96 errors from so few still cover 95%
_SIGNIFICANT, _VISIBLE = 3.3, 0.1  # in errors, and as a part of the slope


@record
class Line:
    """What to multiply B bins by, for the least-squares line through some of them."""

    slope: Floats  # (B,)
    mean: Floats  # (B,) for its value at ``middle``
    middle: float
    bend: Floats | None  # (B,) for how much a parabola's slope changes over them, if four or more

    @staticmethod
    def through(*, places: Floats, weights: Floats) -> "Line":
        """Bins with no weight take no part."""
        mean = weights / weights.sum()
        offsets = np.where(weights > 0, places - mean @ np.where(weights > 0, places, 0.0), 0.0)
        slope, bend = mean * offsets / (mean @ offsets**2), None
        if np.count_nonzero(weights) > 3:
            squares = offsets**2 - mean @ offsets**2 - (slope @ offsets**2) * offsets
            bend = 2 * np.ptp(offsets) * mean * squares / (mean @ squares**2)
        return Line(slope, mean, float(mean @ np.where(weights > 0, places, 0.0)), bend)

    def at(self, place: float) -> Floats:
        return self.mean + (place - self.middle) * self.slope


@record
class Profile:
    """The mean temperatures of B bins, and their departures in n equal stretches of time."""

    temperatures: Floats  # (B,)
    departures: Floats  # (n, B)

    def value(self, factors: Floats) -> float:
        return float(np.nan_to_num(self.temperatures) @ factors)

    def error(self, factors: Floats) -> float:
        return _error(self.departures @ factors)

    def bend(self, line: Line) -> float:
        """Return the part by which the slope changes over the line's bins, or 0 if not visibly."""
        if line.bend is None:
            return 0.0
        return self._if_visible(self.value(line.bend), self.error(line.bend), line)

    def change(self, line: Line) -> float:
        """Return the part by which the slope changes from the run's start to its end, likewise."""
        series = self.departures @ line.slope
        if len(series) < _STRETCHES:
            return 0.0
        time = np.linspace(-0.5, 0.5, len(series))
        change = float(time @ series / (time @ time))
        return self._if_visible(change, 1.3 * np.sqrt(12) * _error(series - change * time), line)

    def _if_visible(self, size: float, error: float, line: Line) -> float:
        slope = max(abs(self.value(line.slope)), self.error(line.slope))
        if slope > 0 and abs(size) > max(_SIGNIFICANT * error, _VISIBLE * slope):
            return abs(size) / slope
        return 0.0


def _error(series: Floats) -> float:
    error = float(error_of_mean(series).error)
    if np.isfinite(error) or len(series) < _STRETCHES:
        return error
    means = [part.mean() for part in np.array_split(series, _STRETCHES)]
    return float(_STUDENT * np.std(means, ddof=1) / np.sqrt(_STRETCHES))
