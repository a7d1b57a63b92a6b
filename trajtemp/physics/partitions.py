"""Bins: equal slices of each frame's own box, which tilt and stretch with it."""

import numpy as np

from trajtemp.arrays import Floats, Ints, spread
from trajtemp.box import Box

Shape = tuple[int, int, int]


def bin_of(*, positions: Floats, box: Box, counts: Ints, shape: Shape) -> Ints:
    """Return each atom's bin, from 0 with x running fastest.

    An atom outside the box is wrapped along a periodic axis, and joins the end bin otherwise.
    """
    fractions = box.fractions(positions, counts) if box.tilted else None
    bins, stride = None, 1
    for axis, slices in enumerate(shape):
        if slices == 1:
            continue
        if fractions is None:
            # In this order, lattice sites on a bin's edge round as they do in LAMMPS.
            scaled = positions[:, axis] - spread(box.origin[:, axis], counts)
            scaled *= spread(slices / box.lengths[:, axis], counts)
        else:
            scaled = fractions[:, axis] * slices
        np.floor(scaled, out=scaled)
        stray = np.flatnonzero((scaled < 0) | (scaled >= slices))
        outside = scaled[stray]
        scaled[stray] = outside % slices if box.periodic[axis] else outside.clip(0, slices - 1)
        index = scaled.astype(np.int64)
        bins = index if bins is None else bins + stride * index
        stride *= slices
    return np.zeros(len(positions), dtype=np.int64) if bins is None else bins


def bin_indices(shape: Shape) -> Ints:
    """Return ix, iy, iz of every bin, from 0, as (B, 3)."""
    return np.indices(shape[::-1]).reshape(3, -1)[::-1].T


def bin_centres(box: Box, shape: Shape) -> Floats:
    """Return the centre of every bin in every frame, as (F, B, 3)."""
    fractions = (bin_indices(shape) + 0.5) / shape
    return np.asarray(box.origin[:, None] + np.einsum("ba,fac->fbc", fractions, box.edges))
