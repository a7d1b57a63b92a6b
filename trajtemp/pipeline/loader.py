"""Loading a batch: its frames, with what their neighbours tell of velocities and the box's rate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trajtemp.box import Box
from trajtemp.errors import InputError
from trajtemp.frame import Frames, Needs
from trajtemp.physics.differences import REACH, Derivative, central_box_rate, differentiate
from trajtemp.pipeline.batches import Batch, centre
from trajtemp.pipeline.plan import Plan
from trajtemp.record import record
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
    ring = [[ref.file.snapshot(ref) for ref in column] for column in zip(*batch, strict=True)]
    positions, boxes = [], []
    for snapshots in ring:
        for window, one, middle in zip(batch, snapshots, ring[REACH], strict=True):
            if one.ids is not None and not np.array_equal(one.ids, middle.ids):
                raise InputError(
                    f"{centre(window)}: the frames around it hold other atoms, "
                    "so positions give no velocities. Add vx vy vz to the dump command."
                )
        arrays = [one.positions for one in snapshots if one.positions is not None]
        positions.append(arrays[0] if len(arrays) == 1 else np.concatenate(arrays))
        box = converter.box(file, Box.join([one.box for one in snapshots]))
        boxes.append(Box(box.origin / length, box.edges / length, box.periodic))
    spans = [converter.clock.time(window[-1]) - converter.clock.time(window[0]) for window in batch]
    assert plan.remap
    derivatives = differentiate(
        positions=positions,
        boxes=boxes,
        counts=frames.counts,
        interval=np.array(spans) / (2 * REACH) / length,
        resolution=np.array([file.resolution(centre(window)) for window in batch]),
        remap=plan.remap,
        stencils=stencils,
    )
    derivatives = [replace(d, velocities=in_row_order(d.velocities, frames)) for d in derivatives]
    if not np.isfinite(derivatives[0].velocities.sum()):
        frame = frames.owner[np.isfinite(derivatives[0].velocities).all(axis=1).argmin()]
        raise InputError(
            f"{centre(batch[frame])}: a frame near it holds NaN or infinity. "
            f"If the run blew up there, use --stop {frames.index[frame]} for the frames before."
        )
    return derivatives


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
