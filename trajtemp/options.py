"""The options that all commands share, checked and brought into one form."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field, fields
from numbers import Integral
from typing import Any, Self

from trajtemp.errors import UsageError, suggest
from trajtemp.physics.dof import RULES
from trajtemp.record import record
from trajtemp.units import LAMMPS_UNITS

PRESETS = ("auto", "none", "water", "h-bonds", "all-bonds")
PLOT_FORMATS = ("png", "svg", "pdf")
_CHOICES: dict[str, Sequence[object]] = {
    "units": tuple(LAMMPS_UNITS),
    "dim": (2, 3),
    "reader": ("auto", "mdanalysis"),
    "by": ("type", "element", "resname", "molecule"),
    "dof_rule": RULES,
    "format": ("csv", "parquet"),
}
_PATHS = ("top", "input", "velocities", "output", "plot", "velocities_out")
_FLAGS = ("guess_masses", "strict", "average", "pressure")
_POSITIVE = ("timestep", "frame_interval", "max_error", "rescale", "step", "blocks", "jobs")
_WHOLE = ("start", "stop", "step", "blocks", "jobs")


@record
class Options:
    """Each is the command-line option of the same name. docs/python.md lists what they take."""

    top: str | None = None
    input: str | None = None
    mass: Mapping[str, float] = field(default_factory=dict)  # by type; "*" is for all
    guess_masses: bool = False
    units: str | None = None
    dim: int | None = None
    origin: tuple[float, ...] | None = None
    timestep: float | None = None
    frame_interval: float | None = None
    velocities: str | None = None
    max_error: float = 0.02
    reader: str = "auto"

    select: str | None = None
    group: Mapping[str, str] = field(default_factory=dict)
    by: str | None = None

    start: int | None = None
    stop: int | None = None
    step: int = 1
    strict: bool = False

    extra_dof: float | None = None
    fix_dof: float | None = None
    constraints: tuple[str, ...] = ()
    shake: str | None = None
    rigid: tuple[str, ...] = ()
    rigid_body: tuple[str, ...] = ()
    dof_rule: str | None = None

    output: str | None = None
    format: str | None = None
    average: bool = False
    blocks: int | None = None
    plot: str | None = None
    pressure: bool = False
    velocities_out: str | None = None
    rescale: float | None = None

    jobs: int | None = None
    scheduler: str | None = None
    client: Any = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Take options as the command line or a Python caller gives them."""
        names = [option.name for option in fields(cls)]
        for name in given.keys() - names:
            raise UsageError(f"there is no option {name}.{suggest(name, names)}")
        values = {name: _read(name, value) for name, value in given.items() if value is not None}
        if "blocks" in values:
            values["average"] = True
        options = cls(**values)
        options._check_together()
        return options

    def settings(self) -> dict[str, Any]:
        """Return every option, as plain data."""
        values = {option.name: getattr(self, option.name) for option in fields(self)}
        del values["client"]
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in values.items()
        }

    def _check_together(self) -> None:
        clashes = {
            "--group and --by cannot be combined; use --select with --by": self.group and self.by,
            "give --timestep or --frame-interval, not both": self.timestep and self.frame_interval,
            "--rescale needs --velocities-out FILE": self.rescale and not self.velocities_out,
            "--constraints none cannot be combined with other kinds": (
                "none" in self.constraints and len(set(self.constraints)) > 1
            ),
            "--velocities-out takes one group; use --select in place of --group or --by": (
                self.velocities_out and self.by
            ),
            "--velocities-out writes plain text; compress it afterwards": (
                (self.velocities_out or "").endswith((".gz", ".bz2", ".xz", ".zst"))
            ),
            "--plot overlays the computes in one file, so its name takes no {id}": (
                "{id}" in (self.plot or "")
            ),
            f"--plot takes a name that ends in .{', .'.join(PLOT_FORMATS)}": (
                self.plot and self.plot.lower().rpartition(".")[2] not in PLOT_FORMATS
            ),
        }
        for message, clash in clashes.items():
            if clash:
                raise UsageError(f"{message}.")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def number(name: str, value: Any) -> float:
    try:
        if math.isfinite(result := float(value)):
            return result
    except (TypeError, ValueError):
        pass
    raise UsageError(f"{flag(name)} needs a number, not '{value}'.")


def several(value: Any) -> tuple[Any, ...]:
    """Take one string or many."""
    return (value,) if isinstance(value, str) or not isinstance(value, Iterable) else tuple(value)


def choice(name: str, value: Any, choices: Sequence[object]) -> Any:
    if value not in choices:
        known = [str(choice) for choice in choices]
        raise UsageError(f"{flag(name)} is one of {', '.join(known)}, not '{value}'.")
    return choices[choices.index(value)]  # and not NumPy's equal of it


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        group = " To analyse an AtomGroup, pass it as the trajectory." * hasattr(value, "universe")
        raise UsageError(f"{name} takes a string, not {type(value).__name__}.{group}")
    return value


def _read(name: str, value: Any) -> Any:
    if name in _CHOICES:
        return choice(name, value, _CHOICES[name])
    if name in _FLAGS:
        return bool(value)
    if name in _PATHS:
        return _text(name, os.fspath(value) if isinstance(value, os.PathLike) else value)
    if name in _WHOLE and not isinstance(value, Integral):
        raise UsageError(f"{flag(name)} needs a whole number, not '{value}'.")
    if name in (*_POSITIVE, *_WHOLE, "extra_dof", "fix_dof"):
        value = int(value) if name in _WHOLE else number(name, value)
        if name in _POSITIVE and value <= 0:
            raise UsageError(f"{flag(name)} must be greater than 0.")
        return value
    match name:
        case "mass":
            return _masses(value)
        case "group":
            return _groups(value)
        case "origin":
            if len(origin := tuple(number(name, x) for x in several(value))) != 3:
                raise UsageError("--origin takes three numbers, X Y Z.")
            return origin
        case "constraints":
            words = " ".join(map(str, several(value))).replace(",", " ").replace("+", " ").split()
            return tuple(choice(name, word, PRESETS) for word in words)
        case "rigid" | "rigid_body":
            return tuple(_text(name, text) for text in several(value))
        case "select" | "shake" | "scheduler":
            return _text(name, value)
    return value


def _masses(value: Any) -> dict[str, float]:
    if isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        items = ",".join(map(str, several(value))).replace(" =", "=").replace("= ", "=")
        words = items.replace(",", " ").split()
        unnamed = "*" if len(words) == 1 else ""  # 1=39,9 is a decimal comma, not a default
        pairs = [(word.rpartition("=")[0] or unnamed, word.rpartition("=")[2]) for word in words]
    masses = {str(name): number("mass", mass) for name, mass in pairs}
    if (
        len(masses) < len(pairs)
        or "" in masses
        or min(masses.values(), default=0) < 0
        or masses.get("*") == 0
    ):
        raise UsageError("--mass takes one positive value for all, or one a type: 1=39.9,2=83.8.")
    return masses


def _groups(value: Any) -> dict[str, str]:
    if isinstance(value, Mapping):
        pairs = [(str(name), _text("group", text)) for name, text in value.items()]
    else:  # a name may itself start with "="
        texts = [_text("group", text) for text in several(value)]
        pairs = [
            (text[:1] + text[1:].partition("=")[0], text[1:].partition("=")[2]) for text in texts
        ]
    groups = {name.strip(): text.strip() for name, text in pairs}
    if len(groups) < len(pairs) or not all(groups.values()):
        raise UsageError("--group takes NAME=SELECTION, each name once, as in 'heavy=type 2'.")
    return groups
