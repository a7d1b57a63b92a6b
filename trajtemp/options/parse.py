"""Reading the values of options, whether they are words from a shell or objects from Python.

A parser takes the option's flag, for its messages, and the value.
"""

import math
import os
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, get_args

from trajtemp.core.errors import UsageError

DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212"  # that documents have in place of a minus
_PICOSECONDS = {"as": 1e-6, "fs": 1e-3, "ps": 1.0, "ns": 1e3, "us": 1e6, "µs": 1e6, "μs": 1e6}
_PICOSECONDS |= {"ms": 1e9, "s": 1e12}


class Duration(float):
    """A time that was given with its unit. Its value is in picoseconds."""


class OneOf:
    """A parser for the values of a ``Literal``."""

    def __init__(self, literal: Any) -> None:
        self.choices = get_args(literal)

    def __call__(self, flag: str, value: Any) -> Any:
        for choice in self.choices:
            if value == choice or str(value).lower() == str(choice):
                return choice
        raise UsageError(f"{flag} is one of {', '.join(map(str, self.choices))}, not '{value}'.")


def several(value: Any) -> tuple[Any, ...]:
    """Take one value or many."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (value,)
    return tuple(value)


def words(value: Any) -> list[str]:
    """Split one value or many at spaces and commas."""
    return plain_minus(" ".join(map(str, several(value)))).replace(",", " ").split()


def plain_minus(text: str) -> str:
    return re.sub(f"[{DASHES}]", "-", text)


def unchanged(flag: str, value: Any) -> Any:
    return value


def switch(flag: str, value: Any) -> bool:
    """Python takes any word for true, so words are refused unless they do mean that."""
    if isinstance(value, str) and value.lower() not in ("", "1", "on", "true", "y", "yes"):
        raise UsageError(f"{flag} is True or False, not '{value}'.")
    return bool(value)


def text(flag: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    raise UsageError(f"{flag} takes a string, not {type(value).__name__}.")


def texts(flag: str, value: Any) -> tuple[str, ...]:
    return tuple(text(flag, item) for item in several(value))


def numeric_texts(flag: str, value: Any) -> tuple[str, ...]:
    """Take lines that hold numbers, which may have been copied from a document."""
    return tuple(map(plain_minus, texts(flag, value)))


def path(flag: str, value: Any) -> str:
    return text(flag, os.fspath(value) if isinstance(value, os.PathLike) else value)


def number(flag: str, value: Any) -> float:
    with suppress(TypeError, ValueError):
        if math.isfinite(found := float(plain_minus(value) if isinstance(value, str) else value)):
            return found
    raise UsageError(f"{flag} needs a number, not '{value}'.")


def positive(flag: str, value: Any) -> float:
    if number(flag, value) <= 0:
        raise UsageError(f"{flag} must be greater than 0.")
    return number(flag, value)


def duration(flag: str, value: Any) -> float:
    """Take a number in the run's unit of time, or one with its own, as in 2fs."""
    with_unit = isinstance(value, str) and re.fullmatch(r"(.*[\d.])\s*([^\d\s.]+)\s*", value)
    if not with_unit:
        return positive(flag, value)
    if (unit := with_unit[2].lower()) not in _PICOSECONDS:
        raise UsageError(f"{flag} takes a number, alone or with fs, ps, ns or s, not '{value}'.")
    return Duration(positive(flag, with_unit[1]) * _PICOSECONDS[unit])


def fraction(flag: str, value: Any) -> float:
    """Take 0.05 or 5%. A bare 5 would be 500%, which nobody means."""
    if isinstance(value, str) and value.strip().endswith("%"):
        part = number(flag, value.strip()[:-1]) / 100
    elif (part := number(flag, value)) >= 1:
        raise UsageError(
            f"{flag} {part:g} would mean {100 * part:g}%. Write a percentage as in 5%, or as 0.05."
        )
    if not 0 <= part < 1:
        raise UsageError(f"{flag} must be at least 0, and below 100%.")
    return part


def positive_fraction(flag: str, value: Any) -> float:
    return positive(flag, fraction(flag, value))


def integer(flag: str, value: Any) -> int:
    if isinstance(value, Integral | str):
        with suppress(ValueError):
            return int(plain_minus(value) if isinstance(value, str) else value)
    raise UsageError(f"{flag} needs a whole number, not '{value}'.")


def count(flag: str, value: Any) -> int:
    positive(flag, integer(flag, value))
    return integer(flag, value)


def point(flag: str, value: Any) -> tuple[float, ...]:
    if len(words(value)) != 3:
        raise UsageError(f"{flag} takes three numbers, X Y Z.")
    return tuple(number(flag, word) for word in words(value))


def axes(flag: str, value: Any) -> tuple[bool, bool, bool]:
    letters = "".join(words(value)).lower()
    valid = set(letters) <= set("xyz") and 0 < len(letters) == len(set(letters))
    if not valid and letters != "none":
        raise UsageError(f"{flag} takes axes, such as x or yz, or none; not '{letters}'.")
    return "x" in letters, "y" in letters, "z" in letters


def spacings(flag: str, value: Any) -> tuple[float, float, float]:
    sizes = [number(flag, word) for word in words(value)]
    if len(sizes) not in (1, 3) or min(sizes) <= 0:
        raise UsageError(f"{flag} takes one positive spacing, or three as AX,AY,AZ.")
    if len(sizes) == 1:
        return sizes[0], sizes[0], sizes[0]
    return sizes[0], sizes[1], sizes[2]


def masses_by_atom(flag: str, value: Any) -> tuple[float, ...]:
    """Return the numbers of an array or a list of several, and nothing for any other value."""
    if isinstance(value, str | Mapping) or not isinstance(value, Collection):
        return ()
    values = several(value) if getattr(value, "ndim", 1) == 1 else ()
    if len(values) < 2 or not all(isinstance(one, Real) for one in values):
        return ()
    if not all(0 <= one < math.inf for one in values) or not any(values):
        raise UsageError(f"{flag} has a value that is negative or not finite, or only zeros.")
    return tuple(map(float, values))


def masses(flag: str, value: Any) -> dict[str, float]:
    """Return masses by type or name, with "*" for all atoms."""
    if masses_by_atom(flag, value):
        return {}
    if isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        items = words(",".join(map(str, several(value))).replace(" =", "=").replace("= ", "="))
        unnamed = "*" if len(items) == 1 else ""  # 1=39,9 is a decimal comma, not a default
        pairs = [(item.rpartition("=")[0] or unnamed, item.rpartition("=")[2]) for item in items]
    table = {str(name): number(flag, mass) for name, mass in pairs}
    named_once = len(table) == len(pairs) and "" not in table
    if not named_once or min(table.values(), default=0) < 0 or table.get("*") == 0:
        raise UsageError(f"{flag} takes one positive value for all, or one a type: 1=39.9,2=83.8.")
    return table
