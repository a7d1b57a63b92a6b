"""From sums to the columns of a table. This is where division happens."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from trajtemp.arrays import Array, Ints, ratio
from trajtemp.physics.moments import TENSOR_NAMES
from trajtemp.physics.partitions import bin_indices
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.measure import Result
from trajtemp.pipeline.plan import Measurement, Plan
from trajtemp.record import record

SCHEMA_VERSION = 1
Columns = dict[str, Array]


@record
class Table:
    """Some of a plan's series, all per frame or all per bin."""

    plan: Plan
    series: Sequence[Measurement]
    pressure: bool = False

    @property
    def per_bin(self) -> bool:
        return self.series[0].per_bin

    @cached_property
    def rows(self) -> Ints:
        """Where its rows stand among those of the plan."""
        owners = [any(one is own for own in self.series) for one in self.plan.series]
        return np.flatnonzero(np.repeat(owners, [one.rows for one in self.plan.series]))

    @cached_property
    def keys(self) -> Columns:
        """The columns that tell the rows of one frame apart."""
        parts = [_keys(one) for one in self.series]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def sums(self, result: Result) -> Sums:
        whole = len(self.rows) == result.sums.values.shape[1]
        return result.sums if whole else Sums(result.sums.values[:, self.rows])

    def per_frame(self, result: Result) -> Columns:
        stamps: Columns = {"frame": result.frame, "step": result.step, "time": result.time}
        columns = {name: np.repeat(values, len(self.rows)) for name, values in stamps.items()}
        columns |= {name: np.tile(values, len(result.frame)) for name, values in self.keys.items()}
        values = self.sums(result).values
        columns |= self.quantities(Sums(values.reshape(-1, values.shape[-1])))
        return columns | {"count": columns["count"].astype(np.int64)}

    def quantities(self, sums: Sums) -> Columns:
        """Return the measured columns of (rows,) sums, as means over the frames in them."""
        frames, units = sums.frames, self.plan.loader.units
        columns: Columns = {}

        def add(prefix: str, endings: Sequence[str], values: Array) -> None:
            columns.update((prefix + end, values[:, i]) for i, end in enumerate(endings))

        if self.per_bin:
            add("", "xyz", sums.centre / frames[:, None])
        columns |= {
            "count": sums.count / frames,
            "dof": sums.dof / frames,
            "temp": sums.temperature,
        }
        if self.per_bin:
            columns["density"] = ratio(sums.mass * units.to_density, sums.volume)
            add(
                "v",
                "xyz",
                ratio(sums.momentum, sums.mass[:, None] * (np.arange(3) < self.plan.dim)),
            )
        else:
            columns["ke"] = sums.tensor[:, :3].sum(axis=1) / 2 / frames
            add("tensor_", TENSOR_NAMES, sums.tensor / frames[:, None])
        add("temp_", "xyz", sums.axis_temperatures)
        if self.pressure:
            add("press_", TENSOR_NAMES, sums.pressure / frames[:, None])
        return columns


def _keys(series: Measurement) -> Columns:
    keys: Columns = {}
    if series.compute is not None:
        keys["compute"] = np.full(series.rows, series.compute, dtype=object)
    names = (
        series.partition.names if series.partition else [series.group] * (series.group is not None)
    )
    if names:
        keys["group"] = np.repeat(np.array(names, dtype=object), series.rows // series.groups)
    if series.per_bin:
        keys["bin"] = np.tile(np.arange(series.style.bins) + 1, series.groups)
        indices = np.tile(bin_indices(series.style.shape) + 1, (series.groups, 1))
        keys |= dict(zip(("ix", "iy", "iz"), indices.T, strict=True))
    return keys


def joined(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
