"""A mean from forces weights each place by its close pairs, and a kinetic one by its atoms. The two
differ where a temperature varies together with the density."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trajtemp.checks import MATTERS
from trajtemp.core.frame import Frames
from trajtemp.physics.bias import Bias
from trajtemp.physics.bins.partitions import Slabs
from trajtemp.physics.measurement import temperature_terms
from trajtemp.pipeline.configurational.estimator import Estimator

_SLABS = 4  # along each axis
_ROUGHEST = 0.1  # error of a slab that is used


def on_uneven_temperature(estimator: Estimator, pilot: Sequence[Frames]) -> str | None:
    """Look at the group with the most pairs, in some of the pilot's batches."""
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
