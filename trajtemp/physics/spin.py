"""The turning of particles that have a size, each about its own centre."""

import numpy as np

from trajtemp.core.arrays import Floats, Mask, ratio
from trajtemp.core.frame import Frames
from trajtemp.physics.moments import products

SOLID, DISC = 0.2, 0.25  # I_z / m (a² + b²) for an ellipsoid, and for a flat ellipse


def principal_moments(*, masses: Floats, semi_axes: Floats, factor: float = SOLID) -> Floats:
    """Return I_a = m (b² + c²) / 5 and so on, (n, 3). For a sphere that is 2 m r² / 5."""
    squares = semi_axes**2
    return factor * masses[:, None] * (squares[:, [1, 0, 0]] + squares[:, [2, 2, 1]])


def own_axes(frames: Frames) -> Floats:
    """Return each particle's principal axes as columns, (n, 3, 3). A sphere's are the box's."""
    if frames.orientations is None:
        return np.broadcast_to(np.eye(3), (frames.size, 3, 3))
    w, i, j, k = frames.orientations.T
    rows = [
        [w * w + i * i - j * j - k * k, 2 * (i * j - w * k), 2 * (i * k + w * j)],
        [2 * (i * j + w * k), w * w - i * i + j * j - k * k, 2 * (j * k - w * i)],
        [2 * (i * k - w * j), 2 * (j * k + w * i), w * w - i * i - j * j + k * k],
    ]
    return np.moveaxis(np.array(rows), -1, 0)


def inertia_tensors(frames: Frames) -> Floats:
    """Return each particle's inertia about its centre, along the box's axes, (n, 3, 3)."""
    assert frames.inertias is not None
    axes = own_axes(frames)
    return np.asarray(np.einsum("nak,nk,nbk->nab", axes, frames.inertias, axes))


def turning_axes(frames: Frames, dim: int) -> Mask:
    """Flag the principal axes, (n, 3), about which each particle has a degree of freedom."""
    assert frames.inertias is not None
    return np.asarray((frames.inertias > 0) & (np.arange(3) >= (0 if dim == 3 else 2)))


def spin_tensors(frames: Frames) -> Floats:
    """Return I_a ω_a ω_b of each particle, (n, 6), in mass × velocity².

    As in LAMMPS, a and b are an ellipsoid's own axes, so that the trace is twice its energy.
    """
    moments, omega = frames.inertias, frames.angular_velocities
    assert moments is not None
    if omega is None:
        assert frames.angular_momenta is not None
        momenta = np.einsum("nak,na->nk", own_axes(frames), frames.angular_momenta)
        omega = ratio(momenta, moments, 0.0)
    return products(omega) * moments[:, [0, 1, 2, 0, 1, 2]]
