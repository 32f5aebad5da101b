"""A Parquet file as a table."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import polars as pl

from aoi_nodes.errors import InputError
from testbed.formats.streams import File
from testbed.formats.table import HEAD_ROWS, MOST_CELLS, MOST_COLUMNS, Row, Table, column_names, rows_of

_BATCH_CELLS = 4_000_000
_LONGEST_CELL = 200
"""Cells are cut to this length, which no name may have. A small file can repeat a huge text endlessly."""


class _Column(NamedTuple):
    name: str
    cells: pl.Expr


@contextmanager
def _scanned(file: File) -> Iterator[pl.LazyFrame]:
    try:
        if isinstance(file.source, Path) and file.source.suffix.lower() != ".gz":
            yield pl.scan_parquet(file.source.absolute(), glob=False)
        else:
            yield pl.scan_parquet(io.BytesIO(file.start(-1)))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        problem = f"this cannot be read as Parquet ({str(error).splitlines()[0]})"
        raise InputError(f"{file.label}: {problem}; export it again") from error


def parquet_rows(file: File) -> int:
    """The number of rows that a Parquet file's footer gives."""
    with _scanned(file) as frame:
        count = frame.select(pl.len()).collect()
    return int(count.item())


def _flat_columns(name: str, column: pl.Expr, kind: pl.DataType) -> Iterator[_Column]:
    """Yield a column, or each field of a struct under a dotted name."""
    if not isinstance(kind, pl.Struct):
        yield _Column(name, _as_cells(column, kind))
        return
    for field in kind.fields:
        assert isinstance(field.dtype, pl.DataType)
        inner = column.struct.field(field.name)
        yield from _flat_columns(f"{name}.{field.name}", inner, field.dtype)


def _as_cells(column: pl.Expr, kind: pl.DataType) -> pl.Expr:
    """Convert a column to numbers, datetimes or stripped text. Lists and bytes count as empty."""
    if kind == pl.Duration:
        return column.dt.total_microseconds() / 1e6
    if kind.is_numeric() or kind == pl.Datetime:
        return column
    if kind.is_nested() or kind == pl.Binary:
        empty = pl.lit(None, pl.String)
        return pl.when(column.is_null()).then(empty)
    if kind == pl.Time:
        column = column.dt.to_string("%T%.f")
    whole = column.cast(pl.String)
    text = whole.str.slice(0, _LONGEST_CELL).str.strip_chars()
    return pl.when(text != "").then(text)


def open_parquet(file: File, most_cells: int | None = None) -> Table:
    """Open a Parquet file as a table whose row 0 holds the columns' names."""
    rows = parquet_rows(file)
    with _scanned(file) as frame:
        schema = frame.collect_schema()
    flat: list[_Column] = []
    for j, (name, kind) in enumerate(schema.items()):
        flat += _flat_columns(name, pl.nth(j), kind)
    has_too_many_cells = most_cells and rows * len(flat) > most_cells
    if len(flat) > MOST_COLUMNS or has_too_many_cells:
        limit = f"{MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells"
        raise InputError(f"{file.label}: it has over the limit of {limit}; shorten it")

    def piece(columns: Sequence[int], start: int, length: int) -> pl.DataFrame:
        chosen = {name: flat[int(name)].cells for name in column_names(columns)}
        with _scanned(file) as frame:
            batch = frame.slice(start, length).select(**chosen).collect()
        return batch.with_row_index("line", start + 1).with_columns(marked=False)

    def read(columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        length = _BATCH_CELLS // (len(columns) + 1)
        for start in range(0, rows, length):
            yield piece(columns, start, length)

    names = [column.name.strip() or "?" for column in flat]
    head = [Row(0, names or ["?"])]
    if flat:
        first_rows = piece(range(len(flat)), 0, HEAD_ROWS)
        head += rows_of(first_rows)
    return Table(file.label, "Parquet", head, read, line_word="row")
