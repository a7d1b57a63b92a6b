"""Output files that appear whole or not at all."""

import os
import stat
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import BinaryIO, Self, TextIO, cast

from trajtemp.core.errors import InputError, UsageError

STDOUT = "-"


def discard(stream: TextIO) -> None:
    """Send all further output nowhere, and with it what Python flushes on the way out."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _StandardOutput:
    """If its reader leaves early, as `head` does, the run goes on only to finish ``files``."""

    def __init__(self, files: list[BinaryIO]) -> None:
        self._files = files

    def isatty(self) -> bool:
        return sys.stdout.isatty()

    def write(self, data: bytes) -> None:
        try:
            rest = memoryview(data)
            while rest:  # an unbuffered stream may take only a part
                rest = rest[sys.stdout.buffer.write(rest) or 0 :]
            sys.stdout.buffer.flush()
        except BrokenPipeError:
            if not self._files:
                raise
            discard(sys.stdout)

    def flush(self) -> None:
        """Every write is flushed."""


class Outputs:
    """Each file is written under a temporary name beside it. They are all renamed once all are
    complete, and removed if anything fails. Pipes and devices are written directly."""

    def __init__(self) -> None:
        self._inputs: list[str] = []
        self._targets: dict[str, str] = {}  # the name given, by real path
        self._files: list[BinaryIO] = []
        self._renames: dict[str, str] = {}

    def protect(self, inputs: Iterable[str]) -> None:
        self._inputs += inputs

    def open(self, path: str, what_to_keep: Callable[[str], str | None]) -> BinaryIO:
        """``what_to_keep`` says what an older file of this name is, if it must not be replaced."""
        to_stdout = path in (STDOUT, "/dev/stdout", "/dev/fd/1")
        target = STDOUT if to_stdout else os.path.realpath(path)
        name = "standard output" if to_stdout else path
        if target in self._targets and target != os.devnull:
            raise UsageError(f"two outputs would go to {name}. Give each its own name.")
        self._targets[target] = name
        if to_stdout:
            return cast(BinaryIO, _StandardOutput(self._files))
        try:
            self._files.append(self._create(path, target, what_to_keep))
        except OSError as error:
            raise InputError(
                f"{path} cannot be written: {error.strerror}. Choose another place."
            ) from error
        return self._files[-1]

    def _create(
        self, path: str, target: str, what_to_keep: Callable[[str], str | None]
    ) -> BinaryIO:
        status = os.stat(path) if os.path.exists(path) else None
        if status and any(_is_same_file(status, name) for name in self._inputs):
            raise UsageError(f"{path} is an input, and would be overwritten. Choose another name.")
        is_descriptor = path.startswith(("/dev/fd/", "/dev/std"))
        if status and (is_descriptor or not stat.S_ISREG(status.st_mode)):
            return open(path, "ab")
        if status and not (status.st_mode & 0o222 and os.access(path, os.W_OK)):
            raise InputError(f"{path} is read-only. Choose another name, or delete it first.")
        if status and status.st_size and (content := what_to_keep(path)):
            raise UsageError(
                f"{path} is {content}, and would be overwritten. "
                "If the output's name was left out, add it. Otherwise delete this file first."
            )
        folder, name = os.path.split(target)
        temporary = os.path.join(folder, f".{name[:100]}.{os.urandom(4).hex()}.part")
        self._renames[temporary] = target
        file = open(temporary, "xb")  # noqa: SIM115
        if status:
            with suppress(OSError):
                os.chmod(temporary, stat.S_IMODE(status.st_mode))
        return file

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self._commit()
        except OSError as failure:
            error = failure
        finally:
            for file in self._files:
                with suppress(OSError):
                    file.close()
            for temporary in self._renames:
                with suppress(FileNotFoundError):
                    os.unlink(temporary)
        if isinstance(error, BrokenPipeError):
            raise error
        if isinstance(error, OSError) and self._targets:
            names = " or ".join(self._targets.values())
            raise InputError(
                f"{names} cannot be written: {error.strerror or error}. "
                "No file was changed; free some space, or choose another place."
            ) from error

    def _commit(self) -> None:
        for file in self._files:
            file.close()
        for temporary, target in self._renames.items():
            os.replace(temporary, target)


def _is_same_file(status: os.stat_result, path: str) -> bool:
    with suppress(OSError):
        other = os.fstat(0) if path == "-" else os.stat(path)
        return stat.S_ISREG(other.st_mode) and os.path.samestat(status, other)
    return False
