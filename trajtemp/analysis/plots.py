"""What to draw: the mean profile, and the temperature over time. Nothing is measured for it."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from trajtemp.analysis.average import Averager
from trajtemp.analysis.tables import Table
from trajtemp.errors import UsageError, printable
from trajtemp.physics.partitions import Bins
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.measure import MeasuredBatch, Result
from trajtemp.pipeline.plan import Plan
from trajtemp.write.plot_data import PlotData, Timeline

_MOST_SKETCHED = 200  # bins
_MOST_MAPS = 12


def _common_bins(plan: Plan) -> Bins | None:
    """Return the bins that all measurements are summed in, for their rows or for their bias."""
    first, *others = (one.partition.bins or one.bias.bins for one in plan.measurements)
    has_rows = {bool(one.partition.bins) for one in plan.measurements}
    if len(has_rows) == 1 and all(other.shape == first.shape for other in others):
        return first if first.size > 1 or True in has_rows else None
    if True in has_rows:
        raise UsageError("--plot cannot overlay computes with different bins. Pick some with --id.")
    return None


def is_sketchable(plan: Plan) -> bool:
    """Say whether there is just one profile, in one dimension."""
    if len(plan.measurements) > 1 or plan.measurements[0].partition.group_count > 1:
        return False
    bins = _common_bins(plan)
    most = np.inf if plan.measurements[0].partition.bins else _MOST_SKETCHED
    return bins is not None and bins.size == max(bins.shape) <= most


def profile_sums(batch: MeasuredBatch) -> list[Sums]:
    """Return the sums in the bins of each measurement's bias, which its table adds up."""
    return [batch.sums(one, by_bin=True) for one in batch.measured]


class PlotAccumulator:
    """Averages what is to be drawn, unless one of the tables' ``averagers`` does so already."""

    def __init__(
        self, plan: Plan, averagers: Sequence[Averager], blocks: int | None, stack: ExitStack
    ) -> None:
        self._plan = plan
        self._bins = bins = _common_bins(plan)
        maps = sum(one.partition.group_count for one in plan.measurements) * (blocks or 1)
        if bins and bins.size > max(bins.shape) and maps > _MOST_MAPS:
            raise UsageError(
                f"--plot draws maps for up to {_MOST_MAPS} groups and blocks. Ask for fewer."
            )
        places = list(range(len(plan.measurements)))
        self._shares_rows = len(averagers) == 1
        self._rows = (
            averagers[0] if self._shares_rows else Averager(Table(plan, places), blocks, stack)
        )
        self._profiles = None
        if bins and not plan.measurements[0].partition.bins:
            binned = tuple(
                replace(one, partition=replace(one.partition, bins=bins))
                for one in plan.measurements
            )
            table = Table(replace(plan, measurements=binned), places)
            self._profiles = Averager(table, blocks, stack)

    @property
    def wants_profiles(self) -> bool:
        return self._profiles is not None

    def add(self, result: Result[Any], profiles: Sequence[Sums]) -> None:
        if not self._shares_rows:
            self._rows.add(result, result.sums)
        if self._profiles:
            self._profiles.add(result, profiles)

    def data(self) -> PlotData:
        plan, first = self._plan, self._plan.measurements[0]
        title, groups = plan.name, first.partition.groups
        if all(one.style == first.style for one in plan.measurements):
            title += f": {first.style}"
        if plan.forces_error:
            title += ", from forces"
        numbered = groups and groups.attribute in ("type", "molecule")
        return PlotData(
            title=printable(title),
            group_kind=groups.attribute if groups and numbered else "",
            units=plan.converter.units.labels(plan.dim),
            bins=(self._profiles or self._rows).columns() if self._bins else None,
            shape=(self._bins or Bins()).shape,
            timeline=None if first.partition.bins else _timeline(self._rows),
        )


def _timeline(averager: Averager) -> Timeline:
    frame, step, time = (averager.stamps.blocks() / averager.stamps.length).T
    clocks = {"time": time, "step": np.where(step >= 0, step, np.nan), "frame": frame}
    name = next(
        n for n, ticks in clocks.items() if np.isfinite(ticks).all() and (np.diff(ticks) > 0).all()
    )
    columns = averager.columns()
    return Timeline(
        clock=name,
        ticks=clocks[name],
        temperatures=averager.whole.temperatures(),
        frames_per_point=averager.stamps.length,
        means=averager.whole.columns(averager.table),
        blocks=columns if "block" in columns else None,
    )
