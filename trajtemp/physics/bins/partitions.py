"""Partitions: which row of a table each atom joins, by its group and its bin."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Array, Floats, Ints, spread
from trajtemp.core.frames import Frames, Needs
from trajtemp.core.record import record


class Bins:
    """A division of space into B bins. This one leaves it whole.

    Atoms that are in no bin are summed in one more, the last, which no table shows.
    """

    shape: tuple[int, int, int] = (1, 1, 1)

    @property
    def has_outside(self) -> bool:
        return False

    @property
    def shown(self) -> int:
        return prod(self.shape)

    @property
    def size(self) -> int:
        return self.shown + self.has_outside

    @property
    def coordinates(self) -> str:
        """The letters of the columns that hold a bin's centre."""
        return "xyz"

    @property
    def divided(self) -> dict[str, int]:
        """The number of bins along each coordinate that has several."""
        return {axis: count for axis, count in zip("xyz", self.shape, strict=True) if count > 1}

    @property
    def needs(self) -> Needs:
        return Needs()

    def prepared(self, frames: Frames) -> Frames:
        """Add what the other methods need to know of all the atoms, before any are selected."""
        return frames

    def cells(self, frames: Frames) -> Ints:
        """Return the bin of each atom, (n,), from 0."""
        return np.zeros(frames.size, dtype=np.int64)

    def numbered(self, frames: Frames, first: Ints) -> Ints:
        """Add each atom's bin to the number of its ``first`` cell, in place."""
        first += self.cells(frames)
        return first

    def labels(self) -> dict[str, Array]:
        """Return the columns that tell the bins apart, each (B,)."""
        return {}

    def centres(self, frames: Frames) -> Floats:
        """Return the centre of each bin in each frame, (F, B, 3), in the unit of length."""
        box, fractions = frames.box, (_indices(self.shape) + 0.5) / self.shape
        return np.asarray(box.origin[:, None] + np.einsum("ba,fac->fbc", fractions, box.edges))

    def volumes(self, frames: Frames, dim: int) -> Floats:
        """Return the volume of each bin in each frame, (F, B); in 2D, its area."""
        return np.repeat(frames.box.volume(dim)[:, None] / self.shown, self.shown, axis=1)

    def directions(self, frames: Frames) -> dict[str, Floats]:
        """Return unit vectors, (n, 3), for any components of the flow that are not Cartesian."""
        return {}

    def components(self, frames: Frames) -> dict[str, Floats]:
        """Return each atom's velocity, (n,), along such directions."""
        return {}


@dataclass(frozen=True)
class Slabs(Bins):
    """Equal slices of each frame's own box, which tilt and stretch with it. x runs fastest.

    An atom outside the box is wrapped along a periodic axis, and joins the end bin otherwise.
    """

    shape: tuple[int, int, int]

    @property
    def needs(self) -> Needs:
        return Needs((self.shape[0] > 1, self.shape[1] > 1, self.shape[2] > 1))

    def cells(self, frames: Frames) -> Ints:
        box, counts = frames.box, frames.counts
        if compiled.native and not box.tilted:
            return self.numbered(frames, np.zeros(frames.size, dtype=np.int64))
        fractions = box.fractions(frames.x, counts) if box.tilted else None
        bins, stride = None, 1
        for axis, slices in enumerate(self.shape):
            if slices == 1:
                continue
            if fractions is None:
                # In this order, lattice sites on a bin's edge round as they do in LAMMPS.
                scaled = frames.x[:, axis] - spread(box.origin[:, axis], counts)
                scaled *= spread(slices / box.lengths[:, axis], counts)
            else:
                scaled = fractions[:, axis] * slices
            np.floor(scaled, out=scaled)
            outside = np.flatnonzero((scaled < 0) | (scaled >= slices))
            if box.periodic[axis]:
                scaled[outside] %= slices
            else:
                scaled[outside] = scaled[outside].clip(0, slices - 1)
            index = scaled.astype(np.int64)
            bins = index if bins is None else bins + stride * index
            stride *= slices
        return super().cells(frames) if bins is None else bins

    def numbered(self, frames: Frames, first: Ints) -> Ints:
        if not compiled.native or frames.box.tilted:
            return super().numbered(frames, first)
        box, stride = frames.box, 1
        for axis, slices in enumerate(self.shape):
            if slices > 1:
                compiled.native.add_slices(
                    np.ascontiguousarray(frames.x[:, axis], dtype=np.float64),
                    frames.counts.astype(np.int64),
                    box.origin[:, axis].astype(np.float64),
                    slices / box.lengths[:, axis],
                    slices,
                    box.periodic[axis],
                    stride,
                    first,
                )
                stride *= slices
        return first

    def labels(self) -> dict[str, Array]:
        ix, iy, iz = _indices(self.shape).T + 1
        return {"bin": np.arange(1, self.size + 1), "ix": ix, "iy": iy, "iz": iz}


def _indices(shape: tuple[int, int, int]) -> Ints:
    """Return ix, iy, iz of every bin, from 0, as (B, 3)."""
    return np.indices(shape[::-1]).reshape(3, -1)[::-1].T


@record
class Groups:
    """A group for each value of an attribute of the atoms. Each has a bias of its own."""

    attribute: str
    names: tuple[str, ...]
    of: Callable[[Frames], Ints]  # gives the group of each atom, or -1


@record
class Partition:
    """A row for each group and bin. With no ``bins``, a row is the whole of a group,
    or what it has ``within`` some bins."""

    groups: Groups | None = None
    bins: Bins | None = None
    within: Bins | None = None

    @property
    def group_count(self) -> int:
        return len(self.groups.names) if self.groups else 1

    @property
    def rows(self) -> int:
        return self.group_count * (self.bins.shown if self.bins else 1)
