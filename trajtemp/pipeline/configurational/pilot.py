"""Fitting the estimator to the first frames of a run, and refusing runs that it would get wrong."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.box import Box
from trajtemp.core.errors import InputError, UsageError, known
from trajtemp.core.frame import Frames
from trajtemp.core.limits import MATTERS
from trajtemp.core.provenance import Fact, Warn
from trajtemp.options.common import InputOptions
from trajtemp.physics.bias import Bias
from trajtemp.physics.bins.partitions import Slabs
from trajtemp.physics.configurational import Products, closest_approach, fitted_weights, reach_of
from trajtemp.physics.measurement import Measurement, temperature_terms
from trajtemp.pipeline.configurational.estimator import Estimator, PairField
from trajtemp.pipeline.plan import Plan
from trajtemp.system.atoms.force_clusters import find_force_clusters
from trajtemp.system.system import System

_PILOT_ATOMS, _SAMPLE_ATOMS = 400_000, 50_000  # over all frames
_SLABS = 4  # along each axis
_ROUGHEST = 0.1  # error of a slab that is used


def pilot_size(system: System) -> int:
    """Return the least number of frames to fit to."""
    return int(np.clip(_PILOT_ATOMS // system.frame.size, 4, 64))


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
    sample = _spread_over(pilot, int(np.clip(_SAMPLE_ATOMS // system.frame.size, 4, 10)))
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
        if abs(gap) > max(MATTERS * mean, 5 * np.linalg.norm((by_pairs - by_atoms) * errors[used])):
            return (
                f"{plan.name}: T varies along {axis}, and a mean from forces favours the dense "
                f"parts, so it is about {abs(gap) / mean:.0%} {'below' if gap < 0 else 'above'} "
                f"the mean over atoms. Use `profile --bins {axis} N --out bin --average`"
            )
    return None
