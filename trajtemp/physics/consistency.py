"""Quantities that show whether the assumptions behind a temperature hold."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trajtemp.core.arrays import Floats, Ints, dot, ratio
from trajtemp.core.record import record
from trajtemp.physics.inertia import Inertia

STEP_WINDOW = 15  # rows, around a step in the temperature


def drift_energy(*, velocities: Floats, masses: Floats) -> Floats:
    """Return P² / M, (K,), in mass × velocity², for the total momentum P of (K, N, 3) velocities.

    Its mean is d kB T if the centre of mass moves thermally, and 0 if the momentum is removed.
    """
    momentum = masses @ velocities
    return np.asarray(dot(momentum, momentum) / masses.sum())


def rotation_energy(*, velocities: Floats, positions: Floats, masses: Floats) -> tuple[Floats, int]:
    """Return L · I⁻¹ L, (K,), in mass × velocity², and the number of axes that it is about.

    The (K, N, 3) positions must be in one piece. Its thermal mean is kB T for each axis.
    """
    frames, atoms, _ = velocities.shape
    sets, m = np.repeat(np.arange(frames), atoms), np.tile(masses, frames)
    inertia = Inertia.of(sets=sets, size=frames, masses=m, positions=positions.reshape(-1, 3))
    turning = (inertia.principal > 1e-6 * inertia.principal[:, 2:]) * 1.0
    spin = inertia.spin(velocities.reshape(-1, 3), turning)
    return (m * dot(spin, spin)).reshape(frames, atoms).sum(axis=1), int(turning[0].sum())


@record
class Flight:
    """How the displacements between two frames compare with the stored velocities."""

    memory: float  # the correlation between the two frames' velocities; near 1 if they are close
    alignment: float  # the correlation between the displacements and the mean of those
    scale: float  # displacement over velocity × time


def flight(*, velocities: Floats, displacements: Floats, masses: Floats, time: float) -> Flight:
    """Take (2, N, 3) velocities and (N, 3) displacements. The centre of mass's are left out.

    While the memory is above 0.8, the trapezium rule gives a scale within 4% of 1.
    """

    def weighted(vectors: Floats) -> Floats:
        return np.asarray((vectors - masses @ vectors / masses.sum()) * np.sqrt(masses)[:, None])

    def correlation(a: Floats, b: Floats) -> float:
        return float(ratio(np.vdot(a, b), np.sqrt(np.vdot(a, a) * np.vdot(b, b)), 0.0))

    before, after, moved = weighted(velocities[0]), weighted(velocities[1]), weighted(displacements)
    mean = (before + after) / 2
    scale = float(ratio(np.vdot(moved, mean), np.vdot(mean, mean) * time))
    return Flight(correlation(before, after), correlation(moved, mean), scale)


def temperature_steps(*, temperatures: Floats, dof: Floats) -> tuple[Ints, Floats]:
    """Return the rows at which a series of temperatures jumps, and the factor of each jump.

    A change of time step shows within a row on either side. So a jump must be over 20%, beyond the
    canonical scatter of √(2/dof), and five times any change as quick in the rows around it. Unlike
    the passage of a single vibration through zero, it lasts.
    """
    if len(temperatures) < STEP_WINDOW:
        return np.zeros(0, dtype=np.int64), np.zeros(0)
    logarithm = np.log(np.where(temperatures > 0, temperatures, np.nan))
    changes = sliding_window_view(np.abs(logarithm[2:] - logarithm[:-2]), STEP_WINDOW - 2)
    middle = changes.shape[1] // 2
    around = np.delete(changes, range(middle - 2, middle + 3), axis=1).max(axis=1)
    rows = np.arange(len(changes)) + STEP_WINDOW // 2
    least = np.maximum(0.18, 8 * np.sqrt(ratio(2, dof[rows], np.inf)))
    lasting = logarithm[rows + 4] - logarithm[rows - 4]
    jumps = (np.abs(lasting) > least / 2) & (changes[:, middle] > np.maximum(least, 5 * around))
    return rows[jumps], np.exp(lasting[jumps])
