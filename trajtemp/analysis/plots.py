"""What to draw: the mean profile, and the temperature over time."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from trajtemp.analysis.average import Averager
from trajtemp.analysis.tables import Table
from trajtemp.errors import UsageError
from trajtemp.physics.bias import Profile
from trajtemp.pipeline.measure import Result
from trajtemp.pipeline.plan import Measurement, Plan
from trajtemp.write.plot_data import PlotData, Timeline

_MOST_SKETCHED = 200  # bins
_MOST_MAPS = 12


def with_profiles(series: Sequence[Measurement], *, plot: bool, sketch: bool) -> list[Measurement]:
    """Add a series by bin for each profile that is to be drawn but has none."""
    first = series[0].style
    if plot and len({(one.style.shape, one.per_bin) for one in series}) > 1:
        if any(one.per_bin for one in series):
            raise UsageError(
                "--plot cannot overlay computes with different bins. Pick some with --id."
            )
        return list(series)
    sketch = (
        sketch
        and len(series) == series[0].groups == 1
        and first.bins == max(first.shape) <= _MOST_SKETCHED
    )
    if (plot or sketch) and first.bins > 1 and isinstance(first, Profile) and not series[0].per_bin:
        return [*series, *(replace(one, per_bin=True, shown=False) for one in series)]
    return list(series)


class PlotAccumulator:
    """Averages what is to be drawn."""

    def __init__(self, plan: Plan, blocks: int | None, stack: ExitStack) -> None:
        self._plan = plan
        binned = [one for one in plan.series if one.per_bin]
        plain = [one for one in plan.series if not one.per_bin]
        maps = sum(one.groups for one in binned if one.style.bins > max(one.style.shape))
        if maps * (blocks or 1) > _MOST_MAPS:
            raise UsageError(
                f"--plot draws maps for up to {_MOST_MAPS} groups and blocks. Ask for fewer."
            )
        self._bins = Averager(Table(plan, binned), blocks, stack) if binned else None
        self._plain = Averager(Table(plan, plain), blocks, stack) if plain else None

    def add(self, result: Result) -> None:
        for averager in filter(None, (self._bins, self._plain)):
            averager.add(result)

    def picture(self) -> PlotData:
        plan, bins = self._plan, self._bins
        styles = {one.style.name for one in plan.series}
        kinds = {one.partition.attribute for one in plan.series if one.partition} & {
            "type",
            "molecule",
        }
        return PlotData(
            group_kind=kinds.pop() if kinds else "",
            title=plan.name + (f": {styles.pop()}" if len(styles) == 1 else ""),
            units=plan.loader.units.labels(plan.dim),
            bins=bins.columns() if bins else None,
            shape=bins.table.series[0].style.shape if bins else (1, 1, 1),
            timeline=_timeline(self._plain) if self._plain else None,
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
