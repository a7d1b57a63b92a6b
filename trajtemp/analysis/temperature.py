"""A temperature command from start to end: plan, measure, and write the tables."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from trajtemp import __version__
from trajtemp.analysis.average import Averager
from trajtemp.analysis.plots import PlotAccumulator, with_profiles
from trajtemp.analysis.tables import SCHEMA_VERSION, Columns, Table, joined
from trajtemp.analysis.thermostat import frames_to_write
from trajtemp.arrays import Floats, ratio
from trajtemp.box import Box
from trajtemp.errors import UsageError, counted, listing
from trajtemp.options import Options, several
from trajtemp.physics.sums import Sums
from trajtemp.pipeline import diagnostics as advice
from trajtemp.pipeline.batches import Batch
from trajtemp.pipeline.measure import Result, Workbench
from trajtemp.pipeline.pipeline import Pipeline
from trajtemp.pipeline.plan import Plan, make_plan, selected, series_for, series_of_computes
from trajtemp.provenance import Listener, Provenance
from trajtemp.styles.styles import Asked, lattice_of
from trajtemp.system.bonds import BondGraph
from trajtemp.system.system import System
from trajtemp.units import MD_UNITS
from trajtemp.write.dump import dump_text
from trajtemp.write.files import STDOUT, Outputs
from trajtemp.write.sketch import sketch
from trajtemp.write.tables import open_table


@dataclass
class Outcome:
    metadata: dict[str, Any] = field(default_factory=dict)
    parts: list[Columns] = field(default_factory=list)

    @property
    def columns(self) -> Columns:
        return joined(self.parts)


def analyse(
    trajectory: Any, asked: Asked, options: Options, listener: Listener, *, keep: bool
) -> Outcome:
    """Run a command. If ``keep``, the table is returned; if not, it goes to standard output unless
    it goes to a file."""
    account, outcome = Provenance(listener), Outcome()
    with ExitStack() as stack:
        outputs = stack.enter_context(Outputs())
        run, plan, bonding = _prepare(trajectory, asked, options, account, stack)
        outputs.protect(_inputs(run.system))
        describe = partial(_metadata, run.system, plan, asked)

        feeds = []
        for path, table in _destinations(plan, options, keep=keep):
            sinks: list[Callable[[Columns], None]] = [outcome.parts.append] if keep else []
            if path:
                file = outputs.open(path)
                sinks.append(stack.enter_context(open_table(file, path, options.format, describe)))
            feeds.append(
                TableWriter(
                    table,
                    sinks,
                    Averager(table, options.blocks, stack) if options.average else None,
                )
            )
        plot = outputs.open(options.plot) if options.plot else None
        dump = outputs.open(options.velocities_out) if options.velocities_out else None
        sketched = listener.wants_sketch and any(one.per_bin for one in plan.series)
        easel = PlotAccumulator(plan, options.blocks, stack) if plot or sketched else None

        totals, frames = np.zeros((2, sum(one.rows for one in plan.series))), 0
        for result in run.results(plan, bonding, partial(measure, plan)):
            totals += result.sums.heat.sum(axis=0), result.sums.dof.sum(axis=0)
            frames += len(result.frame)
            for feed in feeds:
                feed.add(result)
            if easel:
                easel.add(result)
            if dump:
                dump.write(result.dump)
        for feed in feeds:
            feed.finish(account)
        _conclude(plan, account, totals, frames)
        if easel and plot and options.plot:
            from trajtemp.write.plot import draw

            draw(easel.picture(), plot, options.plot.rpartition(".")[2].lower())
        if easel and sketched and (text := sketch(easel.picture())):
            listener.sketch(text)
        outcome.metadata = describe() | {"warnings": account.warnings}
    return outcome


def measure(plan: Plan, batch: Batch, *, first_batch: bool) -> Result:
    bench = Workbench(plan, batch, first_batch=first_batch)
    result = bench.result(Sums.side_by_side([bench.sums(bench.apply(one)) for one in plan.series]))
    if plan.writes_velocities:
        units = plan.loader.units
        result.dump = dump_text(
            frames_to_write(bench),
            "metal" if units == MD_UNITS else units.name,
            plan.loader.atoms.ids,
        )
    return result


def _prepare(
    trajectory: Any, asked: Asked, options: Options, account: Provenance, stack: ExitStack
) -> tuple[Pipeline, Plan, BondGraph]:
    computes = asked.name == "compute"
    lines = several(asked.settings.get("lines") or ())
    if not computes:  # wrong usage is reported before any file is opened
        asked.style(3, lambda: Box.single(np.full(3, -1e19), np.eye(3) * 2e19))
    elif not (lines or options.input):
        raise UsageError(
            "`compute` needs -c 'compute ID all temp/com', or a script or log as --input."
        )
    lattice = lattice_of(asked.settings.get("lattice")) if computes else None
    run = Pipeline(trajectory, options, account, stack, lines=lines, lattice=lattice)
    system = run.system
    system.frame  # noqa: B018  (missing masses and units are the first thing to say)
    base = selected(system)
    if computes:
        ids = " ".join(map(str, several(asked.settings.get("id") or ()))).replace(",", " ").split()
        series = series_of_computes(system, ids, base)
    else:
        series = series_for(system, asked, base)
    series = with_profiles(series, plot=bool(options.plot), sketch=account.listener.wants_sketch)
    bonding = BondGraph(system)
    return run, make_plan(bonding, series, base), bonding


def _inputs(system: System) -> list[str]:
    source, options = system.source, system.options
    paths = [*source.trajectory.paths, *(source.partners.paths if source.partners else ())]
    return [
        *paths,
        *filter(None, (options.input, system.topology.name if system.topology else None)),
    ]


def _destinations(plan: Plan, options: Options, *, keep: bool) -> list[tuple[str | None, Table]]:
    shown = [one for one in plan.series if one.shown]
    path = options.output or (None if keep else STDOUT)
    by_id = path is not None and "{id}" in path and shown[0].compute is not None
    if len({one.per_bin for one in shown}) > 1 and (keep or not by_id):
        binned = listing(dict.fromkeys(one.compute for one in shown if one.per_bin))
        both = "" if keep else ', or write one file for each with -o "{id}.csv"'
        raise UsageError(
            f"some computes give a row for each bin ({binned}) and others one for each frame, "
            f"which one table cannot hold. Pick one kind with --id{both}."
        )
    if path is None or not by_id:
        return [(path, Table(plan, shown, options.pressure))]
    return [
        (
            path.replace("{id}", str(name)),
            Table(plan, [one for one in shown if one.compute == name], options.pressure),
        )
        for name in dict.fromkeys(one.compute for one in shown)
    ]


@dataclass
class TableWriter:
    """A table on its way to where it goes."""

    table: Table
    sinks: Sequence[Callable[[Columns], None]]
    averager: Averager | None

    def add(self, result: Result) -> None:
        if self.averager:
            self.averager.add(result)
        else:
            self._send(self.table.per_frame(result))

    def finish(self, account: Provenance) -> None:
        if not self.averager:
            return
        self._send(columns := self.averager.columns())
        if short := int((np.isnan(columns["temp_err"]) & np.isfinite(columns["temp"])).sum()):
            which = f" in {short:,} of {len(columns['temp']):,} rows" * (
                short < len(columns["temp"])
            )
            account.warn(
                f"temp_err is empty{which}: with "
                f"{counted(int(columns['frames'][0]), 'frame')}, the run "
                "is too short to tell it, or drifts. It takes about 12 independent frames"
            )

    def _send(self, columns: Columns) -> None:
        for sink in self.sinks:
            sink(columns)


def _conclude(plan: Plan, account: Provenance, totals: Floats, frames: int) -> None:
    """Note the mean temperature of each group, and warn if the first is absurd."""
    means, start, units = [], 0, plan.loader.units
    for series in plan.series:
        heat, dof = totals[:, start : start + series.rows].reshape(2, series.groups, -1).sum(axis=2)
        start += series.rows
        if series.shown:
            means += [(series.name(group), mean) for group, mean in enumerate(ratio(heat, dof))]
    words = (
        (f"{mean:.6g} {units.temperature}" if np.isfinite(mean) else "none")
        + f" ({name})" * bool(name)
        for name, mean in means
    )
    account.note("mean", f"{listing(words, 6)} over {counted(frames, 'frame')}")
    hottest = max((float(mean) for _, mean in means if np.isfinite(mean)), default=None)
    if hottest is None:
        account.warn("no frame has any degrees of freedom to give a temperature")
    elif warning := advice.on_magnitude(
        hottest, units, differentiated=plan.differentiates, chosen=units != MD_UNITS
    ):
        account.warn(warning)


def _metadata(system: System, plan: Plan, asked: Asked) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "command": asked.name,
        "trajectory": system.source.trajectory.paths[:1000],
    }
    settings |= asked.plain_settings() | system.options.settings()
    settings |= {"dim": plan.dim, "dof_rule": plan.rule, "units": system.units.name}
    return {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "units": system.units.labels(plan.dim),
        "settings": settings,
        "account": dict(system.account.notes),
    }
