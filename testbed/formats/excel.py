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
from testbed.formats.table import HEAD_ROWS, MOST_CELLS, MOST_COLUMNS, Table, no_rows, rows_of, with_marks
from testbed.formats.words import match, suggestion

MOST_BYTES = 300_000_000  # unpacked
_WIDE_CELL = re.compile(rb""" r=["']([A-Za-z]{2,9})\d""")
_HIGH_ROW = re.compile(rb""" r=["'][A-Za-z]*(\d{4,12})""")


def open_excel(file: File, sheet: str | None) -> Table:
    """Without a `sheet`, the one with the most cells."""
    content = file.start(MOST_BYTES + 1)
    try:
        _check_size(content, file.label)
        book = fastexcel.read_excel(content)
        name, others = _chosen_sheet(book, sheet, file.label)
        cells = _cells(book, name)
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, fastexcel.FastExcelError) as error:
        problem = f"this cannot be read as an Excel workbook ({str(error).splitlines()[0]})"
        raise InputError(f"{file.label}: {problem}; save it as .xlsx or CSV, and unpack a .zip") from error
    filled = cells.filter(pl.any_horizontal(pl.exclude("line", "marked").is_not_null()))
    if filled.is_empty():
        raise no_rows(file.label)

    def read(columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        yield filled.select("line", "marked", *map(str, sorted({0, *columns})))

    warning = (
        f"{file.label}: the sheet '{name}' was read, and not {others}; for tracks, --read sheet=NAME chooses"
    )
    head = rows_of(filled.head(HEAD_ROWS))
    return Table(file.label, f"Excel, sheet '{name}'", head, read, "", (warning,) * bool(others), "row")


def _check_size(content: bytes, label: str) -> None:
    """A sheet is held as a full rectangle, so one far cell could take all memory."""
    too_large = f"{label}: the workbook is over the limit of {MOST_BYTES / 1e6:g} MB unpacked; save it as CSV"
    if len(content) > MOST_BYTES:
        raise InputError(too_large)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
            raise InputError(too_large)
        if "xl/workbook.xml" not in archive.namelist() or any(p.flag_bits & 1 for p in archive.infolist()):
            raise zipfile.BadZipFile("it is another kind of archive")
        for part in archive.infolist():
            with archive.open(part) as stream:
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
        rows = max([rows, *map(int, set(_HIGH_ROW.findall(text)))])
        for letters in set(_WIDE_CELL.findall(text)):
            digits = (letter - ord("A") + 1 for letter in reversed(letters.upper()))
            columns = max(columns, sum(digit * 26**i for i, digit in enumerate(digits)))
    return rows, columns


def _chosen_sheet(book: fastexcel.ExcelReader, sheet: str | None, label: str) -> tuple[str, str]:
    """Its name, and the names of the others that were passed over."""
    names = book.sheet_names
    if sheet:
        if not (name := sheet if sheet in names else match(sheet, names)):
            raise InputError(f"{label}: there is no sheet '{sheet}'; {suggestion(sheet, names)}")
        return name, ""
    if len(names) == 1:
        return names[0], ""
    sheets = (book.load_sheet(name, header_row=None, dtypes="string") for name in names)
    sizes = {found.name: found.height * found.width for found in sheets}
    largest = max(names, key=sizes.__getitem__)
    return largest, ", ".join(f"'{name}'" for name in names if sizes[name] and name != largest)


def _cells(book: fastexcel.ExcelReader, name: str) -> pl.DataFrame:
    """As text. The library rounds numbers when it makes text of them, so fractions are read again."""
    texts = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = {"0": pl.Series(dtype=pl.String)}
    for j, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        text = text.str.strip_chars().str.normalize("NFC")
        rounded = text.cast(pl.Float64, strict=False)
        exact = pl.when(rounded != number).then(number.cast(pl.String)).when(text != "").then(text)
        columns[str(j)] = pl.select(exact).to_series()
    return with_marks(pl.DataFrame(columns).with_row_index("line", 1))
