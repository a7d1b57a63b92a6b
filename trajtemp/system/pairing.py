"""Matching the frames of a trajectory with those of a second file, which has the velocities."""

from collections.abc import Iterable, Iterator

from trajtemp.errors import InputError
from trajtemp.provenance import Warn
from trajtemp.read.base import FrameRef


def paired(
    refs: Iterable[FrameRef], velocities: Iterator[FrameRef], warn: Warn
) -> Iterator[FrameRef]:
    """Give each frame its partner: by step, or else by time, or else in turn."""
    partner = next(velocities, None)
    for ref in refs:
        while partner and _lead(ref, partner) > 0:
            partner = next(velocities, None)
        if partner and _lead(ref, partner) == 0:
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
