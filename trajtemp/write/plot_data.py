"""What plots and sketches are drawn from."""

from collections.abc import Iterator, Mapping, Sequence
from math import prod

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.record import record
from trajtemp.write.tables import Columns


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
