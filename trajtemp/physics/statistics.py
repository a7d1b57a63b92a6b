"""Errors of means over correlated frames, in memory that does not grow with the run."""

import numpy as np

from trajtemp.core.arrays import Floats, ratio
from trajtemp.core.record import record

FEWEST_SAMPLES = 12  # independent ones, below which an error bar would be a guess


class History:
    """A series kept as at most ``capacity`` sums over equal blocks of frames.

    When it is full, neighbouring blocks merge. Sums of blocks keep the variance of the mean.
    """

    def __init__(self, shape: tuple[int, ...], capacity: int) -> None:
        self._sums = np.zeros((capacity, *shape))
        self.length = 1  # of a block
        self.frames = 0

    def add(self, values: Floats) -> None:
        """Append frames, (F, *shape)."""
        while self.frames + len(values) > len(self._sums) * self.length:
            half = len(self._sums) // 2
            self._sums[:half] = self._sums[0::2] + self._sums[1::2]
            self._sums[half:] = 0
            self.length *= 2
        block = (self.frames + np.arange(len(values))) // self.length
        starts = np.flatnonzero(np.diff(block, prepend=-1))
        self._sums[block[starts]] += np.add.reduceat(values, starts)
        self.frames += len(values)

    def blocks(self) -> Floats:
        """Return the sums of the complete blocks."""
        return self._sums[: self.frames // self.length]


@record
class Estimate:
    """The standard error of a mean, and the number of independent samples behind it."""

    error: Floats  # NaN where the series is too short to tell
    samples: Floats


def error_of_mean(series: Floats) -> Estimate:
    """Estimate the standard error of the mean along the first axis of (n, ...) ``series``.

    The autocovariance is summed in pairs of lags for as long as those are positive and falling
    (Geyer's initial monotone sequence). Two corrections matter in short series: subtracting the
    sample's own mean lowers every lag, and an error that is itself uncertain needs Student's t
    for 1.96 errors to cover 95%.
    """
    n = len(series)
    if n < FEWEST_SAMPLES:
        return Estimate(np.full(series.shape[1:], np.nan), np.full(series.shape[1:], 1.0))
    spectrum = np.fft.rfft(series - series.mean(axis=0), 2 * n, axis=0)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: n - n % 2] / n
    pairs = np.minimum.accumulate(np.maximum(covariance[0::2] + covariance[1::2], 0), axis=0)
    window = np.maximum(4.0 * np.count_nonzero(pairs, axis=0) - 1, 1)
    variance = covariance[0]
    # Anticorrelation is not credited: in a short series it is mostly chance.
    summed = np.maximum(2 * pairs.sum(axis=0) - variance, variance)
    samples = np.where(variance > 0, n * ratio(variance, summed), n)
    summed = summed / (1 - np.minimum(window / n, 0.5))
    student = 1 + (2.4 - 1.5 * samples / n) / samples
    error = np.where(samples >= FEWEST_SAMPLES, student * np.sqrt(summed / n), np.nan)
    return Estimate(error, samples)


def departures(*, numerator: Floats, denominator: Floats) -> Floats:
    """Return (N − T D) / ⟨D⟩ for (n, ...) blocks, where T = Σ N / Σ D.

    To first order, its mean has the same error as T.
    """
    temperature = ratio(numerator.sum(axis=0), denominator.sum(axis=0), 0.0)
    return ratio(numerator - temperature * denominator, denominator.mean(axis=0), 0.0)


def relative_error(*, numerator: Floats, denominator: Floats) -> Floats:
    """Return the error of T = Σ N / Σ D over T, which is infinite unless both sums are positive.

    Where the (n, ...) blocks are too few to tell, they are taken as independent.
    """
    series = departures(numerator=numerator, denominator=denominator)
    error = np.fmax(error_of_mean(series).error, series.std(axis=0) / np.sqrt(len(series)))
    temperature = ratio(numerator.sum(axis=0), denominator.sum(axis=0), 0.0)
    # A mean that rests on one or two blocks has departures that are small by construction.
    is_sampled = np.count_nonzero(denominator, axis=0) >= min(len(series), FEWEST_SAMPLES / 2)
    return ratio(error, temperature * is_sampled, np.inf)


def settling_point(series: Floats) -> int:
    """Return how many leading values to drop for the smallest marginal standard error (MSER).

    Only the first half is a candidate.
    """
    centred = series - series[len(series) // 2 :].mean()
    left = np.arange(len(series), 0, -1)
    sums, squares = (np.cumsum(values[::-1])[::-1] for values in (centred, centred**2))
    return int(np.argmin(((squares - sums**2 / left) / left**2)[: len(series) // 2 + 1]))


class Spread:
    """The running standard deviation of each column, leaving out NaN (Chan's update)."""

    def __init__(self, size: int) -> None:
        self.count, self._mean, self._squares = np.zeros((3, size))

    def add(self, values: Floats) -> None:
        """Take in frames, (F, size)."""
        count = np.isfinite(values).sum(axis=0)
        mean = ratio(np.nansum(values, axis=0), count, 0.0)
        shift, weight = mean - self._mean, ratio(count, self.count + count, 0.0)
        self._squares += np.nansum((values - mean) ** 2, axis=0) + shift**2 * self.count * weight
        self._mean += shift * weight
        self.count += count

    def deviation(self) -> Floats:
        return np.sqrt(ratio(self._squares, self.count - 1))
