"""LAMMPS dumps: text or binary, in one file or in one for each process."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from trajtemp.core.arrays import Floats
from trajtemp.core.box import Box
from trajtemp.core.errors import InputError
from trajtemp.core.frame import IDS, UNWRAPPED, Frames, Needs
from trajtemp.core.stream import Stream
from trajtemp.engines.lammps.dump_binary import MAGIC, read_values, scan_binary
from trajtemp.engines.lammps.dump_columns import ColumnPlan
from trajtemp.engines.lammps.dump_header import Cell, boxes, position_form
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

RANGE_BYTES = 2**25  # that a worker of a cluster scans at a time
_FIRST_ROW = re.compile(rb"\s*([^\n]*)")


class DumpDecoder(File):
    """Turns a dump's rows into arrays, whether they come from one file or from several."""

    writer = "LAMMPS"
    has_origin = keyed_by_id = may_be_compressed = may_be_one_rank = True
    unwrapped = False  # its columns say, and xu yu zu are wrapped as they are decoded
    has_fixed_units = False
    why_no_time = "it has no ITEM: TIME"
    binary: bool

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
        return cell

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
        """Judge the rounding by rows from all over the frame."""
        columns, piece = ref.layout.columns, self._pieces([ref])[0]
        form = position_form(columns)
        if self.binary or form is None:
            return 0.0
        text, size = piece.content, 2**12
        starts = range(0, len(text), max(len(text) // 8, size))
        pages = (  # without the lines that their ends cut
            bytes(text[start : start + size]).split(b"\n")[1 if start else 0 : -1]
            for start in starts
        )
        rows = [line.split() for page in pages for line in page]
        axes = [axis for axis in range(3) if ref.layout.positions[axis]]
        places = [columns.index("xyz"[axis] + form.ending) for axis in axes]
        values = np.array([[float(row[place]) for place in places] for row in rows if row])
        scale = self.box(ref).lengths[0, axes] if form.scaled else 1.0
        return decimal_resolution(values, scale) if values.size else 0.0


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
        return cls(request.path, request.stream, binary=request.head.startswith(cls.magics))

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

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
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

        return DumpThroughMdanalysis(self)


class RankDumps(DumpDecoder):
    """The files of ``dump name.%``, each with one process's atoms."""

    def __init__(self, name: str, ranks: Sequence[Dump]) -> None:
        first = ranks[0]
        super().__init__(first.path)
        self.name = name
        self.format = f"{first.format}, {len(ranks)} ranks"
        self.binary, self.seekable, self.sequential = first.binary, first.seekable, first.sequential
        self._ranks = ranks
        for rank in ranks:
            rank.among = len(ranks)

    def scan(self) -> Iterator[FrameRef | TruncatedFrame]:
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
