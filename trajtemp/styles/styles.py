"""From a command's own options to a style, for the shell, Python and LAMMPS's lines alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field
from math import prod
from numbers import Integral
from typing import Any

from trajtemp import limits
from trajtemp.box import Axes, Box
from trajtemp.errors import InputError, UsageError
from trajtemp.options import choice, number, several
from trajtemp.physics import bias as styles
from trajtemp.physics.regions import Combination, Region
from trajtemp.record import record
from trajtemp.styles.parse_region import LengthScale, real, region_of


@record
class Asked:
    """A temperature as it was asked for: a command's name, and its own options."""

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def per_bin(self) -> bool:
        return self.settings.get("out") == "bin"

    def style(self, dim: int, box: Callable[[], Box]) -> styles.Style:
        """``box`` gives the first frame's, for EDGE."""
        return _BUILDERS[self.name](_Context(dim, box), **self.settings)

    def plain_settings(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {str(key): plain(item) for key, item in value.items()}
            if value is None or isinstance(value, bool | str):
                return value
            if hasattr(value, "__len__"):
                return [plain(item) for item in value]
            return (
                int(value)
                if isinstance(value, Integral)
                else value
                if isinstance(value, float)
                else str(value)
            )

        return {name: plain(value) for name, value in self.settings.items()}


@record
class _Context:
    dim: int
    box: Callable[[], Box]

    def in_plane(self, axes: Sequence[bool], what: str) -> None:
        if self.dim == 2 and axes[2]:
            raise InputError(f"the run is 2D, so {what} cannot include z. Leave z out.")


def lattice_of(value: Any) -> tuple[float, float, float] | None:
    if value is None:
        return None
    sizes = [number("lattice", size) for size in _words(value)]
    if len(sizes) not in (1, 3) or min(sizes) <= 0:
        raise UsageError("--lattice takes one positive spacing, or three as AX,AY,AZ.")
    x, y, z = sizes * (3 // len(sizes))
    return x, y, z


def _words(value: Any) -> list[str]:
    return " ".join(map(str, several(value))).replace(",", " ").split()


def _axes(name: str, value: Any) -> Axes:
    letters = "".join(_words(value))
    if letters != "none" and (
        set(letters) - set("xyz") or len(set(letters)) < len(letters) or not letters
    ):
        raise UsageError(f"--{name} takes axes, such as x or yz, or none; not '{letters}'.")
    return "x" in letters, "y" in letters, "z" in letters


def _partial(context: _Context, keep: Any) -> styles.Style:
    axes = _axes("keep", keep)
    context.in_plane(axes, "--keep")
    return styles.Partial(keep=axes)


def _ramp(context: _Context, ramp: Any, lattice: Any = None) -> styles.Style:
    try:
        component, first, last, coordinate, low, high = _words(ramp)
        along, axis = ["vx", "vy", "vz"].index(component), ["x", "y", "z"].index(coordinate)
        speeds, planes = (real(first), real(last)), (real(low), real(high))
    except ValueError:
        raise UsageError("--ramp takes VDIM VLO VHI DIM CLO CHI, as in vx 0 8 y 2 12.") from None
    if planes[0] == planes[1]:
        raise UsageError("--ramp needs two different coordinates to rise between.")
    context.in_plane((False, False, 2 in (along, axis)), "--ramp")
    scale = lattice_of(lattice) or (1.0, 1.0, 1.0)
    return styles.Ramp(
        component=along,
        speeds=(speeds[0] * scale[along], speeds[1] * scale[along]),
        axis=axis,
        planes=(planes[0] * scale[axis], planes[1] * scale[axis]),
    )


def _region(
    context: _Context, region: Any, intersect: bool = False, lattice: Any = None
) -> styles.Style:
    def spacings() -> Sequence[float]:
        if (sizes := lattice_of(lattice)) is None:
            raise ValueError("`units lattice` needs --lattice")
        return sizes

    def parsed(text: Any) -> Region:
        try:
            return text if isinstance(text, Region) else region_of(str(text).split(), ruler)
        except ValueError as error:
            raise UsageError(
                f"--region '{text}': {str(error).rstrip('.')}.".replace("?.", "?")
            ) from None

    ruler = LengthScale(spacings, context.box, lattice is not None, context.dim)
    members = tuple(map(parsed, several(region)))
    if not members:
        raise UsageError("--region is needed, as in 'sphere 0 0 0 5'.")
    return styles.InRegion(region=Combination(members, intersect) if members[1:] else members[0])


def _profile(
    context: _Context, bins: Any, subtract: Any = None, out: str = "tensor"
) -> styles.Style:
    choice("out", out, ("tensor", "bin"))
    words = ["".join(bins), *map(str, bins.values())] if isinstance(bins, Mapping) else _words(bins)
    axes, *sizes = words or [""]
    valid = sizes and not set(axes) - set("xyz") and len(set(axes)) == len(axes) == len(sizes)
    if not valid or not all(size.isdecimal() and int(size) for size in sizes):
        raise UsageError("--bins takes axes and a count for each, as in x 10 or xy 4 5.")
    x, y, z = (int(dict(zip(axes, sizes, strict=True)).get(axis, 1)) for axis in "xyz")
    if prod((x, y, z)) > limits.BINS:
        raise UsageError(f"--bins makes {x * y * z:,} bins, and the limit is {limits.BINS:,}.")
    removed = (True, True, context.dim == 3) if subtract is None else _axes("subtract", subtract)
    context.in_plane((False, False, z > 1), "--bins")
    context.in_plane(removed, "--subtract")
    return styles.Profile(shape=(x, y, z), subtract=removed)


_BUILDERS: dict[str, Callable[..., styles.Style]] = {
    "temp": lambda _: styles.Style(),
    "com": lambda _: styles.CentreOfMass(),
    "rotate": lambda _: styles.Rotate(),
    "deform": lambda _: styles.Deform(),
    "partial": _partial,
    "ramp": _ramp,
    "region": _region,
    "profile": _profile,
}
STYLE_NAMES = tuple(_BUILDERS)
