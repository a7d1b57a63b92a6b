"""What plots are drawn from, and a mean profile in a few characters for the terminal."""

from collections.abc import Iterator, Mapping, Sequence
from math import prod

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.record import record
from trajtemp.write.tables import Columns

_BARS = "▁▂▃▄▅▆▇█"
_WIDTH = 40


@record
class Timeline:
    clock: str  # "time", "step" or "frame"
    ticks: Floats  # (points,)
    temperatures: Floats  # (points, rows)
    frames_per_point: int
    means: Columns  # the averaged table, with those rows
    blocks: Columns | None


@record
class FitLine:
    ends: Mapping[float, float]  # the temperature at its two coordinates
    slope: float
    error: float
    at_interface: tuple[float, float] | None  # the coordinate and the temperature


@record
class PlotData:
    title: str
    group_kind: str  # such as "type", where the groups' names are only numbers
    units: Mapping[str, str]
    bins: Columns | None  # an averaged table by bin
    divided: Mapping[str, int]  # the number of bins along each coordinate
    timeline: Timeline | None
    history: Timeline | None  # of the bins, if there is one profile and it is not steady
    fits: Sequence[FitLine]

    @property
    def axis(self) -> str:
        """The column that a profile runs along."""
        return next(iter(self.divided))

    def axis_label(self, name: str) -> str:
        return name if name == "bin" else f"{name} ({self.units['length']})"

    @property
    def has_flow(self) -> bool:
        """A temperature from forces comes with no velocities."""
        return self.bins is not None and bool(np.isfinite(self.bins["vx"]).any())

    def profiles(self) -> Iterator[tuple[str, Columns]]:
        """Yield the bins of each block, compute, group and motion, with its label."""
        assert self.bins is not None
        size = prod(self.divided.values())
        for start in range(0, len(self.bins["temp"]), size):
            part = {name: values[start : start + size] for name, values in self.bins.items()}
            yield self.label(part, 0), part

    def label(self, columns: Columns, row: int) -> str:
        kinds = {"compute": "", "group": self.group_kind, "motion": "", "block": "block"}
        words = (f"{kind} {columns[key][row]}" for key, kind in kinds.items() if key in columns)
        text = ", ".join(word.strip() for word in words)
        return f" {text}" if text.startswith("_") else text  # matplotlib hides "_label"


def flow_names(bins: Columns) -> list[str]:
    """Name the components of the streaming velocity that suit the bins."""
    if "vphi" in bins:
        axial = max(("vx", "vy", "vz"), key=lambda name: abs(np.nansum(bins[name])))
        return ["vr", "vphi", axial]
    return ["vr"] if "vr" in bins else ["vx", "vy", "vz"]


def main_flow(bins: Columns) -> str:
    """Name the component of the streaming velocity that varies most."""
    known = {name: bins[name][np.isfinite(bins[name])] for name in flow_names(bins)}
    return max(known, key=lambda name: known[name].std() if len(known[name]) else -1)


def sketch(data: PlotData) -> str:
    """Return a line each for temperature, flow and density, or "" if there is no one 1D profile."""
    profiles = list(data.profiles()) if data.bins else []
    if len(data.divided) != 1 or len(profiles) != 1 or data.divided[data.axis] == 1:
        return ""
    bins, axis, units = profiles[0][1], data.axis, data.units
    lines = []
    quantities = {"temp": "temperature", main_flow(bins): "velocity", "density": "density"}
    for name, quantity in quantities.items():
        known = bins[name][np.isfinite(bins[name])]
        if len(known):
            label, low, high = f"{name}({axis})", known.min(), known.max()
            span = f"{low:.4g} to {high:.4g} {units[quantity]}"
            lines.append(f"{label:<12} {_bars(bins[name], low, high)}  {span}")
    return "\n".join(lines)


def _bars(values: Floats, low: float, high: float) -> str:
    parts = np.array_split(values, min(len(values), _WIDTH))
    scale = (len(_BARS) - 1) / (high - low) if high > low else 0
    bars = []
    for part in parts:
        known = part[np.isfinite(part)]
        bars.append(_BARS[round((known.mean() - low) * scale)] if len(known) else " ")
    return "".join(bar * min(_WIDTH // len(parts), 4) for bar in bars)
