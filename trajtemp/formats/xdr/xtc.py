"""XTC files, which hold positions rounded to a grid: their headers, the check that a frame is safe
to decode, and the processes that decode a large file."""

import math
import os
import struct
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from typing import Any, BinaryIO

import numpy as np

from trajtemp.core import compiled
from trajtemp.core.arrays import Array
from trajtemp.core.frames import Box
from trajtemp.core.stream import fill
from trajtemp.formats.base import FrameRef, Layout, Snapshot, check_count, docs_row
from trajtemp.formats.damage import Damage
from trajtemp.formats.libraries import plainly_named, reading
from trajtemp.formats.rounding import xtc_resolution
from trajtemp.formats.xdr.base import FrameHeader, XdrFile, box_of

LARGE_BYTES = 2**22  # from which a file is worth starting other processes for
_MOST_PROCESSES = 4  # each of which takes some 35 MB
MOST_UNCOMPRESSED = 9  # atoms
PACKED_START = 92  # bytes into a frame
_SMALL_BITS = range(9, 73)
_PROGRAM = os.path.join(os.path.dirname(__file__), "xtc_decoder.py")
_PIPE_BYTES = 2**20


class Xtc(XdrFile):
    format = "XTC"
    documentation = docs_row(
        "XTC", "from positions", "steps, time", "a topology; the data file for a LAMMPS run"
    )
    possible_writer = "LAMMPS"
    scaled_from_any_units = True
    magics = (struct.pack(">i", 1995), struct.pack(">i", 2023))
    shared_bytes, zeros_by_chance = 8, 3
    _layout = Layout.holding(positions=True, velocities=False)

    def __init__(self, path: str) -> None:
        super().__init__(path)
        steps, _ = self._first_steps_and_times(2)
        # OpenMM's first frame is one interval in. Those of GROMACS and LAMMPS are at step 0.
        self.restarts_steps = bool(steps) and steps[0] > 0 and steps[-1] == len(steps) * steps[0]

    def header(self, head: bytes) -> FrameHeader:
        magic, atoms, step, time = struct.unpack_from(">iiif", head)
        check_count(atoms)
        if atoms <= MOST_UNCOMPRESSED:
            return FrameHeader(56 + 12 * atoms, atoms, step, time, self._layout)
        if magic == 2023:
            raise ValueError("XTC's 64-bit variant, for over 300 million atoms, is not supported")
        (packed,) = struct.unpack_from(">i", head, 88)
        if not atoms // 8 <= packed <= 13 * atoms + 64:
            raise ValueError(f"a frame claims {atoms:,} atoms in {packed:,} bytes")
        padding = -packed % 4
        size = PACKED_START + packed + padding
        return FrameHeader(size, atoms, step, time, self._layout, padding)

    def _frame_at(self, file: BinaryIO, offset: int) -> bytes:
        file.seek(offset)
        size = self.header(file.read(PACKED_START)).size
        file.seek(offset)
        return file.read(size)

    def _check(self, file: BinaryIO, ref: FrameRef) -> None:
        with reading(ref):
            if not is_whole(self._frame_at(file, ref.place)):
                raise Damage(f"{ref}: its compressed positions do not make up its atoms")

    def opened(self) -> AbstractContextManager[Callable[[FrameRef], Snapshot]]:
        return self._opened_by_library()

    def opened_with(self, helpers: int) -> AbstractContextManager[Callable[[FrameRef], Snapshot]]:
        is_large = os.path.getsize(self.path) > LARGE_BYTES
        if helpers and is_large and sys.executable and not self._by_library:
            return self._opened_in_processes(min(helpers, _MOST_PROCESSES))
        return self._opened_by_library()

    @contextmanager
    def _opened_in_processes(self, count: int) -> Iterator[Callable[[FrameRef], Snapshot]]:
        def following(offset: int) -> int | None:
            with suppress(ValueError, struct.error):
                file.seek(offset)
                offset += self.header(file.read(PACKED_START)).size
                frame = self._frame_at(file, offset)
                header = self.header(frame)
                is_safe = (header.atoms, header.size) == (atoms, len(frame)) and is_whole(frame)
                return offset if is_safe and frame.startswith(self.magics) else None
            return None

        def fetch(ref: FrameRef) -> Snapshot:
            self._check_count(ref, atoms)
            if not decoders.has_checked(ref.place):
                self._check(file, ref)
            with reading(ref, "Check that the file is whole, or try --reader mdanalysis."):
                numbers = decoders.frame(ref.place)
            resolution = 1 / float(numbers[9]) if atoms > MOST_UNCOMPRESSED else 0.0
            positions = numbers[10:].reshape(-1, 3)
            return Snapshot(box_of(numbers[:9].tobytes()), positions, resolution=resolution)

        with plainly_named(self.path) as path, open(path, "rb", buffering=0) as file:
            with reading(self.name):
                atoms = self.header(file.read(PACKED_START)).atoms
            with closing(Decoders(path, atoms, count, following)) as decoders:
                yield fetch

    def resolution(self, ref: FrameRef) -> float:
        snapshot = self.snapshot(ref)
        if not snapshot.resolution or snapshot.positions is None:
            return super().resolution(ref)
        return xtc_resolution(snapshot.positions, snapshot.resolution)

    def resolutions(self, refs: Sequence[FrameRef]) -> list[float]:
        """Looking at the digits of every small frame would double the time."""
        stated = [self.snapshot(ref).resolution for ref in refs]
        if all(stated) and all(self.resolution(refs[end]) == stated[end] for end in (0, -1)):
            return stated
        return super().resolutions(refs)

    def _snapshot(self, frame: Any, box: Box) -> Snapshot:
        resolution = 1 / frame.prec if len(frame.x) > MOST_UNCOMPRESSED else 0.0
        return Snapshot(box, np.asfortranarray(frame.x), resolution=resolution)


def is_whole(frame: bytes) -> bool:
    """Say whether a frame's bits hold just its atoms, and end where its header says. The decoder
    would otherwise write past its buffers.

    The positions are a stream of bits. Each full position is followed by a flag. If that is set,
    five bits give how many atoms follow as small offsets, and whether later offsets take a bit more
    or less. If it is not, as many follow as the last time.
    """
    (atoms,), (atoms_again,) = (struct.unpack_from(">i", frame, place) for place in (4, 52))
    if atoms != atoms_again or atoms <= MOST_UNCOMPRESSED:
        return bool(atoms == atoms_again)
    precision, *bounds, small_bits, size = struct.unpack_from(">f8i", frame, 56)
    spans = [high - low + 1 for low, high in zip(bounds[:3], bounds[3:], strict=True)]
    if not 0 < precision < math.inf or not all(0 < span < 2**32 for span in spans):
        return False
    full_bits = math.prod(spans).bit_length()
    if max(spans) >= 2**24:  # too large to be packed into one number
        full_bits = sum(span.bit_length() for span in spans)
    check = compiled.native.xtc_is_whole if compiled.native else _bits_are_whole
    packed = memoryview(frame)[PACKED_START : PACKED_START + size]
    return bool(check(packed, atoms, full_bits, small_bits))


def _bits_are_whole(packed: memoryview, atoms: int, full_bits: int, small_bits: int) -> bool:
    data, size = bytes(packed) + b"\0", len(packed)
    bit = seen = followers = 0
    while seen < atoms:
        bit += full_bits
        at = bit // 8
        if at >= size or small_bits not in _SMALL_BITS:
            return False
        six_bits = ((data[at] << 8 | data[at + 1]) >> (10 - bit % 8)) & 63
        change = 0
        bit += 1
        if six_bits >= 32:
            followers, change = (six_bits - 32) // 3, (six_bits - 32) % 3 - 1
            bit += 5
        bit += followers * small_bits
        seen += 1 + followers
        small_bits += change
    return seen == atoms and (bit + 7) // 8 == size and small_bits <= _SMALL_BITS[-1]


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
