"""Bins that are made from others, or from what the atoms are and not where."""

import numpy as np

from trajtemp.core.arrays import Array, Floats, Ints
from trajtemp.core.frames import IDS, LABELS, Frames, Needs
from trajtemp.core.record import record
from trajtemp.physics.bins.partitions import Bins, Groups
from trajtemp.physics.members import Selection


@record
class _Derived(Bins):
    """The same as the ``inner`` bins, but for what a subclass changes."""

    inner: Bins

    @property
    def has_outside(self) -> bool:
        return self.inner.has_outside

    @property
    def shown(self) -> int:
        return self.inner.shown

    @property
    def coordinates(self) -> str:
        return self.inner.coordinates

    @property
    def divided(self) -> dict[str, int]:
        return self.inner.divided

    @property
    def needs(self) -> Needs:
        return self.inner.needs

    def prepared(self, frames: Frames) -> Frames:
        return self.inner.prepared(frames)

    def labels(self) -> dict[str, Array]:
        return self.inner.labels()

    def centres(self, frames: Frames) -> Floats:
        return self.inner.centres(frames)

    def volumes(self, frames: Frames, dim: int) -> Floats:
        return self.inner.volumes(frames, dim)

    def components(self, frames: Frames) -> dict[str, Floats]:
        return self.inner.components(frames)


def innermost(bins: Bins) -> Bins:
    return innermost(bins.inner) if isinstance(bins, _Derived) else bins


@record
class Restricted(_Derived):
    """Only the atoms of a ``selection`` have a bin."""

    selection: Selection

    @property
    def has_outside(self) -> bool:
        return True

    @property
    def needs(self) -> Needs:
        return self.inner.needs | self.selection.needs

    def cells(self, frames: Frames) -> Ints:
        return np.where(self.selection(frames), self.inner.cells(frames), self.shown)


@record
class Folded(_Derived):
    """Slabs along one axis, each pooled with its mirror image. The rows are those of the lower
    half, or of the ``upper``."""

    upper: bool

    @property
    def shown(self) -> int:
        return (self.inner.shown + 1) // 2

    @property
    def divided(self) -> dict[str, int]:
        return dict.fromkeys(self.inner.divided, self.shown)

    @property
    def _kept(self) -> Ints:
        return np.arange(self.inner.shown)[-self.shown :] if self.upper else np.arange(self.shown)

    @property
    def _rows(self) -> Ints:
        """The row of each inner bin, and then of the atoms that have none."""
        rows = np.full(self.inner.shown + 1, self.shown)
        rows[self.inner.shown - 1 - self._kept] = rows[self._kept] = np.arange(self.shown)
        return rows

    def cells(self, frames: Frames) -> Ints:
        return self._rows.take(self.inner.cells(frames))

    def labels(self) -> dict[str, Array]:
        return {name: values[: self.shown] for name, values in self.inner.labels().items()}

    def centres(self, frames: Frames) -> Floats:
        return self.inner.centres(frames)[:, self._kept]

    def volumes(self, frames: Frames, dim: int) -> Floats:
        volumes, mirrored = self.inner.volumes(frames, dim), self.inner.shown - 1 - self._kept
        return np.asarray(volumes[:, self._kept] + volumes[:, mirrored] * (mirrored != self._kept))

    def components(self, frames: Frames) -> dict[str, Floats]:
        """A mirror reverses the flow across it."""
        (name,), signs = self.inner.divided, np.full(self.inner.size, -1.0)
        signs[self._kept] = 1
        return {name: frames.v[:, "xyz".index(name)] * signs.take(self.inner.cells(frames))}


@record
class ByGroup(Bins):
    """A bin for each type or molecule, which has the volume of the whole box."""

    groups: Groups

    @property
    def has_outside(self) -> bool:
        return True

    @property
    def shown(self) -> int:
        return len(self.groups.names)

    @property
    def coordinates(self) -> str:
        return ""

    @property
    def divided(self) -> dict[str, int]:
        return {"bin": self.shown}

    @property
    def needs(self) -> Needs:
        return IDS | Needs(fields=LABELS)

    def cells(self, frames: Frames) -> Ints:
        groups = self.groups.of(frames)
        return np.where(groups >= 0, groups, self.shown)

    def labels(self) -> dict[str, Array]:
        return {"bin": np.arange(1, self.shown + 1)}

    def centres(self, frames: Frames) -> Floats:
        return np.zeros((len(frames), self.shown, 3))

    def volumes(self, frames: Frames, dim: int) -> Floats:
        return np.repeat(frames.box.volume(dim)[:, None], self.shown, axis=1)
