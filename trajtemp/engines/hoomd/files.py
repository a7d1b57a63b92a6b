"""HOOMD's trajectories: GSD, through the gsd library, and DCD."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Labels, Mask
from trajtemp.core.errors import InputError, counted
from trajtemp.core.frames import Box
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import Stated
from trajtemp.core.topology import Topology
from trajtemp.engines.hoomd.bodies import carried_particles, is_whole
from trajtemp.formats.base import File, FrameRef, Layout, Snapshot, TruncatedFrame, docs_row
from trajtemp.formats.damage import frames_before_zeros
from trajtemp.formats.dcd import Dcd
from trajtemp.formats.libraries import optional, plainly_named, reading

_DYNAMIC = "dynamic=['property', 'momentum']"
_CENTRES = "filter=hoomd.filter.Rigid(('center', 'free'))"
_ATTRIBUTES = ("mass", "typeid", "body", "moment_inertia")


class Gsd(File):
    format = "GSD"
    documentation = docs_row(
        "HOOMD: GSD (gsd)",
        "stored, or from positions",
        "origin, steps, types, bonds, masses, dimension, spin, rigid bodies",
        "`--timestep` for times",
    )
    magics = (bytes.fromhex("df65df65df65df65"),)
    has_fixed_units = unwrapped = False
    has_origin = True
    seekable = separate_write_intervals = True
    count = 0  # of the first frame's particles
    stores_motion = False  # whether frames after the first have velocities

    def __init__(self, path: str) -> None:
        super().__init__(path)
        with self.trajectory() as frames, reading(self.name):
            self.frames = len(frames)
            # Other programs leave out what has not changed, and HOOMD what it was not asked for.
            self.is_from_run = str(frames.file.application).startswith("HOOMD")
            if self.frames:
                self._describe(frames)

    def _describe(self, frames: Any) -> None:
        first, of_velocities = frames[0], []
        self.count, self.carried = int(first.particles.N), _carried(first.particles)
        self.dim = int(first.configuration.dimensions)
        self.holds_inertias = bool(first.particles.moment_inertia.any())
        if self.holds_inertias:
            self.velocity_remark = "HOOMD's own T may include spin, as --motion atoms+spin does"
        ends = {min(1, self.frames - 1), self.frames - 1}
        has_velocities = any(frames.file.chunk_exists(at, "particles/velocity") for at in ends)
        self.stores_motion = has_velocities and self.frames > 1
        if not has_velocities:
            self.why_no_time += f" (hoomd.write.GSD stores velocities if given {_DYNAMIC})"
            if frames.file.chunk_exists(0, "particles/velocity"):
                self.velocities_only_at_start = True
                lack = (
                    f"{self.name}: only the first of its {self.frames:,} frames has velocities, as "
                    f"is HOOMD's default. To store them in all, give hoomd.write.GSD {_DYNAMIC}"
                )
                of_velocities.append(lack)
        self.stated = Stated(
            dim=Fact(self.dim, self.name),
            doubts=tuple(self._doubts_of_bodies(first.particles)),
            velocity_doubts=tuple(of_velocities),
        )

    def _doubts_of_bodies(self, particles: Any) -> Iterator[str]:
        body, centres = particles.body, (particles.body >= 0) & ~self.carried
        orphans = np.setdiff1d(body[self.carried], body[centres])
        if len(orphans) and not self.carried.all():
            yield (
                f"{self.name}: a filter left out the central particles of "
                f"{counted(len(orphans), 'rigid body', 'rigid bodies')}, "
                f"so T is that of the rest. To include them, write it with {_CENTRES}"
            )
        is_unsure = centres.any() and not particles.moment_inertia[centres].any()
        if is_unsure and not is_whole(body=body, types=particles.typeid):
            yield (
                f"{self.name}: it was written with a filter, and the first particle of each rigid "
                "body is taken for its centre, though it has no moment of inertia. "
                f"If those are constituents, T is wrong: write it with {_CENTRES}"
            )

    @contextmanager
    def trajectory(self) -> Iterator[Any]:
        hoomd = optional("gsd.hoomd", f"{self.name}: GSD")
        with plainly_named(self.path) as path:
            with reading(self.name):
                frames = hoomd.open(path, "r")
            with frames:
                yield frames

    def topology(self) -> Topology:
        with self.trajectory() as frames, reading(self.name):
            frame, has_masses = frames[0], frames.file.chunk_exists(0, "particles/mass")
        self._check_centres()
        particles = frame.particles
        groups = [part.group.reshape(-1, 2) for part in (frame.bonds, frame.constraints)]
        kinds = [frame.bonds.typeid.astype(np.int64) + 1, np.zeros(frame.constraints.N, np.int64)]
        lengths = _box(frame.configuration.box).lengths[0]
        return Topology(
            self.name,
            ids=np.arange(1, particles.N + 1),
            types=Labels(particles.typeid.astype(np.int64), tuple(particles.types)),
            masses=particles.mass.astype(np.float64),
            # The format leaves out what equals its default, and that of a mass is 1.
            default_masses=not has_masses,
            carried=self.carried if self.carried.any() else None,
            bonds=np.concatenate(groups).astype(np.int64),
            bond_types=Labels.of(np.concatenate(kinds)),
            stated=Stated(dim=self.stated.dim, box_lengths=Fact(lengths, self.name)),
        )

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        def motion(frame: int) -> bytes:
            names = ("particles/position", "particles/velocity")
            chunks = (
                file.read_chunk(frame, name) for name in names if file.chunk_exists(frame, name)
            )
            return b"".join(chunk.tobytes() for chunk in chunks)

        with self.trajectory() as frames:
            file = frames.file
            with reading(self.name):
                whole = frames_before_zeros(self.path, len(frames), motion)
            for frame in range(whole):
                with reading(f"{self.name}, frame {frame}"):
                    # The library would fill in velocities from the first frame, or with zeros.
                    has_velocities = file.chunk_exists(frame, "particles/velocity")
                    has_positions = not (self.is_from_run and _lacks(file, frame, "position"))
                    count = int(number(file, frame, "particles/N"))
                    step = int(number(file, frame, "configuration/step"))
                layout = Layout.holding(positions=has_positions, velocities=has_velocities)
                yield FrameRef(self, frame, count, layout, step, progress=(frame + 1) / len(frames))
            if whole < len(frames):
                yield TruncatedFrame.by_zeros(self.name, whole)

    @contextmanager
    def opened(self) -> Iterator[Callable[[FrameRef], Snapshot]]:
        def fetch(ref: FrameRef) -> Snapshot:
            with reading(ref):
                frame, file = frames[ref.place], frames.file
                has_masses = any(file.chunk_exists(at, "particles/mass") for at in (ref.place, 0))
                has_spin = self._has_spin(file, ref.place)
                self._check_particles(ref, file, frame.particles)
            particles = frame.particles
            return Snapshot(
                _box(frame.configuration.box),
                particles.position if any(ref.layout.positions) else None,
                particles.velocity if any(ref.layout.velocities) else None,
                masses=particles.mass.astype(np.float64) if has_masses else None,
                types=np.array(particles.types)[particles.typeid],
                **(_spin(particles) if has_spin else {}),
            )

        self._check_centres()
        with self.trajectory() as frames:
            yield fetch

    def _has_spin(self, file: Any, frame: int) -> bool:
        """The library would fill it in from the first frame, or with zeros."""
        has_momenta = file.chunk_exists(frame, "particles/angmom") or frame == 0
        is_stale = self.is_from_run and _lacks(file, frame, "orientation")
        return self.holds_inertias and has_momenta and not is_stale

    def _check_centres(self) -> None:
        if self.count and self.carried.all():
            raise InputError(
                f"{self.name}: a filter left only the constituents of rigid bodies, whose masses "
                f"and motion are those of their central particles. Write it with {_CENTRES}."
            )

    def _check_particles(self, ref: FrameRef, file: Any, particles: Any) -> None:
        """Refuse a frame whose particles are not the first frame's, and are not described anew."""
        is_resized = ref.count != self.count
        if is_resized and any(_lacks(file, ref.place, name) for name in _ATTRIBUTES):
            raise InputError(
                f"{ref}: it has {ref.count:,} particles, and only the {self.count:,} of the first "
                "frame have their masses and types stored. Add 'attribute' to its dynamic=."
            )
        if is_resized or file.chunk_exists(ref.place, "particles/body"):
            carried = _carried(particles)
            if (carried.any() or self.carried.any()) and not np.array_equal(carried, self.carried):
                raise InputError(
                    f"{ref}: its rigid bodies are not those of the first frame. Use --stop "
                    f"{ref.index} for the frames before, or write it with {_CENTRES}."
                )


def number(file: Any, frame: int, name: str) -> Any:
    holders = (at for at in (frame, 0) if file.chunk_exists(at, name))
    return next((file.read_chunk(at, name)[0] for at in holders), 0)


def _lacks(file: Any, frame: int, name: str) -> bool:
    """Say whether a frame is without something that the first one has."""
    name = f"particles/{name}"
    return bool(not file.chunk_exists(frame, name) and file.chunk_exists(0, name))


def _carried(particles: Any) -> Mask:
    return carried_particles(
        body=particles.body.astype(np.int64),
        types=particles.typeid.astype(np.int64),
        is_plain=(particles.mass == 1) & ~particles.moment_inertia.any(axis=1),
    )


def _box(numbers: Floats) -> Box:
    lx, ly, lz, xy, xz, yz = numbers.astype(np.float64)
    lz = lz or 1.0
    return _centred(np.array([[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]]))


def _centred(edges: Floats) -> Box:
    return Box.single(-edges.sum(axis=0) / 2, edges)


def _spin(particles: Any) -> dict[str, Any]:
    """HOOMD stores p = 2 L q, a product of quaternions, so L is the vector part of p q* / 2."""
    q, p = (values.astype(np.float64) for values in (particles.orientation, particles.angmom))
    momenta = (q[:, :1] * p[:, 1:] - p[:, :1] * q[:, 1:] - np.cross(p[:, 1:], q[:, 1:])) / 2
    return {"inertias": particles.moment_inertia, "orientations": q, "angular_momenta": momenta}


class HoomdDcd(Dcd):
    documentation = docs_row(
        "HOOMD: DCD",
        "from positions",
        "origin, steps, dimension; the rest from a GSD beside it",
        "`--timestep`",
    )
    has_origin = True
    defaults_to_md_units = stores_only_first_timestep = False
    _is_flat = False

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return head[4:8] == b"CORD" and head[100:].startswith(b"Created by HOOMD")

    def __init__(self, path: str, head: bytes, *, velocities: bool) -> None:
        super().__init__(path, head, velocities=False)
        if velocities:
            raise InputError(f"{self.name}: HOOMD writes only positions to DCD. Use its GSD.")
        self.has_fixed_units, self.count = False, self._records.atoms
        with open(self.path, "rb", buffering=0) as file, suppress(EOFError, ValueError):
            cell = self._records.read(file, 0)[1]
            self._is_flat = cell is not None and bool(cell[5] == 0)
        self.dim = 2 if self._is_flat else 3  # older versions give a 2D box a height
        self.stated = Stated(
            dim=Fact(2, self.name) if self._is_flat else None,
            every_step=Fact(True, self.name) if self._every == 1 else None,
        )

    def _read_header(self, head: bytes) -> None:
        super()._read_header(head)
        self.writer, self._timestep = "HOOMD", 0.0
        last = self._first_step + (self._claimed - 1) * self._every
        # HOOMD may end with the header's last step still that of the frame before.
        if self._claimed and self._records.control[3] not in (last, last - self._every):
            self._every = 0  # it was appended to after a gap, or rewritten

    def _box(self, cell: Floats) -> Box:
        if cell[5] == 0:  # in 2D, which makes two of the cosines NaN
            cell = np.array([*cell[:3], 0, 0, 1])
        return _centred(super()._box(cell).edges[0])

    def _completed(self, snapshot: Snapshot) -> Snapshot:
        if self._is_flat and snapshot.positions is not None:
            snapshot.positions[:, 2] = 0  # `angle_z` puts the orientation there
        return snapshot
