"""The exact rule for degrees of freedom. docs/degrees-of-freedom.md derives it."""

from typing import TYPE_CHECKING

import numpy as np

from trajtemp.core.arrays import Floats, Ints, dot, pick, ratio, totals
from trajtemp.core.frame import Frames
from trajtemp.core.record import record
from trajtemp.physics.dof.projector import Projector
from trajtemp.physics.dof.rules import DofCount, DofTerms, Rule
from trajtemp.physics.members import Members, Selection
from trajtemp.physics.thermal import Thermal

if TYPE_CHECKING:
    from trajtemp.physics.molecules.table import Molecules


@record
class ExactRule(Rule):
    """Each atom has its share of what is really left, the diagonal of the projector P, and a bin
    has the sum of its atoms' shares.

    ``extra`` is the number of quantities that the whole system conserves, its momentum first, and
    goes before what the files state. They are shared out by mass, except where the bias has
    removed them already.
    """

    name = "exact"
    uses_projector = True

    @property
    def conserved_count(self) -> float:
        if self.extra is None and self.conserved:
            return self.conserved.count
        return super().conserved_count

    @property
    def _conserved_in_a_group(self) -> float:
        """A stated ``extra`` is for all the groups that have their own momentum together."""
        masses = self.conserved.masses if self.conserved else None
        if self.extra is None or masses is None or not masses.any():
            return self.conserved_count
        return self.extra * self.dim / np.count_nonzero(masses[:, : self.dim])

    def atom_shares(self, frames: Frames, projector: Projector | None) -> Floats:
        """Return what constraints and freezing leave each atom along each axis, (n, 3)."""
        lost = np.zeros((frames.size, 3))
        if self.constraints and projector:
            lost += pick(projector.lost, self.constraints.slots(frames))
        return np.asarray(self._axes - self._with_frozen(lost, frames) - self._of_inserted(frames))

    def count(
        self, thermal: Thermal, selection: Selection, frames: Frames, projector: Projector | None
    ) -> DofCount:
        members, sums, axes = thermal.members, thermal.moments, self._axes
        unplaced = np.repeat(self._unplaced_per_atom(thermal, frames), thermal.bins.size)
        lost = unplaced[:, None] * sums.count[:, None] / self.dim * axes
        slots = None
        if self.constraints and projector:
            slots = self.constraints.member_slots(members, frames)
        if (by_atom := self._losses(members, frames, projector)) is not None:
            lost += totals(thermal.cells, by_atom, len(lost))
        if self.inserted:
            lost += totals(thermal.cells, self._of_inserted(members.frames), len(lost))
        bias, fitted = self._bias_cost(thermal, projector, slots)

        conserved = self._conserved_in_a_group
        others = np.maximum(conserved - self.dim - np.repeat(fitted, thermal.bins.size), 0)
        if self.conserved and self.conserved.groups is not None:
            share, left = self._momentum_shares(thermal)
            extras = (left * min(conserved, self.dim) + share * others[:, None]) / self.dim
        else:
            momentum = min(conserved, self.dim) * ~(axes & thermal.bias.subtract)
            system_mass = np.repeat(members.for_each_set(self._mass(frames)), thermal.bins.size)
            share = ratio(sums.mass, system_mass, 0.0)[:, None]
            extras = share * (momentum + others[:, None]) / self.dim

        kept = axes & thermal.bias.keep
        terms = [thermal.by_bin(term * kept) for term in (sums.count[:, None], lost, bias, extras)]
        return DofCount.of_bins(DofTerms(*terms))

    def molecule_losses(
        self, molecules: "Molecules", thermal: Thermal, frames: Frames, projector: Projector | None
    ) -> Floats:
        members = molecules.members
        lost = self._unplaced_losses(molecules, thermal, frames) * self._axes[:, None] / self.dim
        by_atom = self._losses(members, frames, projector)
        if self.inserted:
            by_atom = self._of_inserted(members.frames) + (0.0 if by_atom is None else by_atom)
        return lost.T if by_atom is None else lost.T + molecules.totals(by_atom) * self._axes

    def _losses(
        self, members: Members, frames: Frames, projector: Projector | None
    ) -> Floats | None:
        """Return what constraints and freezing take from each member, (n, 3), if anything."""
        lost = None
        if self.constraints and projector:
            lost = pick(projector.lost, self.constraints.member_slots(members, frames))
        if self.frozen is not None:
            lost = self._with_frozen(0.0 if lost is None else lost, members.frames)
        return lost

    def _of_inserted(self, frames: Frames) -> Floats:
        """Return what inserted molecules lack, (n, 3). Each is averaged over its orientations."""
        lost = sum((molecule.lost(frames) for molecule in self.inserted), np.zeros(frames.size))
        return np.asarray(lost[:, None] * self._axes / self.dim)

    def _with_frozen(self, lost: Floats | float, frames: Frames) -> Floats:
        """A frozen component loses all. What constraints took from it goes to the atom's others,
        which keeps the total right, but is only near the true share of each axis."""
        frozen = self.frozen_in(frames)
        free = self._axes & ~frozen
        moved = ratio((lost * frozen).sum(axis=1), free.sum(axis=1), 0.0)
        return np.where(frozen, 1.0, lost + moved[:, None] * free)

    def _momentum_shares(self, thermal: Thermal) -> tuple[Floats, Floats]:
        """Return each cell's share of the groups' momenta along each axis, (cells, 3), and what is
        left of that once the bias is removed.

        A cell of mass M that holds m of a group's moving mass M_g has the share m / M_g. Removing
        the cell's mean velocity leaves (1 − m / M) of it.
        """
        frames, own, conserved = thermal.members.frames, thermal.bias_moments, self.conserved
        assert conserved
        assert conserved.groups is not None
        assert conserved.masses is not None
        assert frames.atoms is not None
        group = np.where(frames.atoms >= 0, conserved.groups[frames.atoms], -1)
        moving = frames.m[:, None] * ~self.frozen_in(frames)
        share, left = np.zeros((2, len(own.mass), 3))
        for number, whole in enumerate(conserved.masses):
            held = totals(thermal.bias_cells[group == number], moving[group == number], len(share))
            part = ratio(held, whole, 0.0)
            share += part
            left += part * (1 - thermal.bias.subtract * ratio(held, own.mass[:, None], 0.0))
        return thermal.shared_by_mass(share), thermal.shared_by_mass(left)

    def _bias_cost(
        self, thermal: Thermal, projector: Projector | None, slots: Ints | None
    ) -> tuple[Floats, Floats]:
        """Return what the bias takes from each cell, (cells, 3), and how many flows each set has
        had fitted, (S,).

        Removing a velocity field u from a bin costs uᵀ P u / uᵀ u in mass-weighted coordinates,
        which its atoms bear in proportion to m u².
        """
        members, own = thermal.members, thermal.bias_moments
        subtract = self._axes & thermal.bias.subtract

        def forbidden(cells: Ints, size: int, fields: list[Floats]) -> Floats:
            blocked = np.zeros((size, len(fields)))
            if projector is not None and slots is not None and fields:
                blocked += projector.blocked(slots=slots, cells=cells, size=size, fields=fields)
            for column, velocity in enumerate(fields if self.frozen is not None else ()):
                squares = (self.frozen_in(members.frames) * velocity**2).sum(axis=1)
                blocked[:, column] += totals(cells, members.frames.m * squares, size)
            return blocked

        cost: Floats = (own.count > 0)[:, None] * subtract * 1.0
        blocked = forbidden(thermal.bias_cells, len(cost), list(np.eye(3)[subtract]))
        cost[:, subtract] -= ratio(blocked, own.mass[:, None], 0.0)
        size, cost = len(cost), thermal.shared_by_mass(cost)
        flows = thermal.bias.flows_in_bins(members)
        for flow, blocked in zip(flows, forbidden(thermal.bias_cells, size, flows).T, strict=True):
            per_atom = members.frames.m[:, None] * flow**2
            norm = totals(thermal.bias_cells, per_atom.sum(axis=1), size)
            per_atom *= ratio(norm - blocked, norm**2, 0.0)[thermal.bias_cells, None]
            cost = cost + totals(thermal.cells, per_atom, len(cost))
        cost = thermal.by_bin(cost)

        fitted, flows = np.zeros(members.set_count), thermal.bias.fitted_flows(members)
        for flow, blocked in zip(flows, forbidden(members.sets, len(fitted), flows).T, strict=True):
            per_atom = members.frames.m[:, None] * flow**2
            weight = thermal.by_bin(totals(thermal.cells, per_atom, len(thermal.moments.mass)))
            norm = weight.sum(axis=(1, 2))
            allowed = 1 - ratio(blocked, norm, 0.0)
            cost += ratio(weight * allowed[:, None, None], norm[:, None, None], 0.0)
            fitted += dot(weight.sum(axis=1), self._axes * 1.0) > 0.5 * norm
        return cost.reshape(-1, 3), fitted

    def _mass(self, frames: Frames) -> Floats:
        """Return the mass of the whole system in each frame, (F,)."""
        if self.system_mass:
            return np.full(len(frames), self.system_mass)
        return frames.totals(frames.m if np.isfinite(frames.m.sum()) else np.nan_to_num(frames.m))
