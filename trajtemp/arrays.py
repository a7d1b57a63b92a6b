"""Array types, and the few array helpers that every layer uses."""

from collections.abc import Iterable, Mapping
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trajtemp.record import record

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]


def vectors(count: int) -> Floats:
    """Return (count, 3) zeros, stored component by component as the kernels like them."""
    return np.zeros((3, count)).T


def pick(values: Array, rows: Ints) -> Array:
    """Return ``values[rows]``, keeping vectors stored component by component."""
    return values.T.take(rows, axis=-1).T


def spread(values: Array, counts: Ints) -> Array:
    """Return one value per frame as one per atom, or just once if all frames share it."""
    if len(values) and (values == values[0]).all():
        return np.asarray(values[0])
    return np.repeat(values, counts, axis=0)


def totals(cells: Ints, values: Array, size: int) -> Floats:
    """Sum (n,) or (n, k) values by cell, into (size,) or (size, k)."""
    if values.ndim == 1:
        return np.bincount(cells, values, size).astype(np.float64, copy=False)
    return np.stack([totals(cells, column, size) for column in values.T], axis=-1)


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = np.nan) -> Floats:
    """Divide where the denominator is positive."""
    top, bottom = np.broadcast_arrays(top, bottom)
    quotient: Floats = np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)
    return quotient


def dot(a: Floats, b: Floats) -> Floats:
    """Dot product along the last axis, of length 3."""
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


@record
class Labels:
    """A word for each atom, such as its type: ``names[codes[i]]``. Some names may be unused."""

    codes: Ints
    names: tuple[str, ...]

    @classmethod
    def of(cls, values: ArrayLike) -> Self:
        """Label by words, or by whole numbers."""
        values = np.asarray(values)
        if values.dtype.kind == "i" and values.size and values.min() >= 0 and values.max() < 256:
            return cls(values, tuple(map(str, range(values.max() + 1))))
        names, codes = np.unique(values, return_inverse=True)
        return cls(codes, tuple(map(str, names)))

    def __getitem__(self, rows: Ints | Mask | slice) -> "Labels":
        return Labels(self.codes[rows], self.names)

    def words(self) -> NDArray[np.object_]:
        return np.array(self.names, dtype=object)[self.codes]

    def present(self) -> list[str]:
        """Return the names in use, numbers first and in numeric order."""
        used = np.flatnonzero(np.bincount(self.codes, minlength=len(self.names)))
        names = {self.names[code] for code in used}
        return sorted(
            names, key=lambda name: (0, int(name), "") if name.isdecimal() else (1, 0, name)
        )

    def among(self, wanted: Iterable[str]) -> Mask:
        chosen = set(wanted)
        return np.array([name in chosen for name in self.names], dtype=bool)[self.codes]

    def look_up(self, table: Mapping[str, float], otherwise: float) -> Array:
        """Return each atom's value in a table by name."""
        values = [table.get(name, otherwise) for name in self.names]
        return np.array(values, dtype=type(otherwise)).take(self.codes)
