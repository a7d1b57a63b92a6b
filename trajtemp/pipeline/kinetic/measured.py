"""One batch as it is measured, before its sums are put into rows, the measurement of its atoms'
own motion, and the words for a count or a frame that is wrong."""

from dataclasses import field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask
from trajtemp.core.errors import InputError, counted
from trajtemp.core.frames import Frames
from trajtemp.core.record import record
from trajtemp.physics.differences.error import corrected_tensor
from trajtemp.physics.dof.elimination import TooTangled
from trajtemp.physics.dof.projector import Projector
from trajtemp.physics.dof.rules import DofCount, DofTerms, Rule
from trajtemp.physics.measurement import Measurement, chunk_energies, temperature_sums
from trajtemp.physics.members import Members
from trajtemp.physics.periodic import unwrap_sets
from trajtemp.physics.sums import Sums
from trajtemp.physics.thermal import Thermal
from trajtemp.pipeline.batches import Batch
from trajtemp.pipeline.kinetic.loader import Loaded
from trajtemp.pipeline.plan import Plan
from trajtemp.system.atoms.mass_table import check_masses

if TYPE_CHECKING:
    from trajtemp.physics.molecules.motion import MolecularRows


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
        where = place(plan, measurement, members, members.sets[ambiguous].min())
        raise InputError(
            f"{where}: `rotate` needs the group in one piece, "
            "but it is neither compact nor one molecule, and there are no image flags. "
            "Dump ix iy iz or unwrapped xu yu zu, or select less."
        )
    return replace(members, frames=replace(members.frames, unwrapped=positions))


def place(plan: Plan, measurement: Measurement, members: Members, set_number: int) -> str:
    frame = members.frames.place(set_number // members.group_count)
    return ", ".join(filter(None, (plan.name, frame, measurement.name(set_number))))


def _sum_in_words(measurement: Measurement, terms: DofTerms, set_number: int) -> str:
    atoms, constraints, bias, extra = (
        term[set_number].sum() for term in (terms.atoms, terms.constraints, terms.bias, terms.extra)
    )
    axes = max(np.count_nonzero(terms.atoms[set_number].sum(axis=0)), 1)
    free = f"{axes} × {counted(round(atoms / axes), 'atom')}"
    if not measurement.motion.is_of_atoms:
        free = f"{atoms:,.9g} free"
    return (
        f"{free} − {constraints:,.8g} constraints "
        f"− {round(bias, 6) + 0:,.8g} bias − {extra:,.4g} extra "
        f"= {atoms - constraints - bias - extra:,.9g}"
    )


def row_terms(measurement: Measurement, dof: DofCount) -> DofTerms:
    return dof.by_bin if measurement.partition.bins else dof.whole


def dof_in_words(measurement: Measurement, thermal: Thermal, dof: DofCount) -> str:
    """Spell out the count of the first set that has atoms, or return "" if none has."""
    if not thermal.members.counts.any():
        return ""
    number = int((thermal.members.counts > 0).argmax())
    scope = [f"{measurement.rule.name} rule", "first frame", measurement.name(number)]
    if measurement.partition.bins:
        scope.append("all bins")
    words = _sum_in_words(measurement, row_terms(measurement, dof), number)
    return f"{words} ({', '.join(filter(None, scope))})"


def negative_dof_error(
    plan: Plan, measurement: Measurement, members: Members, terms: DofTerms, set_number: int
) -> InputError:
    if measurement.rule.uses_projector:
        remedy = "Lower --extra-dof or --fix-dof."
    elif measurement.rule.constraints and measurement.rule.constraints.sized is not None:
        remedy = (
            "LAMMPS's rule subtracts the spin of the particles in rigid bodies, which is not "
            "counted here. Count it with --motion atoms+spin, or use --dof-rule exact."
        )
    elif measurement.bias.bins.size > 1:
        remedy = "LAMMPS's rule charges for empty bins too. Use fewer bins, or --dof-rule exact."
    elif terms.constraints[set_number].any():
        remedy = (
            "LAMMPS's rule charges all of a cluster's constraints to its central atom. "
            "Use --dof-rule exact, which gives each atom its share."
        )
    else:
        remedy = "Lower --extra-dof, or use --dof-rule exact."
    where = place(plan, measurement, members, set_number)
    words = _sum_in_words(measurement, terms, set_number)
    return InputError(f"{where}: negative degrees of freedom: {words}. {remedy}")


def overflow_error(
    plan: Plan, measurement: Measurement, members: Members, set_number: int
) -> InputError:
    index = members.frames.index[set_number // members.group_count]
    return InputError(
        f"{place(plan, measurement, members, set_number)}: the velocities overflow. "
        f"If the run blew up there, use --stop {index} for the frames before."
    )


def check_unknown_atoms(plan: Plan, frames: Frames) -> None:
    """Refuse atoms that the topology lacks, if they are of a kind that it has constrained."""
    constraints = plan.constraints
    if not constraints or frames.atoms is None or (frames.atoms >= 0).all():
        return
    held = np.concatenate([constraints.pairs.ravel(), np.flatnonzero(constraints.body >= 0)])
    unknown = (frames.atoms < 0) & np.isin(frames.m, constraints.masses[held])
    for molecule in plan.measurements[0].rule.inserted:
        unknown &= ~molecule.holds(frames)
    if unknown.any():
        raise InputError(
            f"{plan.name}, {frames.place(frames.owner[unknown.argmax()])}: "
            f"it has atoms that {plan.converter.atoms.name} lacks, "
            "whose constraints cannot be known. "
            "Give as --top a data file written after they were added or replicated."
        )
