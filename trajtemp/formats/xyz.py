"""What the XYZ formats share: a frame is a count, a comment line, and a row for each atom."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from trajtemp.core.arrays import Array
from trajtemp.core.errors import InputError
from trajtemp.core.stream import Stream
from trajtemp.formats import table
from trajtemp.formats.base import File, FrameRef, TruncatedFrame, check_count
from trajtemp.formats.libraries import reading


class Xyz(File):
    may_be_compressed = True

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        with Stream(self.path) as stream:
            lines, first = stream.lines(), 1
            for head in lines:
                if not head.strip():  # files that were joined may have blank lines between them
                    first += 1
                    continue
                if b"\0" in head and not head.endswith(b"\n"):
                    yield TruncatedFrame.at_line(self.name, first)
                    return
                with reading(f"{self.name}, frame at line {first}", "Mend or remove that frame."):
                    check_count(count := int(head))
                    rows = list(islice(lines, count + 1))
                    ref = None
                    if len(rows) > count and rows[-1].endswith(b"\n"):
                        ref = self._frame(rows[0].decode().strip(), rows[1:], first)
                if ref is None:
                    yield TruncatedFrame.at_line(self.name, first)
                    return
                ref.progress = stream.progress
                yield ref
                first += count + 2
            if stream.cut:
                yield TruncatedFrame.between_frames(self.name)

    @abstractmethod
    def _frame(self, comment: str, rows: list[bytes], line: int) -> FrameRef:
        """Read the frame that starts at this line of the file."""

    def _columns(
        self, rows: list[bytes], names: Sequence[str], kinds: dict[str, str], line: int
    ) -> dict[str, Array]:
        """Parse the quantities in ``kinds``. One that has several columns comes as (n, columns)."""
        fields = "".join(kinds.get(name, table.SKIP) for name in names)
        try:
            values, labels = table.parse([(b"".join(rows), len(rows))], fields, names)
        except table.BadRow as fault:
            raise InputError(
                f"{self.name}, line {line + 2 + fault.line}: {fault.cause}. Mend that frame."
            ) from None
        read = np.array([name for name in names if name in kinds])
        columns = {}
        for name in set(read.tolist()):
            part = values[read == name].T
            if kinds[name] != table.REAL:
                part = part.astype(np.int64)
            if kinds[name] == table.LABEL:
                part = np.array(labels, dtype=str)[part]
            columns[name] = part[:, 0] if part.shape[1] == 1 else part
        return columns
