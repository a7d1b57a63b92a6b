"""The point that bins are measured from, and the compiled loops for shells around it."""

from dataclasses import replace

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Floats, Ints, ratio, spread
from trajtemp.core.box import ALL_AXES, Axes
from trajtemp.core.errors import InputError
from trajtemp.core.frame import Frames, Needs
from trajtemp.core.record import record
from trajtemp.physics.members import Selection

_LEAST_GATHERED = 0.1  # of the mean of exp(2πi x/L), which is 0 for atoms that fill the box
_SPHERE = 3  # in place of an axis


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
