"""The columns of a dump that hold the sizes, orientations and spins of particles."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.options.motion_words import SPIN_COLUMNS


def spin_fields(
    wanted: Mapping[str, str], read: Sequence[str], column: Callable[[str], Floats]
) -> dict[str, Any]:
    """Return fields of Frames, from the dump's own name for each of LAMMPS's that is ``wanted``.

    A component that is not wanted is 0. A quantity with one that was not ``read`` is left out.
    """

    def stacked(quantity: str) -> Floats | None:
        names = [wanted.get(name) for name in SPIN_COLUMNS[quantity]]
        given = [name for name in names if name]
        if not given or not set(given) <= set(read):
            return None
        return np.array([column(name) if name else 0 * column(given[0]) for name in names]).T

    semi_axes = None
    for quantity, factor in (("shape", 0.5), ("radius", 1.0), ("diameter", 0.5)):
        if (sizes := stacked(quantity)) is not None:
            semi_axes = sizes * np.full(3, factor)
    return {
        "semi_axes": semi_axes,
        "orientations": stacked("quat"),
        "angular_velocities": stacked("omega"),
        "angular_momenta": stacked("angmom"),
    }
