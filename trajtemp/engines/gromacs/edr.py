"""GROMACS's energy files, through pyedr. They hold the engine's own temperatures, and no atoms."""

from collections.abc import Iterator

from trajtemp.core.errors import InputError
from trajtemp.core.stream import Stream
from trajtemp.formats.base import (
    File,
    FrameRef,
    Layout,
    TruncatedFrame,
    docs_row,
)
from trajtemp.formats.damage import Damage, zero_tail
from trajtemp.formats.libraries import quietly, reading
from trajtemp.formats.records import Record

_CHUNK = 2**20
_MOST_IN_HEADER = 10**6
_NOTHING = Layout.holding(positions=False, velocities=False)


class Edr(File):
    format = "GROMACS energy file"
    documentation = docs_row(
        "GROMACS EDR", "none: it has the engine's temperatures", "steps, time", ""
    )
    magics = ((-55555).to_bytes(4, "big", signed=True),)
    has_atoms = False

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        for item in energy_frames(self.path, self.name):
            if isinstance(item, TruncatedFrame):
                yield item
                continue
            step, time, terms, progress = item
            if not {"Temperature", "Kinetic En."} <= terms.keys():
                raise InputError(
                    f"{self.name}: it has no temperature, as after a minimisation or a rerun. "
                    "Give the energy file of a dynamics run."
                )
            groups = {name[2:]: value for name, value in terms.items() if name.startswith("T-")}
            record = Record(terms["Temperature"], terms["Kinetic En."], groups)
            time = float(f"{time:.12g}")
            yield FrameRef(self, None, 0, _NOTHING, step, time, content=record, progress=progress)


def energy_frames(
    path: str, name: str
) -> Iterator[tuple[int, float, dict[str, float], float] | TruncatedFrame]:
    """Yield the step, time in ps, terms and progress of each frame that has energies."""
    with quietly():
        from pyedr import pyedr

    is_header = True
    after_peek = 0  # by which pyedr tells the precision, and which may see half of a double

    class Unpacker(pyedr.GMX_Unpacker):  # type: ignore[misc]
        def unpack_int(self) -> int:
            """Stop at a damaged count, for which pyedr would fill the memory."""
            value = int(super().unpack_int())
            if value > _MOST_IN_HEADER and is_header and self.get_position() != after_peek:
                raise ValueError("a count is too high")
            return value

    class Piece(pyedr.EDRFile):  # type: ignore[misc]
        def __init__(self, content: bytes) -> None:
            """Take a part of the file, where pyedr would read all of it."""
            self.data = Unpacker(content)
            self.do_enxnms()

        def do_eheader(self) -> None:
            """pyedr would print to standard output about a ValueError."""
            nonlocal is_header, after_peek
            try:
                is_header, after_peek = True, self.data.get_position() + 8
                super().do_eheader()
            except ValueError as error:
                raise AssertionError(error) from None
            is_header = False

    with Stream(path) as stream:
        end = (stream.size or 0) - zero_tail(path)
        content = stream.read(_CHUNK)
        with reading(name):
            file = Piece(content)
        names, start = [term.name for term in file.nms], file.data.get_position()
        while start < len(content) or stream.peek(1):
            offset = stream.offset - len(content) + start
            file.data.set_position(start)
            file.frame = frame = pyedr.Frame()
            try:
                file.do_enx()
            except EOFError:
                if more := stream.read(max(_CHUNK, len(content) - start)):
                    content, start = content[start:] + more, 0
                    file.data = Unpacker(content)
                    continue
                frame = None
            except (AssertionError, ValueError, IndexError) as error:
                if offset + 100 < end:
                    raise Damage(f"{name}, byte {offset:,}: no frame starts here") from error
                frame = None
            start = file.data.get_position()
            terms = dict(zip(names, (one.e for one in frame.ener), strict=False)) if frame else {}
            # Its last terms may be 0, but then no more zeros follow.
            if frame is None or end < stream.offset - len(content) + start < (stream.size or 0):
                yield TruncatedFrame(f"{name}, byte {offset:,}: the frame is incomplete, cut off")
                return
            if terms:  # some hold only free-energy differences
                yield frame.step, frame.t, terms, (offset + 1) / (stream.size or 1)
