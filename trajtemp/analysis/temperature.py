"""A temperature command from start to end: plan, measure, and write the tables."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from trajtemp.analysis.average import Averager
from trajtemp.analysis.computes.sampled import Sampled, check_samplings
from trajtemp.analysis.fits import Fits
from trajtemp.analysis.measurements import compute_measurements, style_measurements
from trajtemp.analysis.plots import PlotAccumulator, is_sketchable, profile_sums
from trajtemp.analysis.remedies import WaysForward
from trajtemp.analysis.table_writer import TableWriter, table_metadata
from trajtemp.analysis.tables import Columns, Table, joined
from trajtemp.analysis.thermostat import velocities_text
from trajtemp.core.arrays import Floats, ratio
from trajtemp.core.errors import InputError, UsageError, counted, listing
from trajtemp.core.frame import EVERYTHING, Needs
from trajtemp.core.provenance import Listener, Provenance
from trajtemp.core.record import record
from trajtemp.core.stream import COMPRESSED_SUFFIXES
from trajtemp.inputs.overwrite_guard import simulation_file, simulation_file_but_our_dump
from trajtemp.options.table import TableOptions
from trajtemp.physics.measurement import temperature_terms
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.kinetic import diagnostics
from trajtemp.pipeline.kinetic.measure import Result, Work
from trajtemp.pipeline.kinetic.measured import MeasuredBatch
from trajtemp.pipeline.pipeline import Pipeline
from trajtemp.pipeline.plan import Plan, make_plan
from trajtemp.pipeline.recorded import Records, records_of
from trajtemp.styles.base import Style
from trajtemp.styles.computes import Computes
from trajtemp.system.atoms.discs import with_discs
from trajtemp.system.build import build_system
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory
from trajtemp.write.files import STDOUT, Outputs
from trajtemp.write.plot_data import sketch
from trajtemp.write.tables import is_xvg, open_table


@record
class _Run:
    """``results`` is told whether the profiles of each bias are wanted, for a plot."""

    plan: Plan
    paths: list[str]  # of the trajectory
    other_paths: list[str]  # that are read
    fits: Fits | None
    results: Callable[[bool], Iterator[Result[tuple[list[Sums], bytes]]]]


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
        if records := records_of(request, provenance):
            run = _recorded_run(records, request)
        else:
            run = _measured_run(request, provenance, stack)
        plan, fits = run.plan, run.fits
        outputs.protect([*run.paths, *run.other_paths])
        metadata = partial(table_metadata, request, run.paths, plan, provenance)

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

        results = run.results(bool(plot and plot.wants_profiles))
        if plan.measurements[0].sampling:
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


def _recorded_run(records: Records, request: TableOptions) -> _Run:
    plan = records.plan(by_group=bool(request.by))
    others = list(filter(None, (request.top, request.index)))
    return _Run(plan, records.files.paths, others, None, lambda _: records.results(plan))


def _measured_run(request: TableOptions, provenance: Provenance, stack: ExitStack) -> _Run:
    pipeline = Pipeline(request, provenance, stack)
    trajectory = pipeline.trajectory
    stack.enter_context(WaysForward(request, trajectory))
    system, plan = _prepare(request, trajectory, provenance, stack)

    def results(profiles: bool) -> Iterator[Result[tuple[list[Sums], bytes]]]:
        if request.measures_forces:
            return _from_forces(pipeline, system, plan, request, provenance, stack)
        dump = bool(request.velocities_out)
        extra = partial(_extra, profiles, dump, request.rescale)
        work = Work(plan, extra, EVERYTHING if dump else Needs())
        return pipeline.results(system, work, request, hold=not dump)

    others = [request.input, request.index, system.topology.name if system.topology else None]
    others += trajectory.partners.paths if trajectory.partners else []
    fits = Fits(plan, system, request, provenance.warn) if request.fit else None
    return _Run(plan, trajectory.files.paths, list(filter(None, others)), fits, results)


def _prepare(
    request: TableOptions, trajectory: OpenTrajectory, provenance: Provenance, stack: ExitStack
) -> tuple[System, Plan]:
    build = partial(build_system, trajectory, request, provenance)
    if isinstance(request, Computes):
        build = partial(build, lines=request.command, lattice=request.lattice)
    if request.rerun:
        from trajtemp.system.script.for_rerun import build_for_rerun

        system = build_for_rerun(build, trajectory, request, provenance, stack)
    else:
        system = build()
    if isinstance(request, Computes):
        measurements = compute_measurements(request, system, provenance)
    else:
        assert isinstance(request, Style)
        measurements = style_measurements(request, system, provenance)
    system = with_discs(system, measurements, provenance.warn)
    if request.velocities_out and len(measurements) > 1:
        raise UsageError("--velocities-out takes one group and one compute. Use --select or --id.")
    if request.velocities_out and (measurements[0].bins.has_outside or measurements[0].sampling):
        raise UsageError("--velocities-out needs bins that hold every atom, as --bins x 10 does.")
    if request.pressure and not system.frame.box.exists:
        raise InputError(
            f"{system.name} has no box, so there is no pressure. Leave out --pressure."
        )
    if request.measures_forces:
        from trajtemp.pipeline.configurational.run import plan_for_forces

        return system, plan_for_forces(system, trajectory, measurements, request, provenance)
    if request.fix_dof and (request.group or request.by):
        provenance.warn(
            "--fix-dof does not say where the constraints are, so groups share it by atom count"
        )
    is_divided = request.group or request.by or request.select or request.binned_axes
    if system.unplaced and is_divided:
        provenance.warn(
            f"{system.file.stated.dof_source} does not say where its constraints are, "
            "so groups and bins share them by atom count. To place them, state them"
        )
    check_samplings(plan := make_plan(system, trajectory, measurements, provenance))
    return system, plan


def _from_forces(
    pipeline: Pipeline,
    system: System,
    plan: Plan,
    request: TableOptions,
    provenance: Provenance,
    stack: ExitStack,
) -> Iterator[Result[Any]]:
    from trajtemp.pipeline.configurational.run import ForcePass

    forces = ForcePass(pipeline, system, plan, request, provenance)
    results: Iterator[Result[Any]] = forces.results(stack)
    for result in results:
        yield replace(result, extra=(result.extra, b""))


def _extra(
    profiles: bool, dump: bool, rescale: float | None, batch: MeasuredBatch
) -> tuple[list[Sums], bytes]:
    return profile_sums(batch) if profiles else [], velocities_text(batch, rescale) if dump else b""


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
    elif warning := diagnostics.on_magnitude(plan, max(means)):
        provenance.warn(warning)
