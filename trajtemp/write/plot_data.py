"""What plots and sketches are drawn from."""

from collections.abc import Iterator, Mapping

import numpy as np

from trajtemp.arrays import Floats
from trajtemp.record import record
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
class PlotData:
    title: str
    group_kind: str  # such as "type", where the groups' names are only numbers
    units: Mapping[str, str]
    bins: Columns | None  # an averaged table by bin
    shape: tuple[int, int, int]
    timeline: Timeline | None

    @property
    def binned_axes(self) -> str:
        axes = "".join(axis for axis, size in zip("xyz", self.shape, strict=True) if size > 1)
        return axes or "x"

    @property
    def has_flow(self) -> bool:
        """A temperature from forces comes with no velocities."""
        return self.bins is not None and bool(np.isfinite(self.bins["vx"]).any())

    def profiles(self) -> Iterator[tuple[str, Columns]]:
        """Yield the bins of each block, compute and group, with its label."""
        assert self.bins is not None
        size = int(np.prod(self.shape))
        for start in range(0, len(self.bins["temp"]), size):
            part = {name: values[start : start + size] for name, values in self.bins.items()}
            yield self.label(part, 0), part

    def label(self, columns: Columns, row: int) -> str:
        kinds = {"compute": "", "group": self.group_kind, "block": "block"}
        words = (f"{kind} {columns[key][row]}" for key, kind in kinds.items() if key in columns)
        text = ", ".join(word.strip() for word in words)
        return f" {text}" if text.startswith("_") else text  # matplotlib hides "_label"


def main_flow(bins: Columns) -> str:
    """Name the component of the streaming velocity that varies most."""
    known = {name: bins[name][np.isfinite(bins[name])] for name in ("vx", "vy", "vz")}
    return max(known, key=lambda name: known[name].std() if len(known[name]) else -1)
