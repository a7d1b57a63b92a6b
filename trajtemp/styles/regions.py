"""Regions from the words of LAMMPS's ``region`` command."""

from collections.abc import Callable, Sequence

import numpy as np

from trajtemp.core.errors import UsageError, sentence, suggest
from trajtemp.core.frames import Box
from trajtemp.core.record import record
from trajtemp.physics import regions
from trajtemp.physics.regions import Region
from trajtemp.styles.base import keywords

_INFINITY = 1e20  # finite, as in LAMMPS, so that it can be subtracted from
_ARGUMENTS = {
    "block": "xlo xhi ylo yhi zlo zhi",
    "sphere": "x y z radius",
    "cylinder": "dim c1 c2 radius lo hi",
    "cone": "dim c1 c2 radlo radhi lo hi",
    "ellipsoid": "x y z a b c",
    "plane": "px py pz nx ny nz",
    "prism": "xlo xhi ylo yhi zlo zhi xy xz yz",
}


@record
class LengthScale:
    """What lengths are measured against. The two functions are called only if they matter."""

    lattice: Callable[[], Sequence[float]]
    box: Callable[[], Box]
    in_lattice_units: bool  # unless the words say otherwise
    dim: int

    def spacings(self, units: str | None) -> Sequence[float]:
        if units not in (None, "box", "lattice"):
            raise ValueError(f"units are box or lattice, not {units}")
        lattice = self.in_lattice_units if units is None else units == "lattice"
        return self.lattice() if lattice else (1.0, 1.0, 1.0)


def _number(word: str) -> float:
    try:
        if np.isfinite(value := float(word)):
            return value
    except ValueError:
        pass
    raise ValueError(f"'{word}' is not a number")


def boundless_box() -> Box:
    return Box.single(np.full(3, -_INFINITY), np.eye(3) * 2 * _INFINITY)


def typed_region(
    texts: Sequence[str],
    intersect: bool,
    lattice: Sequence[float] | None,
    box: Callable[[], Box],
    *,
    dim: int,
) -> Region:
    """Return the union or the intersection of the regions that --region gives."""

    def spacings() -> Sequence[float]:
        if lattice is None:
            raise ValueError("`units lattice` needs --lattice")
        return lattice

    lengths = LengthScale(spacings, box, in_lattice_units=lattice is not None, dim=dim)
    members = []
    for text in texts:
        try:
            members.append(region_of(text.split(), lengths))
        except ValueError as error:
            raise UsageError(sentence(f"--region '{text}': {error}")) from None
    if not members:
        raise UsageError("--region is needed, as in 'sphere 0 0 0 5'.")
    return members[0] if len(members) == 1 else regions.Combination(tuple(members), intersect)


def region_of(words: Sequence[str], lengths: LengthScale, members: Sequence[Region] = ()) -> Region:
    """Take the words from the style on. Raises ValueError for any that are wrong."""
    style = words[0] if words else ""
    if members:
        size = len(members) + 1
    elif style in _ARGUMENTS:
        size = len(_ARGUMENTS[style].split())
    else:
        raise ValueError(
            f"the shape is one of {', '.join(_ARGUMENTS)}.{suggest(style, _ARGUMENTS)}"
        )
    if len(words) <= size or {"side", "units"} & set(words[1 : size + 1]):
        raise ValueError(f"a {style} takes {_ARGUMENTS[style]}")
    options = keywords(tuple(words[size + 1 :]), ("side", "units", "open"))
    if options.get("side", "in") not in ("in", "out"):
        raise ValueError("side is in or out")
    if "open" in options:  # LAMMPS then matches every atom, whatever the side
        return regions.Block((-np.inf,) * 3, (np.inf,) * 3)
    region: Region
    if members:
        region = regions.Combination(tuple(members), intersect=style == "intersect")
    else:
        spacings = lengths.spacings(options.get("units"))
        region = _Reader(words[1 : size + 1], lengths, spacings, style).shape()
    return regions.Outside(region) if options.get("side") == "out" else region


@record
class _Reader:
    words: Sequence[str]
    lengths: LengthScale
    scale: Sequence[float]
    style: str

    def shape(self) -> Region:
        if self.style in ("cylinder", "cone"):
            return self._cone()
        if self.style == "sphere":
            return regions.Sphere(self._point(0), self._size(3, 0))
        if self.style == "ellipsoid":
            depth = self._size(5, 2) if self.lengths.dim == 3 else np.inf
            if not all(axes := (self._size(3, 0), self._size(4, 1), depth)):
                raise ValueError("its semi-axes must be positive")
            return regions.Ellipsoid(self._point(0), axes)
        if self.style == "plane":
            if not any(self._point(3)):
                raise ValueError("its normal is zero")
            return regions.Plane(self._point(0), self._point(3))
        (x0, x1), (y0, y1), (z0, z1) = (self._bounds(2 * axis, axis) for axis in range(3))
        if self.style == "block":
            return regions.Block((x0, y0, z0), (x1, y1, z1))
        tilts = (self._length(6, 0), self._length(7, 0), self._length(8, 1))
        return regions.Prism((x0, y0, z0), (x1, y1, z1), tilts)

    def _cone(self) -> Region:
        if self.words[0] not in ("x", "y", "z"):
            raise ValueError("its axis is x, y or z")
        axis = "xyz".index(self.words[0])
        first, second = (other for other in range(3) if other != axis)
        last = 4 if self.style == "cone" else 3
        return regions.Cone(
            axis,
            centre=(self._length(1, first), self._length(2, second)),
            radii=(self._size(3, first), self._size(last, first)),
            ends=self._bounds(last + 1, axis),
        )

    def _length(self, place: int, axis: int) -> float:
        return _number(self.words[place]) * self.scale[axis]

    def _size(self, place: int, axis: int) -> float:
        if (size := self._length(place, axis)) < 0:
            raise ValueError("a radius is negative")
        return size

    def _point(self, place: int) -> regions.Point:
        return self._length(place, 0), self._length(place + 1, 1), self._length(place + 2, 2)

    def _bounds(self, place: int, axis: int) -> tuple[float, float]:
        low, high = self._bound(place, axis, 0), self._bound(place + 1, axis, 1)
        if low > high or (low == high and self.style != "block"):
            raise ValueError(f"its bounds along {'xyz'[axis]} are not in order")
        return low, high

    def _bound(self, place: int, axis: int, upper: int) -> float:
        word = self.words[place].upper().lstrip("+-")
        if word == "INF":
            return _INFINITY if upper else -_INFINITY
        if word != "EDGE":
            return self._length(place, axis)
        box = self.lengths.box()
        # A prism's EDGE is the box's own bound, so that with the box's tilts it is the box.
        corners = (box.origin, box.origin + box.lengths) if self.style == "prism" else box.bounds()
        return float(corners[upper][0, axis])
