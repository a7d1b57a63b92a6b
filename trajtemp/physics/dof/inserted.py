"""Constrained molecules that are inserted during a run, whose atoms are known only by type."""

from collections.abc import Mapping

import numpy as np

from trajtemp.core.arrays import Floats, Mask, totals
from trajtemp.core.frame import Frames
from trajtemp.core.record import record
from trajtemp.physics.members import Members


@record
class InsertedMolecule:
    """One kind. Its values are by type, and they apply to the atoms that the topology lacks."""

    counts: Mapping[str, int]  # of atoms in one molecule
    shares: Mapping[str, float]  # of the constraints that an atom bears in equilibrium
    charges: Mapping[str, float]  # that fix shake makes to an atom
    body_loss: float  # that a rigid fix charges to a group which holds the whole molecule
    labels: Mapping[str, str]  # the label of a type, which a dump may have in place of its number

    def holds(self, frames: Frames) -> Mask:
        """Flag the rows that are atoms of such molecules, (n,)."""
        return self._by_row(frames, self.counts) > 0

    def lost(self, frames: Frames) -> Floats:
        """Return the degrees of freedom that each row lacks, (n,)."""
        return self._by_row(frames, self.shares)

    def lammps_count(self, members: Members) -> Floats:
        """Return what LAMMPS subtracts for each set, (S,)."""

        def total(table: Mapping[str, float]) -> Floats:
            return totals(members.sets, self._by_row(members.frames, table), members.set_count)

        whole = np.min([total({kind: 1.0}) / count for kind, count in self.counts.items()], axis=0)
        return np.asarray(total(self.charges) + self.body_loss * whole)

    def _by_row(self, frames: Frames, table: Mapping[str, float]) -> Floats:
        assert frames.types is not None
        assert frames.atoms is not None
        by_label = {self.labels.get(kind, kind): value for kind, value in table.items()}
        return np.where(frames.atoms < 0, frames.types.look_up({**table, **by_label}, 0.0), 0.0)
