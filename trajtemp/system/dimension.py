"""Telling a 2D run from a 3D one, which no trajectory records."""

from collections.abc import Sequence

import numpy as np

from trajtemp.errors import InputError
from trajtemp.frame import Frames
from trajtemp.provenance import Warn
from trajtemp.read.base import FrameRef
from trajtemp.topology import Topology

_FEW = 10  # atoms, which may lie in a plane by design in 3D


def dimension(
    entry: FrameRef, frames: Sequence[Frames], topology: Topology | None, warn: Warn
) -> int:
    """Judge by the first frames. A 2D run has no motion along z, and a thin box around z = 0."""
    layout, first, name = entry.layout, frames[0], entry.file.name
    if any(f.velocities is not None and f.velocities[:, 2].any() for f in frames):
        return 3
    heights = [f.positions[:, 2] for f in frames if f.positions is not None and layout.positions[2]]
    if not heights and not layout.velocities[2] and topology and topology.state:
        heights = [topology.state().x[:, 2]]
    if heights and np.ptp(np.concatenate(heights)) > 0:
        return 3
    (*_, low), (lx, ly, lz) = first.box.origin[0], first.box.lengths[0]
    around_zero = low <= 0 <= low + lz or not entry.file.has_origin
    if first.box.exists and around_zero and lz < 0.3 * min(lx, ly) and (heights or lz <= 10):
        warn(
            f"{name}: nothing moves along z in its thin box, so it is read as 2D. Say so "
            "with --dim 2"
        )
        return 2
    moving = any(f.velocities is None or f.velocities.any() for f in frames)
    if moving and first.size >= _FEW and (heights or not layout.velocities[2]):
        raise InputError(
            f"{name}: it shows no motion along z, so the run may be 2D. Give --dim 2 or --dim 3."
        )
    if moving:
        warn(f"{name}: nothing moves along z. It is read as 3D; for a 2D run, give --dim 2")
    return 3
