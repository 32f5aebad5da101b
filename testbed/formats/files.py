"""Reading text as people save it, and writing files so that no failure spoils an earlier one."""

import codecs
import gzip
import json
import math
import os
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from aoi_nodes.errors import InputError, RunError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


NOT_WESTERN = re.compile(rb"[\xc2\xc3][\x80-\xbf]|[\x80-\x9f\xa1-\xff]{3}")
"""Bits of UTF-8, or the runs of high bytes that other code pages make of a word."""


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            is_packed = file.peek(2)[:2] == b"\x1f\x8b"
            stream = gzip.GzipFile(fileobj=file) if is_packed else file
            content = stream.read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}") from error
    if len(content) > limit:
        raise InputError(
            f"{path}: the file is larger than the limit of {limit / 1e6:g} MB; split or shorten it"
        )
    return content


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark names, or that the zero bytes of UTF-16 give away."""
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    start = content[:200]
    if b"\0" not in start:
        return None
    odd_zeros = start[1::2].count(0)
    even_zeros = start[::2].count(0)
    return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"


def decode(content: bytes, label: str) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends and composed accents."""
    marked = marked_encoding(content)
    encodings = [marked] if marked else ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        odd = NOT_WESTERN.search(content) if encoding == "cp1252" else None
        if odd:
            line = content.count(b"\n", 0, odd.start()) + 1
            raise InputError(
                f"{label}, line {line}: this is neither clean UTF-8 nor Windows-1252; save it as UTF-8"
            )
        if "\0" not in text:
            text = text.lstrip("\ufeff").rstrip("\x1a")
            text = re.sub(r"\r+\n|\r", "\n", text)
            return unicodedata.normalize("NFC", text)
    raise InputError(f"{label}: this is not a text file in a known encoding; save it as plain text in UTF-8")


def readable(text: str) -> str:
    """Show as Windows-1252 a path's bytes that are not UTF-8, which Python keeps as lone surrogates."""
    return re.sub("[\udc80-\udcff]", _as_western, text)


def _as_western(surrogate: re.Match[str]) -> str:
    byte = ord(surrogate[0]) - 0xDC00
    return bytes([byte]).decode("cp1252", "replace")


@contextmanager
def writing(path: Path, failure: type[Exception] = RunError) -> Iterator[None]:
    """Turn a full disk or an unwritable folder into a message."""
    try:
        yield
    except OSError as error:
        raise failure(
            f"cannot write {path}: {error.strerror or error}; free some space or choose another place"
        ) from error


def write_whole(path: Path, content: str | bytes, mode: int = 0o666) -> None:
    """Write a file so that readers find the old content or the new, never a part."""
    partial_name = f".{path.name}.{os.getpid()}.partial"
    partial = path.with_name(partial_name)
    if isinstance(content, str):
        content = readable(content).encode()
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                file.write(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def check_new(path: Path) -> None:
    """Refuse a name that is taken."""
    if path.exists():
        raise InputError(f"{path} exists already; choose another name, or delete it first")


def write_new(path: Path, content: str | bytes) -> None:
    """Write a file that its user may go on to edit, and so never over another."""
    check_new(path)
    write_whole(path, content)


def to_json(value: Any, indent: int | None = 2) -> str:
    """Strict JSON, in which an infinite or undefined number is null."""

    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [finite(inner) for inner in item]
        if isinstance(item, float) and not math.isfinite(item):
            return None
        return item

    return json.dumps(finite(value), indent=indent, allow_nan=False) + "\n"


def csv_guarded(text: str) -> str:
    """Put an apostrophe before a name that spreadsheets would take for a formula."""
    is_formula = re.match(r"'*[=+\-@]", text) and not re.fullmatch(r"[+-]?\d+\.?\d*(e[+-]?\d+)?", text)
    return "'" + text if is_formula else text


def csv_cell(text: str) -> str:
    """Guard a cell, and quote it where needed."""
    text = csv_guarded(text)
    if not re.search(r'[",\n\r]', text):
        return text
    escaped = text.replace('"', '""')
    return f'"{escaped}"'


def as_text(value: Any) -> str:
    """Spell a value for a table's cell: text as it is, None as nothing, and the rest as JSON."""
    if value is None:
        return ""
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return readable(text)


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Write rows as CSV, with the first row's keys as the header."""
    if not rows:
        return ""
    header = _csv_line(rows[0].keys())
    lines = [_csv_line(row.values()) for row in rows]
    return header + "".join(lines)


def _csv_line(values: Iterable[Any]) -> str:
    cells = [csv_cell(as_text(value)) for value in values]
    return ",".join(cells) + "\n"


def csv_text(cell: str) -> str:
    """Undo `csv_cell`'s apostrophe on a cell that a CSV reader has given."""
    return cell[1:] if re.match(r"'+[=+\-@]", cell) else cell
