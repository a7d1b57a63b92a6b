"""Loading a batch: its frames, with what their neighbours tell of velocities and the box's rate."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from trajtemp.core.arrays import Array
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box, Frames, Needs
from trajtemp.core.record import record
from trajtemp.formats.base import Snapshot
from trajtemp.physics.differences.faults import (
    Continuity,
    first_gap,
    rows_change_order,
    stray_jumps,
)
from trajtemp.physics.differences.stencils import (
    HALF_STEPS,
    REACH,
    WIDE,
    Derivative,
    Stencil,
    central_box_rate,
    differentiate,
)
from trajtemp.pipeline.batches import Batch, centre, is_complete
from trajtemp.pipeline.plan import Plan
from trajtemp.system.converter import Converter, in_row_order
from trajtemp.system.units import length_unit


@record
class Loaded:
    frames: Frames
    derivatives: Sequence[Derivative]  # if its velocities are the first of these
    steady_box: bool


def load(plan: Plan, batch: Batch, needs: Needs, *, stencils: int) -> Loaded:
    frames = plan.converter.frames([centre(window) for window in batch], needs)
    derivatives, steady = [], True
    if plan.differentiates:
        derivatives = _derivatives(plan, batch, frames, stencils)
        frames = replace(frames, velocities=derivatives[0].velocities)
    if plan.needs_box_rate:
        rate, steady = _box_rate(plan.converter, batch)
        frames = replace(frames, box_rate=rate)
    return Loaded(frames, derivatives, steady)


def _derivatives(plan: Plan, batch: Batch, frames: Frames, stencils: int) -> list[Derivative]:
    converter, file = plan.converter, centre(batch[0]).file
    length = length_unit(file, converter.units)
    snapshots = {id(ref): ref.file.snapshot(ref) for window in batch for ref in window}
    ring = [[snapshots[id(ref)] for ref in column] for column in zip(*batch, strict=True)]
    for column in ring if ring[REACH][0].ids is not None else ():
        for window, one, middle in zip(batch, column, ring[REACH], strict=True):
            if not np.array_equal(one.ids, middle.ids):  # type: ignore[arg-type]
                raise InputError(
                    f"{centre(window)}: the frames around it hold other atoms, "
                    "so positions give no velocities. Add vx vy vz to the dump command."
                )
    positions = _positions(ring)
    box = converter.box(file, Box.join([one.box for column in ring for one in column]))
    box = Box(box.origin / length, box.edges / length, box.periodic)
    boxes = [box[start : start + len(batch)] for start in range(0, len(box.origin), len(batch))]
    if file.keyed_by_id and frames.ids is None:
        moved = rows_change_order(positions=positions, boxes=boxes, counts=frames.counts)
        if moved.any():
            raise InputError(
                f"{centre(batch[moved.argmax()])}: it has no ids, and near it the rows change "
                "order or move too far to give velocities. Dump `id` too, or vx vy vz."
            )
    time = converter.clock.time
    spans = np.array([time(window[-1]) - time(window[0]) for window in batch])
    resolution = np.array(file.resolutions([centre(window) for window in batch]))
    complete = np.array([is_complete(window) for window in batch])
    steps = np.full(len(batch), 2 * REACH)
    for frame in np.flatnonzero(~complete):
        steps[frame] = sum(before is not after for before, after in pairwise(batch[frame]))
    assert plan.remap
    derivatives = differentiate(
        positions=positions,
        boxes=boxes,
        counts=frames.counts,
        interval=spans / steps / length,
        resolution=resolution,
        complete=complete,
        remap=plan.remap,
        stencils=_stencils(plan, stencils),
    )
    derivatives = [replace(d, velocities=in_row_order(d.velocities, frames)) for d in derivatives]
    if not derivatives[0].is_finite:
        frame = frames.owner[np.isfinite(derivatives[0].velocities).all(axis=1).argmin()]
        raise InputError(
            f"{centre(batch[frame])}: a frame near it holds NaN or infinity. "
            f"If the run blew up there, use --stop {frames.index[frame]} for the frames before."
        )
    jumps = stray_jumps(positions=positions, boxes=boxes, counts=frames.counts)
    if jumps is not None:
        jumps = in_row_order(jumps.astype(np.float64), frames) > 0
    gap = first_gap(
        positions=positions,
        boxes=boxes,
        counts=frames.counts,
        index=frames.index,
        complete=complete,
        resolution=float(resolution.max()),
    )
    continuity = Continuity(complete, jumps, None if gap is None else batch[gap[0]][gap[1]].index)
    return [replace(derivatives[0], continuity=continuity), *derivatives[1:]]


def _positions(ring: list[list[Snapshot]]) -> list[Array]:
    """Return the positions of all the frames' first neighbours, of their second, and so on.

    Where frames follow each other, these overlap, and are views of one array.
    """

    def joined(snapshots: list[Snapshot]) -> Array:
        arrays = [one.positions for one in snapshots if one.positions is not None]
        if len(arrays) == 1:
            return arrays[0]
        size, kind = sum(map(len, arrays)), np.result_type(*{one.dtype for one in arrays})
        if arrays[0].flags.c_contiguous:  # copying is quickest in the file's own order
            return np.concatenate(arrays, out=np.empty((size, 3), kind))
        return np.concatenate(arrays, out=np.empty((3, size), kind).T)

    frames = len(ring[0])
    # A Snapshot equals only itself.
    if frames == 1 or any(earlier[1:] != later[:-1] for earlier, later in pairwise(ring)):
        return list(map(joined, ring))
    in_turn = ring[0] + [column[-1] for column in ring[1:]]
    whole = joined(in_turn)
    size = len(whole) // len(in_turn)  # as all the frames of a window have the same atoms
    return [whole[start * size : (start + frames) * size] for start in range(len(ring))]


def _stencils(plan: Plan, wide: int) -> Sequence[Stencil]:
    """Return the stencil that gives the velocities, and then those that T is made or judged by."""
    if not plan.one_step:
        return WIDE[:wide]
    if plan.one_step.half_steps:
        return (Stencil.THREE, *WIDE, *HALF_STEPS)
    return (Stencil.THREE, *WIDE)


def _box_rate(converter: Converter, batch: Batch) -> tuple[Box, bool]:
    middle = len(batch[0]) // 2
    columns = [[window[middle + offset] for window in batch] for offset in (-1, 0, 1)]
    gaps = np.diff([[converter.clock.time(ref) for ref in refs] for refs in columns], axis=0)
    if (alone := ~(gaps > 0).any(axis=0)).any():
        raise InputError(
            f"{centre(batch[alone.argmax()])}: `deform` takes the box's rate from the frames "
            "before and after, and there is none. Give more frames, or use `profile`."
        )
    return central_box_rate([converter.boxes(refs) for refs in columns], gaps)
