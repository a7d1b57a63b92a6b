"""The work on one batch: frames in, sums out. It runs on any thread or machine."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from trajtemp.arrays import Floats, Ints
from trajtemp.box import ALL_AXES
from trajtemp.errors import InputError
from trajtemp.frame import IDS, LABELS, Needs
from trajtemp.physics.difference_error import corrected_tensor
from trajtemp.physics.dof import DofCount, Rule
from trajtemp.physics.elimination import TooTangled
from trajtemp.physics.exact_dof import ExactRule
from trajtemp.physics.measurement import NO_DOF, Measurement, temperature_sums
from trajtemp.physics.members import Members
from trajtemp.physics.projector import Projector
from trajtemp.physics.sums import Sums
from trajtemp.physics.thermal import Thermal
from trajtemp.physics.whole import unwrap_sets
from trajtemp.pipeline import bin_checks, diagnostics
from trajtemp.pipeline.batches import Batch, centre
from trajtemp.pipeline.loader import Loaded, load
from trajtemp.pipeline.plan import Plan
from trajtemp.pipeline.witnesses.sample import WitnessSample, take_sample
from trajtemp.read.base import FrameRef
from trajtemp.record import record
from trajtemp.system.mass_table import check_masses

T = TypeVar("T")


@record
class Measured:
    """One measurement of one batch, before its sums are put into rows."""

    measurement: Measurement
    thermal: Thermal
    tensor: Floats  # Σ m w_a w_b, (S, B, 6), in mass × velocity²
    dof: DofCount
    stencil_sums: Sums | None  # if velocities come from positions


@record
class MeasuredBatch:
    plan: Plan
    loaded: Loaded
    measured: list[Measured]  # for each of the plan's measurements

    @cached_property
    def projector(self) -> Projector | None:
        constraints, frames = self.plan.constraints, self.loaded.frames
        if not constraints:
            return None
        if constraints.sized is not None:
            raise InputError(
                f"{self.plan.name}: its rigid bodies hold particles with a size, whose spin is not "
                "read, so their exact degrees of freedom cannot be known. "
                "Use --dof-rule lammps, or give the degrees of freedom to remove as --fix-dof."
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

    def sums(self, one: Measured, *, by_bin: bool) -> Sums:
        """Return a measurement's rows, for each group or for each of its bins."""
        rule = one.measurement.rule
        projects = rule.uses_projector and rule.constraints
        return temperature_sums(
            one.thermal,
            tensor=one.tensor,
            dof=one.dof,
            by_bin=by_bin,
            dim=self.plan.dim,
            units=self.plan.converter.units,
            axes_known=not projects or self.loaded.frames.positions is not None,
            sums_velocities=one.measurement.sampling is not None,
        )


@record
class Result(Generic[T]):
    """What comes back from a batch."""

    frame: Ints
    step: Ints
    time: Floats
    progress: float
    sums: list[Sums]  # (F, rows), for each measurement
    stencil_sums: list[Sums]  # likewise, if velocities come from positions
    dof_in_words: str  # of the first frame, in the first batch
    warnings: dict[str, str]  # by topic
    sample: WitnessSample | None  # from the first batches
    reference: Sums | None  # likewise, if the work has such a measurement
    extra: T


@record
class Work(Generic[T]):
    """Measures a batch. A command gets whatever else it wants from that through ``extra``."""

    plan: Plan
    extra: Callable[[MeasuredBatch], T]
    extra_needs: Needs
    reference: Measurement | None = None  # for a witness, in the first batches

    def __call__(self, batch: Batch, number: int) -> Result[T]:
        """The first batch of a run is also checked for pitfalls, and shown to the witnesses. So is
        the second, where frames are so large that a batch has just one or two."""
        plan, first_batch = self.plan, number == 0
        witnessed = first_batch or (number == 1 and len(batch) < 3)
        needs = plan.needs(first_batch=witnessed) | self.extra_needs
        if witnessed:
            needs |= IDS | Needs(ALL_AXES, LABELS)
        loaded = load(plan, batch, needs, stencils=3 if first_batch else 2)
        diagnostics.check_unknown_atoms(plan, loaded.frames)
        done, warnings = MeasuredBatch(plan, loaded, []), diagnostics.on_batch(plan, loaded)
        warnings |= plan.arrivals.warnings(batch) if plan.arrivals else {}
        words = ""
        for measurement in plan.measurements:
            done.measured.append(one := _measure(measurement, done))
            warnings |= _warnings(one, done, first_batch)
            if first_batch:
                words = words or diagnostics.dof_in_words(measurement, one.thermal, one.dof)
        sample, reference = None, None
        if witnessed:
            sample = _sample(done, centre(batch[0]))
        if witnessed and self.reference:
            with suppress(InputError):  # atoms that are not selected may lack masses
                reference = done.sums(_measure(self.reference, done), by_bin=False)
        return Result(
            loaded.frames.index,
            loaded.frames.step,
            loaded.frames.time,
            centre(batch[-1]).progress,
            [done.sums(one, by_bin=bool(one.measurement.partition.bins)) for one in done.measured],
            [one.stencil_sums for one in done.measured if one.stencil_sums],
            words,
            warnings,
            sample,
            reference,
            self.extra(done),
        )


def _measure(measurement: Measurement, batch: MeasuredBatch) -> Measured:
    plan, loaded = batch.plan, batch.loaded
    members = measurement.members(loaded.frames)
    check_masses(members.frames, plan.name)
    if "unwrapped" in measurement.needs.fields and members.frames.unwrapped is None:
        members = _made_whole(members, measurement, plan)
    thermal = Thermal.of(measurement.bias, members, measurement.bins)
    if loaded.derivatives:
        tensor, stencil_sums = corrected_tensor(thermal, loaded.derivatives, plan.dim)
    else:
        tensor, stencil_sums = thermal.tensor(), None
    finite = np.isfinite(tensor * plan.converter.units.to_energy).all(axis=(1, 2))
    if not finite.all():
        raise diagnostics.overflow_error(plan, measurement, members, int(finite.argmin()))
    dof = _count(measurement.rule, measurement, thermal, batch)
    negative = (dof.whole.axes.sum(axis=(1, 2)) < -NO_DOF) & dof.whole.atoms.any(axis=(1, 2))
    if negative.any() and not measurement.partition.bins:
        number = int(negative.argmax())
        raise diagnostics.negative_dof_error(plan, measurement, members, dof.whole, number)
    return Measured(measurement, thermal, tensor, dof, stencil_sums)


def _sample(batch: MeasuredBatch, ref: FrameRef) -> WitnessSample | None:
    plan, frames, derivatives = batch.plan, batch.loaded.frames, batch.loaded.derivatives
    if not derivatives and not all((ref.partner or ref).layout.velocities[: plan.dim]):
        return None
    counted = np.zeros(frames.size, dtype=bool)
    for one in batch.measured:
        rows, bins = one.thermal.members.rows, one.thermal.bins
        counted[slice(None) if rows is None else rows] |= one.thermal.cells % bins.size < bins.shown
    rule, dof = plan.measurements[0].rule, None
    shapeless = rule.constraints and frames.positions is None and not rule.constraints.geometry
    if not (rule.constraints or rule.inserted or rule.unplaced) and rule.frozen is None:
        dof = np.full(frames.size, float(plan.dim))
    elif not rule.unplaced and not shapeless:
        with suppress(InputError):  # the frames may hold only parts of constrained molecules
            dof = ExactRule.like(rule).atom_shares(frames, batch.projector).sum(axis=1)
    return take_sample(
        frames,
        counted=counted,
        dof=dof,
        has_positions=all(ref.layout.positions[: plan.dim]),
        variance=float(derivatives[0].noise.max()) if derivatives else 0.0,
        atom_count=len(plan.converter.atoms),
    )


def _made_whole(members: Members, measurement: Measurement, plan: Plan) -> Members:
    positions = unwrap_sets(members, bonds=plan.bonds, atom_count=len(plan.converter.atoms))
    if (ambiguous := np.isnan(positions[:, 0])).any():
        where = diagnostics.place(plan, measurement, members, members.sets[ambiguous].min())
        raise InputError(
            f"{where}: `rotate` needs the group in one piece, "
            "but it is neither compact nor one molecule, and there are no image flags. "
            "Dump ix iy iz or unwrapped xu yu zu, or select less."
        )
    return replace(members, frames=replace(members.frames, unwrapped=positions))


def _count(
    rule: Rule, measurement: Measurement, thermal: Thermal, batch: MeasuredBatch
) -> DofCount:
    projector = (
        _projector(rule, thermal, batch) if rule.constraints and rule.uses_projector else None
    )
    dof = rule.count(thermal, measurement.selection, batch.loaded.frames, projector)
    if thermal.bins.has_outside or measurement.partition.within:
        return dof.within(thermal.bins.shown)
    return dof


def _projector(rule: Rule, thermal: Thermal, batch: MeasuredBatch) -> Projector | None:
    frames, constraints = batch.loaded.frames, rule.constraints
    assert constraints
    atoms = thermal.members.frames.atoms
    assert atoms is not None
    unplaced = frames.positions is None and constraints.geometry is None
    if unplaced and constraints.splits(atoms, thermal.cells):
        raise InputError(
            f"{batch.plan.name}: the group holds parts of constrained molecules, "
            "whose exact degrees of freedom depend on positions. "
            "Give those too, or select whole molecules."
        )
    return batch.projector


def _is_worth_recounting(one: Measured) -> bool:
    """Say whether the exact count of a later batch is cheap, and may be 1% from LAMMPS's."""
    measurement, rule, terms = one.measurement, one.measurement.rule, one.dof.whole
    if rule.constraints or measurement.bias.fitted_rotations or measurement.bias.bin_flow_dof.any():
        return False
    if measurement.partition.bins or rule.unplaced or not one.thermal.moments.count.all():
        return True
    # With no empty bin, the rules differ only over momenta and over the means that are kept.
    kept_means = terms.bias[..., np.logical_not(measurement.bias.subtract)].sum(axis=(1, 2))
    gap = kept_means + abs(rule.extra or 0) + rule.dim
    return bool((gap > 0.01 * terms.axes.sum(axis=(1, 2))).any())


def _warnings(one: Measured, batch: MeasuredBatch, first_batch: bool) -> dict[str, str]:
    plan, measurement, rule = batch.plan, one.measurement, one.measurement.rule
    warnings = diagnostics.on_ungrouped(plan, measurement, one.thermal.members)
    warnings |= bin_checks.on_bins(plan, one.thermal)
    if not rule.uses_projector and (first_batch or _is_worth_recounting(one)):
        try:
            exact = _count(ExactRule.like(rule), measurement, one.thermal, batch)
        except InputError:
            warnings |= diagnostics.on_inexact_count(plan, rule)
        else:
            warnings |= diagnostics.on_rule(measurement, one.thermal, one.dof, exact)
    if first_batch:
        warnings |= diagnostics.on_shear(plan, one.thermal)
    return warnings
