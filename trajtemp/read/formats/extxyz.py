"""Extended XYZ, as ASE and LAMMPS write it. ASE reads the comment line and supplies its masses."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from trajtemp.arrays import Array
from trajtemp.box import Box
from trajtemp.errors import InputError
from trajtemp.read import table
from trajtemp.read.base import File, FrameRef, Snapshot, TruncatedFrame
from trajtemp.read.libraries import optional, reading
from trajtemp.read.opening import OpenRequest, check_count, docs_row
from trajtemp.read.rounding import decimal_resolution
from trajtemp.read.stream import Stream

_START = re.compile(rb"\s*\d+[ \t\r]*\n[^\n]*Properties=")
_ASE_VELOCITY = 98.22694750253277  # Å/ps in √(eV/amu)
_VELOCITIES = ("vel", "velo", "velocities", "velocity")
_WANTED = dict.fromkeys(("pos", "momenta", "mass", "masses", *_VELOCITIES), table.REAL)
_WANTED["species"] = table.LABEL


class ExtendedXyz(File):
    format = "extended XYZ"
    documentation = docs_row(
        "Extended XYZ (ASE)",
        "`momenta` or `vel`",
        "with `momenta`, masses and units",
        "with `vel`, masses and `--units`",
    )
    may_be_compressed = True
    speed = _ASE_VELOCITY

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(_START.match(head))

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        return cls(request.path, request.head)

    def __init__(self, path: str, head: bytes) -> None:
        super().__init__(path)
        comment = head.split(b"\n")[1]
        self.lammps = b"Timestep=" in comment
        self.writer = "LAMMPS" if self.lammps else None
        # Only ASE's momenta have a unit that can be relied on.
        self.has_fixed_units = b"momenta:" in comment

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        read_comment = optional("ase.io.extxyz", f"{self.name}: extended XYZ").key_val_str_to_dict
        with Stream(self.path) as stream:
            lines, first = stream.lines(), 1
            while (head := next(lines, b"")).strip():
                with reading(f"{self.name}, frame at line {first}", "Mend or remove that frame."):
                    check_count(count := int(head))
                    rows = list(islice(lines, count + 1))
                    whole = len(rows) > count and rows[-1].endswith(b"\n")
                    if whole:
                        info = read_comment(rows[0].decode().strip())
                        snapshot = self._snapshot(info, self._columns(info, rows[1:], first + 2))
                if not whole:
                    yield TruncatedFrame.at_line(self.name, first)
                    return
                ref = self._ref_with_content(snapshot, count, progress=stream.progress)
                if self.lammps and "Timestep" in info:
                    ref.step = int(info["Timestep"])
                if self.lammps and "Time" in info:
                    ref.time = float(info["Time"])
                ref.time_error = 1e-6
                yield ref
                first += count + 2

    def _columns(self, info: dict[str, Any], rows: list[bytes], line: int) -> dict[str, Array]:
        words = info.get("Properties", "species:S:1:pos:R:3").split(":")
        names = [
            n for n, size in zip(words[::3], words[2::3], strict=True) for _ in range(int(size))
        ]
        kinds = "".join(_WANTED.get(name, table.SKIP) for name in names)
        try:
            values, labels = table.parse([(b"".join(rows), len(rows))], kinds, names)
        except table.BadRow as fault:
            raise InputError(
                f"{self.name}, line {line + fault.line}: {fault.cause}. Mend that frame."
            ) from None
        read = np.array([name for name in names if name in _WANTED])
        columns = {name: values[read == name].T for name in set(read)}
        if "species" in columns:
            columns["species"] = np.array(labels)[columns["species"].astype(np.int64)]
        return {name: part[:, 0] if part.shape[1] == 1 else part for name, part in columns.items()}

    def _snapshot(self, info: dict[str, Any], columns: dict[str, Array]) -> Snapshot:
        box, species = Box.absent(), columns.get("species")
        if "Lattice" in info:
            x, y, z = np.broadcast_to(info.get("pbc", True), 3).tolist()
            box = Box.single(np.zeros(3), np.transpose(info["Lattice"]), (x, y, z))
        masses = columns.get("masses", columns.get("mass"))
        velocities = next((columns[name] for name in _VELOCITIES if name in columns), None)
        if "momenta" in columns:
            if masses is None:  # ASE writes masses only where they differ from its own
                data = optional("ase.data", self.name)
                masses = data.atomic_masses[[data.atomic_numbers[s] for s in columns["species"]]]
            velocities = columns["momenta"] / masses[:, None]
        positions = columns["pos"]
        resolution = decimal_resolution(positions[:200]) if len(positions) else 0.0
        return Snapshot(
            box, positions, velocities, resolution, masses=masses, types=species, elements=species
        )
