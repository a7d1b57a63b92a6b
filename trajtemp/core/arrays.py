"""Array types, and the few array helpers that every layer uses."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trajtemp.core import compiled
from trajtemp.core.record import record

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

_FEW = 1000  # items, which NumPy handles as quickly


def vectors(count: int) -> Floats:
    """Return (count, 3) zeros, stored component by component as the kernels like them."""
    return np.zeros((3, count)).T


def pick(values: Array, rows: Ints) -> Array:
    """Return ``values[rows]``, keeping vectors stored component by component."""
    is_plain = values.flags.f_contiguous and values.dtype in (np.float64, np.int64)
    if compiled.native and is_plain and _are_plain(rows, np.int64):
        out = np.empty((len(rows), *values.shape[1:]), values.dtype, order="F")
        if rows.ndim == 1 and compiled.native.pick(values.T, len(values), rows, out.T):
            return out
    return values.T.take(rows, axis=-1).T


def _are_plain(values: Array, kind: type) -> bool:
    """Say whether an array is laid out as the compiled loops want it, and is worth the call."""
    return values.size > _FEW and values.flags.f_contiguous and values.dtype == kind


def joined_vectors(parts: Sequence[Array]) -> tuple[Floats, bool]:
    """Return (n, 3) arrays of any precision as one of float64, and whether all of it is finite."""
    out = np.empty((parts[0].shape[1], sum(map(len, parts))))
    if not compiled.native or len(out) != 3 or any(part.dtype.char not in "fd" for part in parts):
        np.concatenate(parts, out=out.T)
        return out.T, bool(np.isfinite(out).all())
    first, is_finite = 0, True
    for part in parts:
        is_finite &= compiled.native.copy_vectors(part, out, first)
        first += len(part)
    return out.T, is_finite


def spread(values: Array, counts: Ints) -> Array:
    """Return one value per frame as one per atom, or just once if all frames share it."""
    if len(values) and (values == values[0]).all():
        return np.asarray(values[0])
    return np.repeat(values, counts, axis=0)


def totals(cells: Ints, values: Array, size: int) -> Floats:
    """Sum (n,) or (n, k) values by cell, into (size,) or (size, k)."""
    if values.ndim == 1:
        if compiled.native and _are_plain(cells, np.int64) and _are_plain(values, np.float64):
            sums = np.zeros(size)
            if compiled.native.totals(cells, values, sums):
                return sums
        return np.bincount(cells, values, size).astype(np.float64, copy=False)
    return np.stack([totals(cells, column, size) for column in values.T], axis=-1)


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = np.nan) -> Floats:
    """Divide where the denominator is positive."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise)
    quotient: Floats = np.divide(top, bottom, out=out, where=np.greater(bottom, 0))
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
