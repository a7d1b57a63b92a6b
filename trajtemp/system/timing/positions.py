"""What taking velocities from positions needs to know: how the atoms move over the first frames,
whether frames are one MD step apart, and whether the motion of the box counts.

A Verlet integrator's velocity is exactly (x₊ − x₋) / 2Δt, however stiff the bonds. The half-step
velocities of a leap-frog integrator are (x₊ − x) / Δt and (x − x₋) / Δt.

A barostat, and fix deform with `remap x`, move atoms with the box and leave their velocities
alone. With `remap v` the same motion is a flow that the engine's velocities include. Positions
cannot tell.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.frames import Box
from trajtemp.core.provenance import Fact, Warn
from trajtemp.core.record import record
from trajtemp.core.stated import value_of
from trajtemp.formats.base import FrameRef
from trajtemp.physics.bias import Bias
from trajtemp.physics.differences.faults import RigidMotion, rigid_motion
from trajtemp.physics.differences.stencils import AffineRemap, steady_box_rate
from trajtemp.physics.graph import among
from trajtemp.physics.measurement import Measurement
from trajtemp.system.system import System
from trajtemp.system.timing.clock import SAME_INTERVAL
from trajtemp.system.trajectory import OpenTrajectory
from trajtemp.system.units import length_unit

_ATOMS = 5000  # of a larger system, only so many are looked at
_STEP_FRAMES = 6  # that show whether frames are one step apart
# The longest usual time steps: in fs for an atom of 1 amu, and in Lennard-Jones units.
_FLEXIBLE_HYDROGEN_FS, _OTHER_FS, _LJ_STEP = 1.3, 2.6, 0.02
_LONGEST_STABLE = 2  # times those
_SEVERAL_STEPS = 1.5  # times the stated step, which is halfway from one step to two
_UNEVEN = 0.1  # of the first interval, from which a later one is another
_SMALLEST_SPAN = 0.45  # of the grid; over less, the two ends' rounding errors are not independent
_BOX_FRAMES = 12  # that show the rate of the box
_SAMPLE_ATOMS, _SAMPLE_FRAMES = 150_000, (6, 60)  # over all frames; the fewest and the most frames
_BEYOND_THERMAL = 10  # constraints and chance together give up to about half of this
_SLIGHT_MOTION = 1e-3  # of the internal motion, below which that of the whole is no sign of a fit
_AT_REST = 0.1  # of the thermal size
_CLOSE = 0.4  # persistence below which frames are too far apart for any of this to be told
_LARGEST_SOLUTE = 400  # atoms; 3 degrees of freedom are under 0.5% of a larger one's
_ORIGINAL = "Use the trajectory as the engine wrote it"


@record
class Displacements:
    """K steps of n atoms, by the minimum image and in the run's unit of length."""

    steps: Floats  # (K, n, 3)
    positions: Floats  # (K, n, 3) halfway through each
    masses: Floats  # (n,) all 1 if the frames hold only some of the system's atoms
    rows: Ints  # (n,) their places in a frame, in order of id
    boxes: Box  # of the K + 1 frames
    resolution: float  # the spacing of the grid that positions were rounded to


def first_displacements(
    system: System, trajectory: OpenTrajectory, frames: int
) -> Displacements | None:
    """Return the steps between up to so many frames, for as long as they are evenly spaced."""
    refs, converter = trajectory.sample(frames), system.converter
    gaps = np.diff([converter.clock.time(ref) for ref in refs])
    for number, (before, after) in enumerate(pairwise(refs)):
        if after.count != before.count or not abs(gaps[number] - gaps[0]) < _UNEVEN * gaps[0]:
            refs = refs[: number + 1]
            break
    if len(refs) < 2:
        return None
    snapshots = [ref.file.snapshot(ref) for ref in refs]
    count, file = refs[0].count, refs[0].file
    masses = system.bonds.masses
    if system.atoms.written is not None:
        masses = masses[system.atoms.written]
    if count != len(masses):
        masses = np.ones(count)
    rows = np.flatnonzero(masses > 0)
    rows = rows[:: len(rows) // _ATOMS + 1]
    held = [one.positions[rows] for one in snapshots if one.positions is not None]
    places: Floats = np.array(held, dtype=np.float64) * length_unit(file, converter.units)
    if not len(rows) or not np.isfinite(places).all():
        return None
    boxes = converter.box(file, Box.join([one.box for one in snapshots]))
    steps: Floats = np.diff(places, axis=0)
    counts = np.full(len(steps), len(rows))
    steps = boxes[1:].shortest(steps.reshape(-1, 3), counts).reshape(steps.shape)
    resolution = converter.resolution(refs[-1])
    return Displacements(steps, places[:-1] + steps / 2, masses[rows], rows, boxes, resolution)


@record
class OneStep:
    """How frames that are one step apart give T, and what is open to doubt in that."""

    half_steps: bool  # whether T is the mean over the two half steps, and not that at the step
    certain: bool  # whether something more than the numbers of the steps says that they are
    integrator_known: bool  # whether something says which of the two the engine reports
    random_forces_exact: bool  # whether a thermostat's random forces are known to do no harm


def find_one_step(system: System, trajectory: OpenTrajectory, warn: Warn) -> OneStep | None:
    """Converters number frames 0, 1, 2, and respa takes inner steps. So the steps of a file are
    believed without a second source only if the interval is a usual time step for its atoms."""
    refs, file, clock = trajectory.sample(_STEP_FRAMES), system.file, system.converter.clock
    stated = system.stated
    certain = clock.every_step or bool(value_of(stated.every_step))
    if len(refs) < 2 or not (_numbered_by_one(refs) or (certain and refs[0].step is None)):
        return None
    interval = clock.time(refs[1]) - clock.time(refs[0])
    if not interval > 0 or value_of(stated.inner_steps):
        return None
    timestep = _stated_timestep(system)
    if timestep and interval > _SEVERAL_STEPS * timestep and not clock.every_step:
        return None
    certain |= timestep is not None and math.isclose(interval, timestep, rel_tol=SAME_INTERVAL)
    if not certain and not _is_usual_step(system, interval):
        if _is_usual_step(system, interval / _LONGEST_STABLE):
            warn(
                f"{system.name}: its steps go up by one, but look too long for single MD steps. "
                "If they are single steps, T may be several percent above the engine's; "
                f"to say so, {how_to_state_it(system)}"
            )
        return None

    half_steps = value_of(stated.half_step_temperature)
    is_leap_frog = file.half_step_temperature and not system.conventions.reports_whole_steps
    integrator_known = half_steps is not None or not is_leap_frog
    if half_steps is None:
        half_steps = is_leap_frog  # as is usual for this format
    if _drowned_by_rounding(system, trajectory, steps=1 if half_steps else 2):
        return None
    slopes = stated.slopes_are_velocities
    if slopes and not slopes.value:
        if slopes.warning:
            warn(slopes.warning)
        return None
    return OneStep(half_steps, certain, integrator_known, random_forces_exact=slopes is not None)


def how_to_state_it(system: System) -> str:
    """Return the remedy for a doubt about whether frames are one step apart."""
    if system.conventions.has_script and not system.stated.lists_dynamics:
        return "give the script as --input"
    return "give --timestep and --frame-interval with the same value"


def _numbered_by_one(refs: list[FrameRef]) -> bool:
    """Say whether the steps of these frames go up by one."""
    steps = [ref.step for ref in refs if ref.step is not None]
    return len(steps) > 1 and all(after == before + 1 for before, after in pairwise(steps))


def _stated_timestep(system: System) -> float | None:
    """Return the time step that the engine's own input gives, in the run's unit."""
    stated = system.stated
    if stated.inner_steps:  # so the kind of integrator is known
        return value_of(stated.timestep)
    return stated.timestep_ps.value / system.units.ps if stated.timestep_ps else None


def _is_usual_step(system: System, interval: float) -> bool:
    bonds, detected, units = system.bonds, system.evidence.detected, system.units
    if not units.atomistic:
        return units.name != "lj" or interval <= _LJ_STEP
    flexible = bonds.hydrogen.copy()
    if detected:
        flexible[bonds.pairs[among(bonds.pairs, detected.bonds)]] = False
    longest = np.where(flexible, _FLEXIBLE_HYDROGEN_FS, _OTHER_FS) * np.sqrt(bonds.masses)
    moving = (bonds.masses > 0) & ~bonds.sites
    return bool((interval * units.ps * 1e3 <= longest[moving]).all())


def _drowned_by_rounding(system: System, trajectory: OpenTrajectory, *, steps: int) -> bool:
    """Say whether the heavier atoms move too little in so many steps for the file's grid."""
    moves = first_displacements(system, trajectory, 3)
    if moves is None:
        return False
    # Rounding adds q²/6 to each component's mean square. A wrapped atom counts as a fast one.
    squares = np.minimum(moves.steps**2, (3 * moves.resolution) ** 2).mean(axis=(0, 2))
    square = np.average(squares, weights=moves.masses) - moves.resolution**2 / 6
    return bool(steps**2 * square < (_SMALLEST_SPAN * moves.resolution) ** 2)


def find_remap(
    system: System, trajectory: OpenTrajectory, biases: Sequence[Bias]
) -> Fact[AffineRemap]:
    """Go by the script. With none, take a steady shear for a flow, and say so."""
    if value_of(system.stated.box_flows) or any(bias.needs_box_rate for bias in biases):
        return Fact(AffineRemap(np.zeros((3, 3), dtype=bool), may_shrink_wrap=False))
    if system.stated.lists_dynamics or not system.conventions.box_may_shear:
        return Fact(AffineRemap(np.ones((3, 3), dtype=bool), may_shrink_wrap=False))
    rate: Floats = np.zeros((3, 3))
    refs, converter = trajectory.sample(_BOX_FRAMES), system.converter
    if len(refs) >= 3:
        gaps = np.diff([converter.clock.time(ref) for ref in refs])
        rate = steady_box_rate(converter.boxes(refs), gaps)
    shear = np.tril(rate, -1) != 0
    remap = AffineRemap(~shear, may_shrink_wrap=True)
    if not rate.any():
        return Fact(remap)
    taken = "the box deforms, and its stretching is taken out, as under `remap x`"
    if shear.any():
        taken = "the box deforms, and its shear counts as a flow, as under `remap v`"
    if all(bias.bins.size > 1 for bias in biases):  # the bins remove a flow either way
        return Fact(remap, taken)
    return Fact(remap, warning=f"{taken}. Positions cannot tell; the script as --input can")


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
    frames = int(np.clip(_SAMPLE_ATOMS // count, *_SAMPLE_FRAMES))
    moves = first_displacements(system, trajectory, frames)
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
    limit = max(_BEYOND_THERMAL * motion.thermal, _SLIGHT_MOTION * motion.internal, doubt)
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
