"""A style's bias for plain arrays, with no file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from inspect import Parameter
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import UsageError, listing
from trajtemp.core.frames import ALL_AXES, Box, Frames
from trajtemp.core.provenance import Listener, Provenance
from trajtemp.options.bin_words import BinWords
from trajtemp.options.common import OWN, Rows, Texts
from trajtemp.physics.dof.rules import ExactRule
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.members import Members
from trajtemp.physics.thermal import Thermal
from trajtemp.styles.base import Space, Style
from trajtemp.styles.standard import STYLES


class StyleKeywords(TypedDict, total=False):
    """The styles' own options, for type checkers. A test keeps it equal to their declarations."""

    keep: str
    ramp: str | Iterable[str | float]
    lattice: float | str | Iterable[float] | None
    region: Texts
    intersect: bool | None
    bins: BinWords | None
    subtract: str | None
    out: Rows | None


def _own_parameters(style: type[Style]) -> dict[str, Parameter]:
    own = (one for one in style.options().values() if one.section == OWN and one.flags)
    return {option.name: option.parameter for option in own}


def style_keywords() -> list[Parameter]:
    """Return the own options of all the styles, as optional parameters."""
    every = {name: one for style in STYLES.values() for name, one in _own_parameters(style).items()}
    return [parameter.replace(default=None) for parameter in every.values()]


def _style(name: str, options: Mapping[str, Any]) -> Style:
    if name not in STYLES:
        raise UsageError(f"the style is one of {listing(STYLES)}, not '{name}'.")
    own = _own_parameters(STYLES[name])
    given = {key: value for key, value in options.items() if value is not None}
    required = {key for key, parameter in own.items() if parameter.default is Parameter.empty}
    required |= own.keys() & {"bins"}
    if not required <= given.keys() <= own.keys():
        raise UsageError(
            f"wrong options for the style {name}: it takes {listing(own) or 'none'}, "
            f"and was given {listing(given) or 'none'}."
        )
    return STYLES[name].without_files(**given)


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
    name: str,
    options: Mapping[str, Any],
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
    style = _style(name, options)
    v = np.asarray(velocities, dtype=np.float64)
    if v.ndim != 2 or v.shape[1] not in (2, 3) or not np.isfinite(v).all():
        raise UsageError(f"velocities must be finite, and (n, 3) or (n, 2), not {v.shape}.")
    size, dim = v.shape
    x, y, z = np.resize(periodic, dim).astype(bool).tolist() + [False] * (3 - dim)

    def required(keyword: str, value: ArrayLike | None) -> ArrayLike:
        if value is None:
            raise UsageError(f"the style {name} needs {keyword}.")
        return value

    def the_box() -> Box:
        edges = _edges("box", required("box", box), dim) + np.diag([0, 0, 3 - dim])
        made = Box.single(_padded("origin", origin, (dim,)), edges, (x, y, z))
        if not made.exists:
            raise UsageError("the box has no volume.")
        return made

    space = Space(dim, the_box, Provenance(Listener()).warn)
    measurement = style.measurement(Measurement(ExactRule(dim)), space)
    placed, rate = None, None
    if any(measurement.needs.positions):
        placed = _padded("positions", required("positions", positions), v.shape)
    if measurement.bias.needs_box_rate:
        growth = _edges("box_rate", required("box_rate", box_rate), dim)
        rate = Box.single(_padded("origin_rate", origin_rate, (dim,)), growth, ALL_AXES)
    weights = _shaped("masses", masses, (size,))
    if (weights < 0).any():
        raise UsageError("masses must not be negative.")
    frames = Frames(
        np.array([size]),
        the_box() if measurement.bias.bins.size > 1 or rate else Box.absent(),
        index=np.zeros(1, dtype=np.int64),
        step=np.zeros(1, dtype=np.int64),
        time=np.zeros(1),
        box_rate=rate,
        positions=placed,
        unwrapped=placed,
        velocities=_padded("velocities", v, v.shape),
        masses=weights,
    )
    # For an atom that the style leaves out, the whole velocity is bias: a thermostat leaves it be.
    inside = np.flatnonzero(measurement.selection(frames))
    chosen = frames.take(inside)
    members = Members(chosen, inside, 1, chosen.owner, ungrouped=False)
    values = v.copy()
    values[inside] -= Thermal.of(measurement.bias, members).velocities()[:, :dim]
    return Bias(values)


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
