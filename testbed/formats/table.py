"""What every kind of table looks like once it is open."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from aoi_nodes.errors import InputError

COMMENT_MARKS = ("#", "//", "%", "```")
_SHEET_ERROR = r"^#(N/A|[A-Z/0]+[!?])$"
"""What a spreadsheet shows for a value that it cannot give. That is no comment."""
HEAD_ROWS = 1_000
MOST_COLUMNS = 5_000
MOST_CELLS = 20_000_000  # of a table that is held whole
TOTAL = r"(?i)^(.*\b(sub)?totals?|sum|summe|gesamt|average|mean|count|σ)\s*:?$"
"""The label of a row or column that sums up the others."""


class Row(NamedTuple):
    """A line's number, and its cells up to the last that is filled."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        """The row's cells that are not empty."""
        return [cell for cell in self.cells if cell]

    def cell(self, column: int) -> str:
        """The cell in this column, which is empty beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""

    def from_column(self, column: int) -> "Row":
        """The row without the cells to the left of this column."""
        return Row(self.line, self.cells[column:])


@dataclass(frozen=True)
class Table:
    """An open table, whose `read` gives the columns with the given numbers, in batches of rows.

    A batch names them "0", "1", …, and has two more: each row's `line`, and whether it is `marked` like a
    comment. Cells are stripped text, or null if empty. Parquet keeps its own types, and a column that
    is added to `plain` comes as numbers in each batch that has nothing else in it, which is much faster.
    """

    label: str
    form: str  # for people, as in "text separated by ';'"
    head: list[Row]  # the first rows that are not empty
    read: Callable[[Sequence[int]], Iterator[pl.DataFrame]]
    separator: str = ""  # of text
    warnings: tuple[str, ...] = ()
    line_word: str = "line"
    plain: set[int] = field(default_factory=set)  # columns whose reader has asked for numbers, not text

    def place(self, line: int) -> str:
        """Name a line for a message, as in `log.csv, line 7`."""
        return f"{self.label}, {self.line_word} {line}"

    def error(self, line: int, problem: str) -> InputError:
        """Make the error for a problem in this line, for the caller to raise."""
        return InputError(f"{self.place(line)}: {problem}")

    def row_below(self, line: int) -> Row:
        """The first row of the head below this line, or else an empty one."""
        below = (row for row in self.head if row.line > line)
        return next(below, Row(line, []))

    def rows(self) -> list[Row]:
        """Read all rows that are not empty, without the empty columns on the left."""
        width = max(len(row.cells) for row in self.head)
        if self.separator:
            width += 1  # A later line of text may be longer than the first ones.
        rows = [row for row in self.head[:1] if row.line == 0]  # Parquet's names are no part of its rows.
        for batch in self.read(range(width)):
            rows += rows_of(batch)
        margin = left_margin(rows)
        if not margin:
            return rows
        return [row.from_column(margin) for row in rows]


def column_names(columns: Iterable[int]) -> list[str]:
    """The names of a batch's columns: these, and always the first, which may mark a comment."""
    numbers = sorted({0, *columns})
    return [str(number) for number in numbers]


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row starts like a comment. It may still be a header, or have an id such as `#1`."""
    return cells[0].startswith(COMMENT_MARKS)


def left_margin(rows: Sequence[Row]) -> int:
    """How many columns on the left are empty in every row."""
    return min((_first_filled(row.cells) for row in rows), default=0)


def _first_filled(cells: Sequence[str]) -> int:
    return next(j for j, cell in enumerate(cells) if cell)


def trimmed(cells: Sequence[str | None]) -> list[str]:
    """Drop the empty cells at the end of a row."""
    kept = [cell or "" for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def rows_of(batch: pl.DataFrame) -> list[Row]:
    """The rows of a batch that are not empty, as text."""
    texts = batch.drop("line", "marked", strict=False).cast(pl.String)
    rows = zip(batch["line"], map(trimmed, texts.iter_rows()), strict=True)
    return [Row(line, cells) for line, cells in rows if cells]


def with_marks(batch: pl.DataFrame) -> pl.DataFrame:
    """Add the column `marked`, which flags the rows that start like a comment."""
    first = pl.col("0")
    has_mark = pl.any_horizontal(first.str.starts_with(mark) for mark in COMMENT_MARKS)
    is_marked = has_mark & ~first.str.contains(_SHEET_ERROR)
    return batch.with_columns(marked=is_marked.fill_null(False))


def no_rows(label: str) -> InputError:
    """The error for an empty table."""
    return InputError(f"{label}: the file holds no rows; check that it is the right one")
