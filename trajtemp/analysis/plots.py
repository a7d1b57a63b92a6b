"""What to draw: the mean profile, and the temperature over time. Nothing is measured for it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from trajtemp.analysis.average import Average, Averager
from trajtemp.analysis.tables import Columns, Table
from trajtemp.core.errors import UsageError, printable
from trajtemp.physics.bins.partitions import Bins
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.kinetic.measured import MeasuredBatch
from trajtemp.pipeline.plan import Plan, Result
from trajtemp.write.plot_data import FitLine, PlotData, Timeline

if TYPE_CHECKING:
    from trajtemp.analysis.fits import Fits

_MOST_SKETCHED = 200  # bins
_MOST_MAPS = 12


def _common_bins(plan: Plan) -> Bins | None:
    """Return the bins that all measurements are summed in, for their rows or for their bias."""
    first, *others = (one.bins for one in plan.measurements)
    has_rows = {bool(one.partition.bins) for one in plan.measurements}
    if len(has_rows) == 1 and all(other.divided == first.divided for other in others):
        return first if first.divided or True in has_rows else None
    if True in has_rows:
        raise UsageError("--plot cannot overlay computes with different bins. Pick some with --id.")
    return None


def is_sketchable(plan: Plan) -> bool:
    """Say whether there is just one profile, in one dimension."""
    if len(plan.measurements) > 1 or plan.measurements[0].partition.group_count > 1:
        return False
    bins = _common_bins(plan)
    most = np.inf if plan.measurements[0].partition.bins else _MOST_SKETCHED
    return bins is not None and len(bins.divided) <= 1 and bins.shown <= most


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
        if bins and len(bins.divided) > 1 and maps > _MOST_MAPS:
            raise UsageError(
                f"--plot draws maps for up to {_MOST_MAPS} groups and blocks. Ask for fewer."
            )
        places = list(range(len(plan.measurements)))
        self._shares_rows = len(averagers) == 1
        self._rows = (
            averagers[0] if self._shares_rows else Averager(Table(plan, places), blocks, stack)
        )
        self.profiles = None
        if bins and not plan.measurements[0].partition.bins:
            binned = tuple(
                replace(one, partition=replace(one.partition, bins=one.bins))
                for one in plan.measurements
            )
            table = Table(replace(plan, measurements=binned), places)
            self.profiles = Averager(table, blocks, stack)

    def add(self, result: Result[Any], profiles: Sequence[Sums]) -> None:
        if not self._shares_rows:
            self._rows.add(result, result.sums)
        if self.profiles:
            self.profiles.add(result, profiles)

    def data(self, fits: "Fits | None") -> PlotData:
        plan, first = self._plan, self._plan.measurements[0]
        title, groups = plan.name, first.partition.groups
        if all(one.style == first.style for one in plan.measurements):
            title += f": {first.style}"
        if plan.forces_error:
            title += ", from forces"
        bins, averager = self._bins, self.profiles or self._rows
        numbered = groups and groups.attribute in ("type", "molecule")
        return PlotData(
            title=printable(title),
            group_kind=groups.attribute if groups and numbered else "",
            units=plan.converter.units.labels(plan.dim),
            bins=averager.columns(_with_flow_errors) if bins else None,
            divided=(bins.divided or {bins.coordinates[:1] or "bin": 1}) if bins else {},
            timeline=None if first.partition.bins else _timeline(self._rows),
            history=_timeline(averager) if bins and averager.has_unsteady_profile() else None,
            fits=list(_fit_lines(fits, averager)) if fits else [],
        )


def _with_flow_errors(average: Average, table: Table) -> Columns:
    return average.columns(table) | average.flow_errors()


def _fit_lines(fits: "Fits", averager: Averager) -> Iterator[FitLine]:
    """The two lines beside an interface go on to it."""
    place, sides = fits.interface_place, fits.interface() or ()
    for _, profile, lines in fits.lines(averager.whole, averager.table):
        for number, (line, (low, high)) in enumerate(zip(lines, fits.ranges, strict=True)):
            slope = line.slope * fits.thinning
            ends = {end: profile.value(line.at(end)) for end in (low, high)}
            reach = None
            if place is not None and number in sides:
                reach = place, profile.value(line.at(place))
            yield FitLine(ends, profile.value(slope), profile.error(slope), reach)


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
