"""The error of a temperature whose velocities are differences of positions.

docs/velocities-from-positions.md has the method. Errors are fractions of the temperature.
"""

from collections.abc import Sequence

import numpy as np

from trajtemp.arrays import Floats, Ints, ratio, totals
from trajtemp.physics.differences import Derivative
from trajtemp.physics.sums import Sums
from trajtemp.physics.thermal import Thermal

_ROUNDING_LEFT = 0.03  # of the correction for rounding, which assumes errors to be independent
_POOLED = 16  # groups, beyond which the error is judged for all of them together


def rounding_excess(thermal: Thermal, *, variance: Floats, dim: int) -> Floats:
    """Return what rounding adds to Σ m w², (S, B, 3), in mass × velocity².

    With a ``variance`` σ² (F,) in each component of velocity, that is M σ² for a bin of mass M, or
    M σ² (1 − 1/n) once the mean of its n atoms is removed.
    """
    bias, sums = thermal.bias, thermal.bias_moments
    left = 1 - ratio(bias.subtract, sums.count[:, None], 0.0)
    mass = thermal.shared_by_mass(sums.mass[:, None] * left * ((np.arange(3) < dim) & bias.keep))
    return thermal.by_bin(mass) * thermal.members.for_each_set(variance)[:, None, None]


def corrected_tensor(
    thermal: Thermal, derivatives: Sequence[Derivative], dim: int
) -> tuple[Floats, Sums]:
    """Return Σ m w_a w_b, (S, B, 6), less the excess from rounding, and sums to judge it by.

    The thermal has the velocities of the first derivative. The sums have a row for each group: its
    number of velocity ``components``, the excess from ``rounding``, and Σ m w² by each stencil.
    """
    members = thermal.members
    tensors = [thermal.tensor()]
    for other in derivatives[1:]:
        tensors.append(thermal.with_velocities(members.picked(other.velocities)).tensor())
    excesses = [rounding_excess(thermal, variance=one.noise, dim=dim) for one in derivatives]
    for tensor, excess in zip(tensors, excesses, strict=True):
        tensor[..., :3] -= excess
    groups = members.group_count if members.group_count <= _POOLED else 1

    def by_group(values: Floats) -> Floats:
        return np.asarray(values.reshape(len(members.frames), groups, -1).sum(axis=(0, 2)))

    sums = Sums.of(
        (groups,),
        components=by_group(members.counts * float(sum(thermal.bias.keep[:dim]))),
        rounding=by_group(excesses[0]),
        stencils=np.stack([by_group(tensor[..., :3]) for tensor in tensors], axis=1),
    )
    tensors[0][..., :3] = np.maximum(tensors[0][..., :3], 0)
    return tensors[0], sums


def stencil_errors(*, nine: Floats, seven: Floats, rounding: Floats) -> tuple[Floats, Floats]:
    """Return the errors of smooth motion from the spacing, 2 |nine − seven| / nine, and from
    rounding. The arguments are Σ m w² by each stencil, and the excess that was taken from it."""
    floor = np.maximum(nine, 1e-6 * rounding)
    return 2 * ratio(np.abs(nine - seven), floor, 0.0), _ROUNDING_LEFT * ratio(rounding, floor, 0.0)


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
