"""From --bins and its kin to the bins of a measurement."""

import math
from dataclasses import replace

from trajtemp.core import limits
from trajtemp.core.errors import InputError, UsageError
from trajtemp.core.frames import Box
from trajtemp.options.table import BinOptions
from trajtemp.physics.bins.derived_bins import Folded
from trajtemp.physics.bins.grid import LETTERS, RADIUS, Centre, Division, Grid, half_width
from trajtemp.physics.bins.partitions import Bins, Slabs
from trajtemp.physics.measurement import Measurement
from trajtemp.physics.members import Selection
from trajtemp.styles.base import Space

_SLACK = 1e-6  # of a bin, by which a box may exceed a whole number of them


def with_rows(measurement: Measurement, bins: Bins, options: BinOptions) -> Measurement:
    """Give a measurement a row for each bin, or one for the atoms in all."""
    if options.out == "tensor" and not (options.fit or options.fold):
        within = None if bins is measurement.bias.bins else bins
        return replace(measurement, partition=replace(measurement.partition, within=within))
    if options.fold:
        bins = _folded(bins, options)
    return replace(measurement, partition=replace(measurement.partition, bins=bins))


def bins_of(options: BinOptions, space: Space) -> Bins:
    counts = options.bins or {}
    space.refuse_z(counts.get("z", 1) > 1, "--bins")
    space.refuse_z("z" in options.bin_width, "--bin-width")
    space.refuse_z("z" in options.bin_range, "--bin-range")
    if not (options.bin_width or options.bin_range or options.center is not None):
        space.box()  # refuses if it is not known where the bins would be
        return Slabs((counts.get("x", 1), counts.get("y", 1), counts.get("z", 1)))

    box = space.box() if options.center is None or space.extent is None else space.extent
    letters = [name for name in "rxyz"[: space.dim + 1] if name in options.binned_axes]
    axis = _cylinder_axis(options, letters, box, space.dim) if "r" in letters else None
    divisions = []
    for name in letters:
        if name == "r":
            divisions.append(_shells(options, box, [a for a in range(space.dim) if a != axis]))
        else:
            along = LETTERS.index(name) if axis is None else axis
            divisions.append(_slabs(options, name, along, box))
    if (total := math.prod(one.count for one in divisions)) > limits.BINS:
        raise UsageError(f"--bin-width makes {total:,} bins, and the limit is {limits.BINS:,}.")
    covers = not options.bin_range and "r" not in letters and bool(options.bin_width)
    centre = _centre(options, divisions, axis, space)
    return Grid(tuple(divisions), centre, axis, expects_all=covers)


def _centre(
    options: BinOptions, divisions: list[Division], axis: int | None, space: Space
) -> Centre | None:
    if options.center is None:
        return None
    used = {one.axis for one in divisions}
    if RADIUS in used:
        used |= set(range(space.dim)) - {axis}
    axes = 0 in used, 1 in used, 2 in used
    if isinstance(options.center, str):
        assert space.selector
        return Centre(selection=Selection().narrowed(space.selector(options.center)), axes=axes)
    if len(options.center) < space.dim:
        raise UsageError("the run is 3D, so --center takes three numbers, X Y Z.")
    return Centre(point=(*options.center, 0.0)[:3], axes=axes)


def _cylinder_axis(options: BinOptions, letters: list[str], box: Box, dim: int) -> int | None:
    """Return None for spheres. In 2D, shells are rings about z."""
    name = options.axis or "".join(letters[1:])
    if dim == 2 and name not in ("", "z"):
        raise InputError("the run is 2D, so shells are rings. Leave out --axis, and divide only r.")
    if dim == 2 or not name:
        return 2 if dim == 2 else None
    axis = LETTERS.index(name)
    if box.periodic[axis] and abs(box.edges[0, axis, :axis]).sum() > 0:
        raise InputError(
            f"the box is tilted, so a cylinder along {name} does not meet its own periodic image. "
            "Choose an --axis along one of the box's edges."
        )
    return axis


def _spanning(options: BinOptions, name: str, axis: int, low: float, high: float) -> Division:
    if name in options.bin_width:
        width = options.bin_width[name]
        count = max(math.ceil((high - low) / width - _SLACK), 1)
        overhangs = count - (high - low) / width > _SLACK
        return Division(axis, count, low, width, cut=high if overhangs else None)
    count = (options.bins or {}).get(name, 1)
    return Division(axis, count, low, (high - low) / count)


def _shells(options: BinOptions, box: Box, across: list[int]) -> Division:
    periodic = [axis for axis in across if box.periodic[axis]]
    half = float(half_width(box, periodic or across)[0]) if box.exists else None
    if "r" not in options.bin_range:
        if half is None:
            raise InputError("there is no box to size the shells by. Give --bin-range r 0 RADIUS.")
        if width := options.bin_width.get("r"):
            half = max(math.floor(half / width + _SLACK) * width, min(width, half))
        return _spanning(options, "r", RADIUS, 0.0, half)
    low, high = options.bin_range["r"]
    if half and periodic and high > half * (1 + _SLACK):
        raise InputError(
            f"--bin-range r reaches past half the periodic box, {half:.6g}, where the shells would "
            "overlap their images. Lower it."
        )
    return _spanning(options, "r", RADIUS, low, high)


def _slabs(options: BinOptions, name: str, axis: int, box: Box) -> Division:
    length, is_centred = float(box.lengths[0, axis]), options.center is not None
    if name in options.bin_range:
        low, high = options.bin_range[name]
        division = _spanning(options, name, axis, low, high)
        return replace(division, wraps_from_low=high - low <= length)
    if not box.exists or (is_centred and not box.periodic[axis]):
        raise InputError(
            f"{LETTERS[axis]} is not periodic, "
            f"so bins about --center need --bin-range {name} LO HI."
        )
    if name not in options.bin_width:
        count, low = (options.bins or {})[name], -0.5 if is_centred else 0.0
        return Division(
            axis, count, low, 1 / count, fractional=True, takes_below=True, takes_above=True
        )
    low, high = float(box.origin[0, axis]), float(box.origin[0, axis]) + length
    if is_centred:  # an edge lies at the centre
        width = options.bin_width[name]
        high = math.ceil(length / 2 / width - _SLACK) * width
        low = -high
    return replace(_spanning(options, name, axis, low, high), cut=None)


def _folded(bins: Bins, options: BinOptions) -> Bins:
    if not bins.divided:
        raise UsageError("--fold needs two bins or more.")
    ((name, width),) = options.bin_width.items() or [("", 0.0)]
    if width and (options.center is None or name in options.bin_range):
        assert isinstance(bins, Grid)
        if name not in options.bin_range or any(one.cut for one in bins.divisions):
            raise UsageError(
                "--fold needs bins that are each other's mirror images. "
                "Give --center, or a --bin-range that --bin-width divides."
            )
    return Folded(bins, upper=options.center is not None)
