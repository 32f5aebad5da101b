"""CSV and its kin: finds the separator, and has Polars split the lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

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
    no_rows,
    trimmed,
    with_marks,
)

SEPARATORS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}
"""In the order in which they are tried."""
_FILLED_LINE = re.compile(r'^[ \t,;|"\xa0]*+[^\n].*', re.MULTILINE)
_LINES_IN_A_CELL = 100


def open_delimited(file: File, separator: str | None) -> Table:
    """Without a `separator`, that of a `sep=` line or else of the first rows."""
    lines = list(islice(_first_lines(file), HEAD_ROWS))
    declared = re.fullmatch(r'"?sep=([\t -~])"?[\s,;]*', lines[0][1], re.IGNORECASE) if lines else None
    skipped = lines.pop(0)[0] if declared else 0
    plain = [text for _, text in lines if not text.lstrip(' "').startswith(COMMENT_MARKS)]
    sample = plain if len(plain) * 2 > len(lines) else [text for _, text in lines]
    if not sample:
        raise no_rows(file.label)
    separator = separator or (declared[1] if declared else _separator(sample))
    head = [(line, cells) for line, text in lines if (cells := trimmed(_split(text, separator)))]
    if not head:
        raise no_rows(file.label)
    width = max(len(cells) for _, cells in head)
    if width > MOST_COLUMNS:
        raise InputError(f"{file.label}: it has over the limit of {MOST_COLUMNS:,} columns; remove some")
    name = {"\t": "tabs", " ": "spaces"}.get(separator, f"'{separator}'")
    plain_columns: set[int] = set()
    read = partial(_batches, file, separator, width + 1, skipped, plain_columns)
    return Table(file.label, f"text separated by {name}", head, read, separator, plain=plain_columns)


def _first_lines(file: File) -> Iterator[tuple[int, str]]:
    """Those that are filled, within about a megabyte."""
    size = 0
    for line, block in line_blocks(file, 1 << 18):
        text = block.decode()
        place = 0
        for found in _FILLED_LINE.finditer(text):
            line += text.count("\n", place, found.start())
            place = found.start()
            size = size + len(found[0])
            yield line, found[0]
            if size > 1 << 20:
                return


def _split(text: str, separator: str) -> list[str]:
    """One row's cells."""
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
    spaced_decimals = all(
        re.fullmatch(r"[^\s,]+(,\d+)?(\s+[^\s,]+(,\d+)?)+", line.strip()) for line in lines[-20:]
    )
    for separator in SEPARATORS.values():
        width, count = Counter(len(_split(line, separator)) for line in sample).most_common(1)[0]
        unsplit = {",": [lines[-1]] * spaced_decimals, "\t": lines[-1].split("\t")}.get(separator, [])
        if width > 1 and count * 2 >= len(sample) and not any(map(_has_numbers, unsplit)):
            return separator
    return ";"


def _has_numbers(text: str) -> bool:
    """Several, and not one whose thousands are grouped by spaces."""
    if re.fullmatch(r"[-+]?\d{1,3}(\s\d{3})+([.,]\d+)?", text):
        return False
    return sum(to_number(cell) is not None for cell in text.split()) > 1


def _batches(
    file: File, separator: str, width: int, skipped: int, plain: set[int], columns: Sequence[int]
) -> Iterator[pl.DataFrame]:
    names = [str(j) for j in sorted({0, *columns})]
    for first, block in line_blocks(file, PIECE):
        lines = count_bytes(block, b"\n")
        if lines * len(names) > 2 * MOST_CELLS:
            raise InputError(f"{file.label}: it has over the limit of {MOST_CELLS:,} cells; shorten it")
        has_marks = any(mark[:1].encode() in block for mark in COMMENT_MARKS)
        numeric = [name for name in names[has_marks:] if int(name) in plain]
        batch = _regular_rows(block, separator, width, names, numeric)
        if batch is not None and len(batch) == lines:
            batch = batch.with_row_index("line", first)
        else:
            batch = _as_batch(list(_irregular_rows(file, block, separator, first)), names)
        batch = with_marks(batch) if has_marks else batch.with_columns(marked=False)
        yield batch.filter(pl.col("line") > skipped) if first <= skipped else batch


def _regular_rows(
    block: bytes, separator: str, width: int, names: list[str], numeric: list[str]
) -> pl.DataFrame | None:
    """None where quotes are used in a way that Polars would refuse or misread."""
    has_quotes = b'"' in block
    if has_quotes and (separator == " " or not _is_quoted_plainly(block, separator)):
        return None
    if separator == " ":
        block = _single_spaces(block)
    read = partial(
        pl.read_csv,
        (separator.join(map(str, range(width))) + "\n").encode() + block,
        columns=names,
        separator=separator,
        quote_char='"' if has_quotes else None,
        infer_schema=False,
        truncate_ragged_lines=True,
    )
    for tried in (numeric, [])[not numeric :]:
        with suppress(pl.exceptions.PolarsError):
            batch = read(schema_overrides=dict.fromkeys(tried, pl.Float64))
            break
    else:
        return None
    blanks = [blank for blank in b" \t" if blank != ord(separator)]
    if has_quotes or not block.isascii() or any(blank in block for blank in blanks):
        stripped = {name: pl.col(name).str.strip_chars() for name in names if name not in tried}
        batch = batch.with_columns(
            **{name: pl.when(cell != "").then(cell) for name, cell in stripped.items()}
        )
    return batch


def _is_quoted_plainly(block: bytes, separator: str) -> bool:
    """Whether every quote stands at the edge of a cell that ends in its own line."""
    mark = f"\\x{ord(separator):02x}"
    cell = rf'("([^"\n]|"")*"|[^"\n{mark}]*)'
    return bool(pl.Series([block.decode()]).str.contains(rf"\A({cell}[\n{mark}])*\z")[0])


def _single_spaces(block: bytes) -> bytes:
    block = block.replace(b"\t", b" ")
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    return block.replace(b"\n ", b"\n").lstrip(b" ")


def _irregular_rows(file: File, block: bytes, separator: str, first: int) -> Iterator[Row]:
    """Line by line, for stray quotes, spaces before quotes, and cells that hold line ends."""
    mark = re.escape(separator)
    cell = rf'(?: *"(?:[^"]|"")*+" *|(?! *")[^{mark}\n]*+)'
    opens = re.compile(rf'(?:{cell}{mark})*+ *"(?:[^"]|"")*+')
    whole = re.compile(rf"(?:{cell}{mark})*+{cell}")
    lines = enumerate(block.decode().split("\n"), first)
    for line, text in lines:
        if '"' in text and opens.fullmatch(text) and not text.lstrip().startswith(COMMENT_MARKS):
            for _, more in islice(lines, _LINES_IN_A_CELL):
                text += "\n" + more
                if not opens.fullmatch(text):
                    break
            if not whole.fullmatch(text):
                raise InputError(f"{file.label}, line {line}: a quote is never closed; close or remove it")
        yield line, _split(text, separator)


def _as_batch(rows: list[Row], names: list[str]) -> pl.DataFrame:
    columns = {"line": pl.Series([line for line, _ in rows], dtype=pl.UInt32)}
    for j in map(int, names):
        cells = [(cells[j] or None) if j < len(cells) else None for _, cells in rows]
        columns[str(j)] = pl.Series(cells, dtype=pl.String)
    return pl.DataFrame(columns)
