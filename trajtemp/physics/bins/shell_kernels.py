"""The compiled loops for shells. centre.py and ShellFlow do the same with NumPy."""

from dataclasses import replace

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.frame import Frames

_SPHERE = 3  # in place of an axis


def _by_component(values: Floats | None) -> Floats:
    assert values is not None
    return np.ascontiguousarray(values.T, dtype=np.float64)


def with_radii(frames: Frames, axis: int | None) -> Frames:
    """Add the offsets and radii about the frames' centres, in a box with no tilt."""
    assert compiled.native
    offsets, radii = np.empty((3, frames.size)), np.empty(frames.size)
    compiled.native.shell_offsets(
        _by_component(frames.x),
        np.ascontiguousarray(frames.counts, dtype=np.int64),
        np.ascontiguousarray(frames.centre, dtype=np.float64),
        np.ascontiguousarray(frames.box.lengths * frames.box.periodic, dtype=np.float64),
        _SPHERE if axis is None else axis,
        offsets,
        radii,
    )
    return replace(frames, offsets=offsets.T, radii=radii)


def fitted_flow(frames: Frames, *, cells: Ints, size: int, axis: int | None) -> Floats:
    assert compiled.native
    assert not len(cells) or 0 <= cells.min() <= cells.max() < size
    flow = np.empty((3, frames.size))
    compiled.native.shell_flow(
        *map(_by_component, (frames.offsets, frames.radii, frames.v, frames.m)),
        np.ascontiguousarray(cells, dtype=np.int64),
        size,
        _SPHERE if axis is None else axis,
        flow,
    )
    return flow.T
