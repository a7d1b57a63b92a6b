"""GROMACS's TNG files, which MDAnalysis reads if pytng is installed."""

import hashlib
import os
from typing import Literal

from trajtemp.core.errors import InputError
from trajtemp.formats.base import File, OpenRequest, docs_row
from trajtemp.formats.generic import Generic
from trajtemp.formats.libraries import optional


class Tng(Generic):
    half_step_temperature = True
    documentation = docs_row("TNG (pytng)", "stored", "steps, time", "a topology")

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return path.lower().endswith(".tng")

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        optional("pytng", f"{request.path}: TNG")
        if (offset := _first_damaged_block(request.path)) is not None:
            raise InputError(
                f"{request.path}, byte {offset:,}: the file is damaged or cut off there. "
                "A TNG file can only be read whole, so copy it again, or use the run's TRR or XTC."
            )
        return Generic.open(request)


def _first_damaged_block(path: str) -> int | None:
    """The library would crash on one. A block starts with its two sizes, an id and an MD5 sum."""
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        order: Literal["little", "big"] = "little" if file.read(1) != b"\0" else "big"
        offset = file.seek(0)
        while head := file.read(40):
            header, content = (int.from_bytes(head[at : at + 8], order) for at in (0, 8))
            if not 48 < header <= 2048 or offset + header + content > size:
                return offset
            name = file.read(header - 40)[:-8]
            if name.find(b"\0") != len(name) - 1:
                return offset
            digest = hashlib.md5(file.read(content), usedforsecurity=False).digest()
            if any(head[24:]) and head[24:] != digest:
                return offset
            offset += header + content
    return None
