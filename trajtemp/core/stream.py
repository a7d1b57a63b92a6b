"""The bytes of a file or pipe, with compression and text encodings undone."""

import bz2
import codecs
import lzma
import os
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from io import FileIO, RawIOBase
from itertools import chain
from typing import Any, Self

from trajtemp.core import limits
from trajtemp.core.errors import InputError

STDIN = "-"
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
_CHUNK = 2**18
_HEAD = 2**16
_MOST_OPEN = 64  # files at once


def display_name(path: str) -> str:
    return "standard input" if path == STDIN else path


def without_compression(path: str) -> str:
    """Return melt.dump for melt.dump.gz."""
    return path.rpartition(".")[0] if path.lower().endswith(COMPRESSED_SUFFIXES) else path


def suffix(path: str) -> str:
    """Return a file's extension in lower case, looking past that of a compression."""
    return without_compression(path).lower().rpartition(".")[2]


def _gzip() -> Any:
    try:
        from isal import isal_zlib
    except ImportError:  # not built for every processor
        return zlib.decompressobj(wbits=31)
    return isal_zlib.decompressobj(wbits=31)


def _zstandard() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.ZstdDecompressor()


_COMPRESSIONS: dict[bytes, tuple[str, Callable[[], Any]]] = {
    b"\x1f\x8b": ("gzip", _gzip),
    b"BZh": ("bzip2", bz2.BZ2Decompressor),
    b"\xfd7zXZ\0": ("xz", lzma.LZMADecompressor),
    b"\x28\xb5\x2f\xfd": ("Zstandard", _zstandard),
    b"\x50\x2a\x4d\x18": ("Zstandard", _zstandard),  # as pzstd starts it
}


class _ClosedBetweenReads(RawIOBase):
    """A file that holds no descriptor, of which a process may have only about a thousand."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._offset = 0

    def tell(self) -> int:
        return self._offset

    def seek(self, offset: int, whence: int = 0) -> int:
        self._offset = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        with FileIO(self._path) as file:
            file.seek(self._offset)
            size = file.readinto(buffer) or 0
        self._offset += size
        return size


class Stream:
    """Sequential access to a file's content, as UTF-8 with newlines if it is text.

    It reads and never maps, so a file that shrinks meanwhile just ends early.
    """

    def __init__(self, path: str, *, among: int = 1) -> None:
        """A file may be read ``among`` so many others at once, with which it must share."""
        self.name = display_name(path)
        self.among = among
        self.recoded = False  # whether its text is not UTF-8 with newlines, or has a mark
        self.compression: str | None = None
        self.cut = False  # whether compressed data stopped before their end
        self.offset = 0
        try:
            self._file: RawIOBase = FileIO(0, closefd=False) if path == STDIN else FileIO(path)
        except OSError as error:
            raise unreadable(self.name, error) from error
        status = os.fstat(self._file.fileno())
        self.rereadable = path != STDIN and stat.S_ISREG(status.st_mode)
        if among > _MOST_OPEN and self.rereadable:
            self._file.close()
            self._file = _ClosedBetweenReads(path)
        raw = self._raw_chunks()
        self._chunks = raw
        self._ahead = memoryview(b"")
        try:
            self._undo_packing()
        except BaseException:
            self.close()
            raise
        self.plain = self.rereadable and self._chunks is raw
        self.size = status.st_size if self.rereadable else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()
        self._chunks = iter(())  # they refer to this stream, so their buffers would linger

    @property
    def progress(self) -> float:
        """The share of the bytes on disk that has been read, or 0 if their number is unknown."""
        return self._on_disk / self.size if self.size else 0.0

    @property
    def _on_disk(self) -> int:
        return self._file.tell() if self.rereadable else 0

    def peek(self, size: int = _HEAD) -> bytes:
        while len(self._ahead) < size and (chunk := next(self._chunks, b"")):
            self._ahead = memoryview(bytes(self._ahead) + chunk)
        return bytes(self._ahead[:size])

    def fill(self, buffer: memoryview) -> int:
        """Fill the buffer, unless the content ends first. Return the number of bytes put in."""
        filled = 0
        while filled < len(buffer):
            if not self._ahead and self.plain:
                size = self._read_into(buffer[filled:])
            else:
                self._ahead = self._ahead or memoryview(next(self._chunks, b""))
                size = min(len(self._ahead), len(buffer) - filled)
                buffer[filled : filled + size] = self._ahead[:size]
                self._ahead = self._ahead[size:]
            if not size:
                break
            filled += size
        self.offset += filled
        return filled

    def read(self, size: int = sys.maxsize) -> bytes:
        """Read up to ``size`` bytes, taking memory only for those that are there."""
        is_all = self.plain and self.size and size >= self.size - self.offset > 2**20
        if is_all and self.among == 1:
            self.skip_to(self.offset)
            data = self._file.readall()[:size]
            self.offset += len(data)
            return data
        parts = []
        while size > 0:
            left = self.size - self.offset if self.plain and self.size else sys.maxsize
            part = bytearray(min(size, 16 * _CHUNK, max(left, _HEAD)))  # as a file may grow
            if not (got := self.fill(memoryview(part))):
                break
            parts.append(memoryview(part)[:got])
            size -= got
        return b"".join(parts)

    def skip_to(self, offset: int) -> None:
        if self.plain:
            self.offset, self._ahead = self._file.seek(offset), memoryview(b"")
        while self.offset < offset and self.read(min(offset - self.offset, 16 * _CHUNK)):
            pass

    def lines(self) -> Iterator[bytes]:
        """Yield each line with its newline, which the last may lack.

        A long stretch of zeros, which a crash may leave, is shortened.
        """
        rest, number = b"", 1
        while chunk := self.read(_CHUNK):
            if chunk.startswith(b"\0") and rest.endswith(b"\0"):
                rest, chunk = rest.rstrip(b"\0"), b"\0" + chunk.lstrip(b"\0")
            first, *others = (rest + chunk).split(b"\n")
            if len(first) > limits.LINE_BYTES:
                raise long_line(self.name, number)
            *lines, rest = first, *others
            number += len(lines)
            yield from (line + b"\n" for line in lines)
        if rest:
            yield rest

    def _read_into(self, buffer: memoryview) -> int:
        try:
            return self._file.readinto(buffer) or 0
        except OSError as error:
            raise unreadable(self.name, error) from error

    def _raw_chunks(self) -> Iterator[bytes]:
        buffer = memoryview(bytearray(_HEAD if self.among <= _MOST_OPEN else _HEAD // 16))
        while size := self._read_into(buffer):
            yield bytes(buffer[:size])

    def _convert(self, converter: Callable[[Iterator[bytes]], Iterator[bytes]]) -> None:
        source, self._ahead = chain([bytes(self._ahead)], self._chunks), memoryview(b"")
        self._chunks = filter(None, converter(source))

    def _undo_packing(self) -> None:
        for magic, (name, decompressor) in _COMPRESSIONS.items():
            if self.peek(8).startswith(magic):
                self.compression, self._decompressor = name, decompressor
                self._convert(self._decompressed)
                break
        if encoding := _wide_encoding(self.peek(8)):
            self._convert(lambda chunks: _recoded(chunks, encoding))
            self.recoded = True
        if self.peek(3) == codecs.BOM_UTF8:
            self._ahead, self.offset = self._ahead[3:], 3
            self.recoded = True
        head = self.peek(4096)
        if b"\r" in head and b"\n" not in head and b"\0" not in head:
            self._convert(lambda chunks: (chunk.replace(b"\r", b"\n") for chunk in chunks))
            self.recoded = True

    def _decompressed(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        # The libraries' file objects drop what they had decoded when the data are cut short.
        engine = self._decompressor()
        for data in chunks:
            output = b""
            while data or output:
                if engine.eof:  # an appended run starts a stream of its own
                    if not (data := data.lstrip(b"\0")):
                        break
                    engine = self._decompressor()
                try:
                    output = engine.decompress(data, 4 * _CHUNK)
                except Exception as error:  # each library has its own class
                    raise InputError(
                        f"{self.name}: the {self.compression} data are damaged "
                        f"near byte {self._on_disk:,} ({error}). Copy or write the file again."
                    ) from error
                data = engine.unused_data if engine.eof else getattr(engine, "unconsumed_tail", b"")
                yield output
        self.cut = not engine.eof


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, zeros, letters in (("le", head[1::2], head[::2]), ("be", head[::2], head[1::2])):
        if zeros == bytes(4) and all(letters):
            return f"utf-16-{encoding}"
    return None


def _recoded(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    return (text.encode() for text in codecs.iterdecode(chunks, encoding, errors="replace"))


def fill(file: Any, array: Any) -> bool:
    """Read the next bytes of a file into an array, and say whether there were enough."""
    rest = memoryview(array.view("u1")).cast("B")
    while rest and (size := file.readinto(rest)):
        rest = rest[size:]
    return not rest


def long_line(name: str, number: int) -> InputError:
    return InputError(
        f"{name}, line {number}: a line of more than {limits.LINE_BYTES:,} bytes. "
        "Check that this is the right file, and that it is not damaged."
    )


def unreadable(name: str, error: OSError) -> InputError:
    remedy = "Name a file in it" if isinstance(error, IsADirectoryError) else "Check the path"
    return InputError(f"{name}: {error.strerror or error}. {remedy}.")


def first_text(path: str, size: int) -> str:
    """Return the whole lines among a file's first bytes."""
    with Stream(path) as stream:
        content = stream.read(size)
    return content[: content.rfind(b"\n") + 1].decode(errors="replace")
