"""GROMACS's TNG files, which MDAnalysis reads if pytng is installed."""

from trajtemp.read.base import File
from trajtemp.read.formats.generic import Generic
from trajtemp.read.libraries import optional
from trajtemp.read.opening import OpenRequest, docs_row


class Tng(Generic):
    half_step_temperature = True
    documentation = docs_row("TNG (pytng)", "stored", "steps, time", "a topology")

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return path.lower().endswith(".tng")

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        optional("pytng", f"{request.path}: TNG")
        return Generic.open(request)
