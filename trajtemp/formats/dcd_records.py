"""Where a DCD file has its numbers. Each record stands between two copies of its length."""

import struct
from typing import BinaryIO

import numpy as np

from trajtemp.core.arrays import Array, Floats, Ints
from trajtemp.core.stream import fill
from trajtemp.formats.opening import check_count


class Records:
    """Raises struct.error for a header that is cut off, and ValueError for one that is wrong."""

    def __init__(self, head: bytes) -> None:
        self._order = order = "<" if head[0] else ">"
        self.control = control = struct.unpack_from(f"{order}9if10i", head, 8)
        self.fixed, has_cell, self.version = control[8], control[10], control[19]
        (size,) = struct.unpack_from(f"{order}i", head, 92)
        self.title = head[100 : 96 + size].decode("latin-1")
        (self.atoms,) = struct.unpack_from(f"{order}i", head, 104 + max(size, 0))
        check_count(self.atoms)
        if not 0 <= self.fixed < self.atoms:
            raise ValueError(f"it has {self.atoms:,} atoms, of which {self.fixed:,} are fixed")
        self.cell_bytes = 56 if has_cell and self.version else 0
        axes, moving = 4 if self.version and control[11] else 3, self.atoms - self.fixed
        self._moving_at = 116 + size
        self.start = 112 + size + (8 + 4 * moving if self.fixed else 0)
        self.first_bytes = self.cell_bytes + axes * (8 + 4 * self.atoms)
        self.later_bytes = self.cell_bytes + axes * (8 + 4 * moving)
        self._first: tuple[Array, Ints] | None = None  # frame, and the atoms that move

    def read(
        self, file: BinaryIO, frame: int, *, fixed_are_still: bool = False
    ) -> tuple[Array, Floats | None]:
        """Return a frame's (n, 3) values, stored axis by axis, and the six numbers of its cell.

        Only the first frame has the fixed atoms. They keep those values, or else are 0.
        """
        count = self.atoms - self.fixed if frame else self.atoms
        file.seek(self.start + (self.first_bytes + (frame - 1) * self.later_bytes if frame else 0))
        words = self._words(file, self.cell_bytes // 4 + 3 * (count + 2))
        cell, rows = words[: self.cell_bytes // 4], words[self.cell_bytes // 4 :].reshape(3, -1)
        if (rows[:, :: count + 1] != 4 * count).any() or (cell[::13] != 48).any():
            raise ValueError("its records do not have the lengths they claim")
        values = rows[:, 1:-1].view(f"{self._order}f4").astype(np.float32, copy=False).T
        if count < self.atoms:
            first, moving = self._first = self._first or self._first_frame(file)
            every = np.zeros_like(first) if fixed_are_still else first.copy(order="F")
            every[moving] = values
            values = every
        if not self.cell_bytes:
            return values, None
        return values, np.frombuffer(cell[1:-1].tobytes(), f"{self._order}f8")

    def _first_frame(self, file: BinaryIO) -> tuple[Array, Ints]:
        file.seek(self._moving_at)
        moving = self._words(file, self.atoms - self.fixed) - 1
        if not ((moving >= 0) & (moving < self.atoms)).all():
            raise ValueError("its list of moving atoms is damaged")
        return self.read(file, 0)[0], moving

    def _words(self, file: BinaryIO, count: int) -> Ints:
        words = np.empty(count, f"{self._order}i4")
        if not fill(file, words):
            raise EOFError
        return words
