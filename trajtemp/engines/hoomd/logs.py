"""HOOMD's own temperatures, and its count of the degrees of freedom.

`ThermodynamicQuantities` is logged into the GSD, a table or an HDF5 file. None says which particles
it was computed for, so a log is tied to a GSD by the kinetic energies of their common steps.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats, Mask
from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder
from trajtemp.core.provenance import Fact
from trajtemp.core.record import record
from trajtemp.core.stated import MomentumRemoval, Stated
from trajtemp.core.stream import first_text, suffix
from trajtemp.engines.hoomd.files import Gsd, HoomdDcd, number
from trajtemp.formats.base import File, FrameRef
from trajtemp.formats.libraries import opened_hdf5, reading
from trajtemp.formats.records import TEMPERATURE, Recorded, numeric_columns

_THERMO = "md/compute/ThermodynamicQuantities/"
_ENERGY, _COUNT = "translational_kinetic_energy", "translational_degrees_of_freedom"
_TEMPERATURE, _PARTICLES = "kinetic_temperature", "num_particles"
_NAMES = (_TEMPERATURE, _ENERGY, _COUNT, _PARTICLES)
_HEADER = re.compile(rf"^.*\b(?:{_TEMPERATURE}|{_ENERGY})\b.*$", re.MULTILINE)
_TABLES = ("log", "txt", "csv", "tsv", "dat", "out")
_MOST_LOGS = 20  # to look into, in a folder
_FRAMES = 5  # whose energies and momenta are summed
_SINGLE = 3e-7  # the relative error of an energy from numbers in single precision
_WHOLE = 0.3  # the error of a count that still rounds to the right number
_CONSERVED = 1e-3  # of kT, in the motion of the centre of mass; rounding leaves far less


@record
class _Log:
    name: str
    steps: Floats  # (K,)
    columns: dict[str, Floats]  # (K,) each
    rounding: float = 0.0  # of a temperature

    def temperatures(self, *, spins: bool) -> Floats | None:
        """Return those of translation. HOOMD's own includes the spin, if that is integrated."""
        if _ENERGY in self.columns and self.columns.get(_COUNT, np.zeros(1)).all():
            return 2 * self.columns[_ENERGY] / self.columns[_COUNT]
        return None if spins else self.columns.get(_TEMPERATURE)


@record
class _Motion:
    """Of the particles of one frame that are not carried by others."""

    energy: float  # twice the kinetic energy of translation
    count: int  # of its components
    spin_energy: float  # the same for the spin
    spin_count: int
    momentum: Floats  # (3,) over the root of the mass, so that its square is twice an energy


@record
class _Tie:
    """A log that is of a GSD's particles."""

    log: _Log
    spins: bool  # whether its temperature includes the spin
    count: (
        int | None
    )  # of the degrees of freedom of translation, if the log has the digits for that


def stated_count(file: Gsd) -> Stated | None:
    """HOOMD takes the momentum off only if one method that conserves it moves all particles."""
    tie = _tie(file)
    if tie and tie.count:
        return Stated(dof=Fact(tie.count, tie.log.name))
    with suppress(InputError):  # it is raised again if that frame is used
        motions = list(_motions(file, _spread(file.frames)).values()) if file.is_from_run else []
        # A thermostat that scales the velocities leaves the momentum's direction as it is.
        if len(motions) > 1:
            turning = np.linalg.svd([one.momentum for one in motions], compute_uv=False)[1]
            if turning**2 > _CONSERVED * motions[-1].energy / motions[-1].count:
                source = "it changes from frame to frame, as under Langevin or with a filter"
                return Stated(momentum_removal=Fact(MomentumRemoval(linear=False), source))
    return None


def stated_momentum(file: HoomdDcd) -> Stated | None:
    """With no velocities to tie a log by, only a count of all components is believed."""
    log = _by_steps(file, _logs_in(file.folder))
    if log and _COUNT in log.columns and (log.columns[_COUNT] == file.dim * file.count).all():
        return Stated(momentum_removal=Fact(MomentumRemoval(linear=False), log.name))
    return None


def record_of(file: Gsd | HoomdDcd, *, spins: bool) -> Recorded | None:
    """``spins`` says whether the particles have moments of inertia."""
    if isinstance(file, HoomdDcd):
        log = _by_steps(file, _logs_in(file.folder))
    elif tie := _tie(file):
        log, spins = tie.log, tie.spins
    elif any(any(ref.layout.velocities) for ref in _first_frames(file)):
        return None  # the logs are of other particles
    else:
        log = _by_steps(file, _own_log(file) or _logs_in(file.folder))
    if not log or (values := log.temperatures(spins=spins)) is None:
        return None
    return Recorded(log.name, values, log.steps.astype(np.int64), None, simultaneous=True)


def _first_frames(file: File) -> list[FrameRef]:
    refs = islice(file.scan(), TEMPERATURE.most_records)
    return [ref for ref in refs if isinstance(ref, FrameRef) and ref.step is not None]


def _by_steps(file: Gsd | HoomdDcd, logs: list[_Log]) -> _Log | None:
    """Return the only log that has steps of a trajectory, and does not count other particles."""
    steps = np.array([ref.step for ref in _first_frames(file)] if logs else [])
    found = [
        log
        for log in logs
        if np.isin(log.steps, steps).any()
        and np.all(log.columns.get(_PARTICLES, file.count) == file.count)
    ]
    return found[0] if len(found) == 1 else None


def _tie(file: Gsd) -> _Tie | None:
    with suppress(InputError):  # it is raised again if that frame is used
        logs = [*_own_log(file), *_logs_in(file.folder)]
        refs = [ref for ref in (_first_frames(file) if logs else []) if any(ref.layout.velocities)]
        steps = np.array([ref.step for ref in refs])
        for log in logs:
            _, ours, theirs = np.intersect1d(steps, log.steps, return_indices=True)
            rows = {refs[ours[one]].place: int(theirs[one]) for one in _spread(len(ours))}
            motions = _motions(file, list(rows))
            if motions and (tie := _tied(log, [rows[at] for at in motions], [*motions.values()])):
                return tie
    return None


def _spread(count: int) -> list[int]:
    return sorted({int(one) for one in np.linspace(0, count - 1, min(count, _FRAMES))})


def _own_log(file: Gsd) -> list[_Log]:
    with file.trajectory() as frames, reading(file.name):
        chunks = frames.file
        names = {name: f"log/{_THERMO}{name}" for name in _NAMES}
        names = {name: chunk for name, chunk in names.items() if chunks.chunk_exists(0, chunk)}
        if not names:
            return []
        places = range(min(file.frames, TEMPERATURE.most_records))
        logged = [at for at in places if all(chunks.chunk_exists(at, c) for c in names.values())]

        def column(chunk: str) -> Floats:
            return np.array([number(chunks, at, chunk) for at in logged], dtype=np.float64)

        columns = {name: column(chunk) for name, chunk in names.items()}
        return [_Log(file.name, column("configuration/step"), columns)]


def _tied(log: _Log, rows: list[int], motions: list[_Motion]) -> _Tie | None:
    """Twice our kinetic energy over the log's temperature is its count. If the log is of our
    particles, that falls short of their components by the same number at each step."""
    free = np.array([one.count for one in motions])
    for spins in (False, True):
        values = log.columns.get(_TEMPERATURE) if spins else log.temperatures(spins=False)
        if values is None or not (values[rows] > 0).all():
            continue
        energies = np.array([one.energy + spins * one.spin_energy for one in motions])
        counts = energies / values[rows]
        error = float(np.max(counts * (_SINGLE + log.rounding / values[rows])))
        lost = free + spins * np.array([one.spin_count for one in motions]) - counts
        # One step cannot show that more than the momentum is lost for a good reason.
        most = free.min() if len(rows) > 1 else 3
        if np.ptp(lost) <= 2 * error and -error <= lost[0] <= most + error:
            count = round(free[0] - lost.mean()) if error < _WHOLE and np.ptp(free) == 0 else None
            return _Tie(log, spins, count)
    return None


def _motions(file: Gsd, places: list[int]) -> dict[int, _Motion]:
    """Return that of each of these frames in which something moves."""
    motions = {}
    with file.trajectory() as frames, reading(file.name):
        for at in places:
            if not frames.file.chunk_exists(at, "particles/velocity"):
                continue
            particles = frames[at].particles
            own = ~file.carried if file.count == particles.N else np.ones(particles.N, dtype=bool)
            masses, velocities = (
                particles.mass[own].astype(float),
                particles.velocity[own].astype(float),
            )
            energy = float(masses @ (velocities**2).sum(axis=1))
            if 0 < energy < np.inf:
                turns = _spin_energies(particles, own & file.holds_inertias, file.dim)
                momentum = masses @ velocities / np.sqrt(masses.sum())
                count = file.dim * len(masses)
                motions[at] = _Motion(energy, count, float(np.sum(turns)), len(turns), momentum)
    return motions


def _spin_energies(particles: Any, own: Mask, dim: int) -> Floats:
    """Return L² / I for each axis of a particle that has a moment. With the conjugate of q, the
    product of quaternions gives L along the particle's own axes."""
    q, p = (values[own].astype(np.float64) for values in (particles.orientation, particles.angmom))
    momenta = (q[:, :1] * p[:, 1:] - p[:, :1] * q[:, 1:] - np.cross(q[:, 1:], p[:, 1:])) / 2
    inertias = particles.moment_inertia[own] * ([0, 0, 1] if dim == 2 else 1)
    return np.asarray(momenta[inertias > 0] ** 2 / inertias[inertias > 0])


@lru_cache(maxsize=1)  # for a run in many files
def _logs_in(folder: Folder) -> list[_Log]:
    names = [name for name in folder.names if suffix(name) in (*_TABLES, "h5", "hdf5")]
    logs: list[_Log] = []
    for path in folder.paths(names[:_MOST_LOGS]):
        with suppress(InputError), reading(path):  # a log is only a help
            logs += _table(path) if suffix(path) in _TABLES else _hdf5(path)
    return logs


def _table(path: str) -> Iterator[_Log]:
    if not _HEADER.search(first_text(path, 2**14)):
        return
    text = first_text(path, TEMPERATURE.most_bytes).replace(",", " ")
    header = _HEADER.search(text)
    assert header
    titles = [re.split(r"\W", title)[-1] for title in header[0].split()]
    # The last line may be cut off. A job that appends to the table writes the header again.
    rows = [line.split() for line in text[header.end() :].split("\n")[:-1]]
    columns = numeric_columns(titles, rows, TEMPERATURE.most_records)
    if "timestep" in columns:
        steps = columns["timestep"]
        # Unless it is told otherwise, the writer keeps five decimals.
        yield _Log(path, steps, {n: columns[n] for n in _NAMES if n in columns}, rounding=5.1e-6)


def _hdf5(path: str) -> Iterator[_Log]:
    with opened_hdf5(path, path, "HDF5") as file:
        data, most = file["hoomd-data"], TEMPERATURE.most_records
        columns = {n: data[_THERMO + n][:most] * 1.0 for n in _NAMES if _THERMO + n in data}
        steps = data["Simulation/timestep"][:most] * 1.0
    yield _Log(path, steps, columns)
