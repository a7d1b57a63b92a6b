"""Calling other people's readers: with names and text in the UTF-8 that they expect, and without
passing on their noise or their tracebacks."""

import locale
import os
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from trajtemp.core.errors import InputError, TrajtempError, missing_library
from trajtemp.core.stream import Stream, without_compression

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


@contextmanager
def plainly_named(path: str) -> Iterator[str]:
    """Give a name for a file that a library can encode. A name that is not UTF-8 gets a link."""
    if path.encode(errors="ignore") == os.fsencode(path):
        yield path
        return
    with _temporary_name(path) as link:
        os.symlink(os.path.abspath(path), link)
        yield link


@contextmanager
def plainly_encoded(path: str) -> Iterator[str]:
    """Do the same, and copy other text as ASCII. Refuse lines that are too long."""
    with Stream(path) as stream:
        is_binary = b"\0" in stream.peek(4096)
        is_plain = is_binary or (all(map(_is_readable, stream.lines())) and not stream.recoded)
    if is_plain:
        with plainly_named(path) as name:
            yield name
        return
    with _temporary_name(without_compression(path)) as copy:
        with Stream(path) as stream, open(copy, "wb") as file:
            for line in stream.lines():
                # Any code page has one byte for a letter, which keeps the columns in place.
                text = line.decode("utf-8" if _is_utf8(line) else "latin-1")
                file.write(text.encode("ascii", "replace"))
        yield copy


def _is_utf8(line: bytes) -> bool:
    return line.decode(errors="ignore").encode() == line


def _is_readable(line: bytes) -> bool:
    """Libraries decode text as the locale says."""
    return line.isascii() or (_is_utf8(line) and locale.getpreferredencoding().lower() == "utf-8")


@contextmanager
def _temporary_name(path: str) -> Iterator[str]:
    """Give a free path with the same file name, by which libraries tell the format."""
    with tempfile.TemporaryDirectory() as folder:
        yield os.path.join(folder, os.path.basename(path).encode(errors="replace").decode())


@contextmanager
def opened_hdf5(path: str, name: str, format: str) -> Iterator[Any]:
    """Take no lock, as a run may be writing. But HDF5 refuses that if this process holds one."""
    h5py = optional("h5py", f"{name}: {format}")
    with reading(name):
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError as error:
            if "locking flag" not in str(error):
                raise
            file = h5py.File(path, "r")
    with file:
        yield file
