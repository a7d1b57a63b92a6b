"""The estimator: fitting it to the first frames of a run, refusing runs that it would get wrong,
and its work on one batch, which runs on any thread or machine."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from trajtemp.core.arrays import Floats, Ints, totals
from trajtemp.core.errors import InputError, UsageError, known
from trajtemp.core.frames import ALL_AXES, FORCES, IDS, Box, Frames, Needs
from trajtemp.core.limits import MATTERS
from trajtemp.core.provenance import Fact, Warn
from trajtemp.core.record import record
from trajtemp.options.common import InputOptions
from trajtemp.physics.bias import Bias
from trajtemp.physics.bins.partitions import Slabs
from trajtemp.physics.configurational import (
    Clustered,
    Products,
    Terms,
    closest_approach,
    fitted_weights,
    pair_terms,
    reach_of,
)
from trajtemp.physics.measurement import Measurement, temperature_terms
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.batches import Batch, centre
from trajtemp.pipeline.kinetic.measured import check_unknown_atoms
from trajtemp.pipeline.plan import Plan, Result
from trajtemp.system.atoms.force_clusters import ForceClusters, find_force_clusters
from trajtemp.system.atoms.mass_table import check_masses
from trajtemp.system.system import System

_PILOT_ATOMS, _SAMPLE_ATOMS = 400_000, 50_000  # over all frames
FEWEST_PILOT_FRAMES, _MOST_PILOT_FRAMES, _MOST_SAMPLE_FRAMES = 4, 64, 10
_SLABS = 4  # along each axis
_ROUGHEST = 0.1  # error of a slab that is used
_SIGMAS = 5  # by which the means over pairs and over atoms must differ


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
    check_unknown_atoms(plan, frames)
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
        result = Result(frames.index, frames.step, frames.time, progress, rows, binned)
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


def pilot_size(system: System) -> int:
    """Return the least number of frames to fit to."""
    return int(np.clip(_PILOT_ATOMS // system.frame.size, FEWEST_PILOT_FRAMES, _MOST_PILOT_FRAMES))


def without_flow(measurement: Measurement, dim: int) -> Measurement:
    """Close pairs move with any flow, so there is none to remove. The bins stay."""
    which = f"{measurement.name()}: " if measurement.compute else ""
    if not all(measurement.bias.keep[:dim]):
        raise UsageError(
            f"{which}forces give no temperature along single axes. Use `temp` for `partial`."
        )
    if measurement.style == "chunk":
        raise UsageError(f"{which}forces give no temperature in LAMMPS's chunks. Use --bins.")
    return replace(measurement, bias=Bias(bins=measurement.bias.bins))


def check_run(system: System, options: InputOptions, warn: Warn) -> None:
    if options.fix_dof or system.inserted:
        raise InputError(
            f"{system.name}: forces give a temperature only if it is known which atoms are "
            "constrained. State them with --constraints, --shake or --rigid, and a full --top."
        )
    known(system.stated.unusable_forces)
    for doubt in system.stated.force_doubts:
        warn(doubt)


def fit_estimator(
    system: System, plan: Plan, pilot: Sequence[Frames], resolution: float
) -> Fact[Estimator]:
    """``pilot`` are the first batches, with forces."""
    count = np.clip(_SAMPLE_ATOMS // system.frame.size, FEWEST_PILOT_FRAMES, _MOST_SAMPLE_FRAMES)
    sample = _spread_over(pilot, int(count))
    found = find_force_clusters(system, sample, resolution)
    clusters, closest = found.value, []
    for frame in sample:
        if (atoms := clusters.gathered(frame)).frames.size > 1:
            closest.append(closest_approach(atoms, kinds=clusters.kind_count, dim=plan.dim))
    if not closest:
        raise _no_pairs(system, found.source)
    origin = system.converter.origin
    guessed = bool(origin and origin.assumed and not system.file.corner_at_zero)
    box_is_placed = Box.join([frame.box for frame in sample]).exists and not guessed
    field = PairField(plan, clusters, reach_of(np.array(closest)), box_is_placed)

    indices = np.concatenate([frames.index for frames in pilot])
    starts = int(indices[len(indices) // 2]), int(indices[-1]) + 1
    weights, counts = _fitted(field, pilot, starts[0])
    if not any(one.any() for one in weights):
        raise _no_pairs(system, found.source)
    place = int(np.argmax([count.max() for count in counts]))
    estimator = Estimator(field, weights, starts, (place, int(counts[place].argmax())))
    length = f"{field.reach.max():.3g} {system.units.length}"
    return Fact(estimator, f"configurational, from pairs within {length} among {found.source}")


def _spread_over(pilot: Sequence[Frames], count: int) -> list[Frames]:
    """Return single frames. The first may be a structure that the run only started from."""
    places = [(frames, n) for frames in pilot for n in range(len(frames)) if frames.counts[n]]
    places = places[1:] if len(places) > count else places
    chosen = np.unique(np.linspace(0, len(places) - 1, count).astype(int))
    return [frames.frame(number) for frames, number in (places[one] for one in chosen)]


def _fitted(
    field: PairField, pilot: Sequence[Frames], middle: int
) -> tuple[tuple[Floats, ...], list[Floats]]:
    """Return each measurement's weights, (3, C, 4), and the number of pairs in its groups, (G,)."""
    measurements = field.plan.measurements
    halves: list[tuple[list[Products], list[Products]]] = [([], []) for _ in measurements]
    counts: list[Floats] = [np.zeros(one.partition.group_count) for one in measurements]
    for frames in pilot:
        for terms, (early, late), count in zip(field.terms(frames)[0], halves, counts, strict=True):
            is_late = frames.index[terms.frame] >= middle
            early.append(Products.of(terms, np.flatnonzero(~is_late), field.class_count))
            late.append(Products.of(terms, np.flatnonzero(is_late), field.class_count))
            count += np.bincount(terms.group, minlength=len(count))
    weights = []
    for parts in halves:
        first, second = (reduce(add, part) for part in parts)
        weights.append(np.array([fitted_weights(one) for one in (second, first, first + second)]))
    return tuple(weights), counts


def _no_pairs(system: System, atoms: str) -> InputError:
    return InputError(
        f"{system.name}: forces give a temperature through close pairs of atoms that can move "
        f"apart, and its first frames have too few (it has {atoms}). "
        "Select more atoms, or store velocities."
    )


def on_uneven_temperature(estimator: Estimator, pilot: Sequence[Frames]) -> str | None:
    """A mean from forces weights each place by its close pairs, and a kinetic one by its atoms.

    The two differ where a temperature varies together with the density. This looks at the group
    with the most pairs, in some of the pilot's batches.
    """
    (place, group), plan = estimator.tested, estimator.field.plan
    measurement = plan.measurements[place]
    is_binned = measurement.partition.bins or measurement.partition.within
    if is_binned or measurement.bins.has_outside or not all(frames.box.exists for frames in pilot):
        return None
    shape = _SLABS, _SLABS, _SLABS if plan.dim == 3 else 1
    binned = replace(measurement, bias=Bias(bins=Slabs(shape)))
    field = replace(estimator.field, plan=replace(plan, measurements=(binned,)))
    alone = replace(estimator, field=field, weights=(estimator.weights[place],))
    cells = np.zeros((3, measurement.partition.group_count * binned.bias.bins.size))
    for frames in pilot[::-2]:
        sums = alone.sums(0, frames, field.terms(frames)[0][0])
        cells += np.sum([*temperature_terms(sums), sums["count"]], axis=1)
    slabs = cells.reshape(3, -1, *shape[::-1])[:, group]  # with x running fastest

    for axis, others in zip("xyz"[: plan.dim], ((1, 2), (1, 3), (2, 3)), strict=False):
        hypervirial, divergence, count = slabs.sum(axis=others).clip(min=1e-300)
        temperatures = hypervirial / divergence
        # With the fitted weights, this is the error if pairs are independent.
        errors = 1 / (plan.converter.units.boltzmann * np.sqrt(divergence))
        if (used := errors < _ROUGHEST * temperatures).sum() < 2:
            continue
        by_pairs, by_atoms = (one[used] / one[used].sum() for one in (divergence, count))
        mean, gap = by_atoms @ temperatures[used], (by_pairs - by_atoms) @ temperatures[used]
        error = np.linalg.norm((by_pairs - by_atoms) * errors[used])
        if abs(gap) > max(MATTERS * mean, _SIGMAS * error):
            return (
                f"{plan.name}: T varies along {axis}, and a mean from forces favours the dense "
                f"parts, so it is about {abs(gap) / mean:.0%} {'below' if gap < 0 else 'above'} "
                f"the mean over atoms. Use `profile --bins {axis} N --out bin --average`"
            )
    return None
