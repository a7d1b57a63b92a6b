"""From a script's computes to the parts of a measurement: which to take, their styles, and the bins
of compute chunk/atom. Wrong words raise ValueError."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from trajtemp.core import limits
from trajtemp.core.errors import InputError, known, listing, suggest
from trajtemp.core.frames import Box
from trajtemp.engines.lammps.script.model import Compute
from trajtemp.physics.bins.grid import RADIUS, Centre, Division, Grid
from trajtemp.physics.measurement import Measurement
from trajtemp.styles.base import Space
from trajtemp.styles.lammps.regions import wrong_words
from trajtemp.styles.standard import STYLES, Computes

_BY_LAMMPS_NAME = {style.lammps_name: style for style in STYLES.values()}
CHUNK_STYLES = ("temp/chunk", "ave/chunk")
MOTION_STYLES = ("temp/sphere", "temp/asphere", "temp/cs", "temp/drude")
# How many words each style takes
_WORDS = {"bin/1d": 3, "bin/2d": 6, "bin/3d": 9, "bin/sphere": 6, "bin/cylinder": 8}
_WORDS |= {"type": 0, "molecule": 0}
_KEYWORDS = ("region", "nchunk", "limit", "ids", "compress", "discard", "pbc", "units")
_USE_BINS = "Use --bins, --bin-width and --bin-range."


def compute_measurement(compute: Compute, plain: Measurement, space: Space) -> Measurement:
    """Return the ``plain`` measurement, with the parts that a compute's style gives it."""
    compute.line.certain()
    if compute.style not in _BY_LAMMPS_NAME:
        raise compute.line.unknown(
            f"{compute.style} is not supported",
            f"There are {listing([*_BY_LAMMPS_NAME, 'temp/chunk', *MOTION_STYLES], 16)}.",
        )
    style = _BY_LAMMPS_NAME[compute.style]
    try:
        return style.from_lammps(compute, replace(plain, style=style.name), space)
    except ValueError as error:
        raise wrong_words(compute.line, error) from None


def chosen_computes(
    request: Computes, computes: dict[str, Compute], space: Space, why_not: Callable[[Compute], str]
) -> dict[str, Compute]:
    """Return those picked by id, or else the typed computes, or else all of the script's,
    or else its first temperature in chunks, or else the one in its thermo output.

    A compute of another motion that was not named is left out if there is a reason ``why_not``.
    """
    fixes = {name[2:]: one for name, one in computes.items() if one.style == "ave/chunk"}
    listed = {name: one for name, one in computes.items() if one.style != "ave/chunk"}
    listed |= {f"f_{name}" if name in listed else name: one for name, one in fixes.items()}
    computes, every = listed, computes | listed
    for name in request.id:
        if name not in every:
            raise InputError(
                f"{request.input or '-c'} has no temperature compute {name}; "
                f"it has {listing(computes, 30)}.{suggest(name, computes)}"
            )
    if request.id:
        return {name: every[name] for name in request.id}
    if typed := {name: one for name, one in computes.items() if one.line.from_command_line}:
        return typed
    supported, in_chunks = {}, {}
    for name, one in computes.items():
        if one.style in _BY_LAMMPS_NAME:
            supported[name] = one
        elif one.style in CHUNK_STYLES:
            if one.style == "temp/chunk" or "temp" in one.words or one.kinetic_factor:
                in_chunks[name] = one
        elif one.of_fix and not one.in_thermo:
            continue
        elif one.style not in MOTION_STYLES:
            space.warn(f"{one.line.where}: {name} is left out, as {one.style} is not supported")
        elif reason := why_not(one):
            space.warn(f"{one.line.where}: {name} is left out, as it is a {one.style}: {reason}")
        else:
            supported[name] = one
    own = {name: one for name, one in supported.items() if not one.of_fix}
    own.pop("thermo_temp", None)
    if not own and in_chunks:
        name = next((name for name, one in in_chunks.items() if not one.deleted), [*in_chunks][-1])
        own[name] = in_chunks.pop(name)
    if in_chunks:
        space.warn(f"the temperatures in chunks are left out ({listing(in_chunks)}); use --id")
    if own:
        return own
    printed = {name: one for name, one in supported.items() if known(one.in_thermo)}
    return printed or {"thermo_temp": computes["thermo_temp"]}


@dataclass
class ChunkWords:
    style: str
    arguments: tuple[str, ...]
    keywords: dict[str, str] = field(default_factory=dict)
    bounds: dict[int, tuple[str, str]] = field(default_factory=dict)

    def is_on(self, keyword: str) -> bool:
        return self.keywords.get(keyword) in ("yes", "on", "true", "1")


def chunk_words(chunks: Compute) -> ChunkWords:
    chunks.line.certain()
    style, *rest = chunks.words or ("",)
    if style not in _WORDS:
        raise chunks.line.unknown(f"chunks by {style} cannot be known from a dump", _USE_BINS)
    if len(rest) < _WORDS[style]:
        raise ValueError(f"{style} takes {_WORDS[style]} values")
    words, rest = ChunkWords(style, tuple(rest[: _WORDS[style]])), rest[_WORDS[style] :]
    while rest:
        if rest[0] == "bound" and len(rest) > 3:
            words.bounds[_axis(rest[1])], rest = (rest[2], rest[3]), rest[4:]
        elif rest[0] in _KEYWORDS and len(rest) > 1:
            words.keywords[rest[0]], rest = rest[1], rest[2:]
        else:
            raise ValueError(f"'{rest[0]}' is not expected, or lacks its value")
        if words.keywords.get("limit", "0") != "0":
            raise chunks.line.unknown("a limit on the chunks is not followed", _USE_BINS)
    is_spatial = style.startswith("bin")
    if is_spatial and (words.is_on("compress") or words.keywords.get("ids", "every") != "every"):
        raise chunks.line.unknown("`compress` and `ids` are not followed for bins", _USE_BINS)
    return words


def spatial_bins(chunks: Compute, words: ChunkWords, space: Space) -> Grid:
    box, units = space.box(), words.keywords.get("units", "lattice")
    if units not in ("box", "lattice", "reduced"):
        raise ValueError("units are box, lattice or reduced")
    is_round = words.style in ("bin/sphere", "bin/cylinder")
    if box.tilted and (is_round or units != "reduced"):
        cause = "in a tilted box, only slabs in reduced units are read"
        raise chunks.line.unknown(cause, _USE_BINS)
    if is_round and units == "reduced":
        raise chunks.line.unknown("shells in reduced units are not read", _USE_BINS)
    scale = known(chunks.lattice) if units == "lattice" else (1.0, 1.0, 1.0)
    arguments, centre, axis = words.arguments, None, None
    layers = [] if words.style == "bin/sphere" else [arguments[:3]]
    if not is_round:
        layers = [arguments[start : start + 3] for start in range(0, len(arguments), 3)]
    divisions = [_layers(one, words, box, scale) for one in reversed(layers)]
    space.refuse_z(any(one.axis == 2 for one in divisions) and not is_round, "chunk/atom")

    if is_round:
        axis = divisions[0].axis if divisions else None
        across = [one for one in range(3) if one != axis]
        point = np.zeros(3)
        point[across] = [float(word) for word in arguments[-3 - len(across) : -3]]
        centre = Centre(tuple(point * scale), nearest_image=words.is_on("pbc"))
        low, high = (float(word) * scale[across[0]] for word in arguments[-3:-1])
        count, keeps = int(arguments[-1]), not words.is_on("discard")
        if not (0 <= low < high and count > 0):
            raise ValueError("the shells need two rising radii, and a count")
        shells = Division(RADIUS, count, low, (high - low) / count, None, False, keeps, keeps)
        divisions.append(shells)
    if np.prod([float(one.count) for one in divisions]) > limits.BINS:
        raise ValueError(f"it makes over {limits.BINS:,} bins")
    follows_box = units != "reduced" and any(
        {"lower", "upper"} & {*words.bounds.get(_axis(one[0]), ("lower",))} for one in layers
    )
    return Grid(tuple(divisions), centre, axis, are_chunks=True, box=box if follows_box else None)


def _axis(word: str) -> int:
    if word not in ("x", "y", "z"):
        raise ValueError(f"'{word}' is not x, y or z")
    return "xyz".index(word)


def _layers(
    arguments: tuple[str, ...], words: ChunkWords, box: Box, scales: tuple[float, ...]
) -> Division:
    """Edges lie at whole numbers of layers from an origin, and reach just beyond both ends."""
    axis, is_reduced = _axis(arguments[0]), words.keywords.get("units") == "reduced"
    scale, low = scales[axis], 0.0 if is_reduced else float(box.origin[0, axis])
    high = 1.0 if is_reduced else low + float(box.lengths[0, axis])
    lower, upper = words.bounds.get(axis, ("lower", "upper"))
    low = low if lower == "lower" else float(lower) * scale
    high = high if upper == "upper" else float(upper) * scale
    named = {"lower": low, "center": (low + high) / 2, "upper": high}
    origin = named[arguments[1]] if arguments[1] in named else float(arguments[1]) * scale
    width = float(arguments[2]) * scale
    if not (width > 0 and low < high):
        raise ValueError("the layers need a thickness, and bounds that rise")

    start = origin + int((low - origin) * (1 / width)) * width
    end = origin + int((high - origin) * (1 / width)) * width
    if origin >= low and start > low:
        start -= width
    if origin < high and end < high:
        end += width
    discard = words.keywords.get("discard", "mixed")
    keeps_all = discard != "mixed" and not words.is_on("discard")
    return Division(
        axis,
        count=max(int((end - start) / width + 0.5), 1),
        low=start,
        width=width,
        fractional=is_reduced,
        takes_below=keeps_all or (discard == "mixed" and lower == "lower"),
        takes_above=keeps_all,
    )
