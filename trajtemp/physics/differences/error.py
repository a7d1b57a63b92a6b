"""The error of a temperature whose velocities are differences of positions.

docs/velocities-from-positions.md has the method. Errors are fractions of the temperature.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Mask, ratio, totals
from trajtemp.core.record import record
from trajtemp.physics.differences.stencils import WIDE, Derivative, Stencil
from trajtemp.physics.sums import Sums
from trajtemp.physics.thermal import Thermal

_ROUNDING_LEFT = 0.03  # of the correction for rounding, which assumes errors to be independent
_NOISE_GAINS = (20, 168, 1716)  # of the three roughnesses, over that of the three-point velocity
_POOLED = 16  # groups, beyond which the error is judged for all of them together


class Part(Protocol):
    """The part of the atoms' motion that is measured."""

    def tensor(self, derivative: Derivative) -> Floats:
        """Return Σ m w_a w_b with these velocities, (S, B, 6), in mass × velocity²."""

    def rounding_mass(self) -> Floats:
        """Return what a unit variance in each component of velocity adds to that, (S, B, 3)."""


@record
class _AllMotion:
    thermal: Thermal
    first: Derivative  # whose velocities the thermal has
    dim: int

    def tensor(self, derivative: Derivative) -> Floats:
        thermal = self.thermal
        if derivative is not self.first:
            thermal = thermal.with_velocities(thermal.members.picked(derivative.velocities))
        return thermal.tensor()

    def rounding_mass(self) -> Floats:
        """That is M for a bin of mass M, or M (1 − 1/n) once the mean of its n atoms is removed."""
        thermal, bias, sums = self.thermal, self.thermal.bias, self.thermal.bias_moments
        left = 1 - ratio(bias.subtract, sums.count[:, None], 0.0)
        kept = (np.arange(3) < self.dim) & bias.keep
        return thermal.by_bin(thermal.shared_by_mass(sums.mass[:, None] * left * kept))


def corrected_tensor(
    thermal: Thermal, derivatives: Sequence[Derivative], dim: int, part: Part | None = None
) -> tuple[Floats, Sums]:
    """Return Σ m w_a w_b, (S, B, 6), less the excess from rounding, and sums to judge it by.

    The thermal has the velocities of the first derivative. The tensor is theirs, or the mean over
    the two half steps if the derivatives include those. The sums have a row for each group:

    - ``used`` and ``used_rounding``: the trace of the tensor, and the excess taken from it
    - ``stencils``: Σ m w² by nine, seven and perhaps five points, where those frames exist
    - ``first`` and ``compared``: in the same frames, that by the first derivative and the one used
    - ``components`` and ``rounding``: how many velocities that covers, and nine points' excess
    - ``roughness``: there too, if frames are one step apart, what friction_error goes by
    - ``jump`` and ``gap``: the first frame with such a fault of its Continuity, or infinity
    """
    members, first = thermal.members, derivatives[0]
    measured = part or _AllMotion(thermal, first, dim)
    tensors, excesses, rounding_mass = {}, {}, measured.rounding_mass()
    for one in derivatives:
        tensors[one.stencil] = measured.tensor(one)
        excesses[one.stencil] = rounding_mass * members.for_each_set(one.noise)[:, None, None]
        tensors[one.stencil][..., :3] -= excesses[one.stencil]
    tensor, excess = tensors[first.stencil], excesses[first.stencil]
    if Stencil.FORWARD in tensors:
        tensor = (tensors[Stencil.BACKWARD] + tensors[Stencil.FORWARD]) / 2
        excess = excesses[Stencil.FORWARD]
    groups = members.group_count if members.group_count <= _POOLED else 1
    continuity, frames = first.continuity, members.frames
    assert continuity

    def by_group(values: Floats, chosen: Mask | slice = continuity.complete) -> Floats:
        return np.asarray(values.reshape(len(frames), groups, -1)[chosen].sum(axis=(0, 2)))

    jump = np.inf
    if continuity.jumps is not None:
        jumps = members.picked(continuity.jumps)
        jump = frames.index[frames.owner[jumps.argmax()]] if jumps.any() else np.inf
    wide = [by_group(tensors[stencil][..., :3]) for stencil in WIDE if stencil in tensors]
    sums = Sums.of(
        (groups,),
        used=by_group(tensor[..., :3], slice(None)),
        used_rounding=by_group(excess, slice(None)),
        stencils=np.stack(wide, axis=1),
        first=by_group(tensors[first.stencil][..., :3]),
        compared=by_group(tensor[..., :3]),
        components=by_group(members.counts * float(sum(thermal.bias.keep[:dim]))),
        rounding=by_group(excesses[Stencil.NINE]),
        jump=jump,
        gap=np.inf if continuity.gap is None else continuity.gap,
    )
    if first.stencil is Stencil.THREE:
        roughness = np.stack([by_group(one) for one in _roughness(thermal, derivatives, dim)], 1)
        if part:  # a friction slows every kind of motion alike
            roughness *= ratio(sums["first"], by_group(thermal.tensor()[..., :3]), 0.0)[:, None]
        sums = sums.extended(roughness=roughness)
    if part is None:  # a component of vibration may really be negative, and counts in the trace
        tensor[..., :3] = np.maximum(tensor[..., :3], 0)
    return tensor, sums


def _roughness(thermal: Thermal, derivatives: Sequence[Derivative], dim: int) -> list[Floats]:
    """Return Σ m (Δᵏ 2v)², each (S,), less what rounding adds, for k = 2, 4 and 6.

    Δᵏ is the k-th difference in time of the three-point velocity v. It is a multiple of the gap
    between the stencils of k + 1 and k + 3 points.
    """
    members, axes = thermal.members, (np.arange(3) < dim) & thermal.bias.keep
    velocities = {one.stencil: one.velocities for one in derivatives}
    mass = totals(members.sets, members.frames.m, members.set_count)
    noise = axes.sum() * mass * members.for_each_set(derivatives[0].noise)
    sums = []
    stencils = pairwise((Stencil.THREE, *reversed(WIDE)))
    for (narrow, wide), factor, noise_gain in zip(
        stencils, (12, 60, 280), _NOISE_GAINS, strict=True
    ):
        gaps = factor * members.picked(velocities[wide] - velocities[narrow])[:, axes]
        squares = members.frames.m * np.einsum("na,na->n", gaps, gaps)
        sums.append(totals(members.sets, squares, members.set_count) - noise_gain * noise)
    return sums


def friction_error(sums: Sums, *, half_steps: bool) -> Floats:
    """Return how far a friction γ lowers T, for frames one step Δt apart.

    A thermostat that acts in the middle of a step lowers the half-step T by d = γΔt/2. Its random
    kicks add 4 d, 12 d and 72 d to the three roughnesses, in units of Σ m w². A vibration adds
    three terms in a constant ratio, so d solves (R₄ − 12 d)² = (R₂ − 4 d)(R₆ − 72 d).
    """
    # Rounding makes paths rough too, by an amount that is known only to within chance.
    noise = 0.37 * sums["rounding"]  # for three points in place of nine
    chance = noise * (0.003 + 5 * np.sqrt(ratio(np.ones_like(noise), sums["components"], 0.0)))
    roughness = sums["roughness"].T - np.outer(_NOISE_GAINS, chance)
    second, fourth, sixth = np.maximum(ratio(roughness, sums["compared"], 0.0), 0)
    linear = 72 * second - 24 * fourth + 4 * sixth
    constant = np.maximum(second * sixth - fourth**2, 0)
    root = np.sqrt(np.maximum(linear**2 - 576 * constant, 0))
    loss = np.clip((linear - root) / 288, 0, sixth / 72)
    # Kicks that are spread over the step, as ASE's are, look rougher for the same loss.
    return np.asarray(loss if half_steps else 0.6 * loss)


def spacing_error(sums: Sums) -> Floats:
    """Return the error of nine points for smooth motion, 2 |nine − seven| / nine."""
    nine, seven = sums["stencils"].T[:2]
    return 2 * ratio(np.abs(nine - seven), np.maximum(nine, 1e-6 * sums["rounding"]), 0.0)


def rounding_error(sums: Sums) -> Floats:
    """Return the part of the correction for rounding that cannot be relied on."""
    excess = sums["used_rounding"]
    return _ROUNDING_LEFT * ratio(excess, np.maximum(sums["used"], 1e-6 * excess), 0.0)


def random_force_error(sums: Sums) -> Floats:
    """Return the further error if velocities jump at random, as under a Langevin thermostat.

    For smooth motion, each wider stencil gains a small part of what the one before did. For jumps
    it gains 0.453 of it, and what is still missing is 10.3 times the last gain, not twice.
    """
    nine, seven, five = sums["stencils"].T
    first, last = ratio(seven - five, nine, 0.0), ratio(nine - seven, nine, 0.0)
    noise = ratio(sums["rounding"], nine, 0.0)
    smooth = np.minimum(np.abs(first) ** 0.28, 0.4)  # fitted to argon and water
    chance = 0.005 * noise + 0.5 * np.sqrt(ratio(noise, sums["components"], 0.0))  # from rounding
    excess = np.where(first > 0, np.maximum(last - smooth * first - chance, 0), 0.0)
    # Past a few percent neither model holds, and twice the gain is ground enough to refuse.
    return np.asarray(np.minimum(8.3 * excess / np.maximum(1 - smooth / 0.453, 0.4), 0.05))


def stretch_shares(*, bonds: Ints, masses: Floats) -> Floats:
    """Return the degrees of freedom, (N,), that each atom has in the stretching of (k, 2) bonds.

    Of each bond's one, an atom has m' / (m + m'), where m' is the mass at the other end.
    """
    ends = masses[bonds]
    return totals(bonds.ravel(), (ends[:, ::-1] / ends.sum(axis=1)[:, None]).ravel(), len(masses))
