"""The rules that count degrees of freedom. docs/degrees-of-freedom.md derives them."""

from abc import ABC, abstractmethod
from dataclasses import field, fields
from typing import ClassVar

import numpy as np

from trajtemp.arrays import Floats, Ints, Mask, dot, pick, ratio, totals
from trajtemp.box import ALL_AXES
from trajtemp.frame import IDS, UNWRAPPED, Frames, Needs
from trajtemp.physics.constraints import Constraints
from trajtemp.physics.members import Selection
from trajtemp.physics.projector import Projector
from trajtemp.physics.thermal import Thermal
from trajtemp.record import record


@record
class DofTerms:
    """Degrees of freedom along each axis, term by term. Each is (S, B, 3), for S sets and B bins;
    B is 1 for whole sets."""

    atoms: Floats
    constraints: Floats
    bias: Floats
    extra: Floats

    @property
    def axes(self) -> Floats:
        return self.atoms - self.constraints - self.bias - self.extra


@record
class DofCount:
    whole: DofTerms
    by_bin: DofTerms  # under LAMMPS's rules, these need not add up to the whole


@record
class Rule(ABC):
    """How to count, and what the system loses to constraints and conservation laws."""

    name: ClassVar[str]
    uses_projector: ClassVar[bool] = False

    dim: int
    extra: float | None = None  # conserved quantities; None for the rule's default
    constraints: Constraints | None = None
    unplaced: float = 0.0  # constraints of which only the number is known
    unplaced_among: Selection = field(default_factory=Selection)  # they are spread evenly
    system_mass: float | None = None  # if the frames hold only a part of the system

    @property
    def needs(self) -> Needs:
        needs = self.unplaced_among.needs
        if self.constraints:
            needs |= IDS
        if self.constraints and self.uses_projector:
            needs |= UNWRAPPED if len(self.constraints.turning) else Needs(ALL_AXES)
        return needs

    def exact(self) -> "ExactRule":
        """Return the exact rule for the same system."""
        return ExactRule(*(getattr(self, one.name) for one in fields(Rule)))

    @abstractmethod
    def count(
        self, thermal: Thermal, selection: Selection, frames: Frames, projector: Projector | None
    ) -> DofCount:
        """``frames`` hold all the atoms, and ``projector`` is theirs if the rule uses one."""

    @property
    def _axes(self) -> Mask:
        return np.arange(3) < self.dim

    def _unplaced_per_atom(self, thermal: Thermal, frames: Frames) -> Floats:
        """Return each atom's share of the unplaced constraints, for each set, (S,)."""
        if not self.unplaced:
            return np.zeros(thermal.members.set_count)
        atoms = frames.totals((self.unplaced_among.anywhere(frames) & (frames.m != 0)) * 1.0)
        return thermal.members.for_each_set(ratio(self.unplaced, atoms, 0.0))


@record
class LammpsRule(Rule):
    """d N − constraints − bias − extra, as LAMMPS counts. A bin has its share by number of atoms.

    LAMMPS has no count along one axis. Ours is that of temp/partial: an even share of the
    constraints and of the extra, which in temp/profile goes to the axes that keep their mean.
    """

    name = "lammps"

    def count(
        self, thermal: Thermal, selection: Selection, frames: Frames, projector: Projector | None
    ) -> DofCount:
        members = thermal.members
        fixed = np.zeros(members.set_count)
        if not selection.region:  # temp/region ignores constraints
            fixed += self._unplaced_per_atom(thermal, frames) * members.counts
        if self.constraints and not selection.region:
            fixed += self.constraints.lammps_count(members)
        atoms = thermal.by_bin(thermal.moments.count)[..., None]
        return self._shared(thermal, atoms, atoms.sum(axis=1, keepdims=True), fixed[:, None, None])

    def _shared(self, thermal: Thermal, atoms: Floats, total: Floats, fixed: Floats) -> DofCount:
        kept, bins = self._axes & thermal.bias.keep, thermal.bias.bins.size
        charged = self._axes & thermal.bias.lammps_dof(until_2021=False)
        free = self._axes & ~charged
        extra = int(free.sum()) if self.extra is None else self.extra
        carriers = free if free.any() else self._axes

        def terms(atoms: Floats, share: Floats | float, bins: Floats | float) -> DofTerms:
            constraints = fixed * share * kept / self.dim
            extras = extra * share * (carriers & kept) / carriers.sum()
            return DofTerms(*np.broadcast_arrays(atoms * kept, constraints, charged * bins, extras))

        share = ratio(atoms, total, 0.0)
        by_bin = terms(atoms, share, 1.0 if thermal.in_bins_of_bias else bins * share)
        return DofCount(terms(total, 1.0, float(bins)), by_bin)


@record
class Lammps2021Rule(LammpsRule):
    """Until 2021, temp/profile took d for each bin from the whole, and d n − extra for a bin."""

    name = "lammps-2021"

    def _shared(self, thermal: Thermal, atoms: Floats, total: Floats, fixed: Floats) -> DofCount:
        charged = self._axes & thermal.bias.lammps_dof(until_2021=True)
        if not charged.any():
            return super()._shared(thermal, atoms, total, fixed)
        extras = (self.dim if self.extra is None else self.extra) * charged / self.dim
        whole = (total * charged, fixed * charged / self.dim, charged * thermal.bias.bins.size)
        return DofCount(
            DofTerms(*np.broadcast_arrays(*whole, extras)),
            DofTerms(*np.broadcast_arrays(atoms * charged, 0.0, 0.0, extras)),
        )


@record
class ExactRule(Rule):
    """Each atom has its share of what is really left, the diagonal of the projector P, and a bin
    has the sum of its atoms' shares.

    ``extra`` is the number of quantities that the whole system conserves, its momentum first.
    They are shared out by mass, except where the bias has removed them already.
    """

    name = "exact"
    uses_projector = True

    def count(
        self, thermal: Thermal, selection: Selection, frames: Frames, projector: Projector | None
    ) -> DofCount:
        members, sums, axes = thermal.members, thermal.moments, self._axes
        unplaced = np.repeat(self._unplaced_per_atom(thermal, frames), thermal.bins.size)
        lost = unplaced[:, None] * sums.count[:, None] / self.dim * axes
        slots = None
        if self.constraints and projector:
            slots = members.picked(self.constraints.slots(frames))
            lost += totals(thermal.cells, pick(projector.lost, slots), len(lost))
        bias, fitted = self._bias_cost(thermal, projector, slots)

        conserved = self.dim if self.extra is None else self.extra
        momentum = min(conserved, self.dim) * ~(axes & thermal.bias.subtract)
        others = np.maximum(conserved - self.dim - np.repeat(fitted, thermal.bins.size), 0)
        system_mass = np.repeat(members.for_each_set(self._mass(frames)), thermal.bins.size)
        share = ratio(sums.mass, system_mass, 0.0)[:, None]
        extras = share * (momentum + others[:, None]) / self.dim

        kept = axes & thermal.bias.keep
        terms = [thermal.by_bin(term * kept) for term in (sums.count[:, None], lost, bias, extras)]
        whole = (term.sum(axis=1, keepdims=True) for term in terms)
        return DofCount(DofTerms(*whole), DofTerms(*terms))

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
            if projector is None or slots is None or not fields:
                return np.zeros((size, len(fields)))
            return projector.blocked(slots=slots, cells=cells, size=size, fields=fields)

        cost: Floats = (own.count > 0)[:, None] * subtract * 1.0
        blocked = forbidden(thermal.bias_cells, len(cost), list(np.eye(3)[subtract]))
        cost[:, subtract] -= ratio(blocked, own.mass[:, None], 0.0)
        cost = thermal.by_bin(thermal.shared_by_mass(cost))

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


RULES: dict[str, type[Rule]] = {rule.name: rule for rule in (LammpsRule, Lammps2021Rule, ExactRule)}
