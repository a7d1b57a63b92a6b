"""The public functions: one for each command, with its options as keywords.

A trajectory is a path, a pattern, a list of those, an MDAnalysis Universe or an AtomGroup.
docs/python.md lists the shared ``options``.
"""

import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike

from trajtemp.analysis import check as checking
from trajtemp.analysis import info as informing
from trajtemp.analysis.array_bias import Bias as Bias
from trajtemp.analysis.array_bias import bias_of
from trajtemp.analysis.temperature import analyse
from trajtemp.errors import TrajtempWarning
from trajtemp.options import Options
from trajtemp.provenance import Listener
from trajtemp.styles.styles import Asked
from trajtemp.write.tables import data_frame

if TYPE_CHECKING:
    import pandas as pd


Trajectory: TypeAlias = Any
Lattice: TypeAlias = float | str | Sequence[float] | None
Bins: TypeAlias = Mapping[str, int] | str


def temp(trajectory: Trajectory, **options: Any) -> "pd.DataFrame":
    """Return the temperature of each frame, as LAMMPS's ``compute temp``."""
    return _table(trajectory, Asked("temp"), options)


full = temp


def com(trajectory: Trajectory, **options: Any) -> "pd.DataFrame":
    """Return the temperature without the motion of the centre of mass, as ``temp/com``."""
    return _table(trajectory, Asked("com"), options)


def rotate(trajectory: Trajectory, **options: Any) -> "pd.DataFrame":
    """Return the temperature without the group's drift and rotation, as ``temp/rotate``."""
    return _table(trajectory, Asked("rotate"), options)


def deform(trajectory: Trajectory, **options: Any) -> "pd.DataFrame":
    """Return the temperature without the flow of a deforming box, as ``temp/deform``."""
    return _table(trajectory, Asked("deform"), options)


def partial(trajectory: Trajectory, *, keep: str, **options: Any) -> "pd.DataFrame":
    """Return the temperature of the components in ``keep``, such as "yz", as ``temp/partial``."""
    return _table(trajectory, Asked("partial", {"keep": keep}), options)


def ramp(
    trajectory: Trajectory,
    *,
    ramp: str | Sequence[str | float],
    lattice: Lattice = None,
    **options: Any,
) -> "pd.DataFrame":
    """Return the temperature without a linear flow, such as "vx 0 8 y 2 12", as ``temp/ramp``."""
    return _table(trajectory, Asked("ramp", {"ramp": ramp, "lattice": lattice}), options)


def region(
    trajectory: Trajectory,
    *,
    region: str | Sequence[str],
    intersect: bool = False,
    lattice: Lattice = None,
    **options: Any,
) -> "pd.DataFrame":
    """Return the temperature within a region, such as "sphere 1 5 -3 3", as ``temp/region``.

    Several regions make their union, or with ``intersect`` their intersection.
    """
    settings = {"region": region, "intersect": intersect, "lattice": lattice}
    return _table(trajectory, Asked("region", settings), options)


def profile(
    trajectory: Trajectory,
    *,
    bins: Bins,
    subtract: str | None = None,
    out: str = "tensor",
    **options: Any,
) -> "pd.DataFrame":
    """Return the temperature without each bin's mean velocity, as ``temp/profile``.

    ``bins`` is like ``{"x": 10}`` or "xy 4 5". ``subtract`` names the components to remove, by
    default all. ``out="bin"`` gives a row for each bin.
    """
    return _table(
        trajectory, Asked("profile", {"bins": bins, "subtract": subtract, "out": out}), options
    )


def compute(
    trajectory: Trajectory,
    command: str | Sequence[str] = (),
    *,
    id: str | Sequence[str] = (),
    lattice: Lattice = None,
    **options: Any,
) -> "pd.DataFrame":
    """Return the temperatures of a LAMMPS compute ``command`` or several, or of those in the script
    or log that ``input`` names. ``id`` picks some of them."""
    return _table(
        trajectory, Asked("compute", {"lines": command, "id": id, "lattice": lattice}), options
    )


def info(trajectory: Trajectory, **options: Any) -> dict[str, Any]:
    """Return what the files hold and what is missing, as ``trajtemp info --json`` prints it."""
    listener = _Caller(options)
    return informing.info(trajectory, Options.of(options), listener)


def check(
    trajectory: Trajectory,
    *,
    target: float | None = None,
    bins: Bins | None = None,
    tolerance: float = 0.01,
    **options: Any,
) -> "pd.DataFrame":
    """Return a row for each check of the run's health. ``attrs["ok"]`` says whether all pass."""
    import pandas as pd

    listener = _Caller(options)
    report = checking.check(
        trajectory, Options.of(options), listener, target=target, bins=bins, tolerance=tolerance
    )
    findings = pd.DataFrame(report.pop("findings"))
    findings.attrs.update(report.items())
    return findings


def bias(
    style: str,
    *,
    velocities: ArrayLike,
    masses: ArrayLike,
    positions: ArrayLike | None = None,
    box: ArrayLike | None = None,
    origin: ArrayLike = 0.0,
    periodic: bool | Sequence[bool] = True,
    box_rate: ArrayLike | None = None,
    origin_rate: ArrayLike = 0.0,
    **options: Any,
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
        Asked("temp" if style == "full" else style, options),
        velocities=velocities,
        masses=masses,
        positions=positions,
        box=box,
        origin=origin,
        periodic=periodic,
        box_rate=box_rate,
        origin_rate=origin_rate,
    )


def _table(trajectory: Trajectory, asked: Asked, options: dict[str, Any]) -> "pd.DataFrame":
    listener = _Caller(options)
    outcome = analyse(trajectory, asked, Options.of(options), listener, keep=True)
    return data_frame(outcome.columns, outcome.metadata)


class _Caller(Listener):
    """Warns through the warnings module, and prints the account only if ``quiet`` is False."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._quiet = options.pop("quiet", True)

    def note(self, label: str, text: str) -> None:
        if not self._quiet:
            print(f"{label:<12} {text}", file=sys.stderr)

    def warning(self, message: str) -> None:
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_code.co_filename.startswith(
            os.path.dirname(__file__) + os.sep
        ):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, TrajtempWarning, stacklevel=level)
