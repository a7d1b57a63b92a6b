"""Whether the motion of a changing box counts as velocity, when that comes from positions.

A barostat, and fix deform with `remap x`, move atoms with the box and leave their velocities
alone. With `remap v` the same motion is a flow that the engine's velocities include. Positions
cannot tell.
"""

from collections.abc import Sequence

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import value_of
from trajtemp.physics.bias import Bias
from trajtemp.physics.differences.stencils import AffineRemap, steady_box_rate
from trajtemp.system.system import System
from trajtemp.system.trajectory import OpenTrajectory

_FRAMES = 12


def find_remap(
    system: System, trajectory: OpenTrajectory, biases: Sequence[Bias]
) -> Fact[AffineRemap]:
    """Go by the script. With none, take a steady shear for a flow, and say so."""
    if value_of(system.stated.box_flows) or any(bias.needs_box_rate for bias in biases):
        return Fact(AffineRemap(np.zeros((3, 3), dtype=bool), may_shrink_wrap=False))
    if system.stated.lists_dynamics or not system.conventions.box_may_shear:
        return Fact(AffineRemap(np.ones((3, 3), dtype=bool), may_shrink_wrap=False))
    rate: Floats = np.zeros((3, 3))
    refs, converter = trajectory.sample(_FRAMES), system.converter
    if len(refs) >= 3:
        gaps = np.diff([converter.clock.time(ref) for ref in refs])
        rate = steady_box_rate(converter.boxes(refs), gaps)
    shear = np.tril(rate, -1) != 0
    remap = AffineRemap(~shear, may_shrink_wrap=True)
    if not rate.any():
        return Fact(remap)
    taken = "the box deforms, and its stretching is taken out, as under `remap x`"
    if shear.any():
        taken = "the box deforms, and its shear counts as a flow, as under `remap v`"
    if all(bias.bins.size > 1 for bias in biases):  # the bins remove a flow either way
        return Fact(remap, taken)
    return Fact(remap, warning=f"{taken}. Positions cannot tell; the script as --input can")
