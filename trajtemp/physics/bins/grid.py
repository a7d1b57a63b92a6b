"""Bins that are not just fractions of the box: fixed slabs, and spherical or cylindrical shells
about a centre. The compiled loops for shells come last."""

from dataclasses import replace
from math import prod

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Array, Floats, Ints, ratio, spread, vectors
from trajtemp.core.errors import InputError
from trajtemp.core.frames import ALL_AXES, Axes, Box, Frames, Needs
from trajtemp.core.record import record
from trajtemp.physics.bins.partitions import Bins
from trajtemp.physics.members import Selection

_LEAST_GATHERED = 0.1  # of the mean of exp(2πi x/L), which is 0 for atoms that fill the box
_SPHERE = 3  # in place of an axis
RADIUS = 3  # as an axis, after x, y and z
LETTERS = "xyzr"
_TINY = 1e-150  # in place of a radius of 0


@record
class Centre:
    """A fixed ``point``, or else the centre of mass of a ``selection``, which is followed through
    periodic faces. Only its components along the ``axes`` matter."""

    point: tuple[float, ...] | None = None
    selection: Selection | None = None
    axes: Axes = ALL_AXES
    nearest_image: bool = True  # if not, atoms are taken where they lie in the box

    @property
    def needs(self) -> Needs:
        return Needs(self.axes) | (self.selection.needs if self.selection else Needs())

    def added_to(self, frames: Frames) -> Frames:
        """Return the frames with their centres, unless they have them."""
        return replace(frames, centre=self._of(frames)) if frames.centre is None else frames

    def with_offsets(self, frames: Frames) -> Frames:
        assert frames.centre is not None
        box, counts, centre = frames.box, frames.counts, spread(frames.centre, frames.counts)
        if self.nearest_image:
            return replace(frames, offsets=box.shortest(frames.x - centre, counts))
        return replace(frames, offsets=box.wrap(frames.x, counts) - centre)

    def _of(self, frames: Frames) -> Floats:
        if self.selection is None:
            return np.tile(np.array(self.point, dtype=np.float64), (len(frames), 1))
        if self.selection.selectors:
            frames = frames.take(np.flatnonzero(self.selection(frames)))
        mass = frames.totals(frames.m)
        if not (mass > 0).all():
            place = frames.place(int((mass > 0).argmin()))
            raise InputError(
                f"{place}: the centre's atoms are gone, or have no mass. Choose others."
            )
        centre = self._on_circles(frames, mass)
        for _ in range(2):  # the first moves it enough to change the nearest image of a few
            offsets = frames.box.shortest(frames.x - spread(centre, frames.counts), frames.counts)
            moments = np.stack([frames.totals(frames.m * one) for one in offsets.T], axis=1)
            centre = centre + moments / mass[:, None]
        return centre

    def _on_circles(self, frames: Frames, mass: Floats) -> Floats:
        """Find the centre roughly, as a mean of angles, which no periodic face disturbs."""
        box, middle = frames.box, np.full((len(frames), 3), 0.5)
        if not box.exists:
            return np.zeros_like(middle)
        fractions = box.fractions(frames.x, frames.counts)
        for axis in np.flatnonzero(np.logical_and(box.periodic, self.axes)):
            angles = (2 * np.pi * fractions[:, axis]).astype(np.float32)
            cosine, sine = (frames.totals(frames.m * wave(angles)) for wave in (np.cos, np.sin))
            if (is_spread := ratio(np.hypot(cosine, sine), mass) < _LEAST_GATHERED).any():
                raise InputError(
                    f"{frames.place(int(is_spread.argmax()))}: the centre's atoms fill the box "
                    f"along {'xyz'[axis]}, so they have no centre. Choose fewer, or give a point."
                )
            middle[:, axis] = np.arctan2(sine, cosine) / (2 * np.pi) % 1
        return box.positions(middle, np.ones(len(frames), dtype=np.int64))


@record
class Division:
    """Equal bins along one coordinate. In a tilted box they are parallel to its faces, and the
    coordinate runs along its edge, as x does from xlo to xhi."""

    axis: int
    count: int
    low: float
    width: float
    cut: float | None = None  # where the last bin ends, if that is early
    fractional: bool = False  # whether those are parts of the box's length
    takes_below: bool = False  # whether the first bin takes the atoms before it
    takes_above: bool = False
    wraps_from_low: bool = False  # whether a period starts there, and not at the box's face

    @property
    def edges(self) -> Floats:
        edges = self.low + self.width * np.arange(self.count + 1)
        return edges if self.cut is None else edges.clip(max=self.cut)


@record
class Grid(Bins):
    """The first of the ``divisions`` runs fastest. Shells are spheres, or cylinders about a line
    along ``axis``; in 2D, that is z."""

    divisions: tuple[Division, ...]
    centre: Centre | None = None
    axis: int | None = None
    # LAMMPS gives a bin that overhangs its whole volume, and measures only r from the centre.
    are_chunks: bool = False
    expects_all: bool = False  # whether the bins were meant to cover the box
    box: Box | None = None  # if they are right only while the box is this one

    @property
    def has_outside(self) -> bool:
        return not all(one.takes_below and one.takes_above for one in self.divisions)

    @property
    def shown(self) -> int:
        return prod(one.count for one in self.divisions)

    @property
    def _is_relative(self) -> bool:
        return self.centre is not None and not self.are_chunks

    @property
    def has_shells(self) -> bool:
        return any(one.axis == RADIUS for one in self.divisions)

    @property
    def coordinates(self) -> str:
        if not self.has_shells:
            return "xyz"
        return "r" + "".join(name for name in self.divided if name != "r")

    @property
    def divided(self) -> dict[str, int]:
        counts = {LETTERS[one.axis]: one.count for one in self.divisions if one.count > 1}
        return {name: counts[name] for name in "rxyz" if name in counts}

    @property
    def needs(self) -> Needs:
        x, y, z = (any(one.axis == axis for one in self.divisions) for axis in range(3))
        return self.centre.needs if self.centre else Needs((x, y, z))

    def prepared(self, frames: Frames) -> Frames:
        if not self.centre:
            return frames
        frames = self.centre.added_to(frames)
        is_plain = self.centre.nearest_image and not frames.box.tilted
        if compiled.native and self.has_shells and is_plain:
            return with_radii(frames, self.axis)
        frames = self.centre.with_offsets(frames)
        if self.has_shells:
            assert frames.offsets is not None
            frames = replace(frames, radii=np.sqrt(self._across(frames.offsets, frames.offsets)))
        return frames

    def cells(self, frames: Frames) -> Ints:
        cells, stride, outside = None, 1, []
        for one in self.divisions:
            coordinate = self._coordinate(one, frames)
            index = coordinate - one.low
            index *= 1 / one.width
            np.floor(index, out=index)
            if not one.takes_below:
                outside.append(index < 0)
            if not one.takes_above:
                outside.append(index >= one.count if one.cut is None else coordinate >= one.cut)
            index.clip(0, one.count - 1, out=index)
            cells = index if cells is None else cells + stride * index
            stride *= one.count
        assert cells is not None
        for flags in outside:
            if flags.any():
                np.maximum(cells, flags * float(self.shown), out=cells)
        return cells.astype(np.int64)

    def _coordinate(self, division: Division, frames: Frames) -> Floats:
        axis, box, counts = division.axis, frames.box, frames.counts
        if axis == RADIUS:
            assert frames.radii is not None
            return frames.radii
        start, length = (spread(one, counts) for one in self._period(division, frames))
        origin, coordinate = spread(box.origin[:, axis], counts), frames.x[:, axis]
        if self._is_relative:
            assert frames.offsets is not None
            origin, coordinate = 0 * origin, frames.offsets[:, axis]
        if box.tilted and not self.has_shells:
            coordinate = self._fractions(frames)[:, axis]
            if not division.fractional:
                coordinate = coordinate * length + origin
        elif division.fractional:
            coordinate = (coordinate - origin) * spread(1 / box.lengths[:, axis], counts)
        if box.periodic[axis] and box.exists:
            outside = np.flatnonzero((coordinate < start) | (coordinate >= start + length))
            if len(outside):
                start, length = (one[outside] if one.ndim else one for one in (start, length))
                coordinate = coordinate.copy()
                coordinate[outside] -= length * np.floor((coordinate[outside] - start) / length)
        return coordinate

    def _fractions(self, frames: Frames) -> Floats:
        box = frames.box
        if frames.offsets is None:
            return box.fractions(frames.x, frames.counts)
        return Box(0 * box.origin, box.edges).fractions(frames.offsets, frames.counts)

    def _period(self, division: Division, frames: Frames) -> tuple[Floats, Floats]:
        """Return where the box starts along a coordinate, and its length, each (F,)."""
        axis, box = division.axis, frames.box
        start, length = box.origin[:, axis], box.lengths[:, axis]
        if self._is_relative:
            assert frames.centre is not None
            start = -length / 2 if box.periodic[axis] else start - frames.centre[:, axis]
        if division.fractional:
            start, length = (start / length if self.centre else 0 * start), np.ones(len(frames))
        if division.wraps_from_low and box.periodic[axis]:
            start = np.full(len(frames), division.low)
        return start, length

    def _across(self, first: Floats, second: Floats) -> Floats:
        """Return the dot product of (n, 3) vectors, without their parts along a cylinder's axis."""
        start, *others = (axis for axis in range(3) if axis != self.axis)
        product = first[:, start] * second[:, start]
        for axis in others:
            product += first[:, axis] * second[:, axis]
        return product

    def directions(self, frames: Frames) -> dict[str, Floats]:
        if frames.offsets is None or frames.radii is None:
            return {}
        outward = frames.offsets / frames.radii.clip(min=_TINY)[:, None]
        if self.axis is None:
            return {"r": outward}
        around, first, second = vectors(frames.size), (self.axis + 1) % 3, (self.axis + 2) % 3
        around[:, first], around[:, second] = -outward[:, second], outward[:, first]
        outward[:, self.axis] = 0
        return {"r": outward, "phi": around}

    def components(self, frames: Frames) -> dict[str, Floats]:
        if frames.offsets is None or frames.radii is None:
            return {}
        offsets, v, radii = frames.offsets, frames.v, frames.radii.clip(min=_TINY)
        found = {"r": self._across(offsets, v) / radii}
        if self.axis is not None:
            a, b = (self.axis + 1) % 3, (self.axis + 2) % 3
            found["phi"] = (offsets[:, a] * v[:, b] - offsets[:, b] * v[:, a]) / radii
        return found

    def _indices(self) -> dict[int, Ints]:
        """Return the index of every bin along each axis, from 0."""
        counts = [one.count for one in reversed(self.divisions)]
        indices = np.indices(counts).reshape(len(counts), -1)[::-1]
        return {one.axis: index for one, index in zip(self.divisions, indices, strict=True)}

    def labels(self) -> dict[str, Array]:
        indices, first = self._indices(), np.zeros(self.shown, dtype=np.int64)
        labels = {f"i{name}": indices.get(LETTERS.index(name), first) for name in self.coordinates}
        return {name: one + 1 for name, one in ({"bin": np.arange(self.shown)} | labels).items()}

    def _bounds(self, frames: Frames) -> dict[int, tuple[Floats, Floats]]:
        """Return the two ends of every bin along each axis, (F, B), in the unit of length."""
        bounds, indices, box = {}, self._indices(), frames.box
        for one in self.divisions:
            edges = np.tile(one.edges, (len(frames), 1))
            ends = [edges[:, :-1], edges[:, 1:]]
            if one.axis != RADIUS and box.exists:
                if not self.are_chunks:
                    start, length = self._period(one, frames)
                    # A bin that is wholly outside keeps its place, with no width.
                    inside = edges.clip(start[:, None], (start + length)[:, None])
                    lower, upper = inside[:, :-1], inside[:, 1:]
                    middle = edges[:, 1:] - one.width / 2
                    ends = [np.where(upper > lower, end, middle) for end in (lower, upper)]
                if one.fractional:
                    origin = 0 if self.centre else box.origin[:, [one.axis]]
                    ends = [origin + end * box.lengths[:, [one.axis]] for end in ends]
            bounds[one.axis] = ends[0][:, indices[one.axis]], ends[1][:, indices[one.axis]]
        return bounds

    def centres(self, frames: Frames) -> Floats:
        box, centres = frames.box, np.zeros((len(frames), self.shown, 3))
        middles = {axis: (low + high) / 2 for axis, (low, high) in self._bounds(frames).items()}
        if self.has_shells:
            for column, name in enumerate(self.coordinates):
                centres[..., column] = middles[LETTERS.index(name)]
            return centres
        origin = 0 * box.origin if self.centre else box.origin
        if not self.centre:
            centres += (origin + box.lengths / 2)[:, None]
        for axis, middle in middles.items():
            centres[..., axis] = middle
        if not box.tilted:
            return centres
        fractions = (centres - origin[:, None]) / box.lengths[:, None]
        return np.asarray(origin[:, None] + fractions @ box.edges)

    def volumes(self, frames: Frames, dim: int) -> Floats:
        bounds, box = self._bounds(frames), frames.box
        volumes, spanned = np.ones((len(frames), self.shown)), list(range(dim))
        if self.has_shells:
            inner, outer = bounds[RADIUS]
            if self.axis is None:
                return np.asarray(4 / 3 * np.pi * (outer**3 - inner**3))
            volumes, spanned = np.pi * (outer**2 - inner**2), [self.axis] if dim == 3 else []
        for axis in spanned:
            low, high = bounds.get(axis, (0.0, box.lengths[:, [axis]]))
            volumes = volumes * (high - low)
        return volumes


def half_width(box: Box, axes: list[int]) -> Floats:
    """Return half the least distance between opposite faces among some axes, (F,)."""
    return np.asarray(0.5 / np.linalg.norm(box.inverse[:, :, axes], axis=1).max(axis=1))


def _by_component(values: Floats | None) -> Floats:
    assert values is not None
    return np.ascontiguousarray(values.T, dtype=np.float64)


def with_radii(frames: Frames, axis: int | None) -> Frames:
    """Add the offsets and radii about the frames' centres, in a box with no tilt."""
    assert compiled.native
    offsets, radii = np.empty((3, frames.size)), np.empty(frames.size)
    compiled.native.shell_offsets(
        _by_component(frames.x),
        np.ascontiguousarray(frames.counts, dtype=np.int64),
        np.ascontiguousarray(frames.centre, dtype=np.float64),
        np.ascontiguousarray(frames.box.lengths * frames.box.periodic, dtype=np.float64),
        _SPHERE if axis is None else axis,
        offsets,
        radii,
    )
    return replace(frames, offsets=offsets.T, radii=radii)


def fitted_flow(frames: Frames, *, cells: Ints, size: int, axis: int | None) -> Floats:
    """Return the flow of ShellFlow, (n, 3), by the compiled loop."""
    assert compiled.native
    assert not len(cells) or 0 <= cells.min() <= cells.max() < size
    flow = np.empty((3, frames.size))
    compiled.native.shell_flow(
        *map(_by_component, (frames.offsets, frames.radii, frames.v, frames.m)),
        np.ascontiguousarray(cells, dtype=np.int64),
        size,
        _SPHERE if axis is None else axis,
        flow,
    )
    return flow.T
