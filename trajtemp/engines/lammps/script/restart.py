"""The header of a binary LAMMPS restart file, and the masses and type labels that follow it."""

import struct
from typing import Any

from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.script.model import SavedSystem

_MAGIC = b"LammpS RestartT\0"
_REVISIONS = (1, 2, 3)
_END = -1
# Each entry is a number that says what it is, and then its value.
_UNITS, _DIMENSION, _ATOM_STYLE, _TYPES, _MASS, _TIMESTEP, _LABELS = 4, 6, 15, 17, 38, 50, 72
_PERIODIC = (11, 12, 13)
_SIZES = {1: 4, 3: 8}  # in bytes, of LAMMPS's small and large integers
_INTEGERS = (1, 2, 3, 6, 7, 9, 10, 11, 12, 13, 17, 19, 20, 22, 23, 25, 26, 28, 29, 30, 48)
_INTEGERS_OF_SETTINGS = (51, 52, 53, 54, 56, 58, *range(60, 66), 73, 75)
_SCALARS = (
    dict.fromkeys((*_INTEGERS, *_INTEGERS_OF_SETTINGS), "i")
    | dict.fromkeys((5, 16, 18, 21, 24, 27, 66, 67, 68, 69, 70), "q")
    | dict.fromkeys((33, 34, 35, 50, 55, 57, 71), "d")
)
_VECTORS = {0: "c", 4: "c", 8: "i", 14: "i"} | dict.fromkeys((31, 32, 36, 37, 49, 74), "d")


def read_restart(path: str) -> SavedSystem:
    """Raise ValueError for any other file, or for a layout that is not known."""
    with Stream(path) as stream:
        if stream.read(len(_MAGIC)) != _MAGIC:
            raise ValueError("it is not a restart file")
        if _number(stream, "i") != 1 or _number(stream, "i") not in _REVISIONS:
            raise ValueError("its byte order or revision is not known")
        header = _header(stream)
        for _ in range(_number(stream, "i")):  # the names of the groups
            while not _text(stream):
                pass
        masses: tuple[float, ...] = ()
        labels: dict[str, str] = {}
        entry = _number(stream, "i")
        if entry == _MASS:
            masses, entry = _vector(stream, "d"), _number(stream, "i")
            if len(masses) != header[_TYPES]:
                raise ValueError("it has not one mass for each type")
        if entry == _LABELS:
            _number(stream, "i")
            for number in range(1, header[_TYPES] + 1):
                if label := _text(stream):
                    labels |= {str(number): label, label: str(number)}
        elif entry != _END:
            raise ValueError(f"its entry {entry} is not known")
    x, y, z = (bool(header[axis]) for axis in _PERIODIC)
    return SavedSystem(
        units=b"".join(header[_UNITS]).rstrip(b"\0").decode(),
        dim=header[_DIMENSION],
        periodic=(x, y, z),
        atom_style=header[_ATOM_STYLE],
        timestep=header[_TIMESTEP],
        masses={str(number): mass for number, mass in enumerate(masses, 1)},
        labels=labels,
    )


def _header(stream: Stream) -> dict[int, Any]:
    header: dict[int, Any] = {}
    while (entry := _number(stream, "i")) != _END:
        if entry in _SCALARS:
            header[entry] = _number(stream, _SCALARS[entry])
        elif entry in _VECTORS:
            header[entry] = _vector(stream, _VECTORS[entry])
        elif entry == _ATOM_STYLE:
            style = _text(stream)
            header[entry] = " ".join([style, *(_text(stream) for _ in range(_number(stream, "i")))])
        else:
            raise ValueError(f"its entry {entry} is not known")
        if entry in _SIZES and header[entry] != _SIZES[entry]:
            raise ValueError("its integers are of an unusual size")
    if {_UNITS, _DIMENSION, _ATOM_STYLE, _TYPES, _TIMESTEP, *_PERIODIC} - header.keys():
        raise ValueError("its header is incomplete")
    return header


def _values(stream: Stream, kind: str, count: int) -> tuple[Any, ...]:
    size = count * struct.calcsize(kind)
    if not 0 <= size < 2**24 or len(content := stream.read(size)) != size:
        raise ValueError("it is damaged or cut off")
    return struct.unpack(f"<{count}{kind}", content)


def _number(stream: Stream, kind: str) -> Any:
    return _values(stream, kind, 1)[0]


def _vector(stream: Stream, kind: str) -> tuple[Any, ...]:
    return _values(stream, kind, _number(stream, "i"))


def _text(stream: Stream) -> str:
    return b"".join(_vector(stream, "c")).rstrip(b"\0").decode()
