"""Large files, perhaps gzipped and in any usual encoding, as a stream of UTF-8."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aoi_nodes.errors import InputError
from testbed.formats.files import NOT_WESTERN, marked_encoding

PIECE = 8 << 20
"""How many bytes are taken at a time."""
_LONGEST_LINE = 1_000_000
_ALWAYS_UNPACKED = 200_000_000
_MOST_PACKING = 100
"""No real log shrinks so much. One that does is refused without waiting for the limit on bytes."""


@dataclass(frozen=True)
class File:
    """A path, or the content of one. Messages call it by its `label`."""

    source: Path | bytes
    label: str

    @contextmanager
    def opened(self) -> Iterator[io.BufferedIOBase]:
        """Open the file for reading, and unpack it if it is gzipped."""
        try:
            with ExitStack() as stack:
                source = self.source
                raw = stack.enter_context(
                    io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")
                )
                is_packed = raw.read(2) == b"\x1f\x8b"
                raw.seek(0)
                yield gzip.GzipFile(fileobj=raw) if is_packed else raw
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {self.label}: {cause}; check the path and the file") from error

    def start(self, size: int) -> bytes:
        """Read the file's first bytes, unpacked."""
        with self.opened() as stream:
            return stream.read(size)

    def _stored_size(self) -> int:
        if isinstance(self.source, bytes):
            return len(self.source)
        return self.source.stat().st_size

    def measure(self, most_bytes: int, most_lines: int) -> tuple[int, int]:
        """Count the file's bytes and line ends, but stop once past either limit."""
        size = 0
        lines = 0
        with self.opened() as stream:
            packed = self._stored_size()
            while size <= most_bytes and lines <= most_lines + 1:
                piece = stream.read(1 << 20)
                if not piece:
                    break
                size += len(piece)
                if size > max(_ALWAYS_UNPACKED, _MOST_PACKING * packed):
                    problem = f"it unpacks to over the limit of {_MOST_PACKING} times its size"
                    raise InputError(f"{self.label}: {problem}; if it is the right file, unpack it first")
                lines += count_bytes(piece, b"\n" if b"\n" in piece else b"\r")
        return size, lines


def count_bytes(content: bytes, byte: bytes) -> int:
    """Count a byte as `bytes.count` does, but several times as fast."""
    codes = np.frombuffer(content, np.uint8)
    return int(np.count_nonzero(codes == byte[0]))


class _Decoder:
    """Turns pieces into UTF-8. Without a mark, the first piece that is not ASCII decides the encoding."""

    def __init__(self, label: str, encoding: str | None) -> None:
        self._label = label
        self._is_open = encoding is None
        self._encoding = encoding or "utf-8"
        self._decoder = codecs.getincrementaldecoder(self._encoding)()

    def __call__(self, piece: bytes, line: int) -> bytes:
        is_plain = self._encoding in ("utf-8", "cp1252") and piece.isascii()
        begun = self._decoder.getstate()[0]  # a character that the last piece cut
        if is_plain and not begun:
            return piece
        try:
            text = self._decoder.decode(piece, final=not piece)
        except UnicodeError as error:
            if not self._is_open:
                raise self._unclear(piece, getattr(error, "start", 0), line) from None
            self._encoding = "cp1252"
            self._is_open = False
            self._decoder = codecs.getincrementaldecoder("cp1252")()
            return self(begun + piece, line)
        odd = NOT_WESTERN.search(piece) if self._encoding == "cp1252" else None
        if odd:
            raise self._unclear(piece, odd.start(), line)
        self._is_open &= text.isascii()
        return unicodedata.normalize("NFC", text.replace("\ufeff", "")).encode()

    def _unclear(self, piece: bytes, place: int, line: int) -> InputError:
        line += piece.count(b"\n", 0, place)
        problem = "this is neither clean UTF-8 nor Windows-1252"
        return InputError(f"{self._label}, line {line}: {problem}; save it as UTF-8")


def pieces(file: File, encoding: str | None = None, size: int = PIECE) -> Iterator[tuple[int, bytes]]:
    """Yield a file as pieces of UTF-8 with plain line ends, each after the number of its first line."""
    with file.opened() as stream:
        raw = stream.read(size)
        decode = _Decoder(file.label, marked_encoding(raw) or encoding)
        line = 1
        held = b""
        while True:
            piece = held + decode(raw, line)
            if b"\0" in piece:
                problem = "this is not a text file in a known encoding"
                raise InputError(f"{file.label}: {problem}; save it as plain text in UTF-8")
            held = b"\r" if raw and piece.endswith(b"\r") else b""  # Its \n may start the next piece.
            piece = _plain_line_ends(piece.rstrip(b"\r\x1a"))
            yield line, piece
            if not raw:
                return
            line += count_bytes(piece, b"\n")
            raw = stream.read(size)


def _plain_line_ends(piece: bytes) -> bytes:
    if b"\r" not in piece:
        return piece
    codes = np.frombuffer(piece, np.uint8)
    is_return = codes[:-1] == ord("\r")
    after_returns = codes[1:][is_return]
    if (after_returns == ord("\n")).all():
        return piece.replace(b"\r", b"")
    return re.sub(rb"\r{1,9}\n|\r", b"\n", piece)


def line_blocks(file: File, size: int = PIECE) -> Iterator[tuple[int, bytes]]:
    """Yield blocks of whole lines, each after its first line's number. No quoted cell is cut in two."""
    rest = b""
    first = 1
    for line, piece in pieces(file, size=size):
        first = line - rest.count(b"\n")
        text = rest + piece
        if long := _long_line(text):
            problem = f"a line is longer than the limit of {_LONGEST_LINE / 1e6:g} MB"
            line = first + text.count(b"\n", 0, long)
            raise InputError(f"{file.label}, line {line}: {problem}; check that it is the right file")
        end = _end_of_rows(text)
        rest = text[end:]
        if end:
            yield first, text[:end]
    if rest:
        yield first, rest.removesuffix(b"\n") + b"\n"


def _long_line(text: bytes) -> int:
    """A place within a line that is too long, or 0."""
    start = 0
    while len(text) - start > _LONGEST_LINE:
        end = text.rfind(b"\n", start, start + _LONGEST_LINE + 1)
        if end < 0:
            return start + 1
        start = end + 1
    return 0


def _end_of_rows(text: bytes) -> int:
    """Find the place after the last line end that is outside quotes. A stray quote holds back nothing."""
    last = text.rfind(b"\n") + 1
    end = last
    quotes = count_bytes(text[:end], b'"') if b'"' in text else 0
    for _ in range(100):
        if quotes % 2 == 0:
            return end
        start = text.rfind(b"\n", 0, end - 1) + 1
        quotes -= text.count(b'"', start, end)
        end = start
    return last
