"""Telling a 2D run from a 3D one, which few trajectories record."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from trajtemp.core.errors import InputError, known
from trajtemp.core.frame import EVERYTHING, Frames
from trajtemp.core.provenance import Fact
from trajtemp.core.topology import Topology
from trajtemp.formats.base import FrameRef
from trajtemp.system.files import RunFiles

_FEW = 10  # atoms, which may lie in a plane by design in 3D
_SPATIAL = Fact(3, "the frames")


def find_dimension(run: RunFiles) -> Fact[int]:
    trajectory, file, frames = run.trajectory, run.file, [run.trajectory.frame]
    claims = {"--dim": run.options.dim, run.script.name: run.script.script.dim, file.name: file.dim}
    for source, stated in claims.items():
        if stated == 2 and _moves_along_z(frames[0]):
            warning = f"{file.name}: atoms move along z in a 2D run. As in LAMMPS, that counts"
            return Fact(2, source, warning)
        if stated:
            return Fact(known(stated), source)
    if trajectory.partners:
        return _SPATIAL
    for ref in trajectory.opening[1:]:
        with suppress(InputError):  # it is raised again if that frame is used
            trajectory.fetch(ref)
            frames.append(ref.file.decode([ref], EVERYTHING))
    return _from_frames(trajectory.first, frames, run.topology)


def _moves_along_z(frame: Frames) -> bool:
    return frame.velocities is not None and bool(frame.velocities[:, 2].any())


def _from_frames(ref: FrameRef, frames: Sequence[Frames], topology: Topology | None) -> Fact[int]:
    """A 2D run has no motion along z, and a thin box around z = 0."""
    layout, box, name = ref.layout, frames[0].box, ref.file.name
    if any(map(_moves_along_z, frames)):
        return _SPATIAL
    heights = [f.positions[:, 2] for f in frames if f.positions is not None and layout.positions[2]]
    if not heights and not layout.velocities[2] and topology and topology.state:
        heights = [topology.state().x[:, 2]]
    if heights and np.ptp(np.concatenate(heights)) > 0:
        return _SPATIAL
    low, (lx, ly, lz) = box.origin[0, 2], box.lengths[0]
    around_zero = low <= 0 <= low + lz or not ref.file.has_origin
    if box.exists and around_zero and lz < 0.3 * min(lx, ly) and (heights or lz <= 10):
        cause = f"{name}: nothing moves along z in its thin box, so it is read as 2D"
        return Fact(2, "the frames", f"{cause}. Say so with --dim 2")
    if all(f.velocities is not None and not f.velocities.any() for f in frames):
        return _SPATIAL
    if ref.count >= _FEW and (heights or not layout.velocities[2]):
        raise InputError(
            f"{name}: it shows no motion along z, so the run may be 2D. Give --dim 2 or --dim 3."
        )
    warning = f"{name}: nothing moves along z. It is read as 3D; for a 2D run, give --dim 2"
    return Fact(3, "assumed", warning)
