"""What a trajectory, or its engine's files beside it, state about the run's dynamics."""

from collections.abc import Mapping
from dataclasses import field

import numpy as np

from trajtemp.core.arrays import Mask
from trajtemp.core.record import record
from trajtemp.core.topology import MomentumRemoval


@record
class EngineMasses:
    """An engine that gives each atom its element's standard mass, unless its input has another."""

    source: str
    by_label: Mapping[str, float] = field(default_factory=dict)  # those others
    doubt: str = ""  # if that input was not found


@record
class Stated:
    """None means that they do not say."""

    masses: EngineMasses | None = None  # for frames that hold none
    mass_source: str = "the trajectory"  # of the masses that frames hold
    frozen: Mask | None = None  # (n, 3)
    frozen_source: str = ""
    momentum_removal: MomentumRemoval | None = None
    dof: float | None = None  # the engine's own count for all atoms
    dof_source: str = ""
    fixed_distances: int = 0  # that its topology lists

    def difference(self, later: "Stated") -> str | None:
        """Name a fact in which a later file of the run differs, unless that file does not say."""
        if self.dof and later.dof and self.dof != later.dof:
            return "fixed atoms or constraints"
        # With no source of fixed atoms, the engine's input was not found.
        if not later.frozen_source or (self.dof and not self.frozen_source):
            return None
        if self._frozen_components != later._frozen_components:
            return "fixed atoms"
        ours, theirs = self.momentum_removal, later.momentum_removal
        if ours and theirs and ours.linear != theirs.linear:
            return "conserved momenta"
        if self.fixed_distances != later.fixed_distances:
            return "constraints"
        if self.masses and later.masses and self.masses.by_label != later.masses.by_label:
            return "masses"
        return None

    @property
    def _frozen_components(self) -> list[int]:
        return [] if self.frozen is None else np.flatnonzero(self.frozen).tolist()
