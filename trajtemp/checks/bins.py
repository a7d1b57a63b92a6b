"""Whether bins that were laid out in the first frame still fit the later ones."""

import numpy as np

from trajtemp.core.errors import InputError
from trajtemp.core.frame import Frames
from trajtemp.physics.bins.derived_bins import innermost
from trajtemp.physics.bins.grid import RADIUS, Grid, half_width
from trajtemp.physics.thermal import Thermal
from trajtemp.pipeline.plan import Plan


def on_bins(plan: Plan, thermal: Thermal) -> dict[str, str]:
    """Return warnings by topic, or refuse."""
    grid, frames = innermost(thermal.bins), thermal.members.frames
    if not isinstance(grid, Grid):
        return {}
    warnings = on_box(plan, grid, frames)
    if grid.expects_all and (outside := thermal.by_bin(thermal.moments.count)[:, -1]).any():
        frame = int((outside > 0).argmax()) // thermal.members.group_count
        warnings["outside"] = (
            f"{plan.name}, {frames.place(frame)}: atoms lie beyond the bins, which cover the first "
            "frame's box and stay put. They have no bin; --bin-range makes room for them"
        )
    return warnings


def on_box(plan: Plan, grid: Grid, frames: Frames) -> dict[str, str]:
    box = frames.box
    if grid.box is not None:
        axes = [one.axis for one in grid.divisions if one.axis != RADIUS]
        moves = np.maximum(abs(box.origin - grid.box.origin), abs(box.lengths - grid.box.lengths))
        if (changed := (moves > 1e-6 * grid.box.lengths)[:, axes].any(axis=1)).any():
            raise InputError(
                f"{plan.name}, {frames.place(int(changed.argmax()))}: the box has changed, and "
                "with it the number and the places of LAMMPS's chunks. Give the chunk/atom "
                "`units reduced` or `bound`, or use --bin-width, whose bins stay put."
            )
    shells = [one for one in grid.divisions if one.axis == RADIUS]
    across = [axis for axis in range(plan.dim) if box.periodic[axis] and axis != grid.axis]
    if shells and across and box.exists and not grid.as_lammps:
        half = half_width(box, across)
        if (reaches := shells[0].edges[-1] > 1.01 * half).any():
            message = (
                f"{plan.name}, {frames.place(int(reaches.argmax()))}: the box has shrunk, so the "
                f"outer shell is cut and its density too low. Give --bin-range r 0 {half.min():.4g}"
            )
            return {"shells": message}
    return {}
