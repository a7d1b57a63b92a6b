"""Measuring other motions than the atoms' own in one batch: that of molecules, of cores with their
shells, and the spin of particles with a size."""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Frames
from trajtemp.options.motion_words import SHELLS, SPIN
from trajtemp.physics import inertia
from trajtemp.physics.bias import Bias
from trajtemp.physics.differences.error import corrected_tensor
from trajtemp.physics.dof.rules import DofCount, DofTerms
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.members import Members
from trajtemp.physics.molecules.motion import (
    MolecularMotion,
    MolecularRows,
    MoleculeSums,
    SomeKinds,
    by_cell,
)
from trajtemp.physics.molecules.table import CutMolecule, Molecules, Places, UnknownMolecules
from trajtemp.physics.thermal import Thermal
from trajtemp.pipeline.kinetic.measured import Measured, MeasuredBatch, ready_for_bias
from trajtemp.pipeline.plan import Plan
from trajtemp.system.atoms.mass_table import check_masses

_LONGEST_LINK = 0.45  # of the box, beyond which the nearest image may be the wrong one
_QUATERNION_SLACK = 0.02  # by which its length may differ from 1, as when it has few digits


def measure_molecules(measurement: Measurement, batch: MeasuredBatch) -> Measured:
    motion, loaded, plan = measurement.motion, batch.loaded, batch.plan
    rows = molecular_rows(measurement, batch)
    atoms, centres = rows.motion.thermal, rows.centres
    if motion.parts_rotation_from_vibration and not (rows.motion.placed or rows.motion.rigid.all()):
        raise InputError(
            f"{plan.name}, near {loaded.frames.place()}: it has flexible molecules that "
            f"{plan.converter.atoms.name} lacks. Give as --top a data file that has them."
        )
    kinds = SomeKinds(rows, motion.divided_kinds)
    if loaded.derivatives:
        tensor, stencil_sums = corrected_tensor(atoms, loaded.derivatives, plan.dim, kinds)
    else:
        tensor, stencil_sums = kinds.tensor(None), None
    first = loaded.derivatives[0] if loaded.derivatives else None
    uncounted = kinds.uncounted(first)
    if motion.shows_tensor_of_atoms:
        uncounted = SomeKinds(rows, [SHELLS]).tensor(first)
    if motion.kinds == (SHELLS,):
        paired = centres.members.only(rows.motion.molecules.sizes > 1)
        centres = Thermal.of(Bias(), paired, measurement.bins)
    return Measured(measurement, atoms, centres, tensor, kinds.dof(), stencil_sums, uncounted)


def molecular_rows(measurement: Measurement, batch: MeasuredBatch) -> MolecularRows:
    one = measurement
    key = tuple(map(id, (one.rule, one.selection, one.bias, one.partition, one.motion.molecules)))
    if key not in batch.molecular_rows:
        # The measurement is kept, so that no other part can come to have one of these ids.
        batch.molecular_rows[key] = measurement, _molecular_rows(measurement, batch)
    return batch.molecular_rows[key][1]


def _molecular_rows(measurement: Measurement, batch: MeasuredBatch) -> MolecularRows:
    plan, frames, table = batch.plan, batch.loaded.frames, measurement.motion.molecules
    assert table
    try:
        places = table.places_in(frames)
    except UnknownMolecules:
        raise InputError(
            f"{plan.name}, near {frames.place()}: it has atoms that {plan.converter.atoms.name} "
            "lacks, whose molecules are not known. "
            "Give as --top a data file written after they were added, or dump id and mol."
        ) from None
    members = _members(measurement, measurement.bins.prepared(frames), places)
    check_masses(members.frames, plan.name)
    molecules, sums = _summed(members, places, measurement, plan)
    if region := measurement.selection.region:
        inside = region.contains(_in_box(_centres(molecules, sums).frames, plan))
        members = members.only(inside[molecules.of_row])
        molecules, sums = _summed(members, places, measurement, plan)

    thermal = Thermal.of(measurement.bias, ready_for_bias(members, measurement, plan))
    rule, whole = measurement.rule, batch.count(measurement, thermal).whole
    projector = batch.projector_for(rule, members, thermal.cells)
    motion = MolecularMotion(
        molecules,
        sums,
        thermal,
        rule,
        whole,
        lost=rule.molecule_losses(molecules, thermal, frames, projector),
        are_pairs=table.are_pairs,
        placed=measurement.motion.uses_positions,
        resolution=measurement.motion.resolution,
    )
    centres = _centres(molecules, sums)
    centres = replace(centres, frames=measurement.bins.prepared(centres.frames))
    return MolecularRows(motion, Thermal.of(Bias(), centres, measurement.bins))


def _members(measurement: Measurement, frames: Frames, places: Places) -> Members:
    """A pair counts if either of its atoms is selected, and in its core's group if that has one."""
    groups, table = measurement.partition.groups, measurement.motion.molecules
    assert table
    chosen = measurement.selection.anywhere(frames)
    group = groups.of(frames) if groups else None
    if table.are_pairs and (groups or not chosen.all()):
        partner = _partners(frames, places)
        chosen = chosen | chosen[partner]
        if group is not None:
            is_core = places.back == 0
            of_core = np.where(is_core, group, group[partner])
            group = np.where(of_core >= 0, of_core, np.where(is_core, group[partner], group))
    return Members.chosen(frames, chosen, group, measurement.partition.group_count)


def _partners(frames: Frames, places: Places) -> Ints:
    """Return the row of the other atom of each row's pair, or its own if there is none."""
    rows, count = np.arange(frames.size), places.molecule.max(initial=0) + 1
    pair, is_shell = frames.owner * count + places.molecule, places.back
    ends = np.full((2, len(frames) * count), -1)
    ends[is_shell, pair] = rows
    partner = ends[1 - is_shell, pair]
    return np.where(partner >= 0, partner, rows)


def _summed(
    members: Members, places: Places, measurement: Measurement, plan: Plan
) -> tuple[Molecules, MoleculeSums]:
    frames, motion = members.frames, measurement.motion
    try:
        molecules = Molecules.of(members, places if members.rows is None else places[members.rows])
    except CutMolecule as cut:
        raise _cut_error(frames, cut.args[0], measurement, plan) from None
    sums = MoleculeSums.of(molecules, frames.v, placed=motion.uses_positions)
    if sums.longest_link > _LONGEST_LINK:
        raise InputError(
            f"{plan.name}, near {frames.place()}: some molecules cannot be put together across the "
            "periodic faces, as neighbours in them are half a box apart. "
            "Give this run's topology, with its bonds, as --top, or dump ix iy iz too."
        )
    return molecules, sums


def _cut_error(frames: Frames, row: int, measurement: Measurement, plan: Plan) -> InputError:
    assert measurement.motion.molecules
    what = "pair" if measurement.motion.molecules.are_pairs else "molecule"
    atom = "an atom"
    if frames.ids is not None:
        atom = f"atom {frames.ids[row]}"
    elif frames.atoms is not None:
        atom = f"the atom of index {frames.atoms[row]}"
    remedy = f"Write whole {what}s to the trajectory"
    if what == "molecule" and measurement.partition.groups:
        remedy = "Use --by molecule, or a --group of whole molecules for each kind"
    elif what == "molecule" and measurement.selection.selectors:
        remedy = "Select whole ones, by all their types or with 'same fragment as (...)'"
    return InputError(
        f"{plan.name}, {frames.place(frames.owner[row])}: only a part of the {what} of {atom} "
        f"counts, and --motion {measurement.motion.name} is of whole {what}s. {remedy}."
    )


def _centres(molecules: Molecules, sums: MoleculeSums) -> Members:
    """Return the molecules as particles, each with its mass at its centre."""
    atoms = molecules.members
    frames = Frames(
        np.bincount(molecules.owner, minlength=len(atoms.frames)),
        atoms.frames.box,
        atoms.frames.index,
        atoms.frames.step,
        atoms.frames.time,
        centre=atoms.frames.centre,
        positions=sums.centre,
        velocities=sums.velocity,
        masses=sums.mass,
    )
    return replace(atoms, frames=frames, rows=None, sets=molecules.sets)


def _in_box(centres: Frames, plan: Plan) -> Floats:
    if plan.converter.wrap:
        return replace(plan.converter.wrap, slack=None)(centres).x
    return centres.box.wrap(centres.x, centres.counts)


def with_spin(one: Measured, batch: MeasuredBatch) -> Measured:
    """``one`` has the measurement's other kinds of motion or, if there are none, the atoms'."""
    motion, frames, cells = one.measurement.motion, one.atoms.members.frames, one.atoms.cells
    _check_columns(frames, batch.plan)
    if motion.divided_kinds:  # a particle is then where its molecule is
        rows = molecular_rows(one.measurement, batch)
        cells = rows.centres.cells[rows.motion.molecules.of_row]
    turning = inertia.turning_axes(frames, batch.plan.dim)
    tensor = by_cell(inertia.spin_tensors(frames), cells, one.thermal)
    free = by_cell(turning * 1.0, cells, one.thermal)
    lost = by_cell(turning * (1 - _shares(one, cells, batch)), cells, one.thermal)
    dof = DofCount.of_bins(DofTerms(free, lost, 0 * free, 0 * free))
    if motion.kinds != (SPIN,):
        return replace(one, tensor=one.tensor + tensor, dof=one.dof + dof)
    if motion.spin_bears_losses:
        dof += _losses_of_atoms(one.dof, batch.plan.dim)
    spinning = Thermal.of(Bias(), one.atoms.members.only(turning.sum(axis=1) > 0), one.atoms.bins)
    return replace(one, thermal=spinning, tensor=tensor, dof=dof)


def _shares(one: Measured, cells: Ints, batch: MeasuredBatch) -> Floats | float:
    """Return what rigid bodies leave of each spin. LAMMPS charges that to the atoms' motion."""
    members, rule = one.atoms.members, one.measurement.rule
    if not rule.constraints or rule.constraints.sized is None:
        return 1.0
    if not (projector := batch.projector_for(rule, members, cells)):
        return 1.0
    assert members.frames.inertias is not None
    return projector.spin_shares(
        slots=members.picked(rule.constraints.slots(batch.loaded.frames)),
        moments=members.frames.inertias,
        axes=inertia.own_axes(members.frames),
    )


def _losses_of_atoms(dof: DofCount, dim: int) -> DofCount:
    """Return the constraints and the extra alone, on the axes of spin."""
    axes = np.full(3, 1 / 3) if dim == 3 else np.array([0.0, 0.0, 1.0])

    def moved(terms: DofTerms) -> DofTerms:
        lost, extra = (
            t.sum(axis=-1, keepdims=True) * axes for t in (terms.constraints, terms.extra)
        )
        return DofTerms(0 * lost, lost, 0 * lost, extra)

    return DofCount(moved(dof.whole), moved(dof.by_bin))


def _check_columns(frames: Frames, plan: Plan) -> None:
    name, shapes = plan.name, plan.converter.shapes
    turns = frames.angular_velocities is not None or frames.angular_momenta is not None
    if frames.inertias is None or not turns:
        raise InputError(f"{name}, {frames.place()}: it lacks the spin. {shapes.remedy}.")
    if (unknown := ~(frames.inertias >= 0).all(axis=1)).any():
        raise InputError(
            f"{name}, {frames.place(frames.owner[unknown.argmax()])}: "
            f"the size of some particles is not known. {shapes.remedy}."
        )
    if frames.orientations is None:
        return
    norms = np.linalg.norm(frames.orientations, axis=1)
    if (wrong := (np.abs(norms - 1) > _QUATERNION_SLACK) & frames.inertias.any(axis=1)).any():
        raise InputError(
            f"{name}, {frames.place(frames.owner[wrong.argmax()])}: a quaternion has the length "
            f"{norms[wrong][0]:.3g}, not 1. Check --column quat, and that the compute "
            "property/atom is of every particle."
        )
