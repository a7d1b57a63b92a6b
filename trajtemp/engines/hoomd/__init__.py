"""HOOMD: its GSD files, through the gsd library. They do not name their units."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from trajtemp.core.arrays import Labels
from trajtemp.core.frames import Box
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import Stated
from trajtemp.core.topology import Topology
from trajtemp.engines.base import Engine
from trajtemp.formats.base import File, FrameRef, Layout, Snapshot, TruncatedFrame, docs_row
from trajtemp.formats.damage import frames_before_zeros
from trajtemp.formats.libraries import optional, plainly_named, reading


class Gsd(File):
    format = "GSD"
    documentation = docs_row(
        "GSD (gsd)",
        "stored",
        "origin, steps, types, bonds, masses, dimension, spin, rigid bodies",
        "`--units`, usually `lj`",
    )
    magics = (bytes.fromhex("df65df65df65df65"),)
    has_fixed_units = unwrapped = False
    has_origin = True
    seekable = separate_write_intervals = True

    def __init__(self, path: str) -> None:
        super().__init__(path)
        with self._trajectory() as frames, reading(self.name):
            if len(frames):
                self.stated = Stated(dim=Fact(int(frames[0].configuration.dimensions), self.name))
            self.holds_inertias = bool(len(frames) and frames[0].particles.moment_inertia.any())
        if self.holds_inertias:
            self.velocity_remark = "HOOMD's own T may include spin, as --motion atoms+spin does"

    @contextmanager
    def _trajectory(self) -> Iterator[Any]:
        hoomd = optional("gsd.hoomd", f"{self.name}: GSD")
        with plainly_named(self.path) as path:
            with reading(self.name):
                frames = hoomd.open(path, "r")
            with frames:
                yield frames

    def topology(self) -> Topology:
        with self._trajectory() as frames, reading(self.name):
            frame, has_masses = frames[0], frames.file.chunk_exists(0, "particles/mass")
        particles = frame.particles
        # The central particle of a rigid body has its mass and inertia, and names itself.
        carried = (particles.body >= 0) & (particles.body != np.arange(particles.N))
        groups = [part.group.reshape(-1, 2) for part in (frame.bonds, frame.constraints)]
        kinds = [frame.bonds.typeid.astype(np.int64) + 1, np.zeros(frame.constraints.N, np.int64)]
        return Topology(
            self.name,
            ids=np.arange(1, particles.N + 1),
            types=Labels(particles.typeid.astype(np.int64), tuple(particles.types)),
            # The format leaves out what equals its default, and that of a mass is 1.
            masses=None if has_masses else np.ones(particles.N),
            default_masses=not has_masses,
            carried=carried if carried.any() else None,
            bonds=np.concatenate(groups).astype(np.int64),
            bond_types=Labels.of(np.concatenate(kinds)),
        )

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        def number(frame: int, name: str) -> int:
            holders = (at for at in (frame, 0) if file.chunk_exists(at, name))
            return next((int(file.read_chunk(at, name)[0]) for at in holders), 0)

        def motion(frame: int) -> bytes:
            names = ("particles/position", "particles/velocity")
            chunks = (
                file.read_chunk(frame, name) for name in names if file.chunk_exists(frame, name)
            )
            return b"".join(chunk.tobytes() for chunk in chunks)

        with self._trajectory() as frames:
            file = frames.file
            with reading(self.name):
                whole = frames_before_zeros(self.path, len(frames), motion)
            for frame in range(whole):
                with reading(f"{self.name}, frame {frame}"):
                    # The library would fill in velocities from the first frame, or with zeros.
                    has_velocities = file.chunk_exists(frame, "particles/velocity")
                    count, step = number(frame, "particles/N"), number(frame, "configuration/step")
                layout = Layout.holding(positions=True, velocities=has_velocities)
                yield FrameRef(self, frame, count, layout, step, progress=(frame + 1) / len(frames))
            if whole < len(frames):
                yield TruncatedFrame.by_zeros(self.name, whole)

    @contextmanager
    def opened(self) -> Iterator[Callable[[FrameRef], Snapshot]]:
        def fetch(ref: FrameRef) -> Snapshot:
            with reading(ref):
                frame = frames[ref.place]
                has_masses = any(
                    frames.file.chunk_exists(at, "particles/mass") for at in (ref.place, 0)
                )
                # The library would fill it in from the first frame, or with zeros.
                has_spin = self.holds_inertias and (
                    frames.file.chunk_exists(ref.place, "particles/angmom") or ref.place == 0
                )
            particles = frame.particles
            lx, ly, lz, xy, xz, yz = frame.configuration.box.astype(np.float64)
            lz = lz or 1.0
            edges = np.array([[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]])
            return Snapshot(
                Box.single(-edges.sum(axis=0) / 2, edges),
                particles.position,
                particles.velocity if any(ref.layout.velocities) else None,
                masses=particles.mass.astype(np.float64) if has_masses else None,
                types=np.array(particles.types)[particles.typeid],
                **(_spin(particles) if has_spin else {}),
            )

        with self._trajectory() as frames:
            yield fetch


def _spin(particles: Any) -> dict[str, Any]:
    """HOOMD stores p = 2 L q, a product of quaternions, so L is the vector part of p q* / 2."""
    q, p = (values.astype(np.float64) for values in (particles.orientation, particles.angmom))
    momenta = (q[:, :1] * p[:, 1:] - p[:, :1] * q[:, 1:] - np.cross(p[:, 1:], q[:, 1:])) / 2
    return {"inertias": particles.moment_inertia, "orientations": q, "angular_momenta": momenta}


class Hoomd(Engine):
    name = "HOOMD"
    formats = (Gsd,)


ENGINE = Hoomd()
