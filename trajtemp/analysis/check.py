"""`check`: one pass over a run, then a verdict on each sign of trouble."""

from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from trajtemp.analysis.findings import Examiner
from trajtemp.analysis.measurements import plain_measurement
from trajtemp.analysis.requests import Check
from trajtemp.arrays import Floats, Ints, dot, pick, ratio
from trajtemp.errors import InputError
from trajtemp.frame import IDS, Needs
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.partitions import Partition
from trajtemp.physics.probes import molecular_translation, relative_kurtosis
from trajtemp.physics.statistics import History
from trajtemp.physics.sums import Sums
from trajtemp.pipeline import diagnostics
from trajtemp.pipeline.measure import MeasuredBatch, Work
from trajtemp.pipeline.pipeline import Pipeline
from trajtemp.pipeline.plan import make_plan
from trajtemp.provenance import Listener, Provenance
from trajtemp.styles.standard import Com, Profile
from trajtemp.system.build import build_system
from trajtemp.system.selections import groups_by
from trajtemp.system.system import System

_CAPACITY = 1024


def check(request: Check, listener: Listener) -> dict[str, Any]:
    """Return the report, as plain data."""
    provenance, history = Provenance(listener), None
    with ExitStack() as stack:
        pipeline = Pipeline(request, provenance, stack)
        system = build_system(pipeline.trajectory, request, provenance)
        measurements = _measurements(request, system, provenance)
        plan = make_plan(system, pipeline.trajectory, measurements, provenance)
        molecules = _molecules(system)
        work = Work(plan, partial(_probes, molecules), Needs() if molecules is None else IDS)
        for result in pipeline.results(system, work):
            rows = Sums.side_by_side(result.sums)
            sums = result.extra.extended(
                frame=result.frame,
                twice_ke_over_kb=rows["twice_ke_over_kb"],
                dof=rows["dof"],
                axis_twice_ke_over_kb=rows["axis_twice_ke_over_kb"][:, 0],
                axis_dof=rows["axis_dof"][:, 0],
            )
            history = history or History(sums.values.shape[1:], _CAPACITY)
            history.add(sums.values)
    assert history
    means = sums.holding(history.blocks() / history.length)
    examiner = Examiner(plan, request.tolerance, means)
    if not examiner.whole.exists or not examiner.whole.temperature > 0:
        raise InputError(f"{plan.name}: there is no thermal motion to check. Were velocities set?")
    if warning := diagnostics.on_magnitude(plan, examiner.whole.temperature):
        provenance.warn(warning)
    first_frames = means["frame"] - (history.length - 1) / 2 * request.step
    settled, findings = examiner.report(first_frames, request.target)
    return {
        "ok": all(finding.verdict != "problem" for finding in findings),
        "frames": history.frames,
        "temp": examiner.whole.temperature,
        "unit": system.units.temperature,
        "equilibrated_from": settled,
        "findings": [asdict(finding) for finding in findings],
        "warnings": provenance.warnings,
    }


def _measurements(request: Check, system: System, provenance: Provenance) -> list[Measurement]:
    """Return that of all the selected atoms, and then that of each type if there are several."""
    style = (
        Profile.without_files(bins=request.given["bins"]) if request.bins else Com.without_files()
    )
    plain = plain_measurement(system, request, "exact", provenance)
    whole = style.measurement(plain, system.space(provenance))
    if not system.frame.types or len(system.frame.types.present()) < 2:
        return [whole]
    types = groups_by("type", whole.selection, system, provenance)
    return [whole, replace(whole, partition=Partition(types))]


def _molecules(system: System) -> Ints | None:
    """Number the molecules from 0, or return None if no two atoms share one."""
    bonds = system.bonds
    if system.frame.atoms is None or not bonds.joins_atoms:
        return None
    own = bonds.molecules.copy()
    if (own < 0).all():
        own[bonds.waters] = np.arange(len(bonds.waters))[:, None]
    own = np.where(own >= 0, own, -1 - np.arange(len(own)))
    return np.unique(own, return_inverse=True)[1]


def _probes(molecules: Ints | None, batch: MeasuredBatch) -> Sums:
    """Return what is measured in each frame beyond temperatures. Energies are 2 KE / kB."""
    plan, loaded, thermal = batch.plan, batch.loaded, batch.measured[0].thermal
    frames, velocities = thermal.members.frames, thermal.velocities()
    to_kelvin = plan.converter.units.to_energy / plan.converter.units.boltzmann
    whole = batch.sums(batch.measured[0], by_bin=False)
    bulk = ratio(dot(whole["momentum"], whole["momentum"]), whole["mass"], 0.0)[:, 0]

    zeros: Floats = np.zeros(len(frames))
    translation, translation_dof = zeros, zeros
    if molecules is not None and frames.atoms is not None:
        # An atom that the topology lacks is a molecule of its own.
        own = np.where(frames.atoms >= 0, molecules[frames.atoms], -1 - np.arange(frames.size))
        variance = loaded.derivatives[0].noise if loaded.derivatives else zeros
        translation, translation_dof = molecular_translation(
            thermal, velocities=velocities, molecules=own, variance=variance, dim=plan.dim
        )

    shares = np.ones((frames.size, 3))
    if plan.constraints and loaded.frames.positions is None:
        shares[:] = 0  # how they fall on the axes is not known
    elif plan.constraints and batch.projector:
        slots = thermal.members.picked(plan.constraints.slots(loaded.frames))
        shares -= pick(batch.projector.lost, slots)
    kurtosis, count = relative_kurtosis(thermal, velocities=velocities, shares=shares, dim=plan.dim)
    return Sums.of(
        (len(frames),),
        bulk=bulk * to_kelvin,
        translation=translation * to_kelvin,
        translation_dof=translation_dof,
        kurtosis=kurtosis,
        components=count,
    )
