"""The work on one batch: frames in, sums out. It runs on any thread or machine."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from trajtemp.arrays import Array, Floats, Ints, pick, ratio
from trajtemp.errors import InputError
from trajtemp.frame import Frames
from trajtemp.physics.dof import DofTerms, exact_freedom, lammps_freedom
from trajtemp.physics.partitions import bin_centres
from trajtemp.physics.projector import Projector
from trajtemp.physics.sums import Sums
from trajtemp.physics.thermal import Thermal
from trajtemp.physics.whole import gather, make_whole
from trajtemp.pipeline import diagnostics as advice
from trajtemp.pipeline.batches import Batch, centre
from trajtemp.pipeline.plan import Measurement, Plan
from trajtemp.record import record

_NOTHING = 1e-9  # degrees of freedom, which rounding may leave in place of none
_POOLED = 16  # groups, beyond which the error of differencing is judged for all together


@dataclass
class Result:
    """What comes back from a batch."""

    frame: Ints
    step: Ints
    time: Floats
    sums: Sums
    progress: float
    heats: Floats | None = None  # for each group: components, rounding, and T by each stencil
    terms: str = ""  # the degrees of freedom of the first frame, in words
    warnings: dict[str, str] = field(default_factory=dict)  # by topic
    dump: bytes = b""
    probes: Floats | None = None


@record
class Applied:
    """A series applied to a batch. Each group of each frame is a frame of the thermal's."""

    series: Measurement
    thermal: Thermal
    rows: Ints | None  # where the thermal's atoms stand in the batch; None if it has them all

    def picked(self, values: Array) -> Array:
        return values if self.rows is None else pick(values, self.rows)


class Workbench:
    """One loaded batch. The first of a run is ``first_batch``: it is also checked for pitfalls."""

    def __init__(self, plan: Plan, batch: Batch, *, first_batch: bool) -> None:
        self.plan = plan
        self.first_batch = first_batch
        self.loaded = plan.loader.load(
            batch,
            plan.needs(first_batch=first_batch),
            box_rate=plan.box_rate,
            stencils=3 if first_batch else 2,
            carrying=plan.carrying,
        )
        self.frames = self.loaded.frames
        self.warnings: dict[str, str] = {}
        self._progress = centre(batch[-1]).progress
        self._terms = ""
        self._heats: list[Floats] = []
        advice.check_strangers(plan, self.frames)
        self.warnings |= advice.on_batch(plan, self.loaded)

    def result(self, sums: Sums) -> Result:
        frames, heats = self.frames, np.concatenate(self._heats) if self._heats else None
        return Result(
            frames.index,
            frames.step,
            frames.time,
            sums,
            self._progress,
            heats,
            self._terms,
            self.warnings,
        )

    def apply(self, series: Measurement) -> Applied:
        group, rows = self._members(series)
        if series.style.needs_whole_group and group.unwrapped is None:
            group = replace(group, unwrapped=self._made_whole(group, series))
        thermal = Thermal.of(series.style, group)
        if thermal.rows is not None:
            rows = thermal.rows if rows is None else rows[thermal.rows]
        return Applied(series, thermal, rows)

    def _members(self, series: Measurement) -> tuple[Frames, Ints | None]:
        frames = self.frames
        chosen = series.selector(frames) if series.selector else None
        if not frames.m.all():  # massless sites have no degrees of freedom
            chosen = (frames.m != 0) & (True if chosen is None else chosen)
        rows = None if chosen is None else np.flatnonzero(chosen)
        if series.partition:
            groups = series.partition(frames)
            rows = np.arange(frames.size) if rows is None else rows
            if (groups[rows] < 0).any():
                self.warnings["ungrouped"] = (
                    f"{self.plan.name}: atoms appear whose {series.partition.attribute} was not in "
                    "the first frame, and --by leaves them out. Name the groups with --group"
                )
            rows = rows[groups[rows] >= 0]
            keys = frames.owner[rows] * series.groups + groups[rows]
            rows = rows[np.argsort(keys, kind="stable")]
            counts = np.bincount(keys, minlength=len(frames) * series.groups)
            group = frames.rearranged(
                rows, np.repeat(np.arange(len(frames)), series.groups), counts
            )
        else:
            group = frames if rows is None else frames.take(rows)
        self.plan.loader.scales.check(group)
        return group, rows

    def _made_whole(self, group: Frames, series: Measurement) -> Floats:
        positions, sure = gather(positions=group.x, box=group.box, counts=group.counts)
        for frame in np.flatnonzero(~sure).tolist():
            rows, bonds = group.rows_of(frame), self.plan.bonds[:0]
            if group.atoms is not None and len(self.plan.bonds):
                places = np.full(len(self.plan.loader.atoms) + 1, -1)
                places[group.atoms[rows]] = np.arange(len(rows))
                bonds = places[self.plan.bonds]
                bonds = bonds[(bonds >= 0).all(axis=1)]
            whole = make_whole(
                positions=group.x[rows], box=group.box[frame : frame + 1], bonds=bonds
            )
            if whole is None:
                raise InputError(
                    f"{self._where(group, frame, series)}: `rotate` needs the group in "
                    "one piece, but "
                    "it is neither compact nor one molecule, and there are no image flags. "
                    "Dump ix iy iz or unwrapped xu yu zu, or select less."
                )
            positions[rows] = whole
        return positions

    def sums(self, applied: Applied) -> Sums:
        """Return the rows of a series, (F, groups × bins)."""
        series, thermal, units = applied.series, applied.thermal, self.plan.loader.units
        moments, box = thermal.moments, thermal.frames.box
        sums = Sums.zeros(len(thermal.frames), series.style.bins)
        sums.count, sums.mass = thermal.by_bin(moments.count), thermal.by_bin(moments.mass)
        sums.momentum = thermal.by_bin(moments.mass[:, None] * moments.mean)
        sums.tensor = self._tensor(applied) * units.to_energy
        for frame in np.flatnonzero(~np.isfinite(sums.tensor).all(axis=(1, 2))).tolist()[:1]:
            raise InputError(
                f"{self._where(thermal.frames, frame, series)}: the velocities "
                "overflow. If the run "
                f"blew up there, use --stop {thermal.frames.index[frame]} for the frames before."
            )
        sums.volume = box.volume(self.plan.dim)[:, None] / series.style.bins
        if series.per_bin:
            sums.centre = bin_centres(box, series.style.shape)
        else:
            sums = Sums(sums.values.sum(axis=1, keepdims=True))
        sums.frames = 1.0
        sums.pressure = ratio(sums.tensor * units.to_pressure, sums.volume[..., None])

        axis_dof = self._freedom(applied).axes
        dof, heat = axis_dof.sum(axis=-1), sums.tensor[..., :3] / units.boltzmann
        live = (dof > _NOTHING) & (sums.count > 0)
        sums.dof, sums.heat = dof * live, heat.sum(axis=-1) * live
        # How a molecule's degrees of freedom fall on the axes depends on how it is turned.
        blind = (
            self.plan.rule == "exact" and self.plan.constraints and self.frames.positions is None
        )
        live = (axis_dof > _NOTHING) & live[..., None] & (not blind)
        sums.axis_dof, sums.axis_heat = axis_dof * live, heat * live
        if self.first_batch:
            self.warnings |= advice.on_group(self.plan, thermal)
        return Sums(sums.values.reshape(len(self.frames), series.rows, -1))

    def _tensor(self, applied: Applied) -> Floats:
        """Return Σ m w w, less what rounding has added if velocities come from positions."""
        derivatives, thermal = self.loaded.derivatives, applied.thermal
        if not derivatives:
            return thermal.tensor()
        style, groups = thermal.style, applied.series.groups
        tensors = [thermal.tensor()]
        for other in derivatives[1:]:
            tensors.append(thermal.of_others(applied.picked(other.velocities)).tensor())
        # Subtracting a bin's mean takes one atom's worth of the noise with it.
        mass, count = thermal.moments.mass[:, None], thermal.moments.count[:, None]
        axes = (np.arange(3) < self.plan.dim) & style.keep
        weight = thermal.by_bin(mass * (1 - ratio(style.subtract, count, 0.0)) * axes)
        noises = [weight * np.repeat(one.noise, groups)[:, None, None] for one in derivatives]
        for tensor, noise in zip(tensors, noises, strict=True):
            tensor[..., :3] -= noise
        parts = (count * axes, noises[0], *(tensor[..., :3] for tensor in tensors))
        heats = np.stack(
            [part.reshape(len(self.frames), groups, -1).sum(axis=(0, 2)) for part in parts], 1
        )
        self._heats.append(heats if groups <= _POOLED else heats.sum(axis=0, keepdims=True))
        tensors[0][..., :3] = np.maximum(tensors[0][..., :3], 0)
        return tensors[0]

    def _freedom(self, applied: Applied) -> DofTerms:
        plan, series, group = self.plan, applied.series, applied.thermal.frames
        freedom = self._exact(applied) if plan.rule == "exact" else self._lammps(applied)
        if not series.per_bin:
            short = (freedom.axes.sum(axis=(1, 2)) < -_NOTHING) & (group.counts > 0)
            for frame in np.flatnonzero(short)[:1]:
                raise advice.too_few(
                    plan, series, freedom, frame, self._where(group, frame, series)
                )
        if self.first_batch and not self._terms and group.size:
            frame = int(np.flatnonzero(group.counts)[0])
            self._terms = advice.terms(plan, series, freedom, frame)
        cheap = not (plan.constraints or series.style.needs_whole_group)
        if plan.rule != "exact" and series.shown and (self.first_batch or cheap):
            self.warnings |= self._audit(applied, freedom)
        return freedom

    def _audit(self, applied: Applied, freedom: DofTerms) -> dict[str, str]:
        try:
            exact = self._exact(applied)
        except InputError:
            return advice.on_split_molecules(self.plan)
        return advice.on_rule(self.plan, applied.series, applied.thermal, freedom, exact)

    def _lammps(self, applied: Applied) -> DofTerms:
        plan, series, group = self.plan, applied.series, applied.thermal.frames
        fixed = self._fixed_per_atom(series) * group.counts
        if plan.constraints:
            fixed = fixed + plan.constraints.lammps_count(group)
        return lammps_freedom(
            applied.thermal,
            dim=plan.dim,
            extra=series.extra_dof,
            fixed=fixed,
            per_bin=series.per_bin,
            old=plan.rule == "lammps-2021",
        )

    def _exact(self, applied: Applied) -> DofTerms:
        plan, series, thermal = self.plan, applied.series, applied.thermal
        constraints, slots = plan.constraints, None
        if constraints:
            assert thermal.frames.atoms is not None
            slots = self.slots(applied)
            unplaced = self.frames.positions is None and constraints.geometry is None
            if unplaced and constraints.splits(thermal.frames.atoms, thermal.cells):
                raise InputError(
                    f"{plan.name}: the group holds parts of constrained molecules, whose exact "
                    "degrees of freedom depend on positions. Give those too, or select "
                    "whole molecules."
                )
        freedom = exact_freedom(
            thermal,
            dim=plan.dim,
            extra=series.extra_dof,
            fixed_per_atom=self._fixed_per_atom(series),
            system_mass=np.repeat(self.system_mass, series.groups),
            projector=self.projector,
            slots=slots,
        )
        return freedom if series.per_bin else freedom.whole()

    def slots(self, applied: Applied) -> Ints:
        assert self.plan.constraints
        return np.asarray(applied.picked(self.plan.constraints.slots(self.frames)))

    @cached_property
    def projector(self) -> Projector | None:
        constraints, frames = self.plan.constraints, self.frames
        if not constraints:
            return None
        assert frames.atoms is not None
        complete = (frames.counts == len(constraints.masses)).all() and (frames.atoms >= 0).all()
        if not complete and constraints.splits(frames.atoms, frames.owner):
            raise InputError(
                f"{self.plan.name} holds only parts of some constrained molecules, so their exact "
                "degrees of freedom cannot be known. Dump whole molecules, or give --fix-dof."
            )
        return constraints.projector(frames)

    @cached_property
    def system_mass(self) -> Floats:
        frames = self.frames
        if self.plan.system_mass:
            return np.full(len(frames), self.plan.system_mass)
        return frames.totals(frames.m if np.isfinite(frames.m.sum()) else np.nan_to_num(frames.m))

    def _fixed_per_atom(self, series: Measurement) -> Floats:
        """Return each atom's share of --fix-dof, for each group of each frame."""
        plan, frames = self.plan, self.frames
        if not plan.fix_dof:
            return np.zeros(len(frames) * series.groups)
        selector = plan.selector if series.group or not series.compute else series.selector
        chosen = (frames.m != 0) & (selector(frames) if selector else True)
        return np.repeat(ratio(plan.fix_dof, frames.totals(chosen * 1.0), 0.0), series.groups)

    def _where(self, group: Frames, frame: int, series: Measurement) -> str:
        return ", ".join(
            filter(None, (self.plan.name, group.place(frame), series.name(frame % series.groups)))
        )
