"""Temperatures as an xvg file, which Grace draws and `gmx analyze` reads.

A table by frame becomes a time and a column for each group or bin. An average becomes a set for
each group, of a coordinate, the temperature and its error.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np

from trajtemp.core.arrays import Array

Columns = Mapping[str, Array]

_KEYS = ("compute", "group", "motion", "block", "bin")
_IN_ASCII = str.maketrans({'"': "'", "\\": "/", "\n": " ", "Å": "Angstrom", "µ": "u"})


class Xvg:
    def __init__(self, file: BinaryIO, metadata: Callable[[], dict[str, Any]]) -> None:
        self._file = file
        self._metadata = metadata
        self._clock: str | None = None  # the first column, once the header is written

    def write(self, columns: Columns) -> None:
        """Take whole frames, or else the whole average."""
        lines = self._by_frame(columns) if "frame" in columns else self._averaged(columns)
        self._file.write("".join(f"{line}\n" for line in lines).encode())
        self._file.flush()

    def _by_frame(self, columns: Columns) -> Iterator[str]:
        if not len(columns["temp"]):
            return
        rows = int((columns["frame"] == columns["frame"][0]).sum())
        if self._clock is None:
            self._clock = "time"
            if not np.isfinite(columns["time"][0]):
                self._clock = "step" if columns["step"][0] >= 0 else "frame"
            yield from self._header(self._clock, "xy", _labels(columns, _KEYS)[:rows])
        table = np.column_stack([columns[self._clock][::rows], columns["temp"].reshape(-1, rows)])
        yield from map(_numbers, table.tolist())

    def _averaged(self, columns: Columns) -> Iterator[str]:
        axis = _axis(columns)
        along = columns[axis] if axis in columns else np.ones(len(columns["temp"]))
        labels = _labels(columns, [key for key in _KEYS if key not in (axis, "bin")])
        known = np.isfinite(columns["temp"])
        values = [along, columns["temp"]]
        if has_errors := bool(np.isfinite(columns["temp_err"][known]).all()):
            values.append(columns["temp_err"])
        sets: dict[str, list[list[float]]] = {}
        for row in np.flatnonzero(known):
            sets.setdefault(labels[row], []).append([float(one[row]) for one in values])
        yield from self._header(axis, "xydy" if has_errors else "xy", list(sets))
        for points in sets.values():
            yield from map(_numbers, points)
            if len(sets) > 1:
                yield "&"

    def _header(self, axis: str, kind: str, legends: list[str]) -> Iterator[str]:
        metadata = self._metadata()
        units = metadata["units"]
        unit = units["time"] if axis == "time" else units["length"] if len(axis) == 1 else ""
        yield f"# Written by trajtemp {metadata['version']}"
        for label, text in metadata["account"].items():
            yield f"# {label}: {' '.join(text.split())}"
        yield f"@    title {_quoted('Temperature')}"
        name = axis if len(axis) == 1 else axis.capitalize()
        yield f"@    xaxis  label {_quoted(f'{name} ({unit})' if unit else name)}"
        yield f"@    yaxis  label {_quoted('T (' + units['temperature'] + ')')}"
        yield f"@TYPE {kind}"
        for number, legend in enumerate(legends):
            yield f"@ s{number} legend {_quoted(legend or 'Temperature')}"


def _axis(columns: Columns) -> str:
    """Name the coordinate along which the bins lie, or else what tells the averages apart."""
    if "bin" not in columns:
        return "block"
    of_first = columns["bin"] == columns["bin"][0]
    size = int(np.flatnonzero(of_first)[1]) if of_first.sum() > 1 else len(of_first)
    spans = {name: np.ptp(columns[name][:size]) for name in "rxyz" if name in columns}
    return max(spans, key=lambda name: np.nan_to_num(spans[name])) if spans else "bin"


def _labels(columns: Columns, keys: Iterable[str]) -> list[str]:
    parts = [
        [f"{key} {value}" if key in ("block", "bin") else str(value) for value in columns[key]]
        for key in keys
        if key in columns
    ]
    return [", ".join(words) for words in zip(*parts, strict=True)] or [""] * len(columns["temp"])


def _numbers(values: list[float]) -> str:
    return " ".join(f"{value:.12g}" for value in values)


def _quoted(text: str) -> str:
    return '"' + text.translate(_IN_ASCII).encode("ascii", "replace").decode() + '"'
