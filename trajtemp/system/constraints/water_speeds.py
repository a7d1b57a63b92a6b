"""Telling rigid water from flexible water by its velocities alone, where there are no positions.

A hydrogen atom of rigid water has 1.6 degrees of freedom and the oxygen 2.8, so that its mean
kinetic energy is 0.57 of the oxygen's. With only its bonds fixed that is about 0.72, and with none
it is 1.
"""

from contextlib import suppress
from itertools import islice

import numpy as np

from trajtemp.core.errors import InputError
from trajtemp.core.frame import EVERYTHING
from trajtemp.system.atoms.bonds import BondGraph
from trajtemp.system.converter import Converter
from trajtemp.system.trajectory import OpenTrajectory

_RIGID, _FLEXIBLE, _MARGIN = 0.567, 1.0, 0.06
_LIGHT_WATER = 1.008 / 15.999  # the ratio of masses for which those hold
_WATERS = 3000  # over the frames, which gives the ratio to 2%
_FRAMES = 200


def water_is_rigid(
    trajectory: OpenTrajectory, converter: Converter, bonds: BondGraph
) -> bool | None:
    """Return None if that is unclear, or if other bonds may have been constrained too."""
    waters = bonds.waters
    if not len(waters) or len(bonds.pairs) > 2 * len(waters) or bonds.unbonded_hydrogens:
        return None
    masses = bonds.masses[waters]
    if not np.allclose(masses[:, ::2] / masses[:, 1:2], _LIGHT_WATER, rtol=0.02):
        return None
    energies, count = np.zeros(3), 0
    with suppress(InputError):  # it is raised again if that frame is used
        for ref in islice(trajectory.ahead(), _FRAMES):
            if count >= _WATERS:
                break
            if ref.step == 0 or not all(ref.layout.velocities):  # they may not be constrained yet
                continue
            trajectory.fetch(ref)
            frame = converter.frames([ref], EVERYTHING)
            if frame.atoms is None:
                return None
            velocities = frame.by_atom(frame.v, len(bonds.masses))[waters]
            energies += (masses * (velocities**2).sum(axis=2)).sum(axis=0)
            count += len(waters)
    if count < _WATERS / 5 or not energies.min() > 0:
        return None
    share = (energies[0] + energies[2]) / 2 / energies[1]
    if abs(share - _RIGID) < _MARGIN:
        return True
    return False if abs(share - _FLEXIBLE) < 2 * _MARGIN else None
