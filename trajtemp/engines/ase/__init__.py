"""ASE: its .traj files, a caller's Atoms, and the table of its MDLogger."""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from trajtemp.core.arrays import Labels, Mask
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import MomentumRemoval, Stated
from trajtemp.core.stream import suffix
from trajtemp.core.topology import Topology
from trajtemp.core.units import ELECTRONVOLT, ROOT_EV_PER_AMU
from trajtemp.engines.base import Engine
from trajtemp.formats.base import File, FrameRef, Snapshot, TruncatedFrame, docs_row
from trajtemp.formats.libraries import optional, reading
from trajtemp.formats.records import (
    TEMPERATURE,
    Quantity,
    Recorded,
    fits_atoms,
    numeric_columns,
    read_table,
    reported,
    table_beside,
)

_ON_SINGLE_ATOMS = ("FixAtoms", "FixCartesian", "FixScaled", "FixedPlane", "FixedLine")
_HEADER = re.compile(r"^(Time\[ps\])? +Etot(/N)?\[eV\] .* T\[K\].*$", re.MULTILINE)
_TRAJECTORY_SUFFIXES = ("xyz", "extxyz", "traj", "h5md")
_COLDEST = 20  # K; below that, the logger's rounding to 0.1 K matters


class AseAtoms(File):
    """ASE counts 3 N less what its constraints remove, which is the momentum only under FixCom."""

    format, writer = "Atoms", "ASE"
    speed, force = ROOT_EV_PER_AMU, ELECTRONVOLT
    has_origin = unwrapped = True
    why_no_time = "it has no description with a time step and an interval"
    _timestep: float | None = None  # in ps
    _interval: int | None = None

    def __init__(self, name: str, images: Sequence[Any] = ()) -> None:
        super().__init__(name)
        self._images = images
        with self._opened() as images, reading(self.name):
            if not len(images):
                raise InputError(f"{self.name}: it has no frames. Check that the run wrote some.")
            self._first = images[0].copy()
            self.stated = _stated(self._first, self.name)

    def _opened(self) -> AbstractContextManager[Any]:
        return nullcontext(self._images)

    def topology(self) -> Topology:
        elements = Labels.of(self._first.get_chemical_symbols())
        ids = np.arange(1, len(self._first) + 1)
        return Topology(self.name, ids=ids, types=elements, elements=elements)

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        with self._opened() as images:
            for frame in range(len(images)):
                try:
                    with reading(f"{self.name}, frame {frame}"):
                        snapshot = self._snapshot(images[frame], frame)
                except InputError as error:
                    if error.__cause__ is None or not self._ends_before(images, frame):
                        raise
                    yield TruncatedFrame(f"{self.name}: frame {frame} is incomplete, cut off")
                    return
                step = frame * self._interval if self._interval else None
                time = step * self._timestep if step is not None and self._timestep else None
                progress = (frame + 1) / len(images)
                assert snapshot.positions is not None
                count = len(snapshot.positions)
                yield self.ref_with_content(
                    snapshot, count, step=step, time=time, progress=progress
                )

    def _ends_before(self, images: Any, frame: int) -> bool:
        """Say whether a frame that cannot be read is where the file was cut."""
        return False

    def _snapshot(self, atoms: Any, frame: int) -> Snapshot:
        if frame and _removed(atoms) != _removed(self._first):
            raise InputError(
                f"{self.name}, frame {frame}: its constraints are not those of the first frame. "
                "Analyse the parts separately."
            )
        x, y, z = map(bool, atoms.pbc)
        box = Box.absent()
        if atoms.cell.rank == 3:
            box = Box.single(np.zeros(3), atoms.cell[:], (x, y, z))
        symbols = np.array(atoms.get_chemical_symbols())
        forces = getattr(atoms.calc, "results", {}).get("forces")
        return Snapshot(
            box,
            atoms.get_positions(),
            atoms.get_velocities() if atoms.has("momenta") else None,
            masses=atoms.get_masses(),
            types=symbols,
            elements=symbols,
            forces=None if forces is None else np.array(forces),
        )


class AseTrajectory(AseAtoms):
    format = "trajectory"
    documentation = docs_row(
        "ASE's `.traj` (ASE)",
        "stored, or from positions",
        "masses, constraints, forces; time if it has a description",
        "",
    )
    magics = (b"- of Ulm", b"AFFormat")

    def __init__(self, path: str) -> None:
        super().__init__(path)
        with self._opened() as images:
            description = images.description or {}
        if description.get("type") == "optimization":
            raise InputError(
                f"{self.name}: the steps of an optimiser have no temperature. Give an MD run."
            )
        if description.get("timestep") and description.get("interval", 0) > 0:
            self._timestep = float(f"{description['timestep'] / ROOT_EV_PER_AMU:.7g}")
            self._interval = int(description["interval"])
            self.stated = replace(self.stated, timestep_ps=Fact(self._timestep, self.name))

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        module = optional("ase.io.trajectory", f"{self.name}: ASE's trajectory")
        with open(self.path, "rb") as file:
            with reading(self.name):
                images = module.TrajectoryReader(file)
            yield images

    def _ends_before(self, images: Any, frame: int) -> bool:
        """Frames follow each other in the file, so the last is then lost too."""
        try:
            with reading(self.name):
                images[len(images) - 1]
        except InputError:
            return True
        return False


def _removed(atoms: Any) -> int:
    return int(sum(one.get_removed_dof(atoms) for one in atoms.constraints))


def _stated(atoms: Any, name: str) -> Stated:
    frozen, kinds, pairs = np.zeros((len(atoms), 3), dtype=bool), set(), np.empty((0, 2))
    for constraint in atoms.constraints:
        kinds.add(kind := type(constraint).__name__)
        if kind in _ON_SINGLE_ATOMS:
            frozen |= _held_components(constraint, atoms)
        elif kind == "FixBondLengths":
            pairs = np.concatenate([pairs, constraint.pairs])
    # Constraints that overlap would be counted twice.
    is_known = kinds <= {"FixAtoms", "FixCartesian", "FixCom", "FixBondLengths"}
    return Stated(
        constraints=Fact(pairs.astype(np.int64), name) if atoms.constraints else None,
        frozen_rows=Fact(frozen, name),
        momentum_removal=Fact(MomentumRemoval(linear="FixCom" in kinds), f"as ASE counts {name}"),
        dof=None if is_known else Fact(float(3 * len(atoms) - _removed(atoms)), name),
    )


def _held_components(constraint: Any, atoms: Any) -> Mask:
    """Flag the components, (n, 3), along which it leaves nothing of a force."""
    held = np.zeros((len(atoms), 3), dtype=bool)
    for axis, direction in enumerate(np.eye(3)):
        forces = np.tile(direction, (len(atoms), 1))
        constraint.adjust_forces(atoms, forces)
        held[:, axis] = np.abs(forces).max(axis=1) < 1e-9
    return held


class Ase(Engine):
    name = "ASE"
    formats = (AseTrajectory,)

    def open_objects(self, objects: Sequence[Any]) -> File:
        return AseAtoms("the Atoms", objects)

    def recorded(
        self, quantity: Quantity, trajectory: File, atoms: int, named: str | None
    ) -> Recorded | None:
        is_ours = suffix(trajectory.name) in _TRAJECTORY_SUFFIXES
        if quantity is not TEMPERATURE or not is_ours or trajectory.is_from("LAMMPS"):
            return None
        if not (path := table_beside(trajectory, _HEADER)):
            return None
        header, lines = read_table(path, _HEADER, quantity)
        titles = header.partition("--")[0].split()  # the columns of stress have no titles
        rows = [line.split() for line in lines]
        columns = numeric_columns(titles, rows, quantity.most_records)
        values = columns.get("T[K]")
        if values is None or values.mean() < _COLDEST:
            return None
        if not fits_atoms(columns.get("Ekin[eV]"), values, atoms, ELECTRONVOLT):
            return None
        return reported(path, titles, columns, ("", "Time[ps]", "T[K]"), trust_times=True)


ENGINE = Ase()
