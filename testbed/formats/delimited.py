"""CSV and its kin: finds the separator, and has Polars split the lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

import polars as pl

from aoi_nodes.errors import InputError
from testbed.formats.numbers import to_number
from testbed.formats.streams import PIECE, File, count_bytes, line_blocks
from testbed.formats.table import (
    COMMENT_MARKS,
    HEAD_ROWS,
    MOST_CELLS,
    MOST_COLUMNS,
    Row,
    Table,
    column_names,
    no_rows,
    trimmed,
    with_marks,
)

SEPARATORS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}
"""The separators by name, in the order in which they are tried."""
_SEPARATOR_LINE = re.compile(r'"?sep=([\t -~])"?[\s,;]*', re.IGNORECASE)
_FILLED_LINE = re.compile(r'^[ \t,;|"\xa0]*+[^\n].*', re.MULTILINE)
_LINES_IN_A_CELL = 100


class _Line(NamedTuple):
    number: int
    text: str


def open_delimited(file: File, separator: str | None) -> Table:
    """Open delimited text. Without a `separator`, a `sep=` line or else the first rows decide it."""
    lines = list(islice(_first_lines(file), HEAD_ROWS))
    declared = _SEPARATOR_LINE.fullmatch(lines[0].text) if lines else None
    skipped = 0
    if declared:
        skipped = lines.pop(0).number
        separator = separator or declared[1]
    if not lines:
        raise no_rows(file.label)
    separator = separator or _separator(_without_comments(lines))
    head = []
    for line in lines:
        cells = trimmed(_split(line.text, separator))
        if cells:
            head.append(Row(line.number, cells))
    if not head:
        raise no_rows(file.label)
    width = max(len(row.cells) for row in head)
    if width > MOST_COLUMNS:
        raise InputError(f"{file.label}: it has over the limit of {MOST_COLUMNS:,} columns; remove some")
    name = {"\t": "tabs", " ": "spaces"}.get(separator, f"'{separator}'")
    plain_columns: set[int] = set()
    read = partial(_batches, file, separator, width + 1, skipped, plain_columns)
    return Table(file.label, f"text separated by {name}", head, read, separator, plain=plain_columns)


def _without_comments(lines: list[_Line]) -> list[str]:
    """The text of the lines that are no comments, or of all if half or more look like comments."""
    texts = [line.text for line in lines]
    plain = [text for text in texts if not text.lstrip(' "').startswith(COMMENT_MARKS)]
    return plain if len(plain) * 2 > len(texts) else texts


def _first_lines(file: File) -> Iterator[_Line]:
    """Yield the filled lines within about the first megabyte of a file."""
    size = 0
    for line, block in line_blocks(file, 1 << 18):
        text = block.decode()
        place = 0
        for found in _FILLED_LINE.finditer(text):
            line += text.count("\n", place, found.start())
            place = found.start()
            size += len(found[0])
            yield _Line(line, found[0])
            if size > 1 << 20:
                return


def _split(text: str, separator: str) -> list[str]:
    """Split one row into its stripped cells."""
    if '"' not in text:
        cells = re.findall(r"[^ \t]+", text) if separator == " " else text.split(separator)
    else:
        text = text.strip().replace("\t", " ") if separator == " " else text
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except (csv.Error, ValueError):
            cells = [text]
    return [cell.strip() for cell in cells]


def _separator(lines: list[str]) -> str:
    """The first separator that splits most lines alike, unless its cells are still several numbers each."""
    sample = lines[:50] + lines[-50:]
    for separator in SEPARATORS.values():
        widths = Counter(len(_split(line, separator)) for line in sample)
        width, count = widths.most_common(1)[0]
        splits_alike = width > 1 and count * 2 >= len(sample)
        if splits_alike and not _leaves_numbers_joined(lines, separator):
            return separator
    return ";"


def _leaves_numbers_joined(lines: list[str], separator: str) -> bool:
    """Tell whether spaces separate the numbers, and this separator is only a decimal comma or a stray tab."""
    last = lines[-1]
    if separator == "\t":
        return any(_has_numbers(cell) for cell in last.split("\t"))
    if separator == ",":
        spaced_decimals = re.compile(r"[^\s,]+(,\d+)?(\s+[^\s,]+(,\d+)?)+")
        last_lines = [line.strip() for line in lines[-20:]]
        is_spaced = all(spaced_decimals.fullmatch(line) for line in last_lines)
        return is_spaced and _has_numbers(last)
    return False


def _has_numbers(text: str) -> bool:
    """Tell whether text holds several numbers, and not one whose thousands are grouped by spaces."""
    if re.fullmatch(r"[-+]?\d{1,3}(\s\d{3})+([.,]\d+)?", text):
        return False
    return sum(to_number(cell) is not None for cell in text.split()) > 1


def _batches(
    file: File, separator: str, width: int, skipped: int, plain: set[int], columns: Sequence[int]
) -> Iterator[pl.DataFrame]:
    names = column_names(columns)
    for first, block in line_blocks(file, PIECE):
        lines = count_bytes(block, b"\n")
        if lines * len(names) > 2 * MOST_CELLS:
            raise InputError(f"{file.label}: it has over the limit of {MOST_CELLS:,} cells; shorten it")
        has_marks = any(mark[:1].encode() in block for mark in COMMENT_MARKS)
        candidates = names[1:] if has_marks else names  # The marks are looked for in the first column's text.
        numeric = [name for name in candidates if int(name) in plain]
        batch = _regular_rows(block, separator, width, names, numeric)
        if batch is not None and len(batch) == lines:
            batch = batch.with_row_index("line", first)
        else:
            rows = list(_irregular_rows(file, block, separator, first))
            batch = _as_batch(rows, names)
        batch = with_marks(batch) if has_marks else batch.with_columns(marked=False)
        if first <= skipped:
            batch = batch.filter(pl.col("line") > skipped)
        yield batch


def _regular_rows(
    block: bytes, separator: str, width: int, names: list[str], numeric: list[str]
) -> pl.DataFrame | None:
    """Split a block with Polars, or return None if it would refuse or misread the quotes."""
    has_quotes = b'"' in block
    if has_quotes and (separator == " " or not _is_quoted_plainly(block, separator)):
        return None
    if separator == " ":
        block = _single_spaces(block)
    header = separator.join(map(str, range(width))) + "\n"
    read = partial(
        pl.read_csv,
        header.encode() + block,
        columns=names,
        separator=separator,
        quote_char='"' if has_quotes else None,
        infer_schema=False,
        truncate_ragged_lines=True,
    )
    attempts = [numeric, []] if numeric else [[]]
    for tried in attempts:
        with suppress(pl.exceptions.PolarsError):
            batch = read(schema_overrides=dict.fromkeys(tried, pl.Float64))
            break
    else:
        return None
    blanks = [blank for blank in b" \t" if blank != ord(separator)]
    if has_quotes or not block.isascii() or any(blank in block for blank in blanks):
        texts = [name for name in names if name not in tried]
        batch = batch.with_columns(_stripped(name) for name in texts)
    return batch


def _stripped(name: str) -> pl.Expr:
    """A column without the blanks round its cells, and null where nothing else is left."""
    cell = pl.col(name).str.strip_chars()
    return pl.when(cell != "").then(cell).alias(name)


def _is_quoted_plainly(block: bytes, separator: str) -> bool:
    """Whether every quote stands at the edge of a cell that ends in its own line."""
    mark = f"\\x{ord(separator):02x}"
    cell = rf'("([^"\n]|"")*"|[^"\n{mark}]*)'
    text = pl.Series([block.decode()])
    matches = text.str.contains(rf"\A({cell}[\n{mark}])*\z")
    return bool(matches[0])


def _single_spaces(block: bytes) -> bytes:
    block = block.replace(b"\t", b" ")
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    return block.replace(b"\n ", b"\n").lstrip(b" ")


def _irregular_rows(file: File, block: bytes, separator: str, first: int) -> Iterator[Row]:
    """Split a block line by line, which copes with stray quotes, spaces before them, and quoted line ends."""
    mark = re.escape(separator)
    cell = rf'(?: *"(?:[^"]|"")*+" *|(?! *")[^{mark}\n]*+)'
    opens = re.compile(rf'(?:{cell}{mark})*+ *"(?:[^"]|"")*+')
    whole = re.compile(rf"(?:{cell}{mark})*+{cell}")
    lines = enumerate(block.decode().split("\n"), first)
    for line, text in lines:
        is_open = '"' in text and opens.fullmatch(text)
        if is_open and not text.lstrip().startswith(COMMENT_MARKS):
            for _, more in islice(lines, _LINES_IN_A_CELL):
                text += "\n" + more
                if not opens.fullmatch(text):
                    break
            if not whole.fullmatch(text):
                raise InputError(f"{file.label}, line {line}: a quote is never closed; close or remove it")
        yield Row(line, _split(text, separator))


def _as_batch(rows: list[Row], names: list[str]) -> pl.DataFrame:
    lines = [row.line for row in rows]
    columns = {"line": pl.Series(lines, dtype=pl.UInt32)}
    for name in names:
        column = int(name)
        cells = [row.cell(column) or None for row in rows]
        columns[name] = pl.Series(cells, dtype=pl.String)
    return pl.DataFrame(columns)
