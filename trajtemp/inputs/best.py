"""The trajectory that a folder stands for."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from trajtemp.core.errors import InputError, listing
from trajtemp.core.folder import Folder, stem
from trajtemp.core.provenance import Fact
from trajtemp.core.record import record
from trajtemp.engines import registry
from trajtemp.engines.base import Role
from trajtemp.formats.base import File, FrameRef
from trajtemp.inputs.opening import format_of, open_file
from trajtemp.inputs.overwrite_guard import is_our_dump
from trajtemp.inputs.trajectory import natural

_MOST_SERIES = 200  # to look into
_FRAMES = 3  # that tell the spacing, as the first may come early
_RELATED = (Role.INPUT, Role.POSITIONS, Role.VELOCITIES, Role.OTHER_TRAJECTORY)


@record
class _Candidate:
    """One file, or a series of them with a frame in each."""

    paths: list[str]
    file: File
    frames: list[FrameRef]  # the first few

    @property
    def name(self) -> str:
        return self.paths[0] + (f" and {len(self.paths) - 1:,} more" if self.paths[1:] else "")

    @property
    def has_velocities(self) -> bool:
        return any(any(ref.layout.velocities) for ref in self.frames)

    @property
    def merit(self) -> tuple[bool, int, bool, float]:
        """Stored velocities, all the atoms, positions too, and then close frames."""
        first, before, last = self.frames[0], *self.frames[-2:]
        gap = (last.step or 0) - (before.step or 0) or (last.time or 0) - (before.time or 0)
        return self.has_velocities, first.count, any(first.layout.positions), -gap

    def marks(self) -> set[str]:
        """Return what it may share with the other trajectories of its run."""
        engines = [registry.engine_of(self.file), *registry.engines_in(self.file.folder)]
        related = {
            os.path.abspath(one.path)
            for engine in set(filter(None, engines))
            for role in _RELATED
            for one in engine.files(role, self.file, self.frames[0].count)
        }
        return {stem(self.file.path), self.file.path, *related}


def trajectory_in(path: str) -> Fact[list[str]]:
    """Return the best of one run's trajectories. Several runs are not guessed between."""
    found = list(_candidates(Folder("" if path == os.curdir else path)))
    if not found:
        raise InputError(f"{path}: no trajectory of several frames is in this folder. Name a file.")
    best = max(found, key=lambda one: one.merit)
    others = [one for one in found if one is not best]
    marks = best.marks() if others else set()
    if rivals := [one for one in others if not one.marks() & marks or _is_other_stage(one, best)]:
        names = listing(one.name for one in [best, *rivals])
        raise InputError(f"{path} holds several runs, or stages of one ({names}). Name one.")
    why = "the only one"
    if others:
        why = (
            "the one with velocities" if best.has_velocities else "the one with the closest frames"
        )
    return Fact(best.paths, f"{why} in {path}")


def _is_other_stage(one: _Candidate, best: _Candidate) -> bool:
    return one.merit == best.merit and one.file.variant == best.file.variant


def _candidates(folder: Folder) -> Iterator[_Candidate]:
    series: dict[str, list[str]] = {}
    for name in folder.names:
        series.setdefault(re.sub(r"\d+", "0", name), []).append(name)
    for names in islice(series.values(), _MOST_SERIES):
        paths = sorted(folder.paths(names), key=natural)
        first = [one for path in paths[:_FRAMES] if (one := _candidate(path, folder))]
        if len(first) > 1 and all(len(one.frames) == 1 for one in first):
            yield _Candidate(paths, first[0].file, [one.frames[0] for one in first])
        else:
            yield from (one for one in first if len(one.frames) > 1)


def _candidate(path: str, folder: Folder) -> _Candidate | None:
    format = format_of(path, head := folder.head(path))
    if not isinstance(format, type) or format.is_topology or not format.has_atoms:
        return None
    with suppress(InputError):
        file = open_file(path, folder)
        frames = [ref for ref in islice(file.scan(), _FRAMES) if isinstance(ref, FrameRef)]
        if frames and not is_our_dump(head):
            return _Candidate([path], file, frames)
    return None
