"""Adding the spin of particles with a size to what is measured in one batch."""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.errors import InputError
from trajtemp.core.frame import Frames
from trajtemp.options.motion_words import SPIN
from trajtemp.physics import inertia
from trajtemp.physics.bias import Bias
from trajtemp.physics.dof.rules import DofCount, DofTerms
from trajtemp.physics.molecules.rows import by_cell
from trajtemp.physics.thermal import Thermal
from trajtemp.pipeline.kinetic.measured import Measured, MeasuredBatch
from trajtemp.pipeline.kinetic.molecule_motion import molecular_rows
from trajtemp.pipeline.plan import Plan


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
    if (wrong := (np.abs(norms - 1) > 0.02) & frames.inertias.any(axis=1)).any():
        raise InputError(
            f"{name}, {frames.place(frames.owner[wrong.argmax()])}: a quaternion has the length "
            f"{norms[wrong][0]:.3g}, not 1. Check --column quat, and that the compute "
            "property/atom is of every particle."
        )
