"""H5MD files, through h5py. Each quantity has steps of its own, by which they are paired."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from trajtemp.core.arrays import Array
from trajtemp.core.errors import InputError, listing
from trajtemp.core.frames import Box
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import Stated
from trajtemp.core.units import ROOT_EV_PER_AMU, unit_size
from trajtemp.formats import znh5md
from trajtemp.formats.base import File, FrameRef, Layout, Snapshot, TruncatedFrame, docs_row
from trajtemp.formats.damage import frames_before_zeros
from trajtemp.formats.libraries import opened_hdf5, reading
from trajtemp.formats.rounding import TimeFit, refined_time

_FORCES = ("force", "forces")
_FORCE_UNITS = (1e-6, 1e6)  # kJ/(mol Å); a unit beyond these is not per mole, as a kJ is not


class H5md(File):
    format = "H5MD"
    documentation = docs_row(
        "H5MD (h5py)",
        "stored, or from momenta or positions",
        "steps, time; masses and units if stored",
        "`--units` if it has none",
    )
    magics = (b"\x89HDF",)
    seekable = separate_write_intervals = True

    def __init__(self, path: str) -> None:
        super().__init__(path)
        with self._particles() as group, reading(self.name):
            moving = next(name for name in ("velocity", "momentum", "position") if name in group)
            self.has_fixed_units = "unit" in _dataset(group[moving]).attrs
            self.has_origin = "box/offset" in group
            self.stated = Stated(dim=Fact(int(_dataset(group[moving]).shape[-1]), self.name))
            if creator := group.file.get("h5md/creator"):
                self.writer = _text(creator.attrs.get("name", "")) or None
            self.keyed_by_id = "id" in group
            self._from_znh5md = znh5md.wrote(group, self.writer)
            if self._from_znh5md:
                self.stated = replace(self.stated, doubts=znh5md.check(group, self.name))
                self.writer, self.unwrapped = "ZnH5MD", True
                self.velocity_remark = "in ASE's unit, which ZnH5MD labels Å/fs"
                self.why_no_time = "ZnH5MD puts its frames 1 fs apart unless it is told otherwise"

    @contextmanager
    def _particles(self) -> Iterator[Any]:
        with opened_hdf5(self.path, self.name, "H5MD") as file:
            if "particles" not in file and "results/positions" in file:
                raise InputError(
                    f"{self.name}: VASP's vaspout.h5 is not read. "
                    "Give the same run's vasprun.xml, OUTCAR or XDATCAR."
                )
            groups = file.get("particles", {})
            names = [n for n in groups if {"position", "velocity", "momentum"} & set(groups[n])]
            if len(names) != 1:
                raise InputError(
                    f"{self.name}: H5MD needs one group of particles with positions or velocities, "
                    f"and this has {listing(names) or 'none'}. Copy the one you want to a new file."
                )
            yield groups[names[0]]

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        with self._particles() as group, reading(self.name):
            motion = next((name for name in ("velocity", "momentum") if name in group), None)
            quantity = group[motion or "position"]
            steps = _series(quantity, "step").tolist()
            x_steps = (
                set(_series(group["position"], "step").tolist()) if "position" in group else ()
            )
            force = next((name for name in _FORCES if f"{name}/value" in group), None)
            f_steps = set(_series(group[force], "step").tolist()) if force else ()
            if force:
                self.force = self._force_unit(_dataset(group[force]))
            times = _series(quantity, "time").tolist() if "time" in quantity else []
            factor = self._factor(quantity["time"]) if times else 1.0
            single = bool(times) and quantity["time"].dtype.itemsize == 4
            atoms = quantity["value"].shape[1]
            lost = min(self._first_lost_step(group, name) for name in (motion, "position"))
        if self._from_znh5md and znh5md.are_made_up(times):
            times, single = [], False
        fit = TimeFit.through(steps[: TimeFit.FRAMES], times[: TimeFit.FRAMES]) if single else None
        for frame, step in enumerate(steps):
            if step >= lost:
                yield TruncatedFrame.by_zeros(self.name, frame)
                return
            layout = Layout.holding(
                positions=step in x_steps, velocities=motion is not None, forces=step in f_steps
            )
            ref = FrameRef(self, step, atoms, layout, step, progress=(frame + 1) / len(steps))
            if self._from_znh5md:  # its steps only count the frames
                ref.step = None
            if times:
                time, error = refined_time(fit, step, times[frame]) if single else (times[frame], 0)
                ref.time, ref.time_error = time * factor, error * factor
            yield ref

    def _first_lost_step(self, group: Any, name: str | None) -> float:
        """Return the step from which a crash has left zeros in place of a quantity, or infinity."""
        element = group.get(name) if name else None
        if element is None or _dataset(element) is element:
            return math.inf
        values = element["value"]
        whole = frames_before_zeros(self.path, len(values), lambda frame: values[frame].tobytes())
        return float(_series(element, "step")[whole]) if whole < len(values) else math.inf

    @contextmanager
    def opened(self) -> Iterator[Callable[[FrameRef], Snapshot]]:
        rows: dict[str, dict[int, int]] = {}

        def value(name: str, step: int) -> Array | None:
            if name not in group:
                return None
            element, row = group[name], ()
            if (dataset := _dataset(element)) is not element:
                if name not in rows:
                    rows[name] = {s: i for i, s in enumerate(_series(element, "step").tolist())}
                if (row := rows[name].get(step)) is None:  # type: ignore[assignment]
                    return None
            factor = 1.0 if name in _FORCES else self._factor(dataset)
            return np.asarray(dataset[row] if factor == 1 else dataset[row] * factor)

        def fetch(ref: FrameRef) -> Snapshot:
            with reading(ref):
                names = ("position", "velocity", "mass", "id", "species")
                x, v, masses, ids, species = (value(name, ref.place) for name in names)
                if masses is None:
                    masses = value("masses", ref.place)
                if self._from_znh5md:
                    masses = znh5md.masses(masses, species)
                if masses is not None:
                    masses = np.broadcast_to(masses, ref.count).astype(np.float64)
                if v is None and (p := value("momentum", ref.place)) is not None:
                    if masses is None:
                        raise InputError(f"{ref}: momenta without masses. Store velocities.")
                    v = p / masses[:, None]
                box = _box(group, value("box/edges", ref.place), value("box/offset", ref.place))
                types = None if species is None else species.astype(np.int64)
                ids = None if ids is None else ids.astype(np.int64)
                frame = Snapshot(box, _in_3d(x), _in_3d(v), masses=masses, ids=ids, types=types)
                if self.reads_forces and any(ref.layout.forces):
                    force = next(name for name in _FORCES if name in group)
                    frame = replace(frame, forces=_in_3d(value(force, ref.place)))
                return frame.in_order_of_id()

        with self._particles() as group:
            yield fetch

    def _force_unit(self, dataset: Any) -> float | None:
        """Return the unit in kJ/(mol Å), or None if it is not known."""
        size = unit_size(unit := _text(dataset.attrs.get("unit", "")))
        return size if unit and size and _FORCE_UNITS[0] < size < _FORCE_UNITS[1] else None

    def _factor(self, dataset: Any) -> float:
        """Return the size of a dataset's unit, written like "nm ps-1" or "Angstrom/fs"."""
        if not self.has_fixed_units:
            return 1.0
        unit = _text(dataset.attrs.get("unit", ""))
        if self._from_znh5md and unit == znh5md.VELOCITY_LABEL:
            return ROOT_EV_PER_AMU
        if (size := unit_size(unit)) is None:
            raise InputError(
                f"{self.name}: the unit '{unit}' of {dataset.name} is not known. "
                "Write lengths in nm or Angstrom, and times in ps or fs."
            )
        return size


def _dataset(element: Any) -> Any:
    return element if hasattr(element, "shape") else element["value"]


def _series(element: Any, name: str) -> Array:
    """Return the steps or times, which are listed, or given as an interval and an offset."""
    dataset, frames = element[name], len(element["value"])
    if dataset.shape:
        return np.asarray(dataset[:frames])
    return np.asarray(dataset.attrs.get("offset", 0) + dataset[()] * np.arange(frames))


def _text(value: bytes | str) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _in_3d(values: Array | None) -> Array | None:
    return None if values is None else np.pad(values, ((0, 0), (0, 3 - values.shape[1])))


def _box(group: Any, edges: Array | None, offset: Array | None) -> Box:
    if edges is None:
        return Box.absent()
    full, origin, dim = np.eye(3), np.zeros(3), len(edges)
    full[:dim, :dim] = np.diag(edges) if edges.ndim == 1 else edges
    origin[:dim] = 0 if offset is None else offset
    boundaries = [*group["box"].attrs.get("boundary", []), *["periodic"] * 3]
    x, y, z = (_text(boundary) == "periodic" for boundary in boundaries[:3])
    return Box.single(origin, full, (x, y, z))
