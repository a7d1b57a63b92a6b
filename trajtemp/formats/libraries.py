"""Calling other people's readers without passing on their noise or their tracebacks."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from trajtemp.core.errors import InputError, TrajtempError, missing_library

_LOCK = threading.RLock()  # warning filters and MDAnalysis's selection parser are global


@contextmanager
def quietly() -> Iterator[None]:
    """Silence warnings. Those that matter, such as missing masses or times, we check ourselves."""
    with _LOCK, warnings.catch_warnings(action="ignore"):
        yield


@contextmanager
def reading(place: object, remedy: str = "Check that the file is whole.") -> Iterator[None]:
    """Turn whatever a library raises into our own error."""
    try:
        with quietly():
            yield
    except (TrajtempError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(f"{place}: cannot be read ({cause}). {remedy}") from error


def optional(module: str, what: str) -> Any:
    """Import a library of the ``formats`` extra."""
    try:
        with quietly():
            return import_module(module)
    except ImportError as error:
        raise missing_library(what, module.partition(".")[0], "formats") from error


def mdanalysis(module: str = "") -> Any:
    """Import a part of MDAnalysis, which takes about a second the first time."""
    with quietly():
        return import_module(f"MDAnalysis.{module}".rstrip("."))
