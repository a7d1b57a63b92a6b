"""Sending a table's rows on, with warnings about its averages."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from trajtemp.analysis.average import Averager
from trajtemp.analysis.fits import Fits
from trajtemp.analysis.tables import Columns, Table
from trajtemp.core.provenance import Provenance
from trajtemp.pipeline.kinetic.measure import Result

_INDEPENDENT_FRAMES = 12


class TableWriter:
    """Sends a table's rows to its sinks: as they come, or averaged at the end."""

    def __init__(
        self, table: Table, sinks: Sequence[Callable[[Columns], None]], averager: Averager | None
    ) -> None:
        self._table = table
        self._sinks = sinks
        self.averager = averager

    def add(self, result: Result[Any]) -> None:
        if self.averager:
            self.averager.add(result, result.sums)
        else:
            self._send(self._table.per_frame(result))

    def finish(self, fits: Fits | None, provenance: Provenance) -> None:
        if not self.averager:
            return
        if warning := self.averager.travel.warning():
            provenance.warn(warning)
        if self.averager.has_unsteady_profile() and not self.averager.blocks:
            provenance.warn(
                "the profile changes greatly during the run, so its mean is none that existed. "
                "Use --blocks, or see it change with --plot"
            )
        if fits:
            self._send(self.averager.columns(fits.columns))
            return
        self._send(columns := self.averager.columns())
        rows = len(columns["temp"])
        blank = int((np.isnan(columns["temp"]) & (columns["count"] > 0)).sum())
        if (limit := self._table.plan.forces_error) and blank:
            provenance.warn(
                f"temp is empty in {blank:,} of {rows:,} rows, which have no atoms that take part "
                f"or an error above {100 * limit:g}% (--max-error). Use more frames, or fewer rows"
            )
        if short := int((np.isnan(columns["temp_err"]) & np.isfinite(columns["temp"])).sum()):
            which = f" in {short:,} of {rows:,} rows" if short < rows else ""
            provenance.warn(f"temp_err is empty{which}: {_why_no_error(int(columns['frames'][0]))}")

    def _send(self, columns: Columns) -> None:
        for sink in self._sinks:
            sink(columns)


def _why_no_error(frames: int) -> str:
    if frames < _INDEPENDENT_FRAMES:
        return f"an error bar needs at least {_INDEPENDENT_FRAMES} frames, and there are {frames}"
    return (
        f"the temperature drifts, or changes so slowly that these {frames:,} frames are worth "
        f"fewer than the {_INDEPENDENT_FRAMES} independent ones that an error bar needs. "
        "Average over a longer, steady stretch"
    )
