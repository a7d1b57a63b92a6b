"""A temperature command from start to end: plan, measure, and write the tables."""

import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from trajtemp.analysis.average import Averager
from trajtemp.analysis.plots import PlotAccumulator, is_sketchable
from trajtemp.analysis.sources import source_for, with_inputs
from trajtemp.analysis.table_writer import TableWriter, table_metadata
from trajtemp.analysis.tables import Columns, Table, joined
from trajtemp.checks import CHECKS
from trajtemp.checks.temperatures import on_magnitude
from trajtemp.core.arrays import Floats, ratio
from trajtemp.core.errors import InputError, UsageError, counted, listing
from trajtemp.core.provenance import Listener, Provenance
from trajtemp.core.stream import COMPRESSED_SUFFIXES
from trajtemp.inputs.overwrite_guard import simulation_file, simulation_file_but_our_dump
from trajtemp.options.table import TableOptions
from trajtemp.physics.measurement import temperature_terms
from trajtemp.pipeline.plan import Plan
from trajtemp.write.files import STDOUT, Outputs
from trajtemp.write.plot_data import sketch
from trajtemp.write.tables import is_xvg, open_table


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

        results = source.results(CHECKS, profiles=bool(plot and plot.wants_profiles))
        if plan.measurements[0].sampling:
            from trajtemp.analysis.computes.sampled import Sampled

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
    tables = []
    for name in dict.fromkeys(names):
        if not re.fullmatch(r"[\w+-][\w.+-]*", str(name)):
            raise InputError(
                f"the compute id '{name}' cannot be part of a file's name. "
                "Give it an id of letters, digits and underscores, or leave {id} out of -o."
            )
        places = [place for place, other in enumerate(names) if other == name]
        tables.append((path.replace("{id}", str(name)), Table(plan, places, request.pressure)))
    return list(tables)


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
