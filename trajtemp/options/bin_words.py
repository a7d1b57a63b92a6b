"""The words of --bins and its kin."""

import re
from collections.abc import Iterable, Mapping, Sequence
from math import prod
from typing import Any

from trajtemp.core import limits
from trajtemp.core.errors import UsageError
from trajtemp.options import parse, selection_words

BinWords = Mapping[str, int] | str
WidthWords = Mapping[str, float] | str | Iterable[str]
RangeWords = Mapping[str, Sequence[float]] | str | Iterable[str]
FitWords = str | Sequence[float] | Iterable[str | Sequence[float]]


def word_count(first: str) -> int:
    return 1 + len(first) if re.fullmatch("[rxyz]{1,3}", first.lower()) else 1


def further_axis_words(words: list[str]) -> int:
    """Say how many of the next words on a command line give another axis, as y=5 or y 5 does."""
    if words and re.fullmatch(r"[rxyz]=\d+,?", words[0].lower()):
        return 1
    return 2 if re.fullmatch(r"[rxyz] \d+", " ".join(words[:2]).lower()) else 0


def counts(flag: str, value: Any) -> dict[str, int]:
    """Return the number of bins along each axis, from xy 4 5, x=4 y=5 or x 4 y 5."""
    if isinstance(value, Mapping):
        axes, sizes = "".join(value).lower(), [str(size) for size in value.values()]
    else:
        words = " ".join(parse.words(value)).lower().replace("=", " ").split()
        axes, *sizes = words or [""]
        if all(word in ("x", "y", "z", "r") for word in words[::2]):
            axes, sizes = "".join(words[::2]), words[1::2]
    valid = set(axes) <= set("xyzr") and 0 < len(set(axes)) == len(axes) == len(sizes)
    if not valid or not all(size.isdecimal() and int(size) for size in sizes):
        raise UsageError(f"{flag} takes axes and a count for each, as in x 10 or xy 4 5.")
    found = dict(zip(axes, map(int, sizes), strict=True))
    if (total := prod(found.values())) > limits.BINS:
        raise UsageError(f"{flag} makes {total:,} bins, and the limit is {limits.BINS:,}.")
    return found


def _by_axis(flag: str, value: Any, numbers: int, example: str) -> dict[str, list[float]]:
    if isinstance(value, Mapping):
        value = [word for axis, item in value.items() for word in (axis, *parse.words(item))]
    words = " ".join(parse.words(value)).lower().replace("=", " ").split()
    groups = [words[start : start + numbers + 1] for start in range(0, len(words), numbers + 1)]
    axes = [group[0] for group in groups]
    if len(words) % (numbers + 1) or not set(axes) <= set("xyzr") or len(set(axes)) < len(axes):
        raise UsageError(
            f"{flag} takes each of x, y, z and r at most once, as in {flag} {example}."
        )
    return {axis: [parse.number(flag, word) for word in rest] for axis, *rest in groups}


def widths(flag: str, value: Any) -> dict[str, float]:
    found = _by_axis(flag, value, 1, "x 2.5")
    return {axis: parse.positive(flag, width) for axis, (width,) in found.items()}


def ranges(flag: str, value: Any) -> dict[str, tuple[float, float]]:
    found = {
        axis: _rising(flag, *ends) for axis, ends in _by_axis(flag, value, 2, "x 0 20").items()
    }
    if found.get("r", (0, 0))[0] < 0:
        raise UsageError(f"{flag} r cannot start below 0.")
    return found


def fit_ranges(flag: str, value: Any) -> list[tuple[float, float]]:
    words = [word for item in parse.several(value) for word in parse.words(item)]
    if len(words) % 2:
        raise UsageError(f"{flag} takes two coordinates, LO HI.")
    ends = [parse.number(flag, word) for word in words]
    return [_rising(flag, low, high) for low, high in zip(ends[::2], ends[1::2], strict=True)]


def _rising(flag: str, low: float, high: float) -> tuple[float, float]:
    if not low < high:
        raise UsageError(f"{flag} takes the lower end first, not {low:g} {high:g}.")
    return low, high


def is_number(word: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", parse.plain_minus(word)))


def centre(flag: str, value: Any) -> tuple[float, ...] | str:
    """Return a point, or a selection."""
    words = (
        parse.words(value) if isinstance(value, Iterable) and not hasattr(value, "universe") else []
    )
    if not words or not all(map(is_number, words)):
        return selection_words.selection(flag, value)
    if len(words) not in (2, 3):
        raise UsageError(f"{flag} takes a point, as 'X Y Z', or a selection.")
    return tuple(parse.number(flag, word) for word in words)
