"""The public functions: one for each command, with the options of its request as keywords."""

import inspect
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal, ParamSpec, TypeVar, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from trajtemp.analysis.array_bias import Bias as Bias
from trajtemp.analysis.array_bias import StyleKeywords, bias_of, style_keywords
from trajtemp.analysis.requests import CheckRequest, Info
from trajtemp.core.errors import TrajtempWarning
from trajtemp.core.provenance import Listener
from trajtemp.options.common import InputOptions
from trajtemp.options.table import TableOptions
from trajtemp.styles import standard
from trajtemp.styles.standard import Computes

P = ParamSpec("P")
R = TypeVar("R", bound=InputOptions)
T = TypeVar("T")


class _Caller(Listener):
    """Warns through the warnings module, and prints the account unless ``quiet``."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet

    def note(self, label: str, text: str) -> None:
        if not self._quiet:
            print(f"{label:<12} {text}", file=sys.stderr)

    def warning(self, message: str) -> None:
        frame, level, package = sys._getframe(), 1, os.path.dirname(__file__) + os.sep
        while frame.f_back and frame.f_code.co_filename.startswith(package):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, TrajtempWarning, stacklevel=level)


def _function(request: Callable[P, R], run: Callable[[R, Listener], T]) -> Callable[P, T]:
    """Make the function of a command. It takes any option of a table, but warns if it is unused."""
    kind: Any = request
    unused = {n: o for n, o in TableOptions.options().items() if n not in kind.options()}

    def function(*arguments: Any, **keywords: Any) -> T:
        given = {name: keywords.pop(name) for name in unused if name in keywords}
        asked = request(*arguments, **keywords)
        caller = _Caller(asked.quiet)
        for name, value in given.items():
            if unused[name].parsed(value) != unused[name].parsed(None):
                caller.warning(f"{kind.name} ignores {name}")
        return run(asked, caller)

    function.__name__ = function.__qualname__ = kind.name
    entries = (f"{name}\n    {option.help}" for name, option in kind.options().items())
    parts = [
        inspect.getdoc(kind),
        inspect.getdoc(run),
        "Parameters\n----------\n" + "\n".join(entries),
    ]
    function.__doc__ = "\n\n".join(filter(None, parts))
    returns = inspect.signature(run).return_annotation
    vars(function)["__signature__"] = kind.signature().replace(return_annotation=returns)
    return function


def _table(request: TableOptions, caller: Listener) -> pd.DataFrame:
    """Returns the table, with its metadata in ``attrs``."""
    from trajtemp.analysis.temperature import analyse
    from trajtemp.write.tables import data_frame

    return data_frame(*analyse(request, caller, keep=True))


def _info(request: Info, caller: Listener) -> dict[str, Any]:
    """Returns what ``trajtemp info --json`` prints."""
    from trajtemp.analysis.info import info

    return info(request, caller)


def _check(request: CheckRequest, caller: Listener) -> pd.DataFrame:
    """Returns a row for each check. In place of an exit status, there is ``attrs["ok"]``."""
    from trajtemp.analysis.check import check

    report = check(request, caller)
    findings = pd.DataFrame(report.pop("findings"))
    findings.attrs.update(report.items())
    return findings


temp = full = _function(standard.Temp, _table)
com = _function(standard.Com, _table)
rotate = _function(standard.Rotate, _table)
partial = _function(standard.Partial, _table)
ramp = _function(standard.Ramp, _table)
region = _function(standard.Region, _table)
profile = _function(standard.Profile, _table)
deform = _function(standard.Deform, _table)
compute = _function(Computes, _table)
info = _function(Info, _info)
check = _function(CheckRequest, _check)


def bias(
    style: Literal[
        "temp", "full", "com", "rotate", "partial", "ramp", "region", "profile", "deform"
    ],
    *,
    velocities: ArrayLike,
    masses: ArrayLike,
    positions: ArrayLike | None = None,
    box: ArrayLike | None = None,
    origin: ArrayLike = 0.0,
    periodic: bool | Sequence[bool] = True,
    box_rate: ArrayLike | None = None,
    origin_rate: ArrayLike = 0.0,
    **options: Unpack[StyleKeywords],
) -> Bias:
    """Return a style's bias for one frame of one group, to remove and restore as a thermostat does.

    ``velocities`` and ``positions`` are (n, 3), or (n, 2) in 2D; for "rotate" the positions must
    be unwrapped. ``box`` and ``box_rate`` are the lengths of an orthogonal box, or a matrix whose
    rows are the edges. ``options`` are the style's own, such as ``bins``.

    >>> drift = bias("com", velocities=[[1, 0, 0], [3, 0, 0]], masses=1)
    >>> drift.restore(2 * drift.remove([[1, 0, 0], [3, 0, 0]]))[:, 0]
    array([0., 4.])
    """
    return bias_of(
        "temp" if style == "full" else style,
        options,
        velocities=velocities,
        masses=masses,
        positions=positions,
        box=box,
        origin=origin,
        periodic=periodic,
        box_rate=box_rate,
        origin_rate=origin_rate,
    )


vars(bias)["__signature__"] = inspect.signature(bias).replace(
    parameters=[*list(inspect.signature(bias).parameters.values())[:-1], *style_keywords()]
)
