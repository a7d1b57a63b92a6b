"""Other processes that decompress an XTC file's frames, each a frame ahead of those asked for."""

import os
import struct
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from trajtemp.core.arrays import Array
from trajtemp.core.stream import fill

_PROGRAM = os.path.join(os.path.dirname(__file__), "xtc_decoder.py")
_PIPE_BYTES = 2**20


class Decoders:
    """``following`` gives the offset of the next frame, if that is whole and safe to decode."""

    def __init__(
        self, path: str, atoms: int, count: int, following: Callable[[int], int | None]
    ) -> None:
        self._path, self._atoms, self._count, self._following = path, atoms, count, following
        self._processes: list[subprocess.Popen[bytes]] = []
        self._asked: deque[tuple[int, subprocess.Popen[bytes]]] = deque()  # with their offsets
        self._turn = 0

    def has_checked(self, offset: int) -> bool:
        return any(asked == offset for asked, _ in self._asked)

    def frame(self, offset: int) -> Array:
        """Return the numbers that the decoder writes. Raises OSError if it has failed."""
        while self._asked and self._asked[0][0] != offset:
            with suppress(OSError):
                self._receive()
        if not self._asked:
            self._ask(offset)
        last = self._asked[-1][0]
        numbers = self._receive()
        while self._count > 1 and len(self._asked) < self._depth:
            if (next_offset := self._following(last)) is None:
                break
            self._ask(last := next_offset)
        return numbers

    @property
    def _depth(self) -> int:
        """Small frames wait in the pipes, so that a process is not woken for each."""
        return self._count * max(2, min(_PIPE_BYTES // (12 * self._atoms + 40), 16))

    def _ask(self, offset: int) -> None:
        while len(self._processes) < self._count:
            self._processes.append(self._started())
        process, self._turn = self._processes[self._turn], (self._turn + 1) % self._count
        assert process.stdin
        with suppress(BrokenPipeError):  # which shows when its answer is due
            process.stdin.write(struct.pack("q", offset))
        self._asked.append((offset, process))

    def _receive(self) -> Array:
        numbers = np.empty(10 + 3 * self._atoms, np.float32)
        if not fill(self._asked.popleft()[1].stdout, numbers):
            raise OSError("the process that decompresses it has stopped")
        return numbers

    def _started(self) -> "subprocess.Popen[bytes]":
        process = subprocess.Popen(
            [sys.executable, "-P", _PROGRAM, self._path, *sys.path],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        if sys.platform == "linux" and process.stdout:
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(process.stdout, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        return process

    def close(self) -> None:
        for process in self._processes:
            with process:
                process.kill()
