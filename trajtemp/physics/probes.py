"""What is measured to judge a run's health, beyond its temperatures. Each set is one frame."""

import numpy as np

from trajtemp.core.arrays import Floats, pick, ratio
from trajtemp.physics.thermal import Thermal


def relative_kurtosis(
    thermal: Thermal, *, velocities: Floats, shares: Floats, dim: int
) -> tuple[Floats, Floats]:
    """Return ⟨z⁴⟩/⟨z²⟩² over a Gaussian's, and the number of components z in it, each (F,).

    z² is m w² over that component's degrees of freedom. ``shares`` (n, 3) are those that the
    constraints leave it.
    """
    frames = thermal.members.frames
    own = frames.m / pick(thermal.bias_moments.mass, thermal.bias_cells)
    count, second, fourth = np.zeros((3, len(frames)))
    for axis in range(dim):
        share = shares[:, axis] - own
        # A component that constraints all but forbid is mostly the integrator's error.
        used = share > 0.25
        squares = np.square(velocities[:, axis])
        squares *= frames.m
        squares *= used
        squares /= np.maximum(share, 0.25, out=share)
        count += frames.totals(used.astype(np.float64))
        second += frames.totals(squares)
        fourth += frames.totals(np.square(squares, out=squares))
    return ratio((count + 2) * fourth, 3 * second**2, 1.0), count


def unfitted_shear(thermal: Thermal, frame: int) -> float:
    """Return the part of one frame's Σ m w² that a uniform gradient of velocity would remove."""
    frames = thermal.members.frames
    rows = frames.rows_of(frame)
    weights = np.sqrt(frames.m[rows])[:, None]
    fractions = (frames.x[rows] - frames.box.origin[frame]) @ frames.box.inverse[frame]
    basis = (fractions - fractions.mean(axis=0)) * weights
    motion = thermal.residual[rows] * weights
    fitted = basis @ np.linalg.lstsq(basis, motion, rcond=None)[0]
    return float(ratio((fitted**2).sum(), (motion**2).sum(), 0.0))
