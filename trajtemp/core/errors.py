"""Every error and warning that trajtemp raises on purpose."""

import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")

# Control characters but the newline, those that reorder text, and what XML or UTF-8 cannot hold
_UNPRINTABLE = re.compile(
    "[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """Spell out what a terminal or a picture must not be given, as \\x1b for an escape."""
    return _UNPRINTABLE.sub(_spelt_out, text)


def _spelt_out(match: re.Match[str]) -> str:
    code = ord(match[0])
    if 0xDC80 <= code <= 0xDCFF:  # how Python holds a byte of a file name that is not UTF-8
        code -= 0xDC00
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}"


class TrajtempError(Exception):
    """Base class. The message names the file, the place, the cause and the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(TrajtempError):
    """The input cannot give an answer (exit status 1)."""

    _options: Mapping[str, object] = {}  # with which the same command would give one


def mended_by(error: InputError, **options: object) -> InputError:
    """Return the error, so that it will end with the user's command and these options."""
    error._options = options
    return error


def mending_options(error: InputError) -> Mapping[str, object]:
    return error._options


class Unknown(InputError):
    """Takes the place of a fact that cannot be told. It is raised only if a result needs it."""


class NoVelocities(InputError):
    """The positions cannot give velocities. Forces may still give a temperature."""


def known(value: T | Unknown) -> T:
    """Return a fact that is needed, or raise the reason why it is unknown."""
    if isinstance(value, Unknown):
        raise value
    return value


class UsageError(TrajtempError, ValueError):
    """An option is wrong whatever the input (exit status 2)."""


class MissingOption(UsageError, TypeError):
    """One of several options is required. To Python, a missing argument is a TypeError."""


class TrajtempWarning(UserWarning):
    """The answer stands, but something about it should be known."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the nearest known word, or nothing."""
    from difflib import get_close_matches

    nearest = get_close_matches(word, list(known), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def sentence(message: str) -> str:
    """Add a full stop, unless the message has one or is a question."""
    return message if message.endswith((".", "?")) else f"{message}."


def counted(number: int, noun: str, plural: str = "") -> str:
    """Return "1 frame" or "1,200 frames"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def missing_library(what: str, library: str, extra: str) -> InputError:
    """Return the refusal for an optional library that is not installed."""
    return InputError(
        f"{what} needs {library}, which is not installed. "
        f"Run `pip install {library}`, or install trajtemp with its [{extra}] extra."
    )
