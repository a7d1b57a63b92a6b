"""A style's bias for plain arrays, with no file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trajtemp.arrays import Floats
from trajtemp.box import ALL_AXES, Box
from trajtemp.errors import UsageError
from trajtemp.frame import Frames
from trajtemp.options import choice
from trajtemp.physics.bias import Profile
from trajtemp.physics.thermal import thermal_velocities
from trajtemp.styles.styles import STYLE_NAMES, Asked


@dataclass(frozen=True)
class Bias:
    """The part of each atom's velocity that is not thermal, as made by :func:`trajtemp.bias`.

    ``values`` has the shape of the velocities that it was made from.
    """

    values: Floats

    def remove(self, velocities: ArrayLike) -> Floats:
        """Return the thermal velocities, as a new array."""
        return np.asarray(velocities, dtype=np.float64) - self.values

    def restore(self, thermal: ArrayLike) -> Floats:
        """Return thermal velocities, scaled or not, with the bias put back."""
        return np.asarray(thermal, dtype=np.float64) + self.values


def bias_of(
    asked: Asked,
    *,
    velocities: ArrayLike,
    masses: ArrayLike,
    positions: ArrayLike | None,
    box: ArrayLike | None,
    origin: ArrayLike,
    periodic: Any,
    box_rate: ArrayLike | None,
    origin_rate: ArrayLike,
) -> Bias:
    choice("style", asked.name, STYLE_NAMES)
    v = np.asarray(velocities, dtype=np.float64)
    if v.ndim != 2 or v.shape[1] not in (2, 3) or not np.isfinite(v).all():
        raise UsageError(f"velocities must be finite, and (n, 3) or (n, 2), not {v.shape}.")
    size, dim = v.shape
    x, y, z = np.resize(periodic, dim).astype(bool).tolist() + [False] * (3 - dim)

    def required(name: str, value: ArrayLike | None) -> ArrayLike:
        if value is None:
            raise UsageError(f"the style {asked.name} needs {name}.")
        return value

    def the_box() -> Box:
        edges = _edges("box", required("box", box), dim) + np.diag([0, 0, 3 - dim])
        made = Box.single(_padded("origin", origin, (dim,)), edges, (x, y, z))
        if not made.exists:
            raise UsageError("the box has no volume.")
        return made

    try:
        style = asked.style(dim, the_box)
    except TypeError as error:
        raise UsageError(
            f"wrong options for the style {asked.name}: {str(error).partition('() ')[2]}."
        ) from None
    placed = (
        _padded("positions", required("positions", positions), v.shape)
        if any(style.position_axes)
        else None
    )
    rate = None
    if style.needs_box_rate:
        growth = _edges("box_rate", required("box_rate", box_rate), dim)
        rate = Box.single(_padded("origin_rate", origin_rate, (dim,)), growth, ALL_AXES)
    weights = _shaped("masses", masses, (size,))
    if (weights < 0).any():
        raise UsageError("masses must not be negative.")
    frames = Frames(
        np.array([size]),
        the_box() if isinstance(style, Profile) or rate else Box.absent(),
        index=np.zeros(1, dtype=np.int64),
        step=np.zeros(1, dtype=np.int64),
        time=np.zeros(1),
        box_rate=rate,
        positions=placed,
        unwrapped=placed,
        velocities=_padded("velocities", v, v.shape),
        masses=weights,
    )
    return Bias(v - thermal_velocities(style, frames)[:, :dim])


def _shaped(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    if array.shape not in (shape, ()) or not np.isfinite(array).all():
        raise UsageError(f"{name} must be finite and of shape {shape}, not {array.shape}.")
    return np.broadcast_to(array, shape)


def _padded(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Return vectors with three components."""
    return np.pad(_shaped(name, values, shape), [(0, 0)] * (len(shape) - 1) + [(0, 3 - shape[-1])])


def _edges(name: str, values: ArrayLike, dim: int) -> Floats:
    """Take the lengths of an orthogonal box, or a matrix whose rows are the edges."""
    square = np.ndim(values) == 2
    edges = _shaped(name, values, (dim, dim)) if square else np.diag(_shaped(name, values, (dim,)))
    return np.pad(edges, (0, 3 - dim))
