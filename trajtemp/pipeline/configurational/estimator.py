"""The work on one batch: frames with forces in, sums out. It runs on any thread or machine."""

from dataclasses import replace

import numpy as np

from trajtemp.core.arrays import Floats, Ints, totals
from trajtemp.core.box import ALL_AXES
from trajtemp.core.errors import InputError
from trajtemp.core.frame import FORCES, IDS, Frames, Needs
from trajtemp.core.record import record
from trajtemp.physics.configurational import Clustered, Terms, pair_terms
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.batches import Batch, centre
from trajtemp.pipeline.kinetic import diagnostics
from trajtemp.pipeline.plan import Plan, Result
from trajtemp.system.atoms.force_clusters import ForceClusters
from trajtemp.system.atoms.mass_table import check_masses


def load_frames(plan: Plan, batch: Batch, *, forces: bool) -> Frames:
    needs = IDS | (FORCES if forces else Needs(ALL_AXES))
    for one in plan.measurements:
        needs |= one.needs
    frames = plan.converter.frames([centre(window) for window in batch], needs)
    if frames.atoms is None:
        raise InputError(
            f"{plan.name} does not tell its atoms apart, so frozen and constrained ones cannot be "
            "found. Add id to the dump command."
        )
    check_masses(frames, plan.name)
    diagnostics.check_unknown_atoms(plan, frames)
    check_finite(frames, plan.name)
    return frames


def check_finite(frames: Frames, name: str) -> None:
    for vectors in (frames.positions, frames.forces):
        if vectors is not None and not np.isfinite(vectors.sum()):
            frame = int(frames.owner[np.isfinite(vectors).all(axis=1).argmin()])
            raise InputError(
                f"{name}, {frames.place(frame)}: a position or a force is NaN or infinite. "
                f"If the run blew up there, use --stop {frames.index[frame]} for the frames before."
            )


@record
class PairField:
    """The pairs that each of a plan's measurements counts, before their shapes are weighted."""

    plan: Plan
    clusters: ForceClusters
    reach: Floats  # (K, K)
    box_is_placed: bool  # whether its origin is known

    @property
    def class_count(self) -> int:
        return 2 * self.reach.size

    def terms(self, frames: Frames) -> tuple[list[Terms], bool]:
        """Also say whether any group splits a cluster."""
        atoms, dim = self.clusters.gathered(frames), self.plan.dim
        pairs, found, splits = atoms.pairs(self.reach, dim), [], False
        for one in self.plan.measurements:
            groups = _groups(one, frames, atoms.rows)
            if groups is not None and self.clusters.numbers is not None:
                own, groups = groups, self._of_heaviest(groups, atoms)
                splits |= bool((own != groups).any())
            region = one.selection.region
            placed = one.bins.size > 1 or region is not None
            terms = pair_terms(
                atoms, pairs, groups=groups, reach=self.reach, dim=dim, placed=placed
            )
            if region:
                places = terms.as_atoms(frames)
                points = places.x
                if self.box_is_placed:
                    points = frames.box.wrap(points, places.counts)
                terms = terms.chosen(np.flatnonzero(region.contains(points)))
            found.append(terms)
        return found, splits

    def _of_heaviest(self, groups: Ints, atoms: Clustered) -> Ints:
        heaviest = self.clusters.heaviest[atoms.frames.atoms]
        by_cluster = np.full(atoms.clusters.max(initial=0) + 1, -1)
        by_cluster[atoms.clusters[heaviest]] = groups[heaviest]
        return by_cluster[atoms.clusters]


def _groups(measurement: Measurement, frames: Frames, rows: Ints) -> Ints | None:
    """Return the group of some rows, or −1 for none. None means that all are in one."""
    selection, groups = measurement.selection, measurement.partition.groups
    if not (selection.selectors or groups):
        return None
    return np.where(selection.anywhere(frames), groups.of(frames) if groups else 0, -1)[rows]


@record
class Estimate:
    result: Result[list[Sums]]  # whose extra are the sums in each measurement's bins
    by_class: Floats  # (F, C, 2, 4) unweighted sums of the group that is tested
    splits_clusters: bool  # whether a group holds only a part of some


@record
class Estimator:
    """No frame is given weights that were fitted to it, which would bias it. Those of the first
    half of the pilot frames come from the second, and the reverse. Later frames have both."""

    field: PairField
    weights: tuple[Floats, ...]  # (3, C, 4) for each measurement and those three stretches
    starts: tuple[int, int]  # the frames at which the second and the third begin
    tested: tuple[int, int]  # the measurement and the group that have the most pairs
    rounding: tuple[Floats, ...] = ()  # (G,) what it adds to T, for each measurement

    def __call__(self, batch: Batch, number: int) -> Estimate:
        frames = load_frames(self.field.plan, batch, forces=True)
        return self.estimate(frames, centre(batch[-1]).progress)

    def estimate(self, frames: Frames, progress: float) -> Estimate:
        measurements = self.field.plan.measurements
        terms, splits = self.field.terms(frames)
        binned = [self.sums(place, frames, own) for place, own in enumerate(terms)]
        rows = [
            sums if one.partition.bins else pooled(sums, one)
            for one, sums in zip(measurements, binned, strict=True)
        ]
        stamps = frames.index, frames.step, frames.time
        result = Result(*stamps, progress, rows, binned)
        place, group = self.tested
        tested = terms[place]
        if measurements[place].partition.groups:
            tested = tested.chosen(np.flatnonzero(tested.group == group))
        return Estimate(result, tested.by_class(len(frames), self.field.class_count), splits)

    def sums(self, place: int, frames: Frames, terms: Terms) -> Sums:
        """Return one measurement's sums, for each frame and each bin of each group."""
        plan, measurement = self.field.plan, self.field.plan.measurements[place]
        bins, members = measurement.bins, measurement.members(frames)
        shape = members.set_count, bins.shown

        def by_cell(cells: Ints, values: Floats) -> Floats:
            return totals(cells, values, shape[0] * bins.size).reshape(-1, bins.size)[:, : shape[1]]

        cells: Ints = terms.frame * members.group_count + terms.group
        if bins.size > 1:
            cells = cells * bins.size + bins.cells(bins.prepared(terms.as_atoms(members.frames)))
        stretch = np.searchsorted(self.starts, frames.index, side="right")
        stretched = replace(
            terms, classes=terms.classes + self.field.class_count * stretch[terms.frame]
        )
        weights = np.concatenate(self.weights[place])
        hypervirial, divergence = (by_cell(cells, one) for one in stretched.weighted(weights))
        hypervirial /= plan.converter.units.boltzmann
        if self.rounding:
            hypervirial -= np.tile(self.rounding[place], len(frames))[:, None] * divergence

        cells = members.cells(bins)
        sums = Sums.of(
            shape,
            frames=1.0,
            count=by_cell(cells, np.ones(len(cells))),
            mass=by_cell(cells, members.frames.m),
            volume=members.for_each_set(bins.volumes(members.frames, plan.dim)),
            centre=members.for_each_set(bins.centres(members.frames)),
            hypervirial_over_kb=hypervirial,
            divergence=divergence,
        )
        return sums.holding(sums.values.reshape(len(frames), -1, sums.values.shape[-1]))


def pooled(sums: Sums, measurement: Measurement) -> Sums:
    """Add up the bins of each group."""
    frames, _, width = sums.values.shape
    by_group = sums.values.reshape(frames, measurement.partition.group_count, -1, width)
    total = sums.holding(by_group.sum(axis=2))
    total["frames"][:] = 1
    return total
