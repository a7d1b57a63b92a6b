"""The table of --fit: gradients, the jump at an interface, conductivity and resistance."""

from collections.abc import Iterator

import numpy as np

from trajtemp.analysis.average import Average
from trajtemp.analysis.tables import Columns, Table, joined
from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError, UsageError, counted
from trajtemp.core.provenance import Warn
from trajtemp.options.table import TableOptions
from trajtemp.physics.line_fits import Line, Profile
from trajtemp.pipeline.plan import Plan
from trajtemp.system.system import System

_KEYS = ("compute", "group", "motion")
_BOLTZMANN_SI = 1.380649e-23
_CLEAR_SLOPE = 3  # errors from 0, within which its inverse has no reliable error


class Fits:
    def __init__(self, plan: Plan, system: System, options: TableOptions, warn: Warn) -> None:
        bins = [one.partition.bins for one in plan.measurements]
        divided = {name for one in bins if one for name in one.divided}
        if not all(bins) or len(divided) != 1 or "bin" in divided:
            raise UsageError("--fit needs bins along one coordinate, as in --bins z 20.")
        (self.axis,) = divided
        self.ranges, self.interface_place, self._flux = options.fit, options.interface, options.flux
        self._warn, self._plan = warn, plan
        if self.axis == "r" and options.flux:
            raise UsageError("the flux through shells varies with r, so leave out --flux.")
        # Slabs of a tilted box are closer together than their coordinates are.
        self.thinning = 1.0
        if self.axis != "r" and (box := system.frame.box).tilted:
            axis = "xyz".index(self.axis)
            self.thinning = float(np.linalg.norm(box.inverse[0, :, axis]) * box.lengths[0, axis])

    def lines(
        self, average: Average, table: Table
    ) -> Iterator[tuple[Columns, Profile, list[Line]]]:
        """Yield the mean bins of each compute and group, with a line for each --fit."""
        columns, departures, start = average.columns(table), average.departures(), 0
        for one in table.measurements:
            assert one.partition.bins
            for _ in range(one.partition.group_count):
                rows = slice(start, start := start + one.partition.bins.shown)
                bins = {name: values[rows] for name, values in columns.items()}
                lines = [self._line(bins, low, high) for low, high in self.ranges]
                yield bins, Profile(bins["temp"], departures[:, rows]), lines

    def _line(self, bins: Columns, low: float, high: float) -> Line:
        places = bins[self.axis]
        used = (low <= places) & (places <= high) & np.isfinite(bins["temp"])
        if used.sum() < 2:
            of = f" for the group {bins['group'][0]}" if "group" in bins else ""
            raise InputError(
                f"{self._plan.name}: --fit {low:g} {high:g} holds "
                f"{counted(int(used.sum()), 'bin')} with a temperature{of}, and a line needs two. "
                "The bins' centres run from "
                f"{places.min():.6g} to {places.max():.6g} {self._plan.converter.units.length}."
            )
        return Line.through(places=places, weights=np.where(used, bins["count"], 0.0))

    def columns(self, average: Average, table: Table) -> Columns:
        parts = []
        for bins, profile, lines in self.lines(average, table):
            for number, line in enumerate(lines):
                row: dict[str, object] = {key: bins[key][0] for key in _KEYS if key in bins}
                row |= self._gradients(number, line, bins, profile)
                row |= self._transport(number, lines, profile)
                parts.append({name: _column(value) for name, value in row.items()})
        return joined(parts)

    def _gradients(
        self, number: int, line: Line, bins: Columns, profile: Profile
    ) -> dict[str, float]:
        (low, high), slope = self.ranges[number], line.slope * self.thinning
        row = {"fit": number + 1, "lo": low, "hi": high, "slope": profile.value(slope)}
        row["slope_err"] = profile.error(slope)
        row["temp_mid"] = profile.value(line.at((low + high) / 2))
        for name in ("vx", "vy", "vz", "vr", "vphi"):
            if name in bins:
                row[f"slope_{name}"] = float(bins[name][line.mean > 0] @ slope[line.mean > 0])
        which = f"--fit {low:g} {high:g}"
        if np.isnan(row["slope_err"]):
            self._warn("slope_err is empty, as an error bar needs at least 5 frames")
        if bend := profile.bend(line):
            self._warn(
                f"the profile is curved in {which}: its slope changes by {bend:.0%}. "
                "Narrow the range, and keep it off the thermostats",
                topic="curved",
            )
        if change := profile.change(line):
            self._warn(
                f"the gradient in {which} is not steady: it changes by {change:.0%} during the "
                "run. Leave out the beginning with --start",
                topic="unsteady",
            )
        return row

    def interface(self) -> tuple[int, int] | None:
        """Return the numbers of the fits just below and just above --interface."""
        place, fits = self.interface_place, list(enumerate(self.ranges))
        if place is None:
            return None
        below = max((high, number) for number, (_, high) in fits if high <= place)
        above = min((low, number) for number, (low, _) in fits if low >= place)
        return below[1], above[1]

    def _transport(self, number: int, lines: list[Line], profile: Profile) -> dict[str, float]:
        row, flux, sides = {}, abs(self._flux or 0), self.interface()
        if sides and (place := self.interface_place) is not None:
            jump = lines[sides[1]].at(place) - lines[sides[0]].at(place)
            row["jump"], row["jump_err"] = profile.value(jump), profile.error(jump)
            if number not in sides:
                row = dict.fromkeys(row, np.nan)
        if not flux:
            return row
        slope = lines[number].slope * self.thinning
        gradient, error = abs(profile.value(slope)), profile.error(slope)
        if gradient < _CLEAR_SLOPE * error:
            self._warn(
                f"the slope of fit {number + 1} is within three errors of 0, so its conductivity "
                "may be far larger than conductivity_err says. Use a longer run"
            )
        conductivity = flux / gradient if gradient else np.nan
        transport = {"conductivity": (conductivity, conductivity**2 * error / flux)}
        if sides:
            transport["resistance"] = abs(row["jump"]) / flux, row["jump_err"] / flux
        for name, (value, error) in transport.items():
            row |= {name: value, f"{name}_err": error}
        for name, (value, error) in transport.items():
            if factor := self._to_si(name):
                row |= {f"{name}_si": value * factor, f"{name}_si_err": error * factor}
        return row

    def _to_si(self, name: str) -> float | None:
        """Return the factor to W/(m K) or to m² K/W, if the run's units are physical."""
        units = self._plan.converter.units
        if units.name == "lj" or self._plan.dim == 2:
            return None
        watts, metres = _BOLTZMANN_SI / units.boltzmann / (units.ps * 1e-12), units.nm * 1e-9
        return watts / metres if name == "conductivity" else metres**2 / watts


def _column(value: object) -> Floats:
    return np.array([value], dtype=object if isinstance(value, str) else None)
