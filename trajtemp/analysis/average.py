"""Averages over frames, whole or in blocks."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from trajtemp.analysis.tables import Columns, Table, joined
from trajtemp.arrays import Floats, ratio
from trajtemp.errors import InputError, counted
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
from trajtemp.pipeline.measure import Result

_HISTORY_VALUES = 2**22


class Average:
    """Sums over frames, with just enough of their history for an error bar and a plot."""

    def __init__(self, rows: int) -> None:
        self.total = Sums.of((rows,), frames=0.0)
        self.capacity = 2 ** int(np.clip(np.log2(_HISTORY_VALUES / rows), 5, 10))
        self._history = History((2, rows), self.capacity)
        self._spread = Spread(rows)

    def add(self, sums: Sums) -> None:
        self.total = sums.holding(self.total.values + sums.values.sum(axis=0))
        self._history.add(np.stack(temperature_terms(sums), axis=1))
        self._spread.add(temperature(sums))

    def temperatures(self) -> Floats:
        """Return the temperature of each stretch of the history, (stretches, rows)."""
        return ratio(*self._history.blocks().transpose(1, 0, 2))

    def error(self) -> Floats:
        history = self._history
        numerator, denominator = history.blocks().transpose(1, 0, 2)
        error = error_of_mean(departures(numerator=numerator, denominator=denominator)).error
        error = error * np.sqrt(len(numerator) * history.length / history.frames)
        # A bin that is nearly always empty has fewer samples than the run has frames.
        return np.where(self._spread.count >= FEWEST_SAMPLES, error, np.nan)

    def columns(self, table: Table) -> Columns:
        columns = table.keys | table.quantities(self.total)
        columns["frames"] = self.total["frames"].astype(np.int64)
        columns |= {"temp_err": self.error(), "temp_std": self._spread.deviation()}
        if limit := table.plan.forces_error:
            numerator, denominator = self._history.blocks().transpose(1, 0, 2)
            uncertain = relative_error(numerator=numerator, denominator=denominator) > limit
            for name in ("temp", "temp_err", "temp_std"):
                columns[name] = np.where(uncertain, np.nan, columns[name])
        return columns


class Averager:
    """A table's average and, on request, those of successive blocks.

    Where the blocks divide is known only at the end, so for them the sums wait in a temporary file.
    """

    def __init__(self, table: Table, blocks: int | None, stack: ExitStack) -> None:
        self.table = table
        self.whole = Average(table.rows)
        self.stamps = History((3,), self.whole.capacity)  # frame, step and time
        self._blocks = blocks
        self._spool = stack.enter_context(tempfile.TemporaryFile()) if blocks else None  # noqa: SIM115

    def add(self, result: Result[Any], sums: Sequence[Sums]) -> None:
        own = self.table.own(sums)
        self.whole.add(own)
        self.stamps.add(np.stack([result.frame, result.step, result.time], axis=1))
        if self._spool:
            self._spool.write(own.values.tobytes())

    def columns(self) -> Columns:
        if not self._blocks:
            return self.whole.columns(self.table)
        parts = []
        for number, block in enumerate(self._block_averages(self._blocks), 1):
            parts.append({"block": np.full(self.table.rows, number)} | block.columns(self.table))
        return joined(parts)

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
