"""MDTraj's HDF5 files, which its reporter for OpenMM writes, through h5py."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

import numpy as np

from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box, edges_from_cosines
from trajtemp.core.topology import Topology
from trajtemp.core.units import MD_UNITS, unit_size
from trajtemp.formats.base import File, FrameRef, Layout, Snapshot, TruncatedFrame, docs_row
from trajtemp.formats.damage import frames_before_zeros
from trajtemp.formats.libraries import opened_hdf5, reading
from trajtemp.formats.mdanalysis.universe import Residue, named_topology
from trajtemp.formats.records import Recorded
from trajtemp.formats.rounding import TimeFit, refined_time

_MOST_DOF = 3.001  # for each atom, with room for rounding; more belong to atoms that were left out


class MdtrajHdf5(File):
    format = "MDTraj HDF5"
    documentation = docs_row(
        "MDTraj HDF5 (h5py)",
        "stored, or from positions",
        "time, names, elements, bonds",
        "`system.xml`, if masses are not the elements'",
    )
    seekable = half_step_temperature = True
    why_no_time = "its times are missing, or only the frame numbers"

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        if not head.startswith(b"\x89HDF"):
            return False
        if find_spec("h5py"):
            with suppress(InputError), opened_hdf5(path, path, "HDF5") as file:
                return "coordinates" in file and "particles" not in file
        return b"Pande" in head

    def __init__(self, path: str) -> None:
        super().__init__(path)
        with opened_hdf5(self.path, self.name, "HDF5") as file:
            self.angstroms = self._unit(file["coordinates"], "nm")
            if "velocities" in file:
                self.speed = self._unit(file["velocities"], "nm/ps")

    def _unit(self, dataset: Any, usual: str) -> float:
        unit = dataset.attrs.get("units", usual)
        unit = unit.decode() if isinstance(unit, bytes) else str(unit)
        if (size := unit_size(unit)) is None:
            raise InputError(
                f"{self.name}: the unit '{unit}' of {dataset.name} is not known. Write {usual}."
            )
        return size

    def _times(self, file: Any) -> list[tuple[float | None, float]]:
        """Return the time of each frame in ps, and its error."""
        frames = len(file["coordinates"])
        stored = file["time"][:frames].tolist() if "time" in file else []
        are_made_up = frames > 1 and stored in (stored[:1] * frames, list(range(frames)))
        if len(stored) < frames or are_made_up:
            return [(None, 0.0)] * frames
        head, unit = stored[: TimeFit.FRAMES], self._unit(file["time"], "ps") if stored else 1.0
        fit = TimeFit.through(range(len(head)), head)
        refined = (refined_time(fit, frame, time) for frame, time in enumerate(stored))
        return [(time * unit, error * unit) for time, error in refined]

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        with opened_hdf5(self.path, self.name, "HDF5") as file, reading(self.name):
            datasets = [file[name] for name in ("coordinates", "velocities") if name in file]
            frames, atoms, _ = datasets[0].shape
            times, written = self._times(file), min(map(len, datasets))
            whole = frames_before_zeros(
                self.path, written, lambda frame: datasets[-1][frame].tobytes()
            )
        layout = Layout.holding(positions=True, velocities=len(datasets) > 1)
        for frame, (time, error) in enumerate(times[:whole]):
            progress = (frame + 1) / frames
            yield FrameRef(self, frame, atoms, layout, None, time, error, progress=progress)
        if whole < frames:
            yield TruncatedFrame(f"{self.name}: frame {whole} is incomplete, cut off")

    @contextmanager
    def opened(self) -> Iterator[Callable[[FrameRef], Snapshot]]:
        def fetch(ref: FrameRef) -> Snapshot:
            with reading(ref):
                x, v, lengths, angles = (
                    None if dataset is None else dataset[ref.place] for dataset in datasets
                )
            box = Box.absent()
            if lengths is not None and angles is not None and lengths.all():
                cosines = np.cos(np.radians(angles.astype(np.float64)))
                box = Box.single(np.zeros(3), edges_from_cosines(lengths, cosines))
            return Snapshot(box, x, v)

        with opened_hdf5(self.path, self.name, "HDF5") as file:
            names = ("coordinates", "velocities", "cell_lengths", "cell_angles")
            datasets = [file.get(name) for name in names]
            yield fetch

    def topology(self) -> Topology | None:
        with opened_hdf5(self.path, self.name, "HDF5") as file, reading(self.name):
            if "topology" not in file:
                return None
            stored = json.loads(file["topology"][0])
            residues: list[Residue] = []
            atoms = []
            for number, chain in enumerate(stored["chains"]):
                for residue in chain["residues"]:
                    resid = residue.get("resSeq", residue["index"] + 1)
                    atoms += [(one["index"], len(residues), one) for one in residue["atoms"]]
                    residues.append((chain.get("chain_id") or str(number), resid, residue["name"]))
            atoms.sort(key=lambda atom: atom[0])
            return named_topology(
                self.name,
                [atom["name"] for _, _, atom in atoms],
                residues=residues,
                residue_of=[residue for _, residue, _ in atoms],
                elements=[atom.get("element") or "" for _, _, atom in atoms],
                bonds=np.array([bond[:2] for bond in stored["bonds"]], dtype=np.int64),
            )

    def recorded_temperatures(self) -> Recorded | None:
        """They are of the whole system, even if only a part of it was written."""
        with opened_hdf5(self.path, self.name, "HDF5") as file, reading(self.name):
            if "temperature" not in file or "kineticEnergy" not in file:
                return None
            values, kinetic = (
                file[name][:].astype(np.float64) for name in ("temperature", "kineticEnergy")
            )
            times = [time for time, _ in self._times(file)[: len(values)]]
            atoms = file["coordinates"].shape[1]
        is_whole = 2 * kinetic.sum() <= _MOST_DOF * atoms * MD_UNITS.boltzmann * values.sum()
        if not is_whole or None in times or len(times) != len(values):
            return None
        return Recorded(self.name, values, None, np.array(times), simultaneous=False)
