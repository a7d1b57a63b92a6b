"""A temperature command from start to end: plan, measure, and write the tables."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from trajtemp import __version__
from trajtemp.analysis.average import Averager
from trajtemp.analysis.plots import PlotAccumulator, is_sketchable
from trajtemp.analysis.sources import source_for, with_inputs
from trajtemp.analysis.tables import Columns, Table, joined
from trajtemp.checks import CHECKS
from trajtemp.checks.measurements import on_magnitude
from trajtemp.core.arrays import Floats, ratio
from trajtemp.core.errors import InputError, UsageError, counted, listing
from trajtemp.core.provenance import Listener, Provenance
from trajtemp.core.record import record
from trajtemp.core.stream import COMPRESSED_SUFFIXES
from trajtemp.inputs.find import Inputs
from trajtemp.inputs.overwrite_guard import simulation_file, simulation_file_but_our_dump
from trajtemp.options.common import OWN
from trajtemp.options.table import TableOptions
from trajtemp.physics.measurement import temperature_terms
from trajtemp.physics.statistics import FEWEST_SAMPLES
from trajtemp.pipeline.plan import Plan, Result
from trajtemp.write.files import STDOUT, Outputs
from trajtemp.write.plot_data import sketch
from trajtemp.write.tables import is_xvg, open_table

if TYPE_CHECKING:
    from trajtemp.analysis.fits import Fits

SCHEMA_VERSION = 1


def analyse(
    request: TableOptions, listener: Listener, *, keep: bool
) -> tuple[Columns, dict[str, Any]]:
    """Run a command, and return the table and its metadata. Unless ``keep``, the table is returned
    empty, and goes to standard output if not to a file."""
    if request.velocities_out and request.velocities_out.endswith(COMPRESSED_SUFFIXES):
        raise UsageError("--velocities-out writes plain text; compress it afterwards.")
    provenance = Provenance(listener)
    kept: list[Columns] = []
    with ExitStack() as stack:
        outputs = stack.enter_context(Outputs())
        request, inputs = with_inputs(request, provenance)
        source = source_for(request, inputs, provenance, stack)
        plan, fits = source.plan, source.fits
        outputs.protect(source.paths)
        metadata = partial(table_metadata, request, inputs, plan, provenance)
        writers = []
        for path, table in _destinations(plan, request, keep=keep):
            sinks: list[Callable[[Columns], None]] = [kept.append] if keep else []
            if path:
                if is_xvg(path, request.format):
                    _check_curves(table, request)
                file = outputs.open(path, simulation_file)
                sinks.append(stack.enter_context(open_table(file, path, request.format, metadata)))
            averager = Averager(table, request.blocks, stack) if request.average else None
            writers.append(TableWriter(table, sinks, averager))
        plot_file = outputs.open(request.plot, simulation_file) if request.plot else None
        dump_file = None
        if request.velocities_out:
            dump_file = outputs.open(request.velocities_out, simulation_file_but_our_dump)
        sketches = listener.wants_sketch and is_sketchable(plan)
        plot = None
        if plot_file or sketches:
            averagers = [writer.averager for writer in writers if writer.averager]
            plot = PlotAccumulator(plan, averagers, request.blocks, stack)

        results = source.results(CHECKS, profiles=bool(plot and plot.profiles))
        if plan.measurements[0].sampling:
            from trajtemp.analysis.computes.chunks import Sampled

            results = Sampled(plan, provenance).results(results)
        totals, frames = [np.zeros((2, one.partition.rows)) for one in plan.measurements], 0
        for result in results:
            profiles, dump_text = result.extra
            frames += len(result.frame)
            for total, sums in zip(totals, result.sums, strict=True):
                total += [term.sum(axis=0) for term in temperature_terms(sums)]
            for writer in writers:
                writer.add(result)
            if plot:
                plot.add(result, profiles)
            if dump_file:
                dump_file.write(dump_text)

        for writer in writers:
            writer.finish(fits, provenance)
        _conclude(plan, provenance, totals, frames)
        if plot and plot_file and request.plot:
            from trajtemp.write.plot import draw

            draw(plot.data(fits), plot_file, request.plot.rpartition(".")[2].lower())
        if plot and sketches and (text := sketch(plot.data(None))):
            listener.sketch(text)
    return joined(kept) if keep else {}, metadata() | {"warnings": provenance.warnings}


def _check_curves(table: Table, request: TableOptions) -> None:
    """An xvg file holds curves of the temperature, along one coordinate."""
    bins = table.measurements[0].partition.bins
    if request.fit or request.pressure or (bins and len(bins.divided) > 1):
        raise UsageError(
            "an .xvg file holds the temperature along time or one axis, and no map, fit or "
            "pressure. Write .csv or .parquet."
        )


def _destinations(
    plan: Plan, request: TableOptions, *, keep: bool
) -> list[tuple[str | None, Table]]:
    path = request.output or (None if keep else STDOUT)
    names = [one.compute for one in plan.measurements]
    binned = [one.compute for one in plan.measurements if one.partition.bins]
    by_id = path is not None and "{id}" in path and names[0] is not None
    if 0 < len(binned) < len(names) and (keep or not by_id):
        remedy = "Pick one kind with --id"
        if not keep:
            remedy += ', or write one file for each with -o "{id}.csv"'
        raise UsageError(
            f"some computes give a row for each bin ({listing(dict.fromkeys(binned))}) "
            f"and others one for each frame, which one table cannot hold. {remedy}."
        )
    if path is None or not by_id:
        return [(path, Table(plan, list(range(len(names))), request.pressure))]
    tables: list[tuple[str | None, Table]] = []
    for name in dict.fromkeys(names):
        if not re.fullmatch(r"[\w+-][\w.+-]*", str(name)):
            raise InputError(
                f"the compute id '{name}' cannot be part of a file's name. "
                "Give it an id of letters, digits and underscores, or leave {id} out of -o."
            )
        places = [place for place, other in enumerate(names) if other == name]
        tables.append((path.replace("{id}", str(name)), Table(plan, places, request.pressure)))
    return tables


def _conclude(plan: Plan, provenance: Provenance, totals: Sequence[Floats], frames: int) -> None:
    """Note the mean temperature of each group, and warn if the highest is absurd."""
    means, words = [], []
    for one, total in zip(plan.measurements, totals, strict=True):
        by_group = total.reshape(2, one.partition.group_count, -1).sum(axis=2)
        for group, mean in enumerate(ratio(*by_group)):
            text = "none"
            if np.isfinite(mean):
                text = f"{mean:.6g} {plan.converter.units.temperature}"
                means.append(float(mean))
            words.append(f"{text} ({one.name(group)})" if one.name(group) else text)
    provenance.note("mean", f"{listing(words, 6)} over {counted(frames, 'frame')}")
    if not means:
        provenance.warn("no frame has any degrees of freedom to give a temperature")
    elif warning := on_magnitude(plan, max(means)):
        provenance.warn(warning)


@record
class TableWriter:
    """Sends a table's rows to its sinks: as they come, or averaged at the end."""

    table: Table
    sinks: Sequence[Callable[[Columns], None]]
    averager: Averager | None

    def add(self, result: Result[Any]) -> None:
        if self.averager:
            self.averager.add(result, result.sums)
        else:
            self._send(self.table.per_frame(result))

    def finish(self, fits: "Fits | None", provenance: Provenance) -> None:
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
        if (limit := self.table.plan.forces_error) and blank:
            provenance.warn(
                f"temp is empty in {blank:,} of {rows:,} rows, which have no atoms that take part "
                f"or an error above {100 * limit:g}% (--max-error). Use more frames, or fewer rows"
            )
        if short := int((np.isnan(columns["temp_err"]) & np.isfinite(columns["temp"])).sum()):
            which = f" in {short:,} of {rows:,} rows" if short < rows else ""
            provenance.warn(f"temp_err is empty{which}: {_why_no_error(int(columns['frames'][0]))}")

    def _send(self, columns: Columns) -> None:
        for sink in self.sinks:
            sink(columns)


def _why_no_error(frames: int) -> str:
    if frames < FEWEST_SAMPLES:
        return f"an error bar needs at least {FEWEST_SAMPLES} frames, and there are {frames}"
    return (
        f"the temperature drifts, or changes so slowly that these {frames:,} frames are worth "
        f"fewer than the {FEWEST_SAMPLES} independent ones that an error bar needs. "
        "Average over a longer, steady stretch"
    )


def table_metadata(
    request: TableOptions, inputs: Inputs, plan: Plan, provenance: Provenance
) -> dict[str, Any]:
    """A style's own options are recorded as they were given, and the others as they were read."""
    settings = {}
    for name, option in request.options().items():
        if option.section != OWN:
            settings[name] = _plain(getattr(request, name))
        elif name != "trajectory":
            given = request.given.get(name)
            settings[name] = _plain(option.default if given is None else given)
    del settings["client"], settings["quiet"]
    if "command" in settings:  # that key is for the name of our command
        settings["lines"] = settings.pop("command")
    units, rule = plan.converter.units, plan.measurements[0].rule
    settings |= {"top": inputs.top, "input": inputs.script, "index": inputs.index}
    settings |= request.times_in(units)
    settings |= {"dim": plan.dim, "dof_rule": rule.name, "units": units.name}
    return {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "estimator": "configurational" if plan.forces_error else "kinetic",
        "units": units.labels(plan.dim),
        "settings": {"command": request.name, "trajectory": inputs.trajectory.paths[:1000]}
        | settings,
        "account": dict(provenance.notes),
    }


def _plain(value: Any) -> Any:
    """Return a value as JSON can hold it."""
    if value is None or isinstance(value, bool | float):
        return value
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, Integral) else str(value)
