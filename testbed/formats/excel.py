"""A sheet of an Excel workbook as a table."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import IO

import fastexcel
import polars as pl

from aoi_nodes.errors import InputError
from testbed.formats.streams import File
from testbed.formats.table import (
    HEAD_ROWS,
    MOST_CELLS,
    MOST_COLUMNS,
    Table,
    column_names,
    no_rows,
    rows_of,
    with_marks,
)
from testbed.formats.words import match, suggestion

MOST_BYTES = 300_000_000  # unpacked
_WIDE_CELL = re.compile(rb""" r=["']([A-Za-z]{2,9})\d""")
_HIGH_ROW = re.compile(rb""" r=["'][A-Za-z]*(\d{4,12})""")


def open_excel(file: File, sheet: str | None) -> Table:
    """Open a sheet of a workbook: the given one, or else the one with the most cells."""
    content = file.start(MOST_BYTES + 1)
    try:
        _check_size(content, file.label)
        book = fastexcel.read_excel(content)
        name, others = _chosen_sheet(book, sheet, file.label)
        cells = _cells(book, name)
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, fastexcel.FastExcelError) as error:
        problem = f"this cannot be read as an Excel workbook ({str(error).splitlines()[0]})"
        raise InputError(f"{file.label}: {problem}; save it as .xlsx or CSV, and unpack a .zip") from error
    is_filled = pl.exclude("line", "marked").is_not_null()
    filled = cells.filter(pl.any_horizontal(is_filled))
    if filled.is_empty():
        raise no_rows(file.label)

    def read(columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        yield filled.select("line", "marked", *column_names(columns))

    warnings: tuple[str, ...] = ()
    if others:
        choice = f"the sheet '{name}' was read, and not {others}"
        warnings = (f"{file.label}: {choice}; for tracks, --read sheet=NAME chooses",)
    head = rows_of(filled.head(HEAD_ROWS))
    return Table(file.label, f"Excel, sheet '{name}'", head, read, warnings=warnings, line_word="row")


def _check_size(content: bytes, label: str) -> None:
    """Refuse a huge workbook. A sheet is held as a full rectangle, so one far cell could take all memory."""
    too_large = f"{label}: the workbook is over the limit of {MOST_BYTES / 1e6:g} MB unpacked; save it as CSV"
    if len(content) > MOST_BYTES:
        raise InputError(too_large)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MOST_BYTES:
            raise InputError(too_large)
        is_encrypted = any(member.flag_bits & 1 for member in members)
        if "xl/workbook.xml" not in archive.namelist() or is_encrypted:
            raise zipfile.BadZipFile("it is another kind of archive")
        for member in members:
            with archive.open(member) as stream:
                rows, columns = _extent(stream)
            if rows * columns > 2 * MOST_CELLS or columns > MOST_COLUMNS:
                limit = f"{2 * MOST_CELLS:,} cells or {MOST_COLUMNS:,} columns"
                raise InputError(f"{label}: a sheet spans over the limit of {limit}; delete its far cells")


def _extent(stream: IO[bytes]) -> tuple[int, int]:
    """The last row and column of a sheet's XML, where those are large."""
    rows = 1
    columns = 26
    tail = b""
    while piece := stream.read(1 << 22):
        text = tail + piece
        tail = piece[-32:]
        for digits in set(_HIGH_ROW.findall(text)):
            rows = max(rows, int(digits))
        for letters in set(_WIDE_CELL.findall(text)):
            columns = max(columns, _column_number(letters))
    return rows, columns


def _column_number(letters: bytes) -> int:
    """The number of a spreadsheet's column: 1 for A, and 27 for AA."""
    number = 0
    for letter in letters.upper():
        digit = letter - ord("A") + 1
        number = 26 * number + digit
    return number


def _chosen_sheet(book: fastexcel.ExcelReader, sheet: str | None, label: str) -> tuple[str, str]:
    """The name of the sheet to read, and the names of the others that were passed over."""
    names = book.sheet_names
    if sheet:
        name = sheet if sheet in names else match(sheet, names)
        if not name:
            raise InputError(f"{label}: there is no sheet '{sheet}'; {suggestion(sheet, names)}")
        return name, ""
    if len(names) == 1:
        return names[0], ""
    sheets = (book.load_sheet(name, header_row=None, dtypes="string") for name in names)
    sizes = {found.name: found.height * found.width for found in sheets}
    largest = max(names, key=sizes.__getitem__)
    others = [name for name in names if sizes[name] and name != largest]
    return largest, ", ".join(f"'{name}'" for name in others)


def _cells(book: fastexcel.ExcelReader, name: str) -> pl.DataFrame:
    """Read a sheet as text. The library rounds numbers when it does so, so fractions are read again."""
    texts = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = {"0": pl.Series(dtype=pl.String)}
    for j, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        text = text.str.strip_chars().str.normalize("NFC")
        rounded = text.cast(pl.Float64, strict=False)
        exact = (
            pl.when(rounded != number)  # The text has lost digits.
            .then(number.cast(pl.String))
            .when(text != "")
            .then(text)
        )
        columns[str(j)] = pl.select(exact).to_series()
    cells = pl.DataFrame(columns).with_row_index("line", 1)
    return with_marks(cells)
