"""From sums to the columns of a table. This is where division happens."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from trajtemp.core.arrays import Array, ratio
from trajtemp.core.errors import UsageError, printable
from trajtemp.core.record import record
from trajtemp.physics.measurement import Measurement, temperature
from trajtemp.physics.moments import TENSOR_NAMES
from trajtemp.physics.sums import Sums
from trajtemp.pipeline.plan import Plan, Result

Columns = dict[str, Array]
_OF_CHUNKS = ("kecom", "internal")


@record
class Table:
    """The measurements at some ``places`` in a plan, all with bins or all without."""

    plan: Plan
    places: list[int]
    pressure: bool = False

    @property
    def measurements(self) -> list[Measurement]:
        return [self.plan.measurements[place] for place in self.places]

    def __post_init__(self) -> None:
        if len({tuple(_keys(one)) for one in self.measurements if one.partition.bins}) > 1:
            raise UsageError(
                "these ids have bins of different kinds, which one table cannot hold. "
                'Pick one kind with --id, or write a file for each with -o "{id}.csv".'
            )

    @cached_property
    def rows(self) -> int:
        return sum(one.partition.rows for one in self.measurements)

    @cached_property
    def keys(self) -> Columns:
        """The columns that tell the rows of one frame apart."""
        return joined([_keys(one) for one in self.measurements])

    def own(self, sums: Sequence[Sums]) -> Sums:
        """Take its rows from the sums of all the plan's measurements."""
        return Sums.side_by_side([sums[place] for place in self.places])

    def per_frame(self, result: Result[Any]) -> Columns:
        stamps: Columns = {"frame": result.frame, "step": result.step, "time": result.time}
        columns = {name: np.repeat(values, self.rows) for name, values in stamps.items()}
        columns |= {name: np.tile(values, len(result.frame)) for name, values in self.keys.items()}
        sums = self.own(result.sums)
        columns |= self.quantities(sums.holding(sums.values.reshape(-1, sums.values.shape[-1])))
        samplings = [one.sampling for one in self.measurements if one.sampling]
        if self.plan.recorded or any(one.repeat > 1 or one.window != 1 for one in samplings):
            return columns
        return columns | {"count": columns["count"].astype(np.int64)}

    def quantities(self, sums: Sums) -> Columns:
        """Return the measured columns of (rows,) sums, as means over the frames in them."""
        frames, binned = sums["frames"], self.measurements[0].partition.bins
        columns: Columns = {}

        def add(prefix: str, endings: Sequence[str], values: Array) -> None:
            columns.update((prefix + end, values[:, i]) for i, end in enumerate(endings))

        if binned:
            add("", binned.coordinates, sums["centre"] / frames[:, None])
        if self.plan.recorded:
            return _of_records(sums)
        if self.plan.forces_error:
            sums = _without_velocities(sums)
        columns["count"], columns["dof"] = sums["count"] / frames, sums["dof"] / frames
        columns["temp"] = temperature(sums)
        if binned:
            mass, to_density = sums["mass"], self.plan.converter.units.to_density
            columns["density"] = ratio(mass * to_density, sums["volume"])
            add("v", "xyz", ratio(sums["momentum"], mass[:, None] * (np.arange(3) < self.plan.dim)))
            for name in sums.columns:
                if name.startswith("momentum_"):
                    columns[name.replace("momentum_", "v")] = ratio(sums[name], mass)
            columns |= {name: sums[name] / frames for name in _OF_CHUNKS if name in sums.columns}
        else:
            columns["ke"] = sums["tensor"][:, :3].sum(axis=1) / 2 / frames
            add("tensor_", TENSOR_NAMES, sums["tensor"] / frames[:, None])
        add("temp_", "xyz", ratio(sums["axis_twice_ke_over_kb"], sums["axis_dof"]))
        if self.pressure:
            add("press_", TENSOR_NAMES, sums["pressure"] / frames[:, None])
        return columns


def _of_records(sums: Sums) -> Columns:
    """Return the usual columns, of which an engine's records fill three at most."""
    names = ["count", "dof", "temp", "ke", *(f"tensor_{name}" for name in TENSOR_NAMES)]
    names += [f"temp_{axis}" for axis in "xyz"]
    columns: Columns = {name: np.full(len(sums.values), np.nan) for name in names}
    columns["temp"] = temperature(sums)
    for name in ("dof", "ke"):
        columns[name] = sums[f"recorded_{name}"] / sums["frames"]
    return columns


def _without_velocities(sums: Sums) -> Sums:
    """Add the kinetic sums as NaN, so that a table from forces has the usual columns."""
    vector, tensor = np.full((1, 3), np.nan), np.full((1, len(TENSOR_NAMES)), np.nan)
    return sums.extended(
        dof=np.nan, momentum=vector, tensor=tensor, axis_twice_ke_over_kb=vector, axis_dof=vector
    )


def _keys(measurement: Measurement) -> Columns:
    partition, keys = measurement.partition, Columns()
    if measurement.compute is not None:
        keys["compute"] = np.full(partition.rows, printable(measurement.compute), dtype=object)
    if partition.groups:
        names = np.array(list(map(printable, partition.groups.names)), dtype=object)
        keys["group"] = np.repeat(names, partition.rows // len(names))
    elif measurement.group is not None:
        keys["group"] = np.full(partition.rows, printable(measurement.group), dtype=object)
    if measurement.motion.is_named:
        keys["motion"] = np.full(partition.rows, measurement.motion.name, dtype=object)
    for name, labels in partition.bins.labels().items() if partition.bins else ():
        keys[name] = np.tile(labels, partition.group_count)
    return keys


def joined(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
