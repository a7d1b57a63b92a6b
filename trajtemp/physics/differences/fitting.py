"""The marks that fitting or centring leaves on the steps of atoms from frame to frame.

A fit moves each frame as a rigid body, so that a solute stays in place. Whatever surrounds the
solute then shakes and turns as a whole, far more than heat could make it. A solute alone has no
such motion left. Shapes are for K steps of n atoms, and every result is a ratio.
"""

import numpy as np

from trajtemp.core.arrays import Floats, ratio
from trajtemp.core.record import record

_OUTLIER = 10  # times the median step: an atom that has crossed a face of a box that was turned


@record
class RigidMotion:
    """Means over the steps of Σ m d², where d is an atom's step."""

    translation: float  # of the whole
    rotation: float
    unsteady_translation: float  # the same, after their means over the steps are taken out
    unsteady_rotation: float
    internal: float  # what is left
    components: int  # that share it
    persistence: float  # its correlation from one step to the next; near 1 if frames are close

    @property
    def thermal(self) -> float:
        """What equipartition would give to the translation, and to the rotation."""
        return 3 * self.internal / self.components


def rigid_motion(*, positions: Floats, steps: Floats, masses: Floats) -> RigidMotion:
    """Fit d = V + Ω × r to each of the (K, n, 3) ``steps``, by least squares weighted by mass.

    ``positions`` (K, n, 3) are those halfway through the steps, and ``masses`` is (n,).
    """
    squares = np.einsum("kna,kna->kn", steps, steps)
    weights = masses * (squares <= _OUTLIER**2 * np.median(squares, axis=1, keepdims=True))
    mass = weights.sum(axis=1)
    drift = (weights[:, None] @ steps)[:, 0] / mass[:, None]
    arms = positions - weights[:, None] @ positions / mass[:, None, None]
    weighted = (weights[..., None] * arms).transpose(0, 2, 1)
    second = weighted @ arms
    inertia = np.trace(second, axis1=1, axis2=2)[:, None, None] * np.eye(3) - second
    moment = weighted @ steps
    momentum = (moment - moment.transpose(0, 2, 1))[:, [1, 2, 0], [2, 0, 1]]
    turn = (np.linalg.pinv(inertia, 1e-9) @ momentum[..., None])[..., 0]
    left = (steps - drift[:, None] - np.cross(turn[:, None], arms)) * np.sqrt(weights)[..., None]

    def translation(velocity: Floats) -> float:
        return float(np.mean(mass * (velocity**2).sum(axis=1)))

    def rotation(omega: Floats) -> float:
        return float(np.einsum("ka,kab,kb->", omega, inertia, omega) / len(omega))

    internal = np.einsum("kna,kna->k", left, left).mean()
    successive = np.einsum("kna,kna->k", left[1:], left[:-1]).mean()
    return RigidMotion(
        translation=translation(drift),
        rotation=rotation(turn),
        unsteady_translation=translation(drift - drift.mean(axis=0)),
        unsteady_rotation=rotation(turn - turn.mean(axis=0)),
        internal=float(internal),
        components=max(3 * int(np.count_nonzero(masses)) - 6, 1),
        persistence=float(ratio(successive, internal, 0.0)),
    )
