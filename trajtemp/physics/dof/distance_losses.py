"""What fixed distances take from each atom, by compiled loops. projector.py has the theory.

Rigid triangles such as water have a closed form. The other distances are eliminated one by one, in
the order that their Network has found.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Array, Floats, Ints
from trajtemp.core.box import Box
from trajtemp.physics.dof.projector import Distances, Network

_NO_CELLS = np.zeros(0, dtype=np.int64)
_SCALE = 7  # the place among the arrays of one with a value for each distance outside triangles
_MOST_STEPS = 10**7  # for a frame, beyond which sparse matrices are quicker


def loop_arrays(pairs: Ints, masses: Floats, fragment: Ints) -> tuple[Array, ...] | None:
    """Return what the loops need, or None if the distances are too tangled for them.

    ``fragment`` (N,) numbers the sets of atoms that the (k, 2) ``pairs`` join.
    """
    sizes = np.bincount(fragment)
    is_triangle = (sizes == 3) & (np.bincount(fragment[pairs[:, 0]], minlength=len(sizes)) == 3)
    corners = np.flatnonzero(is_triangle[fragment])
    corners = corners[np.argsort(fragment[corners], kind="stable")]
    network = Network(pairs[~is_triangle[fragment[pairs[:, 0]]]], masses)
    if network.pattern.cores:
        return None
    arrays = (masses, corners, network.ends, network.first, network.second, network.shared)
    arrays_of_rest = (network.inverse_mass, network.scale, network.coupling)
    return tuple(map(np.ascontiguousarray, (*arrays, *arrays_of_rest, *network.pattern.in_turn())))


class CompiledDistances:
    """Stands for Distances, which is made only for what the loops cannot do."""

    def __init__(
        self,
        arrays: tuple[Array, ...],
        network: Callable[[], Network],
        positions: Floats,
        box: Box,
    ) -> None:
        self._arrays = arrays
        self._network = network
        self._positions = positions
        self._box = box

    @cached_property
    def _general(self) -> Distances:
        return Distances(self._network(), self._positions, self._box)

    def add_lost(self, lost: Floats) -> None:
        """It must be the first to add to ``lost``."""
        if not self._run(_NO_CELLS, lost.T):
            lost[:] = 0
            self._general.add_lost(lost)

    def blocked(self, cells: Ints, size: int, fields: Sequence[Floats]) -> Floats:
        """The loops take a uniform velocity along an axis, and go through the cells one by one."""
        along_axes = all(field.ndim == 1 and np.count_nonzero(field) == 1 for field in fields)
        steps = size // len(self._box.origin) * len(self._arrays[_SCALE])
        if along_axes and steps < _MOST_STEPS and self._run(cells, by_axis := np.zeros((3, size))):
            return np.asarray(by_axis.T @ np.square(fields).T)
        return self._general.blocked(cells, size, fields)

    def _run(self, cells: Ints, out: Floats) -> bool:
        assert compiled.native
        positions = np.ascontiguousarray(self._positions.T, dtype=np.float64)
        table = self._box.table()
        return bool(compiled.native.distance_losses(table, positions, cells, out, self._arrays))
