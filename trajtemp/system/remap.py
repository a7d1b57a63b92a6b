"""Whether the motion of a changing box counts as velocity, when that comes from positions.

A barostat, and fix deform with `remap x`, carry atoms along and leave their velocities alone. With
`remap v` the same motion is a flow that the engine's velocities include. Positions cannot tell.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from trajtemp.arrays import Floats, Mask
from trajtemp.box import Box
from trajtemp.physics.bias import Profile, Style
from trajtemp.physics.differences import AffineRemap, box_velocity
from trajtemp.system.system import System

_FRAMES = 12
_STEADY = 0.02  # the scatter of a rate, below which it is driven and not a barostat's


def carrying(system: System, styles: Sequence[Style]) -> AffineRemap:
    """Go by the script. With none, take a steady shear for a flow, and say so."""
    keep_flow = any(style.needs_box_rate for style in styles)
    deforms = [fix for fix in system.setting.fixes if fix[0].startswith("deform")]
    if keep_flow or any(
        ("remap", kind) in pairwise(fix) for fix in deforms for kind in ("v", "none")
    ):
        return AffineRemap(np.zeros((3, 3), dtype=bool), doubtful=False)
    everything = np.ones((3, 3), dtype=bool)
    if system.setting.runs or not system.is_lammps:
        return AffineRemap(everything, doubtful=False)
    rate = _driven_rate(system)
    shear: Mask = np.tril(rate, -1) != 0
    if rate.any():
        taken = "shear counts as a flow" if shear.any() else "stretching is taken out"
        message = (
            f"the box deforms, and its {taken}, as under `remap {'v' if shear.any() else 'x'}`"
        )
        if all(isinstance(style, Profile) for style in styles):
            system.account.note("box", message)
        else:
            system.account.warn(f"{message}. Positions cannot tell; the script as --input can")
    return AffineRemap(~shear, doubtful=True)


def _driven_rate(system: System) -> Floats:
    """Return the rate of each component of the edges that changes steadily in the first frames."""
    entries = system.source.sample(_FRAMES)
    if len(entries) < 3:
        return np.zeros((3, 3))
    boxes = system.loader.box(system.file, Box.join([entry.file.box(entry) for entry in entries]))
    gaps = np.diff([system.clock.time(entry) for entry in entries])
    rates = box_velocity(boxes[:-1], boxes[1:], np.where(gaps > 0, gaps, np.inf)).edges
    mean = rates.mean(axis=0)
    rounding = 2e-7 * np.abs(boxes.edges).max() / np.abs(gaps).mean()
    steady = (rates.std(axis=0) < _STEADY * np.abs(mean) + rounding) & (np.abs(mean) > rounding)
    return np.where(steady, mean, 0.0)
