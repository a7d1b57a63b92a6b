"""One batch as it is measured, before its sums are put into rows, and its atoms' own motion."""

from dataclasses import field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask
from trajtemp.core.errors import InputError
from trajtemp.core.record import record
from trajtemp.physics.differences.error import corrected_tensor
from trajtemp.physics.dof.elimination import TooTangled
from trajtemp.physics.dof.projector import Projector
from trajtemp.physics.dof.rules import DofCount, Rule
from trajtemp.physics.measurement import Measurement, chunk_energies, temperature_sums
from trajtemp.physics.members import Members
from trajtemp.physics.periodic import unwrap_sets
from trajtemp.physics.sums import Sums
from trajtemp.physics.thermal import Thermal
from trajtemp.pipeline.batches import Batch
from trajtemp.pipeline.kinetic import diagnostics
from trajtemp.pipeline.kinetic.loader import Loaded
from trajtemp.pipeline.plan import Plan
from trajtemp.system.atoms.mass_table import check_masses

if TYPE_CHECKING:
    from trajtemp.physics.molecules.rows import MolecularRows


@record
class Measured:
    """One measurement of one batch."""

    measurement: Measurement
    atoms: Thermal  # those that count, with the bias removed
    thermal: Thermal  # what the rows hold: the same, or else molecules or particles that spin
    tensor: Floats  # Σ m w_a w_b, (S, B, 6), in mass × velocity²
    dof: DofCount
    stencil_sums: Sums | None  # if velocities come from positions
    uncounted: Floats | float = 0.0  # a further tensor, which is in the energy and not in T

    def flag_counted(self, counted: Mask) -> None:
        """Flag its atoms among all those of the batch."""
        rows, bins = self.atoms.members.rows, self.atoms.bins
        counted[slice(None) if rows is None else rows] |= self.atoms.cells % bins.size < bins.shown


@record
class MeasuredBatch:
    plan: Plan
    windows: Batch  # each frame as it was scanned, with its neighbours
    number: int  # from 0
    is_opening: bool  # whether it is at the start, and has all the ids, labels and positions
    loaded: Loaded
    measured: list[Measured]  # for each of the plan's measurements
    # What measurements share that differ only in the kind of their molecules' motion
    molecular_rows: "dict[tuple[int, ...], tuple[Measurement, MolecularRows]]" = field(
        default_factory=dict
    )

    @cached_property
    def rows(self) -> list[Sums]:
        """Those of each measurement, once all are measured."""
        return [
            self.sums(one, by_bin=bool(one.measurement.partition.bins)) for one in self.measured
        ]

    @cached_property
    def projector(self) -> Projector | None:
        constraints, frames = self.plan.constraints, self.loaded.frames
        if not constraints:
            return None
        if constraints.sized is not None and (frames.inertias is None or frames.positions is None):
            raise InputError(
                f"{self.plan.name}: its rigid bodies hold particles with a size, so their exact "
                "degrees of freedom need positions, sizes and orientations. "
                f"{self.plan.converter.shapes.remedy}, or use --dof-rule lammps."
            )
        assert frames.atoms is not None
        complete = (frames.counts == len(constraints.masses)).all() and (frames.atoms >= 0).all()
        if not complete and constraints.splits(frames.atoms, frames.owner):
            raise InputError(
                f"{self.plan.name} holds only parts of some constrained molecules, "
                "so their exact degrees of freedom cannot be known. "
                "Dump whole molecules, or give --fix-dof."
            )
        try:
            return constraints.projector(frames)
        except TooTangled as error:
            remedy = "Use --dof-rule lammps, or --rigid if it is a rigid body."
            raise InputError(f"{self.plan.name}: {error}. {remedy}") from None

    def projector_for(self, rule: Rule, members: Members, cells: Ints) -> Projector | None:
        """Return the projector, if the rule counts these members in these cells by one."""
        constraints = rule.constraints
        if not (constraints and rule.uses_projector):
            return None
        assert members.frames.atoms is not None
        unplaced = self.loaded.frames.positions is None and constraints.geometry is None
        if unplaced and constraints.splits(members.frames.atoms, cells):
            raise InputError(
                f"{self.plan.name}: the group holds parts of constrained molecules, "
                "whose exact degrees of freedom depend on positions. "
                "Give those too, or select whole molecules."
            )
        return self.projector

    def count(self, measurement: Measurement, thermal: Thermal) -> DofCount:
        """Return the degrees of freedom of the atoms' motion, in all the thermal's bins."""
        projector = self.projector_for(measurement.rule, thermal.members, thermal.cells)
        return measurement.rule.count(thermal, measurement.selection, self.loaded.frames, projector)

    def sums(self, one: Measured, *, by_bin: bool) -> Sums:
        """Return a measurement's rows, for each group or for each of its bins."""
        measurement, units = one.measurement, self.plan.converter.units
        constraints, axes_known = measurement.rule.constraints, True
        if constraints and measurement.rule.uses_projector:
            axes_known = self.loaded.frames.positions is not None
        elif constraints:
            axes_known = constraints.sized is None
        sums = temperature_sums(
            one.thermal,
            tensor=one.tensor,
            dof=one.dof,
            by_bin=by_bin,
            dim=self.plan.dim,
            units=units,
            axes_known=axes_known,
            sums_velocities=measurement.sampling is not None,
            uncounted=one.uncounted,
        )
        if not (by_bin and measurement.chunk_energies):
            return sums
        is_chunks_own = measurement.bias.bins is measurement.partition.bins  # as with `com yes`
        return sums.extended(**chunk_energies(one.thermal, with_bias=is_chunks_own, units=units))


def measure_atoms(measurement: Measurement, batch: MeasuredBatch) -> Measured:
    plan, loaded = batch.plan, batch.loaded
    members = measurement.members(loaded.frames)
    check_masses(members.frames, plan.name)
    thermal = Thermal.of(
        measurement.bias, ready_for_bias(members, measurement, plan), measurement.bins
    )
    if loaded.derivatives:
        tensor, stencil_sums = corrected_tensor(thermal, loaded.derivatives, plan.dim)
    else:
        tensor, stencil_sums = thermal.tensor(), None
    dof = batch.count(measurement, thermal)
    return Measured(measurement, thermal, thermal, tensor, dof, stencil_sums)


def ready_for_bias(members: Members, measurement: Measurement, plan: Plan) -> Members:
    """Make each set whole, if its bias needs that and the file has no image flags."""
    if "unwrapped" not in measurement.bias.needs.fields or members.frames.unwrapped is not None:
        return members
    positions = unwrap_sets(members, bonds=plan.bonds, atom_count=len(plan.converter.atoms))
    if (ambiguous := np.isnan(positions[:, 0])).any():
        where = diagnostics.place(plan, measurement, members, members.sets[ambiguous].min())
        raise InputError(
            f"{where}: `rotate` needs the group in one piece, "
            "but it is neither compact nor one molecule, and there are no image flags. "
            "Dump ix iy iz or unwrapped xu yu zu, or select less."
        )
    return replace(members, frames=replace(members.frames, unwrapped=positions))
