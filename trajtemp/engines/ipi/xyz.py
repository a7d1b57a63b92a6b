"""i-PI's XYZ and extended XYZ files of positions, velocities or momenta."""

import os
import re
from contextlib import suppress

import numpy as np

from trajtemp.core.box import Box, edges_from_cosines
from trajtemp.core.errors import InputError
from trajtemp.core.stated import EngineMasses, Stated
from trajtemp.core.stream import Stream, suffix, without_compression
from trajtemp.core.topology import MomentumRemoval
from trajtemp.core.units import ASE_VELOCITY, ATOMIC_TIME, BOHR, ELECTRON_MASS, unit_size
from trajtemp.engines.ipi.input import IpiInput, find_input
from trajtemp.formats import table
from trajtemp.formats.base import File, FrameRef, OpenRequest, Snapshot, docs_row
from trajtemp.formats.rounding import decimal_resolution
from trajtemp.formats.xyz import Xyz
from trajtemp.inputs.paths import beside, names_in

_STAMP = r"Step: *(\d+) +Bead: *(\d+) +(\w+)\{([^}]*)\}(?: +cell\{([^}]*)\})?"
_START = re.compile(rb"\s*(\d+)[ \t\r]*\n[^\n]*?" + _STAMP.encode())
_QUANTITIES = {"positions": "x", "velocities": "v", "momenta": "p"}
_OF_CENTROID = {"x_centroid": "x", "v_centroid": "v", "p_centroid": "p"}
# In Å, Å/ps and amu Å/ps
_ATOMIC = {"x": BOHR, "v": BOHR / ATOMIC_TIME, "p": ELECTRON_MASS * BOHR / ATOMIC_TIME}
_OF_ASE = {"x": 1.0, "v": ASE_VELOCITY, "p": ASE_VELOCITY}
_BEAD = re.compile(r"_(\d+)(?=\.\w+$)")
_KINDS = {"label": table.LABEL, "value": table.REAL}


class IpiXyz(Xyz):
    format, writer = "XYZ", "i-PI"
    documentation = docs_row(
        "i-PI: XYZ, extended XYZ",
        "from the file of velocities or momenta beside it, or from positions",
        "steps, units; time, masses and fixed atoms from its input",
        "with no input beside it, `--timestep`",
    )
    unwrapped = True
    why_no_time = "no input of i-PI beside it gives the time step"

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(_START.match(head))

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        return cls(request.path, request.head)

    def __init__(self, path: str, head: bytes) -> None:
        super().__init__(path)
        start = _START.match(head)
        assert start
        count, _, bead, quantity, unit = (word.decode() for word in start.groups()[:5])
        self._count, self._quantity = int(count), quantity
        if not (kind := (_QUANTITIES | _OF_CENTROID).get(quantity)):
            raise InputError(
                f"{self.name}: it holds {quantity}. Give i-PI's positions or velocities."
            )
        self._kind, self.holds_momenta = kind, kind == "p"
        self._unit = self._size(unit, kind)
        self.speed = self._unit if kind != "x" else 1.0
        self._input = find_input(path)
        if quantity in _QUANTITIES and (int(bead) or self._has_other_beads()):
            raise InputError(
                f"{self.name}: it is one bead of a ring polymer, which moves at the temperature "
                "times the number of beads. Give the trajectory of v_centroid or x_centroid."
            )
        if self._input and not self._input.is_dynamics:
            raise InputError(
                f"{self._input.path}: its motion is no dynamics, so it has no temperature. "
                "Give an MD run."
            )
        self._masses = self._input.masses if self._input else None
        if self._masses is not None and len(self._masses) != self._count:
            self._input = self._masses = None
        self.stated = self._stated(self._input)

    def _size(self, unit: str, kind: str) -> float:
        if unit in ("", "automatic", "atomic_unit", "ase"):
            return (_OF_ASE if unit == "ase" else _ATOMIC)[kind]
        if (size := unit_size(unit)) is None:
            raise InputError(f"{self.name}: the unit {unit} is not known. Write atomic units.")
        return size

    def _has_other_beads(self) -> bool:
        own = os.path.basename(without_compression(self.name))
        second = _BEAD.sub(lambda number: f"_{1:0{len(number[1])}d}", own)
        return bool(self._input and self._input.beads > 1) or (
            second != own and bool(beside(self.name, second))
        )

    def _stated(self, given: IpiInput | None) -> Stated:
        doubt = ""
        if given is None or given.has_other_masses:
            doubt = (
                f"{self.name}: no input or RESTART of i-PI beside it gives the masses, so they are "
                "the elements' own. If the run had others, give --mass"
            )
        masses = EngineMasses("by element, as i-PI has them", doubt=doubt)
        if given is None:
            return Stated(masses)
        frozen = np.isin(np.arange(3 * self._count), given.fixed).reshape(-1, 3)
        removal = MomentumRemoval(f"fixcom in {given.path}", linear=given.fixes_centre)
        return Stated(masses, given.path, frozen, given.path, removal)

    def velocity_partner(self) -> str | None:
        return (self._partner("v") or self._partner("p")) if self._kind == "x" else None

    def position_partner(self) -> str | None:
        return None if self._kind == "x" else self._partner("x")

    def _partner(self, kind: str) -> str | None:
        """Return a file with the same prefix that holds this quantity, of the same bead or of the
        centroid likewise. One of the same format comes first."""
        folder, own = os.path.split(without_compression(self.name))
        family = _QUANTITIES if self._quantity in _QUANTITIES else _OF_CENTROID
        prefix = own.rsplit(".", 2)[0]
        names = [n for n in names_in(folder) if without_compression(n).rsplit(".", 2)[0] == prefix]
        for name in sorted(names, key=lambda name: (suffix(name) != suffix(own), name)):
            with suppress(InputError), Stream(path := os.path.join(folder, name)) as stream:
                start = _START.match(stream.peek(2**12))
                if start and int(start[1]) == self._count and family.get(start[4].decode()) == kind:
                    return path
        return None

    def _frame(self, comment: str, rows: list[bytes], line: int) -> FrameRef:
        if not (stamp := re.search(_STAMP, comment)) or stamp[3] != self._quantity:
            raise ValueError(f"its second line gives no step, or it does not hold {self._quantity}")
        if len(rows) != self._count:
            raise ValueError("it has other atoms than the first frame")
        # In an extended XYZ of velocities, the positions come first, and are all zero.
        unused = ["position"] * 3 if "Properties=" in comment and self._kind != "x" else []
        columns = self._columns(rows, ["label", *unused, *["value"] * 3], _KINDS, line)
        values, labels, is_position = columns["value"], columns["label"], self._kind == "x"
        snapshot = Snapshot(
            self._box(comment, stamp[5] or ""),
            values * self._unit if is_position else None,
            None if is_position else values,
            decimal_resolution(values[:200], self._unit) if is_position else 0.0,
            masses=self._masses,
            types=labels,
            elements=labels,
        )
        step, timestep = int(stamp[1]), self._input and self._input.timestep
        time = step * timestep if timestep else None
        return self._ref_with_content(snapshot, len(rows), step=step, time=time)

    def _box(self, comment: str, unit: str) -> Box:
        if lattice := re.search(r'Lattice="([^"]*)"', comment):
            edges = np.array(lattice[1].split(), dtype=np.float64).reshape(3, 3)
            return Box.single(np.zeros(3), np.where(np.abs(edges) < 1e-10, 0.0, edges))
        if not (cell := re.search(r"CELL\(abcABC\):(.*?)Step", comment)):
            return Box.absent()
        numbers = np.array(cell[1].split(), dtype=np.float64)
        lengths = numbers[:3] * self._size(unit, "x")
        return Box.single(np.zeros(3), edges_from_cosines(lengths, np.cos(np.radians(numbers[3:]))))
