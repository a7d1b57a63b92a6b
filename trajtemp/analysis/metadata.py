"""What a table records about how it was made."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

from trajtemp import __version__
from trajtemp.core.provenance import Provenance
from trajtemp.options.common import OWN
from trajtemp.options.table import TableOptions
from trajtemp.pipeline.plan import Plan

SCHEMA_VERSION = 1


def table_metadata(
    request: TableOptions, paths: list[str], plan: Plan, provenance: Provenance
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
    settings |= {"dim": plan.dim, "dof_rule": rule.name, "units": units.name}
    return {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "estimator": "configurational" if plan.forces_error else "kinetic",
        "units": units.labels(plan.dim),
        "settings": {"command": request.name, "trajectory": paths[:1000]} | settings,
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
