"""LAMMPS dumps: text or binary, in one file or in one for each process."""

import re
import sys
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from trajtemp.core.arrays import Floats, Ints, Labels, spread, vectors
from trajtemp.core.errors import InputError
from trajtemp.core.folder import Folder
from trajtemp.core.frames import ALL_AXES, IDS, LABELS, NO_AXES, UNWRAPPED, Axes, Box, Frames, Needs
from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.dump_binary import MAGIC, is_general, read_values, scan_binary
from trajtemp.engines.lammps.dump_header import (
    Cell,
    PositionForm,
    boxes,
    hidden_rotation,
    position_form,
    present,
)
from trajtemp.engines.lammps.dump_text import Scanner, frame_start, line_at
from trajtemp.formats import table
from trajtemp.formats.base import (
    File,
    FrameRef,
    OpenRequest,
    Snapshot,
    TruncatedFrame,
    docs_row,
    frames_of,
)
from trajtemp.formats.rounding import decimal_resolution
from trajtemp.formats.table import LABEL, REAL, SKIP, WHOLE, as_labels
from trajtemp.options.motion_words import SPIN_COLUMNS

RANGE_BYTES = 2**25  # that a worker of a cluster scans at a time
_TRICLINIC = re.compile(rb"BOX BOUNDS +(xy|abc)")
_FIRST_ROW = re.compile(rb"\s*([^\n]*)")


class DumpDecoder(File):
    """Turns a dump's rows into arrays, whether they come from one file or from several."""

    writer = "LAMMPS"
    has_origin = keyed_by_id = may_be_compressed = may_be_one_rank = True
    unwrapped = False  # its columns say, and xu yu zu are wrapped as they are decoded
    has_fixed_units = False
    why_no_time = "it has no ITEM: TIME"
    binary: bool
    _rotation: Floats | None = None  # that takes the rows into the box of their header
    _is_examined = _is_turned = False

    @abstractmethod
    def _scan(self) -> Generator[FrameRef | TruncatedFrame, None, None]: ...

    def scan(self) -> Generator[FrameRef | TruncatedFrame, None, None]:
        with closing(self._scan()) as refs:
            for ref in refs:
                if not self._is_examined and isinstance(ref, FrameRef) and ref.count:
                    self._examine(ref)
                yield ref

    def examined(self, folder: Folder) -> Self:
        """Look at the first frame now, as workers of a cluster may do the scan."""
        self.folder = folder
        with suppress(InputError), closing(self.scan()) as refs:  # the real scan raises it again
            any(self._is_examined for _ in refs)
        return self

    def _examine(self, ref: FrameRef) -> None:
        """Find out whether the rows are in the axes of a general triclinic box."""
        self._is_examined, cell, layout = True, self._cell(ref), ref.layout
        form, doubts = position_form(layout.columns), []
        cartesian = layout.positions if form and not form.scaled else NO_AXES
        vectors = [held for held in (cartesian, layout.velocities, layout.forces) if any(held)]
        if vectors and cell.triclinic and not (cell.rotated or self.binary):
            positions = None
            with suppress(ValueError, IndexError):  # a bad row is reported when it is decoded
                if all(cartesian) and form and not form.unwrapped:
                    positions = self._some_positions(ref, form)
            fact = hidden_rotation(self, cell, positions)
            self._rotation, self.velocity_remark, doubts = fact.value, fact.source, [fact.warning]
        if (rotation := boxes([self._cell(ref)])[1]) is not None:
            self._is_turned, mixes = True, np.abs(rotation[0]) > 1e-6
            if any(mixes[~np.array(held)][:, np.array(held)].any() for held in vectors):
                doubts.append(
                    f"{self.name}: a vector lacks a component, so it cannot be rotated back from "
                    "the general triclinic box, and what depends on it is wrong. Dump all three"
                )
        self.stated = replace(self.stated, doubts=tuple(filter(None, doubts)))

    @property
    def variant(self) -> object:
        return type(self), self.binary

    def _pieces(self, refs: Sequence[FrameRef]) -> Sequence[FrameRef]:
        """Return the references that hold these frames' rows."""
        return refs

    def box(self, ref: FrameRef) -> Box:
        return boxes([self._cell(ref)])[0]

    def _cell(self, ref: FrameRef) -> Cell:
        cell: Cell = ref.place.cell
        rotation = ref.file._rotation if isinstance(ref.file, DumpDecoder) else None
        return cell if rotation is None or cell.rotated else cell.turned(rotation)

    def decode(self, refs: Sequence[FrameRef], needs: Needs) -> Frames:
        pieces = self._pieces(refs)
        columns = refs[0].layout.columns
        box, rotation = boxes(list(map(self._cell, refs)))
        labelled = not self.binary and _has_labels(pieces, columns)
        plan = ColumnPlan(
            columns, needs, rotated=box.tilted or rotation is not None, labelled=labelled
        )
        labels: list[str] | None = None
        if self.binary:
            values = _binary_values(pieces, plan.kinds)
        else:
            values, labels = _text_values(pieces, plan.kinds)
        counts = np.array([ref.count for ref in refs])
        return frames_of(refs, box=box, **plan.fields(values, labels, box, rotation, counts))

    def snapshot(self, ref: FrameRef) -> Snapshot:
        if ref.cache is None:
            frames = self.decode([ref], IDS | UNWRAPPED)
            ref.cache = Snapshot(frames.box, frames.x, None, self.resolution(ref), ids=frames.ids)
            ref.cache = ref.cache.in_order_of_id()
        snapshot: Snapshot = ref.cache
        return snapshot

    def resolution(self, ref: FrameRef) -> float:
        form = position_form(ref.layout.columns)
        if self.binary or form is None:
            return 0.0
        values = self._some_positions(ref, form)
        scale = self.box(ref).lengths[0, np.array(ref.layout.positions)] if form.scaled else 1.0
        return 0.0 if values is None else decimal_resolution(values, scale)

    def _some_positions(self, ref: FrameRef, form: PositionForm) -> Floats | None:
        """Return the columns as they are written, for rows from all over the frame."""
        columns, text, size = ref.layout.columns, self._pieces([ref])[0].content, 2**12
        starts = range(0, len(text), max(len(text) // 8, size))
        pages = (  # without the lines that their ends cut
            bytes(text[start : start + size]).split(b"\n")[1 if start else 0 : -1]
            for start in starts
        )
        rows = [line.split() for page in pages for line in page]
        axes = [axis for axis in range(3) if ref.layout.positions[axis]]
        places = [columns.index("xyz"[axis] + form.ending) for axis in axes]
        values = np.array([[float(row[place]) for place in places] for row in rows if row])
        return values if values.size else None


class Dump(DumpDecoder):
    """One file, of text or binary."""

    documentation = docs_row(
        "LAMMPS dump, text or binary",
        "stored, or from positions",
        "origin, steps, ids, types; masses, units and time if dumped",
        "a data file, or `--mass` and `--units`; `--timestep` for times",
    )
    magics = MAGIC
    reads_pipes = True

    @classmethod
    def recognises(cls, head: bytes, path: str) -> bool:
        return head.startswith(cls.magics) or has_items(head)

    @classmethod
    def open(cls, request: OpenRequest) -> File:
        head, stream = request.head, request.stream
        dump = cls(request.path, stream, binary=head.startswith(cls.magics))
        is_triclinic = is_general(head) if dump.binary else _TRICLINIC.search(head)
        return dump.examined(request.folder) if is_triclinic and stream.rereadable else dump

    def __init__(self, path: str, stream: Stream, *, binary: bool) -> None:
        super().__init__(path)
        self.binary = binary
        self.format = "binary LAMMPS dump" if binary else "LAMMPS dump"
        if stream.compression:
            self.format += f", {stream.compression}"
        self.seekable = stream.rereadable
        self.sequential = not stream.plain
        self._size = stream.size or 0
        self._pipe = None if stream.rereadable else stream
        self.among = 1  # how many ranks' files are read at once

    def _scan(self) -> Generator[FrameRef | TruncatedFrame, None, None]:
        with self._pipe or Stream(self.path, among=self.among) as stream:
            stream.name = self.name
            yield from scan_binary(self, stream) if self.binary else Scanner(self, stream)

    def parts(self) -> list[Callable[[], Iterable[FrameRef | TruncatedFrame]]]:
        if self.binary or self.sequential:
            return [self.scan]
        return [
            partial(self._scan_range, start, start + RANGE_BYTES)
            for start in range(0, self._size, RANGE_BYTES)
        ]

    def _scan_range(self, start: int, stop: int) -> Iterator[FrameRef | TruncatedFrame]:
        start = frame_start(self.path, start) if start else 0
        if start < sys.maxsize:
            with Stream(self.path) as stream:
                stream.skip_to(start or stream.offset)
                yield from Scanner(self, stream, max(frame_start(self.path, stop), stream.offset))

    @contextmanager
    def opened(self) -> Iterator[Callable[[FrameRef], Any]]:
        def fetch(ref: FrameRef) -> bytes:
            stream.skip_to(ref.place.offset)
            try:
                if self.binary:
                    return read_values(stream, ref.count * len(ref.layout.columns))
                if len(rows := stream.read(ref.place.size)) == ref.place.size:
                    return rows
            except (EOFError, ValueError):
                pass
            raise InputError(f"{ref}: the file changed while it was being read. Run again.")

        with Stream(self.path, among=self.among) as stream:
            yield fetch

    def with_ranks(self, name: str, others: Sequence[File]) -> File:
        dumps = [file for file in others if isinstance(file, Dump)]
        if len(dumps) < len(others):
            return super().with_ranks(name, others)
        return RankDumps(name, [self, *dumps])

    def through_mdanalysis(self) -> File:
        from trajtemp.engines.lammps.dump_mdanalysis import DumpThroughMdanalysis

        if self._is_turned or self.stated.doubts:
            raise InputError(
                f"{self.name}: MDAnalysis does not rotate a general triclinic box back. "
                "Leave out --reader mdanalysis."
            )
        return DumpThroughMdanalysis(self)


class RankDumps(DumpDecoder):
    """The files of ``dump name.%``, each with one process's atoms."""

    def __init__(self, name: str, ranks: Sequence[Dump]) -> None:
        first = ranks[0]
        super().__init__(first.path)
        self.name = name
        self.format = f"{first.format}, {len(ranks)} ranks"
        self.binary, self.seekable, self.sequential = first.binary, first.seekable, first.sequential
        self._ranks, self._is_examined = ranks, True
        # One rank's atoms may show a rotation where another's do not.
        telling = min(ranks, key=lambda rank: (rank._rotation is None, not rank.stated.doubts))
        first._rotation, first._is_examined = telling._rotation, True
        self.stated, self.velocity_remark = telling.stated, telling.velocity_remark
        for rank in ranks:
            rank.among = len(ranks)

    def _scan(self) -> Generator[FrameRef | TruncatedFrame, None, None]:
        scans = [rank.scan() for rank in self._ranks]
        heads = [next(scan, None) for scan in scans]
        while any(heads):
            truncated = [head for head in heads if isinstance(head, TruncatedFrame)]
            refs = [head for head in heads if isinstance(head, FrameRef)]
            if truncated:
                yield truncated[0]
                done: list[Any] = [*truncated]
                if all(ref.step == refs[0].step for ref in refs):
                    done += refs
            elif len(refs) == len(heads) and len({(e.step, e.layout) for e in refs}) == 1:
                contents, done = [ref.content for ref in refs], refs
                parts = [replace(ref, content=None) for ref in refs]
                count = sum(ref.count for ref in refs)
                yield replace(refs[0], file=self, place=parts, count=count, content=contents)
            else:
                step = min(ref.step or 0 for ref in refs)
                done = [ref for ref in refs if ref.step == step]
                yield TruncatedFrame(
                    f"{self.name}: step {step} is incomplete, as some ranks' files lack it"
                )
            used = set(map(id, done))
            heads = [
                next(scan, None) if id(head) in used else head
                for head, scan in zip(heads, scans, strict=True)
            ]

    @contextmanager
    def opened(self) -> Iterator[Callable[[FrameRef], Any]]:
        with ExitStack() as stack:
            fetchers = [stack.enter_context(rank.opened()) for rank in self._ranks]
            yield lambda ref: [fetch(part) for fetch, part in zip(fetchers, ref.place, strict=True)]

    def _pieces(self, refs: Sequence[FrameRef]) -> Sequence[FrameRef]:
        return [
            replace(part, content=content, index=ref.index)
            for ref in refs
            for part, content in zip(ref.place, ref.content, strict=True)
        ]

    def _cell(self, ref: FrameRef) -> Cell:
        return super()._cell(ref.place[0])


def has_items(head: bytes) -> bool:
    """Say whether these first bytes are those of a text dump."""
    return bool(re.search(rb"(?m)^\s*ITEM:", head))


def _has_labels(pieces: Sequence[FrameRef], columns: Sequence[str]) -> bool:
    if "type" not in columns:
        return True
    first = next((piece.content for piece in pieces if piece.count), b"")
    row = _FIRST_ROW.match(first)
    words = row[1].split() if row else []
    place = columns.index("type")
    return place < len(words) and not table.is_number(words[place])


def _text_values(pieces: Sequence[FrameRef], kinds: str) -> tuple[Floats, list[str]]:
    try:
        blocks = [(piece.content, piece.count) for piece in pieces]
        return table.parse(blocks, kinds, pieces[0].layout.columns)
    except table.BadRow as fault:
        piece = pieces[fault.block]
        line = (piece.place.line or line_at(piece.file.path, piece.place.offset)) + fault.line
        raise _bad_row(piece, f"line {line}", fault.cause) from None


def _binary_values(pieces: Sequence[FrameRef], kinds: str) -> Floats:
    wanted = [field for field, kind in enumerate(kinds) if kind != table.SKIP]
    blocks = []
    for piece in pieces:
        block = np.frombuffer(piece.content, "<f8").reshape(-1, len(kinds)).T[wanted]
        for field, column in zip(wanted, block, strict=True):
            whole = kinds[field] != table.REAL
            if not (table.all_whole(column) if whole else np.isfinite(column).all()):
                kind = "whole" if whole else "finite"
                cause = f"a value of {piece.layout.columns[field]} is not a {kind} number"
                raise _bad_row(piece, f"byte {piece.place.offset:,}", cause)
        blocks.append(block)
    return np.concatenate(blocks, axis=1)


def _bad_row(piece: FrameRef, place: str, cause: str) -> InputError:
    before = f", or use --stop {piece.index} for the frames before it" if piece.index > 0 else ""
    return InputError(
        f"{piece.file.name}, {place}, step {piece.step}: {cause}. Mend that frame{before}."
    )


class ColumnPlan:
    """Which columns to parse for what is needed, and what to make of them."""

    def __init__(self, columns: Sequence[str], needs: Needs, *, rotated: bool, labelled: bool):
        """``rotated`` is for a box in which components mix; ``labelled`` for words as types."""
        self._columns = columns
        self._axes: Axes = ALL_AXES if rotated and any(needs.positions) else needs.positions
        self._form = position_form(columns) if any(self._axes) else None
        self._unwrapped_form = None
        self._images = False
        if self._form and "unwrapped" in needs.fields:
            self._axes = ALL_AXES
            held = present(columns, "", self._form.ending)
            form = position_form(columns, unwrapped=True)
            if form and present(columns, "", form.ending) == held:
                self._unwrapped_form = form
            else:
                images = present(columns, "i", "")
                self._images = all(flag or not had for flag, had in zip(images, held, strict=True))

        self._kinds = dict.fromkeys(("vx", "vy", "vz", "mass"), REAL)
        for form in filter(None, (self._form, self._unwrapped_form)):
            axes = (axis for axis, wanted in zip("xyz", self._axes, strict=True) if wanted)
            self._kinds |= {axis + form.ending: REAL for axis in axes}
        if "forces" in needs.fields:
            self._kinds |= dict.fromkeys(("fx", "fy", "fz"), REAL)
        self._spin_columns = needs.columns
        self._kinds |= dict.fromkeys(needs.columns.values(), REAL)
        if self._images:
            self._kinds |= dict.fromkeys(("ix", "iy", "iz"), WHOLE)
        self._type = "type" if "type" in columns else "typelabel"
        if LABELS & needs.fields or "mass" not in columns:
            self._kinds[self._type] = LABEL if labelled else WHOLE
        if "ids" in needs.fields:
            self._kinds["id"] = WHOLE
        if LABELS & needs.fields or not {"mass", self._type} & set(columns):
            self._kinds |= {"element": LABEL, "mol": WHOLE}

    @property
    def kinds(self) -> str:
        """The kind of each field. Of two columns with one name, the first is read."""
        unread = dict(self._kinds)
        return "".join(unread.pop(name, SKIP) for name in self._columns)

    def fields(
        self,
        values: Floats,
        labels: Sequence[str] | None,
        box: Box,
        rotation: Floats | None,
        counts: Ints,
    ) -> dict[str, Any]:
        """Return the per-atom fields of Frames. ``labels`` is None for a binary dump."""
        read = [name for name, kind in zip(self._columns, self.kinds, strict=True) if kind != SKIP]
        table = _Table(values, read)

        def rotated(rows: Floats) -> Floats:
            if rotation is None:
                return rows
            return np.asarray(np.einsum("...a,...ab->...b", rows, spread(rotation, counts)))

        def cartesian(form: PositionForm) -> Floats:
            rows = table.vectors("", form.ending)
            if form.scaled:
                return box.positions(rows, counts)
            if rotation is None:
                return rows
            origin = spread(box.origin, counts)
            return rotated(rows - origin) + origin

        def labelled(name: str) -> Labels | None:
            if name not in read:
                return None
            return as_labels(table[name], labels if self._kinds[name] == LABEL else None)

        positions = unwrapped = None
        if self._form:
            positions = cartesian(self._form)
            if self._unwrapped_form:
                unwrapped = cartesian(self._unwrapped_form)
            elif self._images:
                unwrapped = positions + box.along_edges(table.vectors("i", ""), counts)
            if self._form.unwrapped:
                positions = box.wrap(positions, counts)
        spin = {}
        if self._spin_columns:
            spin = spin_fields(self._spin_columns, read, table.__getitem__)
            for name in ("angular_velocities", "angular_momenta"):
                spin[name] = None if spin[name] is None else rotated(spin[name])
        return spin | {
            "positions": positions,
            "unwrapped": unwrapped,
            "velocities": rotated(table.vectors("v", "")) if {"vx", "vy", "vz"} & {*read} else None,
            "forces": rotated(table.vectors("f", "")) if "fx" in read else None,
            "masses": table["mass"] if "mass" in read else None,
            "ids": table["id"].astype(np.int64) if "id" in read else None,
            "molecules": table["mol"].astype(np.int64) if "mol" in read else None,
            "types": labelled(self._type),
            "elements": None if labels is None else labelled("element"),
        }


class _Table:
    """Parsed columns by name."""

    def __init__(self, values: Floats, names: list[str]) -> None:
        self._values = values
        self._names = names

    def __getitem__(self, name: str) -> Floats:
        return np.asarray(self._values[self._names.index(name)])

    def vectors(self, prefix: str, ending: str) -> Floats:
        """Return three columns as (n, 3), a view if they are adjacent. Missing ones are 0."""
        names = [f"{prefix}{axis}{ending}" for axis in "xyz"]
        if names[0] in self._names:
            first = self._names.index(names[0])
            if self._names[first : first + 3] == names:
                return self._values[first : first + 3].T
        rows = vectors(self._values.shape[1])
        for axis, name in enumerate(names):
            if name in self._names:
                rows[:, axis] = self[name]
        return rows


def spin_fields(
    wanted: Mapping[str, str], read: Sequence[str], column: Callable[[str], Floats]
) -> dict[str, Any]:
    """Return fields of Frames, from the dump's own name for each of LAMMPS's that is ``wanted``.

    A component that is not wanted is 0. A quantity with one that was not ``read`` is left out.
    """

    def stacked(quantity: str) -> Floats | None:
        names = [wanted.get(name) for name in SPIN_COLUMNS[quantity]]
        given = [name for name in names if name]
        if not given or not set(given) <= set(read):
            return None
        return np.array([column(name) if name else 0 * column(given[0]) for name in names]).T

    semi_axes = None
    for quantity, factor in (("shape", 0.5), ("radius", 1.0), ("diameter", 0.5)):
        if (sizes := stacked(quantity)) is not None:
            semi_axes = sizes * np.full(3, factor)
    return {
        "semi_axes": semi_axes,
        "orientations": stacked("quat"),
        "angular_velocities": stacked("omega"),
        "angular_momenta": stacked("angmom"),
    }
