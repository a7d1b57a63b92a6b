"""NAMD and CHARMM: NAMD's restart velocities, with the .coor and .xsc files of the same name, and
the pairs of DCD files that both write."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.errors import InputError
from trajtemp.core.frames import Box
from trajtemp.core.stream import Stream
from trajtemp.core.units import AKMA_VELOCITY
from trajtemp.engines.base import SAME_NAME, Engine, Role, RunFile
from trajtemp.formats.base import File, FrameRef, Snapshot, TruncatedFrame, docs_row
from trajtemp.formats.dcd import Dcd
from trajtemp.formats.libraries import reading

_VELOCITY_ENDINGS = (".veldcd", ".vel.dcd", "_vel.dcd", "-vel.dcd")


class NamdRestart(File):
    format, writer = "restart", "NAMD"
    documentation = docs_row(
        "NAMD `.vel`, binary or PDB",
        "stored",
        "positions, box and step from `.coor` and `.xsc`",
        "a topology",
    )
    recognised_by_name = True
    corner_at_zero = False

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        """Nothing in the content tells velocities from positions."""
        is_pdb = bool(re.search(rb"(?m)^(ATOM  |HETATM)", head))
        return _role(path) == "vel" and (b"\0" in head[:4] or is_pdb)

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        velocities, is_binary = _vectors(self.name)
        if is_binary:  # in Å per AKMA time unit, where a PDB has Å/ps
            velocities = velocities * AKMA_VELOCITY
        positions, (box, step) = None, self._extended_system()
        with suppress(InputError):
            if path := self._beside("coor"):
                positions = _vectors(path)[0]
        if positions is not None and len(positions) != len(velocities):
            positions = None
        snapshot = Snapshot(box, positions, velocities)
        yield self.ref_with_content(snapshot, len(velocities), step=step, progress=1.0)

    def _beside(self, role: str) -> str | None:
        stem, _, ending = os.path.basename(self.name).rpartition(".vel")
        return self.folder.find(f"{stem}.{role}{ending}")

    def _extended_system(self) -> tuple[Box, int | None]:
        """Its last line has the step, the three edges and the middle of the box."""
        head = self.folder.head(path) if (path := self._beside("xsc")) else b""
        with suppress(ValueError, IndexError):
            step, *numbers = head.strip().splitlines()[-1].split()
            if len(numbers) < 12:
                return Box.absent(), int(step)
            edges = np.array(numbers[:9], dtype=np.float64).reshape(3, 3)
            middle = np.array(numbers[9:12], dtype=np.float64)
            self.has_origin = True
            return Box.single(middle - edges.sum(axis=0) / 2, edges), int(step)
        return Box.absent(), None


def _role(path: str) -> str:
    return path.removesuffix(".old").removesuffix(".BAK").rpartition(".")[2]


def _vectors(path: str) -> tuple[Floats, bool]:
    """Read a count and that many triples of doubles, in either byte order, or else a PDB file."""
    with Stream(path) as stream:
        content = stream.read()
    for order in "<>":
        count = int(np.frombuffer(content.ljust(4), f"{order}i4", 1)[0])
        if count > 0 and len(content) == 4 + 24 * count:
            values = np.frombuffer(content, f"{order}f8", offset=4)
            return values.astype(np.float64).reshape(-1, 3), True
    lines = content.splitlines()
    if b"\0" in content or not any(line.startswith(b"END") for line in lines[-3:]):
        raise InputError(f"{path}: it is cut off, or is no restart file of NAMD. Copy it again.")
    with reading(path):
        rows = (line for line in lines if line.startswith((b"ATOM", b"HETATM")))
        fields = [[row[30:38], row[38:46], row[46:54]] for row in rows]
        return np.array(fields, dtype=np.float64), False


class Namd(Engine):
    name = "NAMD"
    formats = (NamdRestart,)

    def files(self, role: Role, trajectory: File, atoms: int | None) -> list[RunFile]:
        """run.dcd goes with run.veldcd or run.vel.dcd."""
        own, names = os.path.basename(trajectory.name), []
        if not isinstance(trajectory, Dcd) or trajectory.is_from("CP2K"):
            return []
        if trajectory.holds_velocities and role is Role.POSITIONS:
            names = [re.sub(r"[._-]vel(\.?dcd)$", ".dcd", own)]
        has_partner = trajectory.is_from("NAMD", "CHARMM") and not trajectory.holds_velocities
        if has_partner and role is Role.VELOCITIES:
            names = [own.removesuffix(".dcd") + ending for ending in _VELOCITY_ENDINGS]
        paths = trajectory.folder.paths([name for name in names if name != own])
        return [RunFile(path, SAME_NAME) for path in paths]


ENGINE = Namd()
