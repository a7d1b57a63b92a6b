"""XYZ files, whose frames are a count, a comment line, and a row for each atom. Extended XYZ is
written by ASE, LAMMPS and OVITO, and ASE parses its comment line."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from trajtemp.core.arrays import Array, Ints, Mask
from trajtemp.core.errors import InputError, listing
from trajtemp.core.frames import ALL_AXES, NO_AXES, Box
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import MomentumRemoval, Stated
from trajtemp.core.stream import Stream
from trajtemp.core.units import ELECTRONVOLT, ROOT_EV_PER_AMU
from trajtemp.formats import table
from trajtemp.formats.base import (
    File,
    FrameRef,
    OpenRequest,
    Snapshot,
    TruncatedFrame,
    check_count,
    docs_row,
)
from trajtemp.formats.libraries import optional, reading
from trajtemp.formats.rounding import decimal_resolution

_START = re.compile(rb"\s*\d+[ \t\r]*\n[^\n]*Properties=", re.IGNORECASE)
_VELOCITIES = ("vel", "velo", "velocities", "velocity")
_KINDS = dict.fromkeys(("pos", "momenta", "mass", "masses", *_VELOCITIES), table.REAL)
_KINDS |= dict.fromkeys(("species", "type", "move_mask"), table.LABEL)
_FORCES = ("forces", "force")
_MOVES = {"t": True, "true": True, "1": True, "f": False, "false": False, "0": False}

# A flag for each atom may mark the fixed ones, whatever its name. Numbers are results, such as
# forces and charges, unless their name says otherwise.
_HARMLESS_FLAGS = ("selection", "selected")
_TELLING_NAME = re.compile(
    r"(^|_)(mass(es)?|isotopes?|units?|fix(ed|atoms)?|frozen|freeze|constraints?|rigid|dof"
    r"|selective_?dynamics)($|_)"
)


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


class ExtendedXyz(Xyz):
    format = "extended XYZ"
    documentation = docs_row(
        "Extended XYZ (ASE)",
        "`momenta` or `vel`, or from positions",
        "ids, origin and fixed atoms if stored; with `momenta`, masses and units",
        "without `momenta`, masses and `--units`",
    )
    speed, force = ROOT_EV_PER_AMU, ELECTRONVOLT
    _fixed_by = "move_mask"

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return bool(_START.match(head))

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        return cls(request.path, request.head)

    def __init__(self, path: str, head: bytes) -> None:
        super().__init__(path)
        comment = head.lstrip().split(b"\n")[1].decode(errors="replace")
        with reading(f"{self.name}, line 2", "Mend that line."):
            info = self._info(comment)
            columns = _properties(info)
        self.writer = "LAMMPS" if "Timestep=" in comment else None
        self.has_origin = {"origin", "lattice"} <= info.keys()
        # Only ASE's momenta have a unit that can be relied on. Its first frame may lack them.
        self.has_fixed_units = b":momenta:" in head
        self.unwrapped = True if self.has_fixed_units else None
        self.keyed_by_id = any(name == "id" for name, _, _ in columns)
        first = next(super().scan())
        # ASE copies the ids of a cell that it repeats, and they then name no atom.
        if isinstance(first, FrameRef) and _repeats_an_id(first.content):
            self.keyed_by_id = False
            first = next(super().scan())
        if isinstance(first, FrameRef):
            self.stated = self._stated(first.content, info)
        self.stated = replace(self.stated, doubts=self._doubts(info, columns))

    def _stated(self, first: Snapshot, info: dict[str, Any]) -> Stated:
        """Where atoms have momenta, or are marked as moving or not, count as ASE does."""
        if first.frozen is None and not self.has_fixed_units:
            return Stated()
        source = f"{self.name} marks the atoms that move"
        if first.frozen is None:
            source = "as ASE counts"
        return Stated(
            frozen_rows=Fact(first.frozen, self.name),
            momentum_removal=Fact(MomentumRemoval(linear=False), source),
        )

    def _info(self, comment: str) -> dict[str, Any]:
        extxyz = optional("ase.io.extxyz", f"{self.name}: extended XYZ")
        return {key.lower(): value for key, value in extxyz.key_val_str_to_dict(comment).items()}

    def _doubts(self, info: dict[str, Any], columns: list[tuple[str, str, int]]) -> tuple[str, ...]:
        unread = [
            name
            for name, kind, _ in columns
            if name not in (*_KINDS, *_HARMLESS_FLAGS)
            and (kind == "L" or _TELLING_NAME.search(name))
        ]
        unread += [key for key in info if _TELLING_NAME.search(key)]
        if not unread:
            return ()
        return (
            f"{self.name} holds {listing(unread)}, which is not read "
            "and may state masses, units or fixed atoms. Check those in the account; "
            "masses are read from a column `masses`, and fixed atoms from `move_mask`",
        )

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
        first = None
        for ref in super().scan():
            if isinstance(ref, FrameRef) and ref.count:
                if _repeats_an_id(ref.content):
                    raise InputError(
                        f"{self.name}, frame at line {ref.place}: an id is given twice. Mend it."
                    )
                fixed = _fixed_components(ref.content)
                first = fixed if first is None else first
                if not np.array_equal(fixed, first):
                    raise InputError(
                        f"{self.name}, line {ref.place}: {self._fixed_by} fixes other atoms "
                        "from here on. Split the file there, and analyse the parts separately."
                    )
            yield ref

    def _frame(self, comment: str, rows: list[bytes], line: int) -> FrameRef:
        info = self._info(comment)
        names = [name for name, _, size in _properties(info) for _ in range(size)]
        kinds = _KINDS | {"id": table.WHOLE} if self.keyed_by_id else _KINDS
        columns = self._columns(rows, names, kinds, line)
        force = next((name for name in _FORCES if names.count(name) == 3), None)
        if force and self.reads_forces:
            try:
                columns["forces"] = self._columns(rows, names, {force: table.REAL}, line)[force]
            except InputError:  # the velocities may still serve
                force = None
        self._check_like_first(info, columns)
        ref = self.ref_with_content(self._snapshot(info, columns), len(rows))
        ref.layout = replace(ref.layout, forces=ALL_AXES if force else NO_AXES)
        ref.place, ref.time_error = line, 1e-6
        if self.is_from("LAMMPS") and "timestep" in info:
            ref.step = int(info["timestep"])
        if self.is_from("LAMMPS") and "time" in info:
            ref.time = float(info["time"])
        return ref

    def _check_like_first(self, info: dict[str, Any], columns: dict[str, Array]) -> None:
        """The first frame has settled the units, the origin and how atoms are told apart."""
        has_velocities = any(name in columns for name in _VELOCITIES)
        if "momenta" in columns and not self.has_fixed_units:
            raise ValueError("it has momenta, and the first frames have none")
        if "momenta" not in columns and has_velocities and self.has_fixed_units:
            raise ValueError("it has velocities, and other frames have momenta")
        if "lattice" in info and self.has_origin != ("origin" in info):
            raise ValueError("only some frames have an Origin")
        if self.keyed_by_id and "id" not in columns:
            raise ValueError("only some frames have ids")

    def _snapshot(self, info: dict[str, Any], columns: dict[str, Array]) -> Snapshot:
        box, species = Box.absent(), columns.get("species")
        if "lattice" in info:
            x, y, z = np.broadcast_to(info.get("pbc", True), 3).tolist()
            edges = np.asarray(info["lattice"])  # ASE transposes it, but only under `Lattice`
            edges = edges.T if edges.ndim == 2 else edges
            box = Box.single(info.get("origin", np.zeros(3)), edges, (x, y, z))
        masses = columns.get("masses", columns.get("mass"))
        velocities = next((columns[name] for name in _VELOCITIES if name in columns), None)
        if "momenta" in columns:
            if masses is None:  # ASE writes masses only where they differ from its own
                data = optional("ase.data", self.name)
                masses = data.atomic_masses[[data.atomic_numbers[s] for s in columns["species"]]]
            velocities = columns["momenta"] / masses[:, None]
        positions = columns["pos"]
        return Snapshot(
            box,
            positions,
            velocities,
            decimal_resolution(positions[:200]) if len(positions) else 0.0,
            masses=masses,
            ids=columns.get("id"),
            types=columns.get("type") if species is None else species,
            elements=species,
            frozen=_frozen(columns["move_mask"]) if "move_mask" in columns else None,
            forces=columns.get("forces"),
        ).in_order_of_id()


def _properties(info: dict[str, Any]) -> list[tuple[str, str, int]]:
    """Return the name, the kind and the number of columns of each quantity."""
    words = str(info.get("properties", "species:S:1:pos:R:3")).split(":")
    triples = zip(words[::3], words[1::3], words[2::3], strict=True)
    return [(name.lower(), kind, int(size)) for name, kind, size in triples]


def _frozen(move_mask: Array) -> Mask:
    """Return (n, 3) flags from words, (n,) or (n, 3), that say which atoms or components move."""
    words = np.char.lower(move_mask)
    if (words.ndim == 2 and words.shape[1] != 3) or not np.isin(words, list(_MOVES)).all():
        raise ValueError("move_mask needs one or three columns of T and F")
    frozen = np.isin(words, [word for word, moves in _MOVES.items() if not moves])
    return frozen if frozen.ndim == 2 else np.repeat(frozen[:, None], 3, axis=1)


def _repeats_an_id(snapshot: Snapshot) -> bool:
    return snapshot.ids is not None and not np.diff(snapshot.ids).all()


def _fixed_components(snapshot: Snapshot) -> Ints:
    """Number each fixed component by its atom and its axis."""
    if snapshot.frozen is None:
        return np.zeros(0, dtype=np.int64)
    rows, axes = np.nonzero(snapshot.frozen)
    return 3 * (rows if snapshot.ids is None else snapshot.ids[rows]) + axes
