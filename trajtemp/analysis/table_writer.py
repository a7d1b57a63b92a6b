"""Sending a table's rows on, with warnings about its averages, and a record of how it was made."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from trajtemp import __version__
from trajtemp.analysis.average import Averager
from trajtemp.analysis.tables import Columns, Table
from trajtemp.core.provenance import Provenance
from trajtemp.inputs.find import Inputs
from trajtemp.options.common import OWN
from trajtemp.options.table import TableOptions
from trajtemp.pipeline.plan import Plan, Result

if TYPE_CHECKING:
    from trajtemp.analysis.fits import Fits

_INDEPENDENT_FRAMES = 12
SCHEMA_VERSION = 1


class TableWriter:
    """Sends a table's rows to its sinks: as they come, or averaged at the end."""

    def __init__(
        self, table: Table, sinks: Sequence[Callable[[Columns], None]], averager: Averager | None
    ) -> None:
        self._table = table
        self._sinks = sinks
        self.averager = averager

    def add(self, result: Result[Any]) -> None:
        if self.averager:
            self.averager.add(result, result.sums)
        else:
            self._send(self._table.per_frame(result))

    def finish(self, fits: "Fits | None", provenance: Provenance) -> None:
        if not self.averager:
            return
        if warning := self.averager.travel.warning():
            provenance.warn(warning)
        if self.averager.has_unsteady_profile() and not self.averager.blocks:
            provenance.warn(
                "the profile changes greatly during the run, so its mean is none that existed. "
                "Use --blocks, or see it change with --plot"
            )
        if fits:
            self._send(self.averager.columns(fits.columns))
            return
        self._send(columns := self.averager.columns())
        rows = len(columns["temp"])
        blank = int((np.isnan(columns["temp"]) & (columns["count"] > 0)).sum())
        if (limit := self._table.plan.forces_error) and blank:
            provenance.warn(
                f"temp is empty in {blank:,} of {rows:,} rows, which have no atoms that take part "
                f"or an error above {100 * limit:g}% (--max-error). Use more frames, or fewer rows"
            )
        if short := int((np.isnan(columns["temp_err"]) & np.isfinite(columns["temp"])).sum()):
            which = f" in {short:,} of {rows:,} rows" if short < rows else ""
            provenance.warn(f"temp_err is empty{which}: {_why_no_error(int(columns['frames'][0]))}")

    def _send(self, columns: Columns) -> None:
        for sink in self._sinks:
            sink(columns)


def _why_no_error(frames: int) -> str:
    if frames < _INDEPENDENT_FRAMES:
        return f"an error bar needs at least {_INDEPENDENT_FRAMES} frames, and there are {frames}"
    return (
        f"the temperature drifts, or changes so slowly that these {frames:,} frames are worth "
        f"fewer than the {_INDEPENDENT_FRAMES} independent ones that an error bar needs. "
        "Average over a longer, steady stretch"
    )


def table_metadata(
    request: TableOptions, inputs: Inputs, plan: Plan, provenance: Provenance
) -> dict[str, Any]:
    """A style's own options are recorded as they were given, and the others as they were read."""
    settings = {}
    for name, option in request.options().items():
        if option.section != OWN:
            settings[name] = _plain(getattr(request, name))
        elif name != "trajectory":
            given = request.given.get(name)
            settings[name] = _plain(option.default if given is None else given)
    del settings["client"], settings["quiet"]
    if "command" in settings:  # that key is for the name of our command
        settings["lines"] = settings.pop("command")
    units, rule = plan.converter.units, plan.measurements[0].rule
    settings |= {"top": inputs.top, "input": inputs.script, "index": inputs.index}
    settings |= request.times_in(units)
    settings |= {"dim": plan.dim, "dof_rule": rule.name, "units": units.name}
    return {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "estimator": "configurational" if plan.forces_error else "kinetic",
        "units": units.labels(plan.dim),
        "settings": {"command": request.name, "trajectory": inputs.trajectory.paths[:1000]}
        | settings,
        "account": dict(provenance.notes),
    }


def _plain(value: Any) -> Any:
    """Return a value as JSON can hold it."""
    if value is None or isinstance(value, bool | float):
        return value
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, Integral) else str(value)
