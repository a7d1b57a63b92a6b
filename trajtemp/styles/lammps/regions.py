"""The regions of a script, each measured against the lattice and the box that it was made with."""

import numpy as np

from trajtemp.core.errors import InputError, TrajtempError, Unknown, UsageError, known, sentence
from trajtemp.core.frames import Box
from trajtemp.engines.lammps.script.model import Extent, Line, Shape, Spacings
from trajtemp.inputs.opening import read_topology
from trajtemp.physics.regions import Block, Prism, Region
from trajtemp.styles.base import Space
from trajtemp.styles.regions import LengthScale, region_of


def script_region(shape: Shape | Unknown, space: Space) -> Region:
    shape = known(shape)
    members = [script_region(member, space) for member in shape.members]
    scale = script_scale(shape.line, shape.lattice, shape.box, space)
    try:
        return region_of(shape.words, scale, members)
    except ValueError as error:
        raise wrong_words(shape.line, error) from None


def script_scale(line: Line, lattice: Spacings | Unknown, box: Extent, space: Space) -> LengthScale:
    def spacings() -> Spacings:
        if lattice == (1, 1, 1) and not space.has_script:
            space.warn(
                f"{line.where} is in lattice units, and with no lattice the spacing is 1. "
                "Give --lattice, or add `units box`"
            )
        return known(lattice)

    extent = None if line.from_command_line else box
    return LengthScale(spacings, lambda: _box(extent, space), in_lattice_units=True, dim=space.dim)


def _box(extent: Extent, space: Space) -> Box:
    extent = known(extent)
    if isinstance(extent, str):
        extent = read_topology(extent, space.atom_style).box
    if not isinstance(extent, Shape):
        return extent or space.box()
    region = script_region(extent, space)
    if not isinstance(region, Block | Prism):
        cause = "EDGE is read only for a box made from a block or prism"
        raise extent.line.unknown(cause, "Give a number.")
    edges = np.diag(np.subtract(region.high, region.low))
    if isinstance(region, Prism):
        edges[[1, 2, 2], [0, 0, 1]] = region.tilts
    return Box.single(np.array(region.low), edges)


def wrong_words(line: Line, error: Exception) -> TrajtempError:
    """Blame the usage for a typed line, and the input for a line of a file."""
    message = sentence(f"{line.where}: {error}")
    return UsageError(message) if line.from_command_line else InputError(message)
