"""Averages over frames, whole or in blocks, and whether such a mean is a profile that existed."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from trajtemp.analysis.tables import Columns, Table, joined
from trajtemp.core.arrays import Floats, ratio
from trajtemp.core.errors import InputError, counted
from trajtemp.physics.measurement import temperature, temperature_terms
from trajtemp.physics.statistics import (
    FEWEST_SAMPLES,
    History,
    Spread,
    departures,
    error_of_mean,
    relative_error,
)
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.plan import Result
from trajtemp.write.tables import row_count

_HISTORY_VALUES = 2**22
_MOST_DRAWN = 2000  # rows
_MUCH = 0.5  # of a bin's width
_STRETCHES = 4
# An unsteady bin changes by this part of its T, and by so many times the scatter of one frame.
_LEAST_CHANGE, _SIGMAS = 0.1, 4
_ATOMS_PER_DOF = 10  # from forces, so many atoms tell about as much as one degree of freedom


class Average:
    """Sums over frames, with just enough of their history for an error bar and a plot."""

    def __init__(self, rows: int) -> None:
        self.total = Sums.of((rows,), frames=0.0)
        self.capacity = 2 ** int(np.clip(np.log2(_HISTORY_VALUES / rows), 5, 10))
        self._history = History((2, rows), self.capacity)
        self._spread = Spread(rows)
        self._flows: dict[str, History] = {}  # of momentum and mass, by column, for a few bins

    def add(self, sums: Sums) -> None:
        self.total = sums.holding(self.total.values + sums.values.sum(axis=0))
        self._history.add(np.stack(temperature_terms(sums), axis=1))
        self._spread.add(temperature(sums))
        if {"centre", "momentum"} <= sums.columns.keys() and len(self.total.values) <= _MOST_DRAWN:
            momenta = dict(zip("xyz", np.moveaxis(sums["momentum"], -1, 0), strict=True))
            momenta |= {
                name[9:]: sums[name] for name in sums.columns if name.startswith("momentum_")
            }
            for axis, momentum in momenta.items():
                flow = self._flows.setdefault(f"v{axis}", History((2, momentum.shape[1]), 128))
                flow.add(np.stack([momentum, sums["mass"]], axis=1))

    def flow_errors(self) -> Columns:
        """Return the standard error of each component of the streaming velocity."""
        return {f"{name}_err": _error(history) for name, history in self._flows.items()}

    def departures(self) -> Floats:
        """Return how far each stretch of the history moves the mean, (stretches, rows)."""
        numerator, denominator = self._history.blocks().transpose(1, 0, 2)
        return departures(numerator=numerator, denominator=denominator)

    def temperatures(self) -> Floats:
        """Return the temperature of each stretch of the history, (stretches, rows)."""
        return ratio(*self._history.blocks().transpose(1, 0, 2))

    def columns(self, table: Table) -> Columns:
        columns = table.keys | table.quantities(self.total)
        columns["frames"] = self.total["frames"].astype(np.int64)
        # A bin that is nearly always empty has fewer samples than the run has frames.
        error = np.where(self._spread.count >= FEWEST_SAMPLES, _error(self._history), np.nan)
        columns |= {"temp_err": error, "temp_std": self._spread.deviation()}
        if limit := table.plan.forces_error:
            numerator, denominator = self._history.blocks().transpose(1, 0, 2)
            uncertain = relative_error(numerator=numerator, denominator=denominator) > limit
            for name in ("temp", "temp_err", "temp_std"):
                columns[name] = np.where(uncertain, np.nan, columns[name])
        return columns


def _error(history: History) -> Floats:
    """Return the standard error of the quotient of a history's two sums."""
    numerator, denominator = history.blocks().transpose(1, 0, 2)
    error = error_of_mean(departures(numerator=numerator, denominator=denominator)).error
    return np.asarray(error * np.sqrt(len(numerator) * history.length / history.frames))


class Averager:
    """A table's average and, on request, those of successive blocks.

    Where the blocks divide is known only at the end, so for them the sums wait in a temporary file.
    """

    def __init__(self, table: Table, blocks: int | None, stack: ExitStack) -> None:
        self.table = table
        self.whole = Average(table.rows)
        self.stamps = History((3,), self.whole.capacity)  # frame, step and time
        self.blocks = blocks
        self.travel = Travel(table)
        self._spool = stack.enter_context(tempfile.TemporaryFile()) if blocks else None  # noqa: SIM115

    def add(self, result: Result[Any], sums: Sequence[Sums]) -> None:
        own = self.table.own(sums)
        self.whole.add(own)
        self.travel.add(own)
        self.stamps.add(np.stack([result.frame, result.step, result.time], axis=1))
        if self._spool:
            self._spool.write(own.values.tobytes())

    def columns(self, make: Callable[[Average, Table], Columns] = Average.columns) -> Columns:
        """Return the rows that ``make`` gives for the whole run, or for each block."""
        if not self.blocks:
            return make(self.whole, self.table)
        parts = []
        for number, block in enumerate(self._block_averages(self.blocks), 1):
            columns = make(block, self.table)
            parts.append({"block": np.full(row_count(columns), number)} | columns)
        return joined(parts)

    def has_unsteady_profile(self) -> bool:
        """Only a table of one profile along one coordinate is judged."""
        bins = self.table.measurements[0].partition.bins
        if not bins or bins.shown < self.table.rows or len(bins.divided) != 1:
            return False
        total = self.whole.total
        dof = total["dof"] if "dof" in total.columns else total["count"] / _ATOMS_PER_DOF
        return is_unsteady(self.whole.temperatures(), dof / total["frames"])

    def _block_averages(self, blocks: int) -> Iterator[Average]:
        assert self._spool
        frames, one = self.stamps.frames, self.whole.total.values
        if frames < blocks:
            raise InputError(
                f"{self.table.plan.name}: {counted(frames, 'frame')} cannot make {blocks} blocks. "
                "Lower --blocks."
            )
        self._spool.seek(0)
        most = max(2**22 // one.nbytes, 1)
        for block in range(blocks):
            average, left = Average(len(one)), frames // blocks + (block < frames % blocks)
            while left:
                data = self._spool.read(min(left, most) * one.nbytes)
                average.add(self.whole.total.holding(np.frombuffer(data).reshape(-1, *one.shape)))
                left -= min(left, most)
            yield average


class Travel:
    """How far the bins of a table's first measurement move."""

    def __init__(self, table: Table) -> None:
        self._bins = table.measurements[0].partition.bins
        self._low: Floats | float = np.inf
        self._high: Floats | float = -np.inf

    def add(self, sums: Sums) -> None:
        if self._bins:
            ends = sums["centre"][:, [0, self._bins.shown - 1]]
            self._low = np.minimum(self._low, ends.min(axis=0))
            self._high = np.maximum(self._high, ends.max(axis=0))

    def warning(self) -> str | None:
        if not self._bins or self._bins.coordinates != "xyz":
            return None
        first, last = np.add(self._low, self._high) / 2
        moves = np.subtract(self._high, self._low).max(axis=0)
        for name, count in self._bins.divided.items():
            axis = "xyz".index(name)
            widths = float(ratio(moves[axis] * (count - 1), abs(last[axis] - first[axis]), 0.0))
            if widths > _MUCH:
                return (
                    f"the bins move with the box, by up to {widths:.2g} of their widths "
                    f"along {name}, so the mean mixes different places. "
                    f"--bin-width {name} W gives bins that stay put"
                )
        return None


def is_unsteady(temperatures: Floats, dof: Floats) -> bool:
    """Say whether the shape of a profile, (points, B), changes by far more than chance gives it
    even in one frame. ``dof`` (B,) are those of one frame."""
    used = np.isfinite(temperatures).all(axis=0) & (dof > 0)
    if len(temperatures) < _STRETCHES or used.sum() < 2:
        return False
    parts = np.array_split(temperatures[:, used], _STRETCHES)
    means = np.array([part.mean(axis=0) for part in parts])
    changes = ratio(means, means.mean(axis=0), 1.0) - 1
    return bool((abs(changes) > np.maximum(_LEAST_CHANGE, _SIGMAS * np.sqrt(2 / dof[used]))).any())
