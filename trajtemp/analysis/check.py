"""`check`: one pass over a run, then a verdict on each sign of trouble.

The pass measures the whole, the parts to compare with it, the molecules' motions and the forces.
"""

from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from trajtemp.analysis.findings import Examiner
from trajtemp.analysis.measurements import plain_measurement
from trajtemp.analysis.missing import refuse_if_incomplete
from trajtemp.analysis.motions import Motions
from trajtemp.analysis.remedies import Remedies
from trajtemp.analysis.requests import CheckRequest
from trajtemp.analysis.sources import with_inputs
from trajtemp.checks import CHECKS
from trajtemp.checks.measurements import on_magnitude
from trajtemp.core.arrays import Floats, Ints, Mask, dot, pick, ratio, totals
from trajtemp.core.errors import InputError, TrajtempError
from trajtemp.core.frames import FORCES, IDS, Frames, Needs
from trajtemp.core.provenance import Listener, Provenance
from trajtemp.options.common import InputOptions
from trajtemp.options.motion_words import OF_MOLECULES, PAIRS, ROTATION, TRANSLATION
from trajtemp.physics.bins.partitions import Partition
from trajtemp.physics.measurement import Measurement, temperature_terms
from trajtemp.physics.members import Selector
from trajtemp.physics.statistics import History
from trajtemp.physics.sums import Sums
from trajtemp.physics.thermal import relative_kurtosis
from trajtemp.pipeline.configurational.estimator import (
    FEWEST_PILOT_FRAMES,
    Estimator,
    check_finite,
    check_run,
    fit_estimator,
    pilot_size,
    without_flow,
)
from trajtemp.pipeline.kinetic.measure import Work
from trajtemp.pipeline.kinetic.measured import MeasuredBatch
from trajtemp.pipeline.pipeline import Pipeline
from trajtemp.pipeline.plan import Plan, make_plan
from trajtemp.pipeline.recorded import Records
from trajtemp.styles.standard import Com, Profile
from trajtemp.system.build import build_system
from trajtemp.system.selection.selections import groups_by, make_selector
from trajtemp.system.selection.selectors import Fixed
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory

_CAPACITY = 1024
_FEWEST = 10  # molecules of a solvent


def check(request: CheckRequest, listener: Listener) -> dict[str, Any]:
    """Return the report, as plain data."""
    provenance, history = Provenance(listener), None
    request, inputs = with_inputs(request, provenance)
    if not inputs.file.has_atoms:
        return _check_records(Records(inputs.trajectory, request, provenance), request, provenance)
    with ExitStack() as stack:
        pipeline = Pipeline(request, inputs, provenance, stack)
        stack.enter_context(Remedies(request, inputs, pipeline.trajectory))
        system = build_system(request, inputs, pipeline.trajectory, provenance)
        refuse_if_incomplete(request, pipeline, system)
        whole, molecules = _whole(request, system, provenance), molecule_numbers(system)
        parts = _parts(whole, request, system, molecules, provenance)
        measurements = [whole, *(measurement for _, measurement in parts)]
        plan = make_plan(system, pipeline.trajectory, measurements, provenance)
        molecular = None
        if molecules is not None and whole.motion.is_of_atoms:  # cold shells would be in it
            molecular = _molecular(whole, request, system)
        needs, estimator, no_forces = molecular.needs if molecular else Needs(), None, None
        if pipeline.trajectory.with_forces(1) and not whole.motion.is_of_atoms:
            no_forces = "cold shells make the forces too cold"
        elif pipeline.trajectory.with_forces(1):
            found = estimator_for_check(system, pipeline.trajectory, plan, request)
            if isinstance(found, str):
                no_forces = found
            else:
                needs, estimator = needs | FORCES | IDS, found
        work = Work(plan, partial(_probes, molecular, estimator), needs)
        for result in pipeline.results(system, work, request, CHECKS):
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
    examiner = Examiner(plan, request.tolerance, _means(sums, history), parts)
    report = _report(examiner, history, request, provenance)
    if estimator or no_forces:
        report["findings"].append(asdict(forces := examiner.forces(no_forces)))
        report["ok"] &= forces.verdict != "problem"
    return report


def _check_records(
    records: Records, request: CheckRequest, provenance: Provenance
) -> dict[str, Any]:
    """The coupling groups are compared if their temperatures show how much each weighs."""
    plan, dof, history = records.plan(by_group=False), np.array([records.dof]), None
    if records.group_dof is not None and len(records.groups) > 1:
        groups = records.plan(by_group=True).measurements
        plan = replace(plan, measurements=plan.measurements + groups)
        dof = np.append(dof, records.group_dof)
    for result in records.results(plan):
        temperatures = Sums.side_by_side(result.sums)["twice_ke_over_kb"]
        sums = Sums.of(
            result.frame.shape,
            frame=result.frame,
            twice_ke_over_kb=temperatures * dof,
            dof=dof[None],
        )
        history = history or History(sums.values.shape[1:], _CAPACITY)
        history.add(sums.values)
    assert history
    parts = [("group", one) for one in plan.measurements[1:]]
    examiner = Examiner(plan, request.tolerance, _means(sums, history), parts)
    return _report(examiner, history, request, provenance)


def _means(sums: Sums, history: History) -> Sums:
    return sums.holding(history.blocks() / history.length)


def _report(
    examiner: Examiner, history: History, request: CheckRequest, provenance: Provenance
) -> dict[str, Any]:
    plan, middles = examiner.plan, examiner.means["frame"]  # of the history's blocks
    if not examiner.whole.exists or not examiner.whole.temperature > 0:
        raise InputError(f"{plan.name}: there is no thermal motion to check. Were velocities set?")
    if warning := on_magnitude(plan, examiner.whole.temperature):
        provenance.warn(warning)
    first_frames = middles - (history.length - 1) / 2 * request.step
    settled, findings = examiner.report(first_frames, request.target)
    return {
        "ok": all(finding.verdict != "problem" for finding in findings),
        "frames": history.frames,
        "temp": examiner.whole.temperature,
        "unit": plan.converter.units.temperature,
        "equilibrated_from": settled,
        "findings": [asdict(finding) for finding in findings],
        "warnings": provenance.warnings,
    }


def _whole(request: CheckRequest, system: System, provenance: Provenance) -> Measurement:
    style = (
        Profile.without_files(bins=request.given["bins"]) if request.bins else Com.without_files()
    )
    plain = plain_measurement(system, request, "exact", provenance)
    whole = style.measurement(plain, system.space(provenance))
    motions = Motions(system, request, provenance)
    names_atoms = request.select or request.group  # which may be the shells alone
    if request.shells is None and (names_atoms or not _has_whole_pairs(motions)):
        return whole
    pairs = motions.of_kinds([(PAIRS,)], whole)[0]
    provenance.note("motion", "each core with its shell, as one particle")
    return replace(whole, motion=pairs)


def _has_whole_pairs(motions: Motions) -> bool:
    """Otherwise the atoms are judged, and a witness warns if some are cold shells."""
    atoms = motions.system.frame.atoms
    try:
        pairs = motions.pairs
    except InputError:
        return False
    return atoms is not None and pairs is not None and bool(np.isin(pairs, atoms).all())


def _parts(
    whole: Measurement,
    request: CheckRequest,
    system: System,
    molecules: Ints | None,
    provenance: Provenance,
) -> list[tuple[str, Measurement]]:
    """Return the parts to compare with the rest, each with the name of its check."""
    parts = []
    if system.frame.types and len(system.frame.types.present()) > 1:
        types = groups_by("type", whole.selection, system, provenance)
        parts.append(("types", replace(whole, partition=Partition(types))))

    def add(check: str, name: str, selector: Selector | None) -> None:
        selection = whole.selection.narrowed(selector)
        parts.append((check, replace(whole, selection=selection, group=name)))

    if molecules is not None and (solute := solute_atoms(system, molecules)) is not None:
        add("solute", "the solute", Fixed(solute))
    for name, text in request.group.items():
        add("group", name, make_selector(text, system, provenance))
    coupled = system.atoms.coupling_groups
    if not request.group and coupled and len(coupled.present()) > 1:
        for name in coupled.present():
            add("group", name, Fixed(coupled.among([name])))
    return parts


def _molecular(whole: Measurement, request: CheckRequest, system: System) -> Measurement | None:
    """Return the measurement of the molecules' three motions. Where rotation cannot be told from
    vibration, the last has both."""
    motions = Motions(system, request, Provenance(Listener()))
    for kind in (TRANSLATION,) if system.frame.positions is None else (ROTATION, TRANSLATION):
        with suppress(InputError):
            return replace(whole, motion=motions.of_kinds([(kind,)], whole)[0])
    return None


def _molecular_terms(molecular: Measurement | None, batch: MeasuredBatch) -> Floats:
    """Return Σ m w² and the degrees of freedom of the three motions, (2, F, 3), or zeros."""
    from trajtemp.pipeline.kinetic.other_motions import measure_molecules

    terms = np.zeros((2, len(batch.loaded.frames), len(OF_MOLECULES)))
    if molecular is None:
        return terms
    motion = molecular.motion
    if motion.uses_positions and batch.loaded.frames.positions is None:
        return terms
    sums = [(kind,) for kind in OF_MOLECULES]
    with suppress(InputError):  # the selection or the frames may hold only parts of molecules
        for kinds in sums if motion.uses_positions else [(TRANSLATION,), OF_MOLECULES[1:]]:
            one = measure_molecules(replace(molecular, motion=replace(motion, kinds=kinds)), batch)
            column = OF_MOLECULES.index(kinds[-1])
            terms[0, :, column] = one.tensor[..., :3].sum(axis=(1, 2))
            terms[1, :, column] = one.dof.whole.axes.sum(axis=(1, 2))
    return terms


def _probes(
    molecular: Measurement | None, estimator: Estimator | None, batch: MeasuredBatch
) -> Sums:
    """Return what is measured in each frame beyond temperatures. Energies are 2 KE / kB."""
    plan, loaded, thermal = batch.plan, batch.loaded, batch.measured[0].thermal
    frames, velocities = thermal.members.frames, thermal.velocities()
    to_kelvin = plan.converter.units.to_energy / plan.converter.units.boltzmann
    whole = batch.sums(batch.measured[0], by_bin=False)
    bulk = ratio(dot(whole["momentum"], whole["momentum"]), whole["mass"], 0.0)[:, 0]

    twice_ke, molecular_dof = _molecular_terms(molecular, batch)
    shares = np.ones((3, frames.size)).T
    if not plan.measurements[0].motion.is_of_atoms:
        shares[:] = 0  # the centres of pairs still have the bias, and no shares of constraints
    elif plan.constraints and loaded.frames.positions is None:
        shares[:] = 0  # how they fall on the axes is not known
    elif plan.constraints and batch.projector:
        slots = plan.constraints.member_slots(thermal.members, loaded.frames)
        shares -= pick(batch.projector.lost, slots)
    for molecule in plan.measurements[0].rule.inserted:
        shares[molecule.holds(frames)] = 0
    kurtosis, count = relative_kurtosis(thermal, velocities=velocities, shares=shares, dim=plan.dim)
    return Sums.of(
        (len(frames),),
        bulk=bulk * to_kelvin,
        molecular=twice_ke * to_kelvin,
        molecular_dof=molecular_dof,
        kurtosis=kurtosis,
        components=count,
        from_forces=force_terms(estimator, loaded.frames) if estimator else 0.0,
    )


def molecule_numbers(system: System) -> Ints | None:
    """Number the molecules from 0, or return None if no two atoms share one."""
    bonds = system.bonds
    if system.frame.atoms is None or not bonds.joins_atoms:
        return None
    own = bonds.molecules.copy()
    if (own < 0).all():
        own[bonds.waters] = np.arange(len(bonds.waters))[:, None]
    own = np.where(own >= 0, own, -1 - np.arange(len(own)))
    return np.unique(own, return_inverse=True)[1]


def solute_atoms(system: System, molecules: Ints) -> Mask | None:
    """Flag the atoms of the solute, or return None if there is none.

    The solvent is water, or else the most numerous kind of molecule. Single ions go with it,
    unless they are all that there is besides.
    """
    masses, waters = system.bonds.masses, system.bonds.waters
    sizes = np.bincount(molecules, masses > 0)
    solvent = np.isin(np.arange(len(sizes)), molecules[waters[:, 1]])
    if solvent.sum() < _FEWEST:
        weights = totals(molecules, masses, len(sizes)).round(3)
        _, kinds, counts = np.unique(weights + 1j * sizes, return_inverse=True, return_counts=True)
        solvent = kinds == np.bincount(kinds, sizes > 0).argmax()
        if counts[kinds[solvent][0]] < _FEWEST:
            return None
    solute = ~solvent & (sizes > 1)
    if not solute.any():
        solute = ~solvent & (sizes > 0)
    return solute[molecules] if solute.any() else None


def estimator_for_check(
    system: System, trajectory: OpenTrajectory, plan: Plan, options: InputOptions
) -> Estimator | str:
    """Return the estimator of the plan's first measurement, or why there is none."""
    refs, doubts = trajectory.with_forces(pilot_size(system)), list[str]()
    if len(refs) < FEWEST_PILOT_FRAMES:
        return f"it takes {FEWEST_PILOT_FRAMES} frames with forces"
    try:
        check_run(system, options, lambda message, topic=None: doubts.append(message))
        plan = replace(plan, measurements=(without_flow(plan.measurements[0], plan.dim),))
        pilot = []
        for ref in refs:
            trajectory.fetch(ref)
            pilot.append(plan.converter.frames([ref], FORCES | IDS | plan.measurements[0].needs))
            check_finite(pilot[-1], plan.name)
        if doubts or pilot[0].atoms is None:
            return doubts[0] if doubts else "it takes the ids of the atoms"
        return fit_estimator(system, plan, pilot, plan.converter.resolution(refs[-1])).value
    except TrajtempError as error:
        return str(error).partition(". ")[0]


def force_terms(estimator: Estimator, frames: Frames) -> Floats:
    """Return the numerator and the denominator of T, (F, 2), which are 0 with no forces."""
    if frames.forces is None or frames.positions is None or not np.isfinite(frames.forces.sum()):
        return np.zeros((len(frames), 2))
    sums = estimator.sums(0, frames, estimator.field.terms(frames)[0][0])
    return np.stack([term.sum(axis=1) for term in temperature_terms(sums)], axis=1)
