"""How coarsely a file has rounded its positions and its times."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from trajtemp.core.arrays import Array, Floats, Ints
from trajtemp.core.record import record

_GRIDS = (0.1, 1e-2, 1e-3, 1e-4)
_SAMPLE_ROWS, _SAMPLE_STEPS = 300, 999
_MOSTLY = 0.7  # of the steps between atoms, which must lie on a grid
_FEW_STEPS = 20  # different ones; a crystal at rest is on a grid too, but has no more
_WIDE_GRID = 10  # times the slack of single precision; on a finer one, many steps lie by chance
_FINE_FLOATS = 20  # to a step of an XTC's grid, from which single precision adds nothing
_WHOLE, _MOST_STEPS = 1e-5, 1e10  # off a whole number of steps, which float64 tells up to so many
_SLOPE_ERROR = 1e-3  # relative, from which a fit to the times is of no use


def float_resolution(values: Array | None) -> float:
    """Return the root-mean-square spacing of floating-point numbers of this size and precision, or
    that of a decimal grid which they lie on, as they do if they were once in an XTC or PDB file."""
    if values is None or not values.size:
        return 0.0
    rows = _some_rows(values)
    if grid := _decimal_grid(values, rows, _GRIDS, share=_MOSTLY):
        return grid
    return float(np.sqrt(np.mean(np.spacing(values[rows]).astype(np.float64) ** 2)))


def xtc_resolution(values: Array, stated: float) -> float:
    """Return the grid that would round an XTC's positions as much as they are.

    It is coarser than the ``stated`` one if the file was made from one with fewer digits, or if
    the positions are so large that single precision does not hold that many.
    """
    rows = _some_rows(values)
    coarser = [grid for grid in _GRIDS if grid > 2 * stated]
    grid = _decimal_grid(values, rows, coarser, share=1.0)
    # Frozen atoms stay on the grid of the file that they came from, so every atom has to be.
    if grid and _decimal_grid(values, np.arange(len(values)), [grid], share=1.0):
        return grid
    some = values[rows].ravel()
    if np.spacing(np.abs(some).max()) < stated / _FINE_FLOATS:
        return stated
    # Round other positions near these in the same steps as the format does.
    exact = some * (1 + np.linspace(0, 1e-3, len(some)))
    scale = np.float32(1 / stated)
    stored = np.rint(exact.astype(np.float32) * scale) * (1 / scale)
    stretch = float(scale) * float(1 / scale)  # which is the same in every frame
    return float(np.sqrt(12 * np.mean((stored - exact * stretch) ** 2)))


def _some_rows(values: Array) -> Ints:
    return np.arange(0, max(len(values) - 1, 1), max(len(values) // _SAMPLE_ROWS, 1))


def _decimal_grid(values: Array, rows: Ints, grids: Sequence[float], *, share: float) -> float:
    """Return the first of the grids that such a ``share`` of the rows lie on, or 0."""
    some = values[rows]
    # Molecules may have been moved since, so look at the steps from one atom to the next.
    steps = values[(rows + 1) % len(values)] - some.astype(np.float64)
    slack = 4 * float(np.spacing(np.float32(np.abs(some).max())))
    for grid in grids:
        points = np.rint(steps / grid)
        on_grid = np.abs(steps - grid * points) <= slack
        fits = slack < grid / _WIDE_GRID and on_grid.mean() >= share
        if fits and len(set(points[on_grid][:_SAMPLE_STEPS])) > _FEW_STEPS:
            return grid
    return 0.0


def decimal_resolution(values: Floats, scale: Floats | float = 1.0) -> float:
    """Return the root-mean-square spacing, times ``scale``, of numbers that were printed with a
    fixed count of either digits or decimals."""
    size = np.floor(np.log10(np.abs(values), out=np.full(values.shape, -30.0), where=values != 0))

    def coarsest(spacings: Sequence[Floats | float]) -> Floats | float:
        for spacing in spacings:
            steps = values / spacing
            if (np.abs(steps - np.rint(steps)) < _WHOLE).all() and np.abs(
                steps
            ).max() < _MOST_STEPS:
                return spacing
        return 0.0

    # Fewer digits than these are a lattice that happens to be round, not a format.
    by_digits = coarsest([10 ** (size + 1 - digits) for digits in range(4, 10)])
    by_decimals = coarsest([10.0**-decimals for decimals in range(2, 10)])
    spacing = np.maximum(by_digits, by_decimals) * scale * np.ones_like(values)
    return float(np.sqrt(np.mean(spacing[values != 0] ** 2))) if values.any() else 0.0


@record
class TimeFit:
    """A straight line through single-precision times, which are too coarse to subtract: at 10 ns,
    2 fs reads as 1.953 fs."""

    tick: int
    time: float
    slope: float

    FRAMES = 10_000  # enough to fit to

    @classmethod
    def through(cls, ticks: Sequence[int], times: Sequence[float]) -> Self | None:
        """Fit times to steps or frame numbers. None if they do not fix the slope to 0.1%."""
        if len(ticks) < 2 or ticks[-1] <= ticks[0]:
            return None
        span = ticks[-1] - ticks[0]
        slope = (times[-1] - times[0]) / span
        error = (_spacing(times[0]) + _spacing(times[-1])) / 2 / span
        if ticks[0] > span and abs(times[-1] / ticks[-1] - slope) <= error:  # time began at step 0
            slope, error = times[-1] / ticks[-1], _spacing(times[-1]) / ticks[-1]
        if not error < _SLOPE_ERROR * slope:
            return None
        slope = _roundest(slope, error)
        start = _roundest(times[0], _spacing(times[0]))
        if abs(ticks[0] * slope - times[0]) <= _spacing(times[0]):
            start = ticks[0] * slope
        return cls(ticks[0], start, slope)


def refined_time(fit: TimeFit | None, tick: int, time: float) -> tuple[float, float]:
    """Return a frame's time and its error: from the fit where the stored time agrees with that."""
    if fit:
        fitted = fit.time + (tick - fit.tick) * fit.slope
        if abs(fitted - time) <= 2 * _spacing(time):
            return fitted, 0.0
    return _roundest(time, _spacing(time) / 2), _spacing(time)


def _spacing(time: float) -> float:
    return float(np.spacing(np.float32(abs(time))))


def _roundest(value: float, error: float) -> float:
    """Return the number with the fewest digits within the error, as a person would have typed."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 17))
    return next((number for number in candidates if abs(number - value) <= error), value)
