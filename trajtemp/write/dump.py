"""Frames as the text of a LAMMPS dump, with every digit, for ``read_dump``."""

from collections.abc import Iterator

import numpy as np

from trajtemp.core.arrays import Array, Ints
from trajtemp.core.frames import UNKNOWN_STEP, Box, Frames


def dump_text(frames: Frames, units: str, ids: Ints) -> bytes:
    """``ids`` are the topology's, for frames that have none of their own."""
    texts = ("\n".join(_lines(frames.frame(index), units, ids)) for index in range(len(frames)))
    return "".join(f"{text}\n" for text in texts).encode()


def _lines(frame: Frames, units: str, ids: Ints) -> Iterator[str]:
    step = frame.index[0] if frame.step[0] == UNKNOWN_STEP else frame.step[0]
    yield f"ITEM: UNITS\n{units}"
    if np.isfinite(frame.time[0]):
        yield f"ITEM: TIME\n{frame.time[0]}"
    yield f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{frame.size}"
    yield from box_lines(frame.box)
    columns = _columns(frame, ids)
    yield f"ITEM: ATOMS {' '.join(columns)}"
    for row in zip(*(values.tolist() for values in columns.values()), strict=True):
        yield " ".join(map(str, row))


def _columns(frame: Frames, ids: Ints) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    if frame.ids is not None:
        columns["id"] = frame.ids
    elif frame.atoms is not None:
        columns["id"] = ids[frame.atoms]
    if frame.types is not None:
        columns["type"] = frame.types.words()
    if np.isfinite(frame.m).all():
        columns["mass"] = frame.m
    if frame.positions is not None:
        columns |= zip("xyz", frame.positions.T, strict=True)
        if frame.unwrapped is not None and frame.box.exists:
            images = np.rint((frame.unwrapped - frame.positions) @ frame.box.inverse[0])
            columns |= zip(("ix", "iy", "iz"), images.astype(np.int64).T, strict=True)
    return columns | dict(zip(("vx", "vy", "vz"), frame.v.T, strict=True))


def box_lines(box: Box) -> Iterator[str]:
    flags = " ".join("pp" if periodic else "ff" for periodic in box.periodic)
    edges, (low, high) = box.edges[0], box.bounds()
    if np.triu(edges, 1).any():
        title, rows = "abc origin ", np.column_stack([edges, box.origin[0]])
    elif box.tilted or box.triclinic:
        title, rows = "xy xz yz ", np.column_stack([low[0], high[0], edges[[1, 2, 2], [0, 0, 1]]])
    else:
        title, rows = "", np.column_stack([low[0], high[0]])
    yield f"ITEM: BOX BOUNDS {title}{flags}"
    yield from (" ".join(map(repr, row)) for row in rows.tolist())
