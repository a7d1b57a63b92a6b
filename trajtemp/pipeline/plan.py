"""A plan: all that a worker needs to turn frames into sums."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from trajtemp import limits
from trajtemp.arrays import Ints
from trajtemp.box import ALL_AXES, Axes
from trajtemp.errors import InputError, UsageError, known
from trajtemp.frame import EVERYTHING, IDS, LABELS, UNWRAPPED, Needs
from trajtemp.physics.bias import Profile, Style
from trajtemp.physics.constraints import Constraints
from trajtemp.physics.differences import REACH, AffineRemap
from trajtemp.pipeline.batches import empty_slice
from trajtemp.pipeline.loader import Loader
from trajtemp.read.base import FrameRef
from trajtemp.record import record
from trajtemp.styles.styles import Asked
from trajtemp.system import constraints as constraining
from trajtemp.system import remap as boxflow
from trajtemp.system.bonds import BondGraph
from trajtemp.system.script_groups import Translator
from trajtemp.system.selections import Chooser, Partition, Selector, both, needs_identity
from trajtemp.system.system import System


@record
class Measurement:
    """One style applied to one selection, which gives each frame a row for each group and bin."""

    style: Style
    per_bin: bool = False
    extra_dof: float | None = None
    selector: Selector | None = None
    partition: Partition | None = None
    group: str | None = None
    compute: str | None = None
    shown: bool = True  # if not, it is only drawn

    @property
    def groups(self) -> int:
        return len(self.partition.names) if self.partition else 1

    @property
    def rows(self) -> int:
        return self.groups * (self.style.bins if self.per_bin else 1)

    def name(self, group: int = 0) -> str:
        """Name it for a message, or return "" if it is all there is."""
        label = self.partition.names[group] if self.partition else self.group
        parts = (self.compute and f"compute {self.compute}", label and f"group {label}")
        return ", ".join(filter(None, parts))


@record
class Plan:
    name: str  # of the trajectory
    loader: Loader
    series: tuple[Measurement, ...]
    dim: int
    rule: str
    constraints: Constraints | None
    fix_dof: float
    selector: Selector | None  # the atoms that fix_dof is spread over
    system_mass: float | None  # if the frames hold only a part of the system
    bonds: Ints
    differentiates: bool
    carrying: AffineRemap | None = None  # if it differentiates
    writes_velocities: bool = False
    rescale: float | None = None
    identifies: bool = False  # whether the work needs to know each atom, whatever the series do

    @cached_property
    def box_rate(self) -> bool:
        return any(one.style.needs_box_rate for one in self.series)

    @property
    def reach(self) -> int:
        return REACH if self.differentiates else int(self.box_rate)

    @cached_property
    def position_axes(self) -> Axes:
        """The coordinates without which a frame gives no row."""
        wanted = np.any([one.style.position_axes for one in self.series], axis=0)
        projects = self.constraints and self.rule == "exact"
        wanted |= self.differentiates or bool(
            projects and any(one.style.keep != ALL_AXES for one in self.series)
        )
        x, y, z = wanted.tolist()
        return x, y, z and self.dim == 3

    @cached_property
    def velocity_axes(self) -> Axes:
        x, y, z = np.any([one.style.keep for one in self.series], axis=0).tolist()
        return (False, False, False) if self.differentiates else (x, y, z and self.dim == 3)

    def needs(self, *, first_batch: bool) -> Needs:
        """Return the least that must be read. A ``first_batch`` batch also checks the rule."""
        if self.writes_velocities:
            return EVERYTHING
        projects = self.constraints is not None and (first_batch or self.rule == "exact")
        whole = any(one.style.needs_whole_group for one in self.series)
        selectors = [self.selector, *(one.selector for one in self.series)]
        identity = self.identifies or any(map(needs_identity, selectors))
        identity = identity or any(one.partition for one in self.series)
        x, y, z = np.any([one.style.position_axes for one in self.series], axis=0).tolist()
        needs = Needs(ALL_AXES if projects else (x, y, z))
        if whole or (projects and self.constraints and len(self.constraints.turning)):
            needs |= UNWRAPPED
        if identity or self.constraints or whole or self.differentiates or self.loader.joins:
            needs |= IDS
        if identity or any(selectors) or self.loader.reads_labels:
            needs |= Needs(fields=LABELS)
        return needs

    def lacks(self, entry: FrameRef) -> str | None:
        """Name what a frame is missing."""
        velocities = (entry.partner or entry).layout.velocities
        if velocities == entry.layout.positions == ALL_AXES:
            return None
        if not _covers(velocities, self.velocity_axes) or (
            self.loader.paired and not entry.partner
        ):
            return "velocities"
        return None if _covers(entry.layout.positions, self.position_axes) else "positions"


def _covers(held: Axes, wanted: Axes) -> bool:
    return held == ALL_AXES or all(
        has or not wants for has, wants in zip(held, wanted, strict=True)
    )


def series_for(system: System, asked: Asked, base: Selector | None) -> list[Measurement]:
    """Return the series of a plain command."""
    series = Measurement(
        asked.style(system.dim, system.placed_box), asked.per_bin, system.options.extra_dof, base
    )
    return _split(system, series)


def series_of_computes(
    system: System, ids: Sequence[str], base: Selector | None
) -> list[Measurement]:
    """Return the series of LAMMPS computes. --group defines their groups if they name any, and
    otherwise splits them, as it does for other commands."""
    translator, chooser, options = Translator(system), Chooser(system), system.options
    computes = translator.chosen(ids)
    defines = any(compute.group in options.group for compute in computes.values())
    every = []
    for name, compute in computes.items():
        asked = translator.asked(compute)
        series = Measurement(
            asked.style(system.dim, system.placed_box),
            asked.per_bin,
            known(compute.extra_dof) if options.extra_dof is None else options.extra_dof,
            both(base, chooser.scripted(compute.group)),
            compute=name,
        )
        every += [series] if defines else _split(system, series)
    return every


def _split(system: System, series: Measurement) -> list[Measurement]:
    options, chooser = system.options, Chooser(system)
    if options.by:
        return [replace(series, partition=chooser.partition(options.by, series.selector))]
    return [
        replace(series, selector=both(series.selector, chooser.selector(text)), group=name)
        for name, text in options.group.items()
    ] or [series]


def selected(system: System) -> Selector | None:
    """Return the atoms that --select and an AtomGroup leave."""
    chooser, text = Chooser(system), system.options.select
    selector = both(chooser.given(), None if text is None else chooser.selector(text))
    if selector:
        count = f"{selector(system.frame).sum():,} of {system.frame.size:,}"
        system.account.add("atoms", f"{count} ({text or 'the AtomGroup'})")
    return selector


def make_plan(bonding: BondGraph, series: Sequence[Measurement], selector: Selector | None) -> Plan:
    system = bonding.system
    options, source = system.options, system.source
    if (rows := sum(one.groups * one.style.bins for one in series if one.shown)) > limits.BINS:
        raise UsageError(f"groups times bins make {rows:,}, and the limit is {limits.BINS:,}.")
    if options.velocities_out and sum(one.shown for one in series) > 1:
        raise UsageError("--velocities-out takes one group and one compute. Use --select or --id.")
    whole = system.atoms.masses if len(system.atoms) > system.frame.size else None
    plan = Plan(
        name=system.name,
        loader=system.loader,
        series=tuple(series),
        dim=system.dim,
        rule=options.dof_rule or ("lammps" if system.is_lammps else "exact"),
        constraints=None,
        fix_dof=options.fix_dof or 0.0,
        selector=selector,
        system_mass=None if whole is None else float(np.nansum(whole)),
        bonds=system.atoms.bonds,
        differentiates=not source.stores_velocities,
        writes_velocities=bool(options.velocities_out),
        rescale=options.rescale,
    )
    _check_content(system, plan)
    if not any(entry.index >= source.slice.start for entry in source.ahead()):
        raise empty_slice(system.name)
    if any(isinstance(one.style, Profile) for one in series) or plan.box_rate:
        system.placed_box()
    if options.pressure and not system.frame.box.exists:
        raise InputError(
            f"{system.name} has no box, so there is no pressure. Leave out --pressure."
        )
    if plan.differentiates or plan.box_rate:
        system.require_time("`deform`" if plan.box_rate else "taking velocities from positions")
    if options.fix_dof and (options.group or options.by):
        system.account.warn(
            "--fix-dof does not say where the constraints are, so groups share it by atom count"
        )
    if plan.differentiates:
        plan = replace(plan, carrying=boxflow.carrying(system, [one.style for one in series]))
    plan = replace(plan, constraints=constraining.decide(bonding))
    _note_velocities(system)
    return plan


def _check_content(system: System, plan: Plan) -> None:
    """Refuse if the columns cannot serve. Formats whose frames differ have such frames skipped."""
    entry, file = system.source.first, system.file
    missing = None if file.separate_write_intervals or system.source.partners else plan.lacks(entry)
    if missing is None:
        return
    found = f" (its columns are {' '.join(entry.layout.columns) or 'unnamed'})" * file.keyed_by_id
    if missing == "velocities" or plan.differentiates:
        raise InputError(
            f"{system.name} lacks velocities{found}. Add vx vy vz to the dump command, under those "
            "names, and write it again"
            + (", or give --dim 2." if entry.layout.velocities[:2] == (True, True) else ".")
        )
    raise InputError(
        f"{system.name} lacks the positions that this style needs{found}. Write x y z too, or give "
        "it as --velocities beside a trajectory. `temp`, `com` and `partial` need none."
    )


def _note_velocities(system: System) -> None:
    source = system.source
    if source.stores_velocities:
        file = source.partners.first if source.partners else source.file
        where = f"from {file.name}" if source.partners else "stored"
        system.account.note("velocities", ", ".join(filter(None, (where, file.velocity_remark))))
