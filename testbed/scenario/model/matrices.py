"""The rows of a transition matrix in a table, perhaps under a header and after a column of state names."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from testbed.formats.headings import is_unit_row
from testbed.formats.numbers import to_number
from testbed.formats.table import TOTAL, Row, Table, is_comment
from testbed.formats.words import fold


@dataclass(frozen=True)
class WrittenMatrix:
    """A matrix as a table writes it. Either list of names may be empty."""

    rows: list[Row]  # without their names
    row_names: list[str]
    column_names: list[str]


class _Headed(NamedTuple):
    """Rows, and the header above them, which may be empty."""

    header: list[str]
    rows: list[Row]


def _is_entry(cell: str) -> bool:
    is_fraction = cell[:1].isdigit() and "/" in cell
    return is_fraction or to_number(cell) is not None


def _has_entries(row: Row) -> bool:
    """Tell whether a row holds numbers. Its first cell may be a name, and counts only if it is alone."""
    cells = row.cells[1:] or row.cells
    return any(_is_entry(cell) for cell in cells)


def _is_title(row: Row, least_width: int) -> bool:
    return len(row.cells) < least_width and not _is_entry(row.cell(0))


def _is_note(row: Row) -> bool:
    return len(row.cells) == 1 and not _has_entries(row)


def _without_comments(rows: list[Row], states: list[str]) -> list[Row]:
    """Drop the comments, unless that leaves nothing. A state may be called `#1`."""
    names = set(states)
    for row in rows[:20]:
        headings = row.cells[1:]
        names.update(cell for cell in headings if cell.startswith("#"))
    plain = []
    for row in rows:
        if row.cell(0) in names or not is_comment(row.cells):
            plain.append(row)
    return plain or rows


def _without_remarks(rows: list[Row]) -> list[Row]:
    """Drop the titles of one or two cells above a matrix, and the notes below it."""
    width = max(len(row.cells) for row in rows)
    least_width = min(width - 1, 3)
    first = 0
    while _is_title(rows[first], least_width):
        first += 1
    kept = rows[first:]
    while len(kept) > 1 and _is_note(kept[-1]):
        kept.pop()
    return kept


def _split_off_header(rows: list[Row]) -> _Headed:
    """Take the last row above the numbers as the header, unless it only gives their unit."""
    header: list[str] = []
    while len(rows) > 1 and not _has_entries(rows[0]):
        cells = rows[0].cells
        are_alike = len(set(cells[1:])) == 1
        is_units = are_alike and is_unit_row(cells)
        if not (header and is_units):
            header = cells
        rows = rows[1:]
    return _Headed(header, rows)


def _is_total(label: str, states: list[str]) -> bool:
    return bool(re.match(TOTAL, label)) and label not in states


def _sums_to_one(row: Row) -> bool:
    numbers = [to_number(cell) or 0 for cell in row.cells[1:]]
    return abs(sum(numbers) - 1) < 0.1


def _without_totals(header: list[str], rows: list[Row], states: list[str]) -> _Headed:
    """Drop a last row or column of sums. If both are there, they may be a state that is called so."""
    has_row = len(rows) > 1 and _is_total(rows[-1].cell(0), states)
    has_column = bool(header) and _is_total(header[-1], states)
    if has_row and has_column and _sums_to_one(rows[0]):
        return _Headed(header, rows)
    if has_row:
        rows = rows[:-1]
    if has_column:
        header = header[:-1]
        rows = [Row(row.line, row.cells[:-1]) for row in rows]
    return _Headed(header, rows)


def _columns_named_by(column: int, header: list[str], rows: list[Row]) -> list[int] | None:
    """The columns whose headings this column repeats, or None unless only those hold numbers."""
    if _is_entry(rows[0].cell(column)):
        return None
    names = {fold(row.cell(column)) for row in rows}
    headings = [fold(heading) for heading in header]
    if not names.issubset(headings):
        return None
    named = []
    for other, heading in enumerate(headings):
        if other == column:
            continue
        if heading in names:
            named.append(other)
        elif any(_is_entry(row.cell(other)) for row in rows):
            return None
    return named


def _names_first(header: list[str], rows: list[Row]) -> _Headed:
    """Where one column repeats the header's names, put it first, and keep only the columns that it names."""
    if any(len(row.cells) > len(header) for row in rows):
        return _Headed(header, rows)
    for column in range(len(header)):
        named = _columns_named_by(column, header, rows)
        if named is None:
            continue
        kept = [column, *named]
        moved = []
        for row in rows:
            cells = [row.cell(k) for k in kept]
            moved.append(Row(row.line, cells))
        return _Headed([header[k] for k in kept], moved)
    return _Headed(header, rows)


def written_matrix(table: Table, states: list[str] | None) -> WrittenMatrix:
    """Find the matrix in a table. `states` are those that the scenario lists, if it does."""
    states = states or []
    rows = _without_comments(table.rows(), states)
    rows = _without_remarks(rows)
    header, rows = _split_off_header(rows)
    header, rows = _without_totals(header, rows, states)
    header, rows = _names_first(header, rows)
    # A header of numbers shows by its empty corner, or by being one row too many.
    lacks_parquet_names = table.form == "Parquet" and not header
    is_one_more = len(rows) == len(states) + 1 if states else lacks_parquet_names
    if len(rows) > 1 and (is_one_more or not rows[0].cell(0)):
        header, rows = _without_totals(rows[0].cells, rows[1:], states)
    size = len(rows)
    row_names = []
    if all(len(row.cells) == size + 1 for row in rows):
        row_names = [row.cell(0) for row in rows]
        rows = [row.from_column(1) for row in rows]
    column_names = header[-size:] if len(header) >= size else row_names
    return WrittenMatrix(rows, row_names, column_names)
