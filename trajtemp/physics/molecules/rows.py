"""Adding up the motion of molecules, or of particles that spin, in the cells of a table."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from trajtemp.core.arrays import Floats, Ints, totals
from trajtemp.core.record import record
from trajtemp.options.motion_words import PAIRS, ROTATION, SHELLS, TRANSLATION, VIBRATION
from trajtemp.physics.differences.stencils import Derivative, Stencil
from trajtemp.physics.dof.rules import DofCount, DofTerms
from trajtemp.physics.molecules.motion import MolecularMotion
from trajtemp.physics.thermal import Thermal

_PLACES = {TRANSLATION: 0, ROTATION: 1, VIBRATION: 2, PAIRS: 0, SHELLS: 2}  # in Energies
_STRAIN = 3


def by_cell(values: Floats, cells: Ints, thermal: Thermal) -> Floats:
    """Sum (n, k) values into the sets and bins of a thermal, (S, B, k)."""
    size = len(thermal.moments.mass)
    if not values.any():
        return thermal.by_bin(np.zeros((size, values.shape[1])))
    if size > len(thermal.members.frames):
        return thermal.by_bin(totals(cells, values, size))
    sums, starts = np.zeros((size, values.shape[1])), np.searchsorted(cells, np.arange(size + 1))
    filled = np.diff(starts) > 0  # each frame is one cell, so its rows stand together
    sums[filled] = np.add.reduceat(values.T, starts[:-1][filled], axis=1).T
    return thermal.by_bin(sums)


class MolecularRows:
    """Every kind of the molecules' motion, by cell. ``centres`` has the molecules for members."""

    def __init__(self, motion: MolecularMotion, centres: Thermal) -> None:
        self.motion = motion
        self.centres = centres
        self._tensors: dict[Stencil | None, list[Floats]] = {}

    def _by_cell(self, parts: Sequence[Floats | None] | None, width: int = 3) -> list[Floats]:
        centres = self.centres
        zeros = centres.by_bin(np.zeros((len(centres.moments.mass), width)))
        return [
            zeros if part is None else by_cell(part, centres.cells, centres)
            for part in parts or [None] * 3
        ]

    def tensors(self, derivative: Derivative | None) -> list[Floats]:
        """Return Σ m w_a w_b of each kind, with the frames' velocities or a derivative's."""
        stencil = derivative.stencil if derivative else None
        if stencil not in self._tensors:
            thermal = self.motion.thermal
            if derivative and derivative.velocities is not thermal.members.frames.v:
                thermal = thermal.with_velocities(thermal.members.picked(derivative.velocities))
            self._tensors[stencil] = self._by_cell(self.motion.tensors(thermal), 6)
        return self._tensors[stencil]

    @cached_property
    def rounding_masses(self) -> list[Floats]:
        return self._by_cell(self.motion.rounding_masses())

    @cached_property
    def dof(self) -> list[DofTerms]:
        motion = self.motion
        free = motion.free_dof()
        lost = motion.lost_dof(free)
        moving = free.translation if motion.are_pairs else free.translation - lost.translation
        terms = map(self._by_cell, (free, lost, motion.bias_dof(), motion.extra_dof(moving)))
        kept = np.array(motion.thermal.bias.keep)
        return [DofTerms(*(term * kept for term in kind)) for kind in zip(*terms, strict=True)]


@record
class SomeKinds:
    """The sum of some of the kinds in those rows."""

    rows: MolecularRows
    kinds: Sequence[str]

    def _added(self, parts: list[Floats]) -> Floats:
        """All of a molecule's internal motion includes its strain, as that of its atoms does."""
        places = [_PLACES[kind] for kind in self.kinds]
        if ROTATION in self.kinds and VIBRATION in self.kinds:
            places.append(_STRAIN)
        return np.asarray(np.sum([parts[place] for place in places], axis=0))

    def uncounted(self, derivative: Derivative | None) -> Floats | float:
        """Return the strain, if it belongs to the energy of these kinds and not to their T."""
        if VIBRATION in self.kinds and ROTATION not in self.kinds:
            return self.rows.tensors(derivative)[_STRAIN]
        return 0.0

    def tensor(self, derivative: Derivative | None) -> Floats:
        return self._added(self.rows.tensors(derivative))

    def rounding_mass(self) -> Floats:
        return self._added(self.rows.rounding_masses)

    def dof(self) -> DofCount:
        first, *others = (self.rows.dof[_PLACES[kind]] for kind in self.kinds)
        return DofCount.of_bins(sum(others, first))
