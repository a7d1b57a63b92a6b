"""Amber NetCDF trajectories, velocity-only files and restarts, through SciPy.

MDAnalysis uses the same library, but refuses the last two.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from trajtemp.core.arrays import Array
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box, edges_from_cosines
from trajtemp.core.units import KILOCALORIE
from trajtemp.formats.base import File, FrameRef, Layout, Snapshot, TruncatedFrame, docs_row
from trajtemp.formats.damage import ZEROS_BY_CHANCE, has_lost_its_end, trailing_zeros
from trajtemp.formats.libraries import quietly, reading
from trajtemp.formats.rounding import TimeFit, refined_time

_UNITS = {"coordinates": b"angstrom", "velocities": b"angstrom/picosecond", "time": b"picosecond"}
_FILL_VALUES = (bytes.fromhex("7cf00000"), bytes.fromhex("479e000000000000"))  # single, double


class NetCdf(File):
    format = "Amber NetCDF"
    documentation = docs_row(
        "Amber NetCDF: trajectory, velocities only, or restart",
        "stored, or from positions",
        "time",
        "a topology",
    )
    magics = (b"CDF",)
    seekable = True
    velocity_remark = "half a step before the positions, as Amber's integrator is leap-frog"
    why_no_time = "its times are missing, or only the frame numbers"

    @cached_property
    def _whole_frames(self) -> int | None:
        """How many frames a cut-off file holds, or None if it has all that its header claims."""

        def fails(frames: int | None) -> bool:
            with quietly():
                try:
                    _open(self.path, frames).close()
                except (ValueError, TypeError, IndexError):
                    return True
            return False

        if not fails(None):
            return None
        return max(bisect_left(range(2**31), True, key=fails) - 1, 0)

    @contextmanager
    def _variables(self) -> Iterator[dict[str, Any]]:
        with reading(self.name):
            file = _open(self.path, self._whole_frames)
        try:
            yield file.variables
        finally:
            with quietly():
                file.close()

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        with self._variables() as variables:
            self._check_units(variables)
            layout = Layout.holding(
                positions="coordinates" in variables,
                velocities="velocities" in variables,
                forces="forces" in variables,
            )
            unit = getattr(variables.get("forces"), "units", b"").lower()
            self.force = KILOCALORIE if unit == b"kilocalorie/mole/angstrom" else None
            name = "coordinates" if any(layout.positions) else "velocities"
            *frames, atoms, _ = variables[name].shape
            claimed = frames[0] if frames else 1
            count = _written_frames(variables, claimed) if frames else 1
            stored = _values(variables, "time", None)
        times = [] if stored is None else stored.reshape(-1)[:count].tolist()
        if count > 1 and (len(set(times)) == 1 or times == list(range(count))):
            times = []
        head = times[: TimeFit.FRAMES]
        fit = TimeFit.through(range(len(head)), head)
        for frame in range(count):
            time, error = refined_time(fit, frame, times[frame]) if times else (None, 0.0)
            progress = (frame + 1) / count
            yield FrameRef(self, frame, atoms, layout, None, time, error, progress=progress)
        if self._whole_frames is not None or count < claimed:
            yield TruncatedFrame(f"{self.name}: frame {count} is incomplete, cut off")

    def _check_units(self, variables: dict[str, Any]) -> None:
        if not {"coordinates", "velocities"} & variables.keys():
            raise InputError(f"{self.name}: a NetCDF file with no coordinates or velocities.")
        for name, expected in _UNITS.items():
            found = getattr(variables.get(name), "units", expected)
            if found.lower() != expected:
                raise InputError(
                    f"{self.name}: {name} are in {found.decode()}, "
                    f"where Amber's convention has {expected.decode()}. "
                    "For a LAMMPS run, write a dump."
                )

    @contextmanager
    def opened(self) -> Iterator[Callable[[FrameRef], Snapshot]]:
        def fetch(ref: FrameRef) -> Snapshot:
            with reading(ref):
                positions, velocities, lengths, angles = (
                    _values(variables, name, ref.place)
                    for name in ("coordinates", "velocities", "cell_lengths", "cell_angles")
                )
                forces = _values(variables, "forces", ref.place) if self.reads_forces else None
            box = Box.absent()
            if lengths is not None and angles is not None and lengths.all():
                cosines = np.cos(np.radians(angles))
                box = Box.single(np.zeros(3), edges_from_cosines(lengths, cosines))
            return Snapshot(box, positions, velocities, forces=forces)

        with self._variables() as variables:
            yield fetch


def _written_frames(variables: dict[str, Any], claimed: int) -> int:
    """Count the frames before any that a crash has left as zeros, or as the library's filling."""
    parts = [one.data for one in variables.values() if one.dimensions[:1] == ("frame",)]

    def record(frame: int) -> bytes:
        return b"".join(part[frame : frame + 1].tobytes() for part in parts)

    count = bisect_left(range(claimed), True, key=lambda frame: not record(frame).strip(b"\0"))
    while count and record(count - 1).endswith(_FILL_VALUES):
        count -= 1
    if not count:
        return 0
    zeros = trailing_zeros(record(count - 1))
    usual = trailing_zeros(record(count - 2)) if count > 1 else None
    lost = has_lost_its_end(zeros, usual, zeros_follow=count < claimed, by_chance=ZEROS_BY_CHANCE)
    return count - lost


def _open(path: str, frames: int | None) -> Any:
    """Map a file, taking it to have so many ``frames`` whatever its header claims."""
    from scipy.io import netcdf_file

    class Shortened(netcdf_file):  # type: ignore[misc]
        def _read_numrecs(self) -> None:
            super()._read_numrecs()
            if frames is not None:
                self.__dict__["_recs"] = frames

    return Shortened(path, mmap=True)


def _values(variables: dict[str, Any], name: str, frame: int | None) -> Array | None:
    """Copy a variable, or one frame of it, with its scale factor applied."""
    if (variable := variables.get(name)) is None:
        return None
    data = variable.data
    data = data[frame] if frame is not None and variable.dimensions[0] == "frame" else data
    values: Array = data.astype(data.dtype.newbyteorder("="))
    factor = getattr(variable, "scale_factor", None)
    return values if factor is None else values * np.float64(factor)
