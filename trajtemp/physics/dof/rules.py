"""The rules for degrees of freedom: LAMMPS's, and the exact one. docs/degrees-of-freedom.md
describes and derives them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import field, fields
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, dot, pick, ratio, totals
from trajtemp.core.frames import ALL_AXES, IDS, SPINS, UNWRAPPED, Frames, Needs
from trajtemp.core.record import record
from trajtemp.physics.dof.constraints import Constraints
from trajtemp.physics.dof.projector import Projector
from trajtemp.physics.members import Members, Selection
from trajtemp.physics.thermal import Thermal

if TYPE_CHECKING:
    from trajtemp.physics.molecules.table import Molecules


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

    @property
    def terms(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.atoms, self.constraints, self.bias, self.extra

    def __add__(self, other: "DofTerms") -> "DofTerms":
        return DofTerms(*(a + b for a, b in zip(self.terms, other.terms, strict=True)))


@record
class DofCount:
    whole: DofTerms
    by_bin: DofTerms  # under LAMMPS's rules, these need not add up to the whole

    @classmethod
    def of_bins(cls, by_bin: DofTerms) -> Self:
        """Make the whole the sum of the bins."""
        return cls(DofTerms(*(term.sum(axis=1, keepdims=True) for term in by_bin.terms)), by_bin)

    def within(self, bins: int) -> "DofCount":
        """Keep the first so many bins, and make the whole of those."""
        return DofCount.of_bins(DofTerms(*(term[:, :bins] for term in self.by_bin.terms)))

    def __add__(self, other: "DofCount") -> "DofCount":
        return DofCount(self.whole + other.whole, self.by_bin + other.by_bin)


@record
class Conserved:
    """What is conserved, or removed, in the whole system or in each of its groups."""

    count: int  # of quantities, the momentum first
    groups: Ints | None = None  # (N,) for the atoms of the topology, or -1
    masses: Floats | None = None  # (groups, 3) that are free to move along each axis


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
    inserted: tuple[InsertedMolecule, ...] = ()
    # What the run's files state. LAMMPS's rules know of neither.
    frozen: Mask | None = None  # (N, 3), for the atoms of the topology
    conserved: Conserved | None = None

    @classmethod
    def like(cls, rule: "Rule") -> Self:
        """Return this rule for the same system as another."""
        return cls(*(getattr(rule, one.name) for one in fields(Rule)))

    @property
    def needs(self) -> Needs:
        needs = self.unplaced_among.needs
        if self.constraints or self.frozen is not None or self.conserved:
            needs |= IDS
        if self.inserted:
            needs |= Needs(fields=frozenset({"ids", "types"}))
        if self.constraints and self.uses_projector:
            needs |= UNWRAPPED if len(self.constraints.turning) else Needs(ALL_AXES)
            needs |= Needs() if self.constraints.sized is None else SPINS
        return needs

    @property
    def conserved_count(self) -> float:
        """How many quantities are taken to be conserved."""
        return self.dim if self.extra is None else self.extra

    @abstractmethod
    def count(
        self, thermal: Thermal, selection: Selection, frames: Frames, projector: Projector | None
    ) -> DofCount:
        """``frames`` hold all the atoms, and ``projector`` is theirs if the rule uses one."""

    @property
    def _axes(self) -> Mask:
        return np.arange(3) < self.dim

    def frozen_in(self, frames: Frames) -> Mask:
        """Flag the frozen components of each row, (n, 3)."""
        if self.frozen is None or frames.atoms is None:
            return np.zeros((frames.size, 3), dtype=bool)
        return np.asarray(self.frozen[frames.atoms] & (frames.atoms >= 0)[:, None])

    def molecule_losses(
        self, molecules: "Molecules", thermal: Thermal, frames: Frames, projector: Projector | None
    ) -> Floats:
        """Return what constraints take from each molecule, (K, 3). Here the axes share evenly."""
        lost, own = self._unplaced_losses(molecules, thermal, frames), molecules.members.frames
        if self.constraints and own.atoms is not None:
            lost += molecules.totals(np.append(self.constraints.losses, 0.0)[own.atoms])
        for molecule in self.inserted:
            lost += molecules.totals(molecule.lost(own))
        return (lost * self._axes[:, None] / self.dim).T

    def _unplaced_losses(self, molecules: "Molecules", thermal: Thermal, frames: Frames) -> Floats:
        return self._unplaced_per_atom(thermal, frames)[molecules.sets] * molecules.sizes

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
            if self.constraints:
                fixed += self.constraints.lammps_count(members)
            for molecule in self.inserted:
                fixed += molecule.lammps_count(members)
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
            bias = (charged + thermal.bias.bin_flow_dof) * bins
            return DofTerms(*np.broadcast_arrays(atoms * kept, constraints, bias, extras))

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
        extras = self.conserved_count * charged / self.dim
        whole = (total * charged, fixed * charged / self.dim, charged * thermal.bias.bins.size)
        return DofCount(
            DofTerms(*np.broadcast_arrays(*whole, extras)),
            DofTerms(*np.broadcast_arrays(atoms * charged, 0.0, 0.0, extras)),
        )


@record
class SpinRule(LammpsRule):
    """temp/sphere and temp/asphere take nothing for the bins of a bias, and all the constraints
    and the extra from whichever axes it keeps."""

    def _shared(self, thermal: Thermal, atoms: Floats, total: Floats, fixed: Floats) -> DofCount:
        kept = self._axes & thermal.bias.keep
        bearers = kept / kept.sum() if kept.any() else self._axes / self.dim

        def terms(atoms: Floats, share: Floats | float) -> DofTerms:
            extra = self.conserved_count * share * bearers
            return DofTerms(*np.broadcast_arrays(atoms * kept, fixed * share * bearers, 0.0, extra))

        return DofCount(terms(total, 1.0), terms(atoms, ratio(atoms, total, 0.0)))


@record
class ChunkRule(Rule):
    """temp/chunk and fix ave/chunk count adof N + cdof for each bin, whatever the constraints and
    the bias."""

    name = "lammps"

    per_atom: float = 3.0
    per_bin: float = 0.0

    def count(
        self, thermal: Thermal, selection: Selection, frames: Frames, projector: Projector | None
    ) -> DofCount:
        atoms = thermal.by_bin(thermal.moments.count)[..., None]
        kept = self._axes & thermal.bias.keep
        share = kept / max(kept.sum(), 1)
        lost = atoms * (kept - self.per_atom * share)
        terms = DofTerms(*np.broadcast_arrays(atoms * kept, lost, -self.per_bin * share, 0.0))
        return DofCount(terms, terms).within(thermal.bins.shown)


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
            fitted += dot(weight.sum(axis=1), self._axes * 1.0) > norm / 2
        return cost.reshape(-1, 3), fitted

    def _mass(self, frames: Frames) -> Floats:
        """Return the mass of the whole system in each frame, (F,)."""
        if self.system_mass:
            return np.full(len(frames), self.system_mass)
        return frames.totals(frames.m if np.isfinite(frames.m.sum()) else np.nan_to_num(frames.m))
