"""Tables as CSV, Parquet or a DataFrame. NaN, and a step below zero, are written as null."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import groupby
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import orjson

from trajtemp.core.arrays import Array, Mask
from trajtemp.core.errors import UsageError
from trajtemp.core.frames import UNKNOWN_STEP

if TYPE_CHECKING:
    import pandas as pd

Columns = Mapping[str, Array]
Metadata = Callable[[], dict[str, Any]]

_CSV_ROWS = 4096  # formatted at a time
_ROW_GROUP = 2**14
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_OTHER_ENDINGS = (".gz", ".bz2", ".xz", ".zst", ".xlsx", ".json", ".png", ".pdf", ".svg")


def is_xvg(name: str, format: str | None) -> bool:
    return table_format(name, format) == "xvg"


def table_format(name: str, format: str | None) -> str:
    """With no ``format``, the name's ending decides."""
    if format:
        return format
    if name.lower().endswith(_OTHER_ENDINGS):
        raise UsageError(
            f"-o writes .csv, .parquet or .xvg, not {name}. For a picture, use --plot."
        )
    if name.lower().endswith(".xvg"):
        return "xvg"
    return "parquet" if name.lower().endswith((".parquet", ".pq")) else "csv"


@contextmanager
def open_table(
    file: BinaryIO, name: str, format: str | None, metadata: Metadata
) -> Iterator[Callable[[Columns], None]]:
    """Give a function that appends rows."""
    format = table_format(name, format)
    if format == "xvg":
        from trajtemp.write.xvg import Xvg

        yield Xvg(file, metadata).write
        return
    if format == "csv":
        yield _Csv(file).write
        return
    if file.isatty():
        raise UsageError("Parquet is not for a terminal. Give -o FILE.parquet.")
    writer = _Parquet(file, metadata)
    try:
        yield writer.write
        writer.close()
    except BaseException:
        writer.abandon()
        raise


def row_count(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def _missing(name: str, values: Array) -> Mask:
    if values.dtype.kind == "f":
        return np.asarray(np.isnan(values))
    return values < 0 if name == "step" else np.zeros(len(values), dtype=bool)


class _Csv:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._header_written = False

    def write(self, columns: Columns) -> None:
        if not self._header_written:
            self._header_written = True
            self._file.write(f"{','.join(columns)}\n".encode())
        runs = [list(run) for _, run in groupby(columns, lambda name: columns[name].dtype.kind)]
        for start in range(0, row_count(columns), _CSV_ROWS):
            rows = slice(start, start + _CSV_ROWS)
            parts = [_row_texts({name: columns[name][rows] for name in run}) for run in runs]
            self._file.write(b"\n".join(map(b",".join, zip(*parts, strict=True))) + b"\n")
        self._file.flush()


def _row_texts(columns: Columns) -> list[bytes]:
    """Return the text of each row for adjacent columns of one type.

    orjson gives numbers the fewest digits that read back exactly, 20 times as fast as repr().
    """
    block = np.stack(list(columns.values()), axis=1)
    if block.dtype.kind == "O":
        return [",".join(map(_quoted, row)).encode() for row in block.tolist()]
    # Adding 0 turns -0.0 into 0.0.
    text = orjson.dumps(block + 0, option=orjson.OPT_SERIALIZE_NUMPY)
    null = b"%d" % UNKNOWN_STEP if "step" in columns else b"null"
    return text[2:-2].replace(null, b"").split(b"],[")


def _quoted(text: str) -> str:
    """Quote text, with an apostrophe before what a spreadsheet would run as a formula."""
    if text.lstrip(" ").startswith(_FORMULA_STARTS):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"'


class _Parquet:
    def __init__(self, file: BinaryIO, metadata: Metadata) -> None:
        import pyarrow.parquet  # noqa: F401  (now, so that peak memory is the same for any length)

        self._file = _AbandonableFile(file)
        self._metadata = metadata
        self._writer: Any = None
        self._buffer: dict[str, Array] = {}  # a row group, filled up to ``_rows``
        self._rows = 0

    def write(self, columns: Columns) -> None:
        if not self._buffer:
            self._buffer = {name: np.empty(_ROW_GROUP, columns[name].dtype) for name in columns}
        start, total = 0, row_count(columns)
        while size := min(total - start, _ROW_GROUP - self._rows):
            for name, values in columns.items():
                self._buffer[name][self._rows : self._rows + size] = values[start : start + size]
            start, self._rows = start + size, self._rows + size
            if self._rows == _ROW_GROUP:
                self._flush()

    def _flush(self) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        arrays = [_arrow(name, values[: self._rows]) for name, values in self._buffer.items()]
        table = pa.Table.from_arrays(arrays, list(self._buffer))
        self._rows = 0
        if self._writer is None:
            text = json.dumps(self._metadata())  # pandas reads the second key into DataFrame.attrs
            schema = table.schema.with_metadata({"trajtemp": text, "PANDAS_ATTRS": text})
            repeating = [field.name for field in schema if not pa.types.is_floating(field.type)]
            self._writer = pq.ParquetWriter(
                self._file, schema, use_dictionary=repeating, memory_pool=pa.system_memory_pool()
            )
        self._writer.write_table(table)

    def close(self) -> None:
        if self._rows:
            self._flush()
        self._writer.close()

    def abandon(self) -> None:
        """Leave off the footer, so that what went down a pipe cannot pass for a whole file."""
        self._file.abandoned = True
        if self._writer is not None:
            with suppress(Exception):
                self._writer.close()


class _AbandonableFile:
    """A file that can be told to ignore all further writes."""

    closed = False

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.abandoned = False

    def write(self, data: bytes) -> None:
        if not self.abandoned:
            self._file.write(data)


def _arrow(name: str, values: Array) -> Any:
    """Build an array from buffers: pyarrow.array() would import pandas, which takes 50 MB."""
    import pyarrow as pa

    if values.dtype.kind == "O":
        words = [text.encode() for text in values]
        offsets = np.cumsum([0, *map(len, words)], dtype=np.int32)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(words))]
        return pa.Array.from_buffers(pa.string(), len(values), buffers)
    missing = _missing(name, values)
    valid = pa.py_buffer(np.packbits(~missing, bitorder="little")) if missing.any() else None
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(values.dtype), len(values), [valid, pa.py_buffer(values)]
    )


def data_frame(columns: Columns, metadata: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(dict(columns))
    if "step" in columns and (missing := _missing("step", columns["step"])).any():
        frame["step"] = np.where(missing, np.nan, columns["step"])
    frame.attrs.update(metadata.items())
    return frame
