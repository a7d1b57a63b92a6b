"""Whether a tool has fitted or centred the frames that velocities are to come from."""

from collections.abc import Iterator, Sequence

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.record import record
from trajtemp.core.stated import value_of
from trajtemp.physics.differences.faults import RigidMotion, rigid_motion
from trajtemp.physics.measurement import Measurement
from trajtemp.system.system import System
from trajtemp.system.timing.displacements import Displacements, first_displacements
from trajtemp.system.trajectory import OpenTrajectory

_SAMPLE_ATOMS = 150_000  # over all frames, of which there are 6 to 60
_BEYOND_THERMAL = 10  # constraints and chance together give up to about half of this
_AT_REST = 0.1  # of the thermal size
_CLOSE = 0.4  # persistence below which frames are too far apart for any of this to be told
_LARGEST_SOLUTE = 400  # atoms; 3 degrees of freedom are under 0.5% of a larger one's
_ORIGINAL = "Use the trajectory as the engine wrote it"


@record
class Fitted:
    cause: str
    remedy: str
    error: float  # that it adds to T, as a fraction


def find_fit(
    system: System, trajectory: OpenTrajectory, measurements: Sequence[Measurement]
) -> Fitted | None:
    """A file that names the engine which wrote it has been through no other tool."""
    file, count = system.file, system.first.count
    if file.writer or count < 3:
        return None
    moves = first_displacements(system, trajectory, int(np.clip(_SAMPLE_ATOMS // count, 6, 60)))
    if moves is None or len(moves.steps) < 3:
        return None
    steps = moves.steps - _carried_by_box(moves)
    motion = rigid_motion(positions=moves.positions, steps=steps, masses=moves.masses)
    if motion.persistence < _CLOSE:
        return None
    # A box may shear with a flow, or grow about a point that the file does not hold.
    growth = np.diff(moves.boxes.edges, axis=0)
    doubt = 0.0
    if system.conventions.box_may_shear:
        doubt = moves.masses.sum() * (growth**2).sum() / len(growth)
    return _shaken(motion, doubt, measurements) or _held_still(system, moves, measurements)


def _carried_by_box(moves: Displacements) -> Floats:
    """Return the part of each step, (K, n, 3), that a barostat gives by scaling the box."""
    boxes = moves.boxes
    strain = boxes[:-1].inverse @ np.diff(boxes.edges, axis=0)
    return (moves.positions - boxes.origin[:-1, None]) @ strain


def _shaken(
    motion: RigidMotion, doubt: float, measurements: Sequence[Measurement]
) -> Fitted | None:
    """A flow is steady, but what surrounds a fitted solute follows its every thermal move.

    ``doubt`` is as much of Σ m d² as could have another cause.
    """
    limit = max(_BEYOND_THERMAL * motion.thermal, 1e-3 * motion.internal, doubt)
    turns, shakes = motion.unsteady_rotation > limit, motion.unsteady_translation > limit
    if not (turns or shakes):
        return None
    added = motion.rotation if turns else 0.0
    if shakes and not all(all(one.bias.subtract) for one in measurements):
        added += motion.translation
    cause = (
        f"the whole system {'turns' if turns else 'shifts'} to and fro between frames, "
        "as if they were fitted or centred on a solute"
    )
    remedy = f"{_ORIGINAL}, before `gmx trjconv -fit`, `-center` or any other alignment"
    return Fitted(cause, remedy, added / motion.internal)


def _held_still(
    system: System, moves: Displacements, measurements: Sequence[Measurement]
) -> Fitted | None:
    """Find a lone molecule that neither moves nor turns, unless the count allows for that."""
    molecules, removal = system.bonds.molecules, value_of(system.stated.momentum_removal)
    if system.first.count != len(molecules) or len(moves.rows) > _LARGEST_SOLUTE:
        return None
    several = len(np.unique(molecules[moves.rows])) > 1 or molecules[moves.rows[0]] < 0
    if (several and system.frame.box.exists) or (removal and removal.angular):
        return None
    if all(one.rule.extra is not None or one.bias.fitted_rotations for one in measurements):
        return None
    for weights in _usual_weights(system, moves):
        chosen = weights > 0
        if chosen.sum() < 3:
            continue
        # Over two steps, rounding matters less.
        steps = (moves.steps[1:] + moves.steps[:-1])[:, chosen]
        positions = (moves.positions[1:] + moves.positions[:-1])[:, chosen] / 2
        motion = rigid_motion(positions=positions, steps=steps, masses=weights[chosen])
        if max(motion.translation, motion.rotation) < _AT_REST * motion.thermal:
            cause = (
                "the atoms neither move nor turn as a whole, as if the frames were fitted, "
                "so T lacks those 6 degrees of freedom"
            )
            return Fitted(cause, f"{_ORIGINAL}, or give --extra-dof 6", 0.0)
    return None


def _usual_weights(system: System, moves: Displacements) -> Iterator[Floats]:
    """Yield the weights, (n,), that fits use: by mass or equal, for all atoms or a usual part."""
    parts = [np.ones(len(moves.rows), dtype=bool), ~system.bonds.hydrogen[moves.rows]]
    if labels := system.atoms.names:
        names = np.array(labels.names)[labels.codes[moves.rows]]
        for backbone in (["CA"], ["N", "CA", "C"], ["N", "CA", "C", "O"]):
            parts.append(np.isin(names, backbone))
    for part in parts:
        yield moves.masses * part
        yield part.astype(np.float64)
