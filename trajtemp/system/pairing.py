"""Matching the frames of a trajectory with those of a second file, which has the velocities."""

import os
from collections.abc import Iterable, Iterator
from enum import Enum, auto

from trajtemp.core.errors import InputError
from trajtemp.core.provenance import Warn
from trajtemp.formats.base import FrameRef
from trajtemp.inputs.trajectory import Trajectory


class Pairing(Enum):
    BY_STAMP = auto()  # by step, or else by time, or else in turn with a warning
    IN_TURN = auto()
    DOUBTFUL = auto()  # by stamp, though the two files may count from different moments


def choose_pairing(positions: Trajectory, velocities: Trajectory) -> Pairing:
    """OpenMM numbers the frames of a file from when it was opened, whatever the run's own step.

    Two reporters of one run end together. So files that end on the same stamp have the same
    clock, and others go in turn if they have equally many frames at the same spacing.
    """
    if not (positions.first.restarts_steps or velocities.first.restarts_steps):
        return Pairing.BY_STAMP
    if not all(map(os.path.isfile, [*positions.paths, *velocities.paths])):
        return Pairing.DOUBTFUL
    try:
        (count, ours), (other_count, theirs) = _outline(positions), _outline(velocities)
    except InputError:  # it is raised again when that frame is reached
        return Pairing.DOUBTFUL
    if len(positions) == 1 and _lead(ours[-1], theirs[-1]) == 0:
        return Pairing.BY_STAMP
    if count == other_count and _equally_spaced(ours[:2], theirs[:2]):
        return Pairing.IN_TURN
    return Pairing.DOUBTFUL


def _outline(files: Trajectory) -> tuple[int, list[FrameRef]]:
    """Return the number of frames, and the first two and the last."""
    count, refs = 0, list[FrameRef]()
    for ref in files.entries(strict=False, warn=lambda message, topic=None: None):
        count, refs = count + 1, [*refs[:2], ref]
    return count, refs


def _equally_spaced(ours: list[FrameRef], theirs: list[FrameRef]) -> bool:
    first, second = _stamps(ours[0], theirs[0]), _stamps(ours[-1], theirs[-1])
    if first is None or second is None:
        return True
    gap, other_gap = second[0] - first[0], second[1] - first[1]
    return abs(gap - other_gap) <= 0.01 * gap + 2 * (ours[-1].time_error + theirs[-1].time_error)


def paired(
    refs: Iterable[FrameRef], velocities: Iterator[FrameRef], pairing: Pairing, warn: Warn
) -> Iterator[FrameRef]:
    """Give each frame its partner, if it has one."""
    in_turn = pairing is Pairing.IN_TURN
    partner = next(velocities, None)
    for ref in refs:
        while partner and not in_turn and _lead(ref, partner) > 0:
            partner = next(velocities, None)
        if partner and (in_turn or _lead(ref, partner) == 0):
            _check(ref, partner)
            if _stamps(ref, partner) is None:
                warn(f"{partner.file.name}: no steps to pair by, so frames are paired in turn")
            ref.partner, partner = partner, next(velocities, None)
        yield ref


def _check(ref: FrameRef, partner: FrameRef) -> None:
    moves = any(partner.layout.velocities)
    if partner.count != ref.count or not moves:
        held = f"{partner.count:,} atoms" if moves else "no velocities"
        raise InputError(
            f"{partner} has {held}, for the {ref.count:,} atoms of {ref}. "
            "--velocities takes the velocities of the same run."
        )


def _stamps(ref: FrameRef, partner: FrameRef) -> tuple[float, float] | None:
    if ref.step is not None and partner.step is not None:
        return ref.step, partner.step
    if ref.time is not None and partner.time is not None:
        return ref.time, partner.time
    return None


def _lead(ref: FrameRef, partner: FrameRef) -> float:
    ours, theirs = _stamps(ref, partner) or (0, 0)
    slack = 1e-12 * abs(ours)
    if ref.step is None:
        slack += ref.time_error + partner.time_error
    return 0 if abs(ours - theirs) <= slack else ours - theirs
