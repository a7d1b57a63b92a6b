"""i-PI: its input or checkpoint, and its trajectories, which name their quantity and its unit in
each comment line."""

import os
import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from trajtemp.core.arrays import Floats, Ints
from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder
from trajtemp.core.frames import Box, edges_from_cosines
from trajtemp.core.provenance import Fact
from trajtemp.core.record import record
from trajtemp.core.stated import MomentumRemoval, Stated
from trajtemp.core.stream import Stream, suffix, without_compression
from trajtemp.core.units import ATOMIC_TIME, BOHR, ELECTRON_MASS, ROOT_EV_PER_AMU, unit_size
from trajtemp.engines.base import Engine, Role, RunFile
from trajtemp.formats import table
from trajtemp.formats.base import File, FrameRef, OpenRequest, Snapshot, docs_row
from trajtemp.formats.rounding import decimal_resolution
from trajtemp.formats.xyz import Xyz

_MOST_FILES = 30
_STAMP = r"Step: *(\d+) +Bead: *(\d+) +(\w+)\{([^}]*)\}(?: +cell\{([^}]*)\})?"
_START = re.compile(rb"\s*(\d+)[ \t\r]*\n[^\n]*?" + _STAMP.encode())
_QUANTITIES = {"positions": "x", "velocities": "v", "momenta": "p"}
_OF_CENTROID = {"x_centroid": "x", "v_centroid": "v", "p_centroid": "p"}
# In Å, Å/ps and amu Å/ps
_ATOMIC = {"x": BOHR, "v": BOHR / ATOMIC_TIME, "p": ELECTRON_MASS * BOHR / ATOMIC_TIME}
_OF_ASE = {"x": 1.0, "v": ROOT_EV_PER_AMU, "p": ROOT_EV_PER_AMU}
_BEAD = re.compile(r"_(\d+)(?=\.\w+$)")
_KINDS = {"label": table.LABEL, "value": table.REAL}


@record
class IpiInput:
    path: str
    beads: int
    timestep: float | None  # in ps
    is_dynamics: bool
    fixes_centre: bool
    fixed: Ints  # components, as 3 × atom + axis
    masses: Floats | None  # in amu, if it lists them
    has_other_masses: bool  # whether it takes them from a file that we do not read


def find_input(trajectory: str, folder: Folder) -> IpiInput | None:
    """Return the input whose output has the trajectory's prefix. A checkpoint comes first, as it
    has the masses."""
    own = os.path.basename(trajectory)
    names = [
        name
        for name in sorted(folder.names, key=lambda name: (suffix(name) == "xml", name))
        if name == "RESTART" or suffix(name) in ("xml", "chk", "checkpoint", "restart")
    ]
    for path in folder.paths(names[:_MOST_FILES]):
        with suppress(InputError, ValueError, ElementTree.ParseError), Stream(path) as stream:
            if not re.match(rb"\s*(<[?!].*?>\s*)*<simulation\b", stream.peek(), re.DOTALL):
                continue
            root = ElementTree.fromstring(stream.read())
            output, systems = root.find("output"), root.findall("system")
            prefix = "i-pi" if output is None else output.get("prefix", "i-pi")
            if len(systems) == 1 and own.startswith(f"{os.path.basename(prefix)}."):
                return _read(path, systems[0])
    return None


def _numbers(element: Any) -> Floats:
    text = "" if element is None else element.text or ""
    return np.array(re.sub(r"[\[\],]", " ", text).split(), dtype=np.float64)


def _in_our_unit(element: Any, atomic_unit: float) -> Floats:
    unit = element.get("units", "")
    size = atomic_unit if unit in ("", "automatic", "atomic_unit") else unit_size(unit)
    if size is None:
        raise ValueError(unit)
    return _numbers(element) * size


def _read(path: str, system: Any) -> IpiInput:
    with_beads = system.findall("initialize") + system.findall("beads")
    motions = list(system.iter("motion"))
    dynamics = next(
        (one for one in motions if one.get("mode") in ("dynamics", "constrained_dynamics")), None
    )
    timestep, fixes_centre, fixed = None, True, np.zeros(0)
    if dynamics is not None:
        if (step := next(dynamics.iter("timestep"), None)) is not None:
            timestep = float(f"{_in_our_unit(step, ATOMIC_TIME)[0]:.7g}")
        fixes_centre = dynamics.findtext("fixcom", "true").strip().lower() in ("true", "yes", "1")
        atoms = _numbers(dynamics.find("fixatoms"))
        components = _numbers(dynamics.find("fixatoms_dof"))
        fixed = np.append(3 * atoms[:, None] + np.arange(3), components)

    listed = next(iter(system.findall("initialize/masses") + system.findall("beads/m")), None)
    is_listed = listed is not None and listed.get("mode", "manual") == "manual"
    from_checkpoint = any(one.get("mode") == "chk" for one in system.findall("initialize/file"))
    return IpiInput(
        path,
        beads=max((int(one.get("nbeads", 1)) for one in with_beads), default=1),
        timestep=timestep,
        is_dynamics=dynamics is not None or not motions,
        fixes_centre=fixes_centre,
        fixed=fixed.astype(np.int64),
        masses=_in_our_unit(listed, ELECTRON_MASS) if is_listed else None,
        has_other_masses=not is_listed and (listed is not None or from_checkpoint),
    )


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
        return cls(request.path, request.head, request.folder)

    def __init__(self, path: str, head: bytes, folder: Folder) -> None:
        super().__init__(path)
        self.folder = folder
        start = _START.match(head)
        assert start
        count, _, bead, quantity, unit = (word.decode() for word in start.groups()[:5])
        self.count, self._quantity = int(count), quantity
        if not (kind := (_QUANTITIES | _OF_CENTROID).get(quantity)):
            raise InputError(
                f"{self.name}: it holds {quantity}. Give i-PI's positions or velocities."
            )
        self.kind, self.holds_momenta = kind, kind == "p"
        self._unit = self._size(unit, kind)
        self.speed = self._unit if kind != "x" else 1.0
        self.input = find_input(path, folder)
        if quantity in _QUANTITIES and (int(bead) or self._has_other_beads()):
            raise InputError(
                f"{self.name}: it is one bead of a ring polymer, which moves at the temperature "
                "times the number of beads. Give the trajectory of v_centroid or x_centroid."
            )
        if self.input and not self.input.is_dynamics:
            raise InputError(
                f"{self.input.path}: its motion is no dynamics, so it has no temperature. "
                "Give an MD run."
            )
        self._masses = self.input.masses if self.input else None
        if self._masses is not None and len(self._masses) != self.count:
            self.input = self._masses = None

    def _size(self, unit: str, kind: str) -> float:
        if unit in ("", "automatic", "atomic_unit", "ase"):
            return (_OF_ASE if unit == "ase" else _ATOMIC)[kind]
        if (size := unit_size(unit)) is None:
            raise InputError(f"{self.name}: the unit {unit} is not known. Write atomic units.")
        return size

    def _has_other_beads(self) -> bool:
        own = os.path.basename(without_compression(self.name))
        second = _BEAD.sub(lambda number: f"_{1:0{len(number[1])}d}", own)
        has_second = second != own and self.folder.find_compressed_too(second)
        return bool(has_second or (self.input and self.input.beads > 1))

    def partner(self, kind: str) -> str | None:
        """Return a file with the same prefix that holds this quantity, of the same bead or of the
        centroid likewise. One of the same format comes first."""
        folder, own = self.folder, os.path.basename(without_compression(self.name))
        family = _QUANTITIES if self._quantity in _QUANTITIES else _OF_CENTROID
        prefix = own.rsplit(".", 2)[0]
        names = [n for n in folder.names if without_compression(n).rsplit(".", 2)[0] == prefix]
        for path in folder.paths(sorted(names, key=lambda name: suffix(name) != suffix(own))):
            start = _START.match(folder.head(path))
            if start and int(start[1]) == self.count and family.get(start[4].decode()) == kind:
                return path
        return None

    def _frame(self, comment: str, rows: list[bytes], line: int) -> FrameRef:
        if not (stamp := re.search(_STAMP, comment)) or stamp[3] != self._quantity:
            raise ValueError(f"its second line gives no step, or it does not hold {self._quantity}")
        if len(rows) != self.count:
            raise ValueError("it has other atoms than the first frame")
        # In an extended XYZ of velocities, the positions come first, and are all zero.
        unused = ["position"] * 3 if "Properties=" in comment and self.kind != "x" else []
        columns = self._columns(rows, ["label", *unused, *["value"] * 3], _KINDS, line)
        values, labels, is_position = columns["value"], columns["label"], self.kind == "x"
        snapshot = Snapshot(
            self._box(comment, stamp[5] or ""),
            values * self._unit if is_position else None,
            None if is_position else values,
            decimal_resolution(values[:200], self._unit) if is_position else 0.0,
            masses=self._masses,
            types=labels,
            elements=labels,
        )
        step, timestep = int(stamp[1]), self.input and self.input.timestep
        time = step * timestep if timestep else None
        return self.ref_with_content(snapshot, len(rows), step=step, time=time)

    def _box(self, comment: str, unit: str) -> Box:
        if lattice := re.search(r'Lattice="([^"]*)"', comment):
            edges = np.array(lattice[1].split(), dtype=np.float64).reshape(3, 3)
            return Box.single(np.zeros(3), np.where(np.abs(edges) < 1e-10, 0.0, edges))
        if not (cell := re.search(r"CELL\(abcABC\):(.*?)Step", comment)):
            return Box.absent()
        numbers = np.array(cell[1].split(), dtype=np.float64)
        lengths = numbers[:3] * self._size(unit, "x")
        return Box.single(np.zeros(3), edges_from_cosines(lengths, np.cos(np.radians(numbers[3:]))))


class Ipi(Engine):
    name = "i-PI"
    formats = (IpiXyz,)
    refusals_by_head = {
        rb"\s*<simulation\b": "i-PI's input and checkpoints are not read. "
        "Give its trajectory of positions or velocities."
    }

    def files(self, role: Role, trajectory: File, atoms: int | None) -> list[RunFile]:
        if not isinstance(trajectory, IpiXyz):
            return []
        path = None
        if role is Role.VELOCITIES and trajectory.kind == "x":
            path = trajectory.partner("v") or trajectory.partner("p")
        elif role is Role.POSITIONS and trajectory.kind != "x":
            path = trajectory.partner("x")
        return [RunFile(path, "same prefix")] if path else []

    def stated(self, trajectory: File) -> Stated | None:
        if not isinstance(trajectory, IpiXyz):
            return None
        given, doubt = trajectory.input, ""
        if given is None or given.has_other_masses:
            doubt = (
                f"{trajectory.name}: no input or RESTART of i-PI beside it gives the masses, "
                "so they are the elements' own. If the run had others, give --mass"
            )
        masses = Fact(dict[str, float](), "by element, as i-PI has them", doubt)
        if given is None:
            return Stated(masses=masses)
        frozen = np.isin(np.arange(3 * trajectory.count), given.fixed).reshape(-1, 3)
        return Stated(
            masses=masses,
            mass_source=given.path,
            frozen_rows=Fact(frozen, given.path),
            momentum_removal=Fact(MomentumRemoval(given.fixes_centre), f"fixcom in {given.path}"),
        )


ENGINE = Ipi()
