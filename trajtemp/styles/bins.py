"""The words of --bins."""

import re
from collections.abc import Mapping
from math import prod
from typing import Any

from trajtemp import limits, parse
from trajtemp.errors import UsageError
from trajtemp.option import Option
from trajtemp.options import OWN

BinWords = Mapping[str, int] | str
Shape = tuple[int, int, int]


def bins_option(purpose: str) -> Option[BinWords, Any]:
    help = f"{purpose} Axes, and the number of bins along each: x 10, xy 4 5 or xyz 2 3 4."
    return Option(OWN, "--bins AXES N...", help, _shape, words=_word_count, combined="xy 10 5")


def _word_count(first: str) -> int:
    return 1 + len(first) if re.fullmatch("[xyz]{1,3}", first.lower()) else 1


def further_axis_words(words: list[str]) -> int:
    """Say how many of the next words on a command line give another axis, as y=5 or y 5 does."""
    if words and re.fullmatch(r"[xyz]=\d+,?", words[0].lower()):
        return 1
    return 2 if re.fullmatch(r"[xyz] \d+", " ".join(words[:2]).lower()) else 0


def _shape(flag: str, value: Any) -> Shape:
    """Return the number of bins along x, y and z, from xy 4 5, x=4 y=5 or x 4 y 5."""
    if isinstance(value, Mapping):
        axes, sizes = "".join(value).lower(), [str(size) for size in value.values()]
    else:
        words = " ".join(parse.words(value)).lower().replace("=", " ").split()
        axes, *sizes = words or [""]
        if all(word in ("x", "y", "z") for word in words[::2]):
            axes, sizes = "".join(words[::2]), words[1::2]
    valid = set(axes) <= set("xyz") and 0 < len(set(axes)) == len(axes) == len(sizes)
    if not valid or not all(size.isdecimal() and int(size) for size in sizes):
        raise UsageError(f"{flag} takes axes and a count for each, as in x 10 or xy 4 5.")
    counts = dict(zip(axes, map(int, sizes), strict=True))
    if (total := prod(counts.values())) > limits.BINS:
        raise UsageError(f"{flag} makes {total:,} bins, and the limit is {limits.BINS:,}.")
    return counts.get("x", 1), counts.get("y", 1), counts.get("z", 1)
