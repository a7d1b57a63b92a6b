"""Degrees of freedom by each rule. docs/degrees-of-freedom.md has the formulas."""

import numpy as np

from trajtemp.arrays import Floats, Ints, dot, pick, ratio, totals
from trajtemp.physics.bias import Profile
from trajtemp.physics.projector import Projector
from trajtemp.physics.thermal import Thermal
from trajtemp.record import record

RULES = ("lammps", "lammps-2021", "exact")


@record
class DofTerms:
    """Degrees of freedom along each axis, term by term. Each is (F, B, 3), where B is 1 for the
    whole group."""

    atoms: Floats
    constraints: Floats
    bias: Floats
    extra: Floats

    @property
    def axes(self) -> Floats:
        return self.atoms - self.constraints - self.bias - self.extra

    def whole(self) -> "DofTerms":
        """Add up the bins."""
        terms = (self.atoms, self.constraints, self.bias, self.extra)
        return DofTerms(*(term.sum(axis=1, keepdims=True) for term in terms))


def lammps_freedom(
    thermal: Thermal, *, dim: int, extra: float | None, fixed: Floats, per_bin: bool, old: bool
) -> DofTerms:
    """Count as LAMMPS does, or did until 2021 if ``old``. ``fixed`` (F,) is what fixes remove.

    LAMMPS has no count along one axis. Ours is that of temp/partial: an even share of the
    constraints and of the extra, which in temp/profile goes to the axes that keep their mean.
    """
    style, present = thermal.style, np.arange(3) < dim
    count = thermal.by_bin(thermal.moments.count)[..., None]
    share = ratio(count, count.sum(axis=1, keepdims=True), 0.0) if per_bin else np.ones((1, 1, 1))
    if not per_bin:
        count = count.sum(axis=1, keepdims=True)
    kept = present & style.keep
    constraints = style.lammps_counts_constraints * fixed[:, None, None] * share * kept / dim

    bias: Floats = np.zeros(3)
    carriers, default = present, dim
    if isinstance(style, Profile) and old:
        bias = present * (0.0 if per_bin else style.bins)
        constraints, share = constraints * (not per_bin), np.ones_like(share)
    elif isinstance(style, Profile):
        bias = (present & style.subtract) * (1.0 if per_bin else style.bins)
        free = present & np.logical_not(style.subtract)
        carriers, default = (free if free.any() else present), int(free.sum())
    extras = (default if extra is None else extra) * share * (carriers & kept) / carriers.sum()
    return DofTerms(*np.broadcast_arrays(count * kept, constraints, bias, extras))


def exact_freedom(
    thermal: Thermal,
    *,
    dim: int,
    extra: float | None,
    fixed_per_atom: Floats,
    system_mass: Floats,
    projector: Projector | None,
    slots: Ints | None,
) -> DofTerms:
    """Count what is really left in each bin.

    ``extra`` is the number of quantities that the whole system conserves, its momentum first.
    They are shared out by mass, except where the bias has removed them already.
    ``fixed_per_atom`` (F,) spreads constraints of unknown place evenly. ``slots`` are those of
    the thermal's atoms in the projector.
    """
    style, sums, present = thermal.style, thermal.moments, np.arange(3) < dim
    size, subtract = len(sums.count), present & style.subtract
    lost = np.repeat(fixed_per_atom, style.bins)[:, None] * sums.count[:, None] / dim * present
    bias = (sums.count > 0)[:, None] * subtract * 1.0

    def blocked(fields: list[Floats]) -> Floats:
        if projector is None or slots is None or not fields:
            return np.zeros((size, len(fields)))
        return projector.blocked(slots=slots, cells=thermal.cells, size=size, fields=fields)

    if projector is not None and slots is not None:
        lost += totals(thermal.cells, pick(projector.lost, slots), size)
    bias[:, subtract] -= ratio(blocked(list(np.eye(3)[subtract])), sums.mass[:, None], 0.0)

    fitted = np.zeros(size)
    flows = style.fitted_flows(thermal.frames)
    for flow, forbidden in zip(flows, blocked(flows).T, strict=True):
        weight = totals(thermal.cells, thermal.frames.m[:, None] * flow**2, size)
        norm = weight.sum(axis=1)
        bias += ratio(weight * (1 - ratio(forbidden, norm, 0.0))[:, None], norm[:, None], 0.0)
        fitted += dot(weight, present * 1.0) > 0.5 * norm

    conserved = dim if extra is None else extra
    momentum, others = min(conserved, dim), np.maximum(conserved - dim - fitted, 0)[:, None]
    share = ratio(sums.mass, np.repeat(system_mass, style.bins), 0.0)[:, None]
    extras = share * (momentum * ~subtract + others) / dim

    kept = present & style.keep
    terms = (sums.count[:, None], lost, bias, extras)
    return DofTerms(*(thermal.by_bin(term * kept) for term in terms))
