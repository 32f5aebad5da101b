"""The rows of a transition matrix in a table, perhaps under a header and after a column of state names."""

import re
from dataclasses import dataclass

from testbed.formats.headings import is_unit_row
from testbed.formats.numbers import to_number
from testbed.formats.table import TOTAL, Row, Table, is_comment
from testbed.formats.words import fold


@dataclass(frozen=True)
class WrittenMatrix:
    """Either list of names may be empty."""

    rows: list[Row]  # without their names
    row_names: list[str]
    column_names: list[str]


def _is_entry(cell: str) -> bool:
    return to_number(cell) is not None or (cell[:1].isdigit() and "/" in cell)


def _has_entries(cells: list[str]) -> bool:
    return any(map(_is_entry, cells[1:] or cells))


def _without_remarks(rows: list[Row], states: list[str]) -> list[Row]:
    """Without comments, and titles and notes of one or two cells. A state may be called `#1`."""
    names = {*states, *(cell for _, cells in rows[:20] for cell in cells[1:] if cell.startswith("#"))}
    plain = [row for row in rows if not is_comment(row[1]) or row[1][0] in names] or rows
    width = max(len(cells) for _, cells in plain)
    full = [i for i, (_, cells) in enumerate(plain) if len(cells) >= min(width - 1, 3) or _is_entry(cells[0])]
    kept = plain[full[0] :]
    while len(kept) > 1 and not any(map(_is_entry, kept[-1][1])) and len(kept[-1][1]) == 1:
        kept.pop()
    return kept


def _without_totals(header: list[str], rows: list[Row], states: list[str]) -> tuple[list[str], list[Row]]:
    """A last row or column of sums. If both are there, they may be a state that is called so."""
    has_row = len(rows) > 1 and re.match(TOTAL, rows[-1][1][0]) and rows[-1][1][0] not in states
    has_column = header and re.match(TOTAL, header[-1]) and header[-1] not in states
    if has_row and has_column and abs(sum(to_number(cell) or 0 for cell in rows[0][1][1:]) - 1) < 0.1:
        return header, rows
    rows = rows[:-1] if has_row else rows
    return (header[:-1], [(line, cells[:-1]) for line, cells in rows]) if has_column else (header, rows)


def _names_first(header: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Where one column repeats the header's names, that one and those that it names. The rest are remarks."""
    filled = [cells + [""] * (len(header) - len(cells)) for _, cells in rows]
    headings = [fold(heading) for heading in header]
    for j in range(len(header)) if all(len(cells) == len(header) for cells in filled) else ():
        if not _is_entry(filled[0][j]) and (names := {fold(cells[j]) for cells in filled}) <= set(headings):
            others = [k for k in range(len(header)) if k != j and headings[k] not in names]
            if not any(_is_entry(cells[k]) for cells in filled for k in others):
                kept = [j, *(k for k in range(len(header)) if k != j and k not in others)]
                moved = [
                    (line, [cells[k] for k in kept]) for (line, _), cells in zip(rows, filled, strict=True)
                ]
                return [header[k] for k in kept], moved
    return header, rows


def written_matrix(table: Table, states: list[str] | None) -> WrittenMatrix:
    """`states` are those that the scenario lists, if it does."""
    rows = _without_remarks(table.rows(), states or [])
    header: list[str] = []
    while len(rows) > 1 and not _has_entries(rows[0][1]):
        is_units = is_unit_row(rows[0][1]) and len(set(rows[0][1][1:])) == 1
        header = header if header and is_units else rows[0][1]
        rows = rows[1:]
    header, rows = _without_totals(header, rows, states or [])
    header, rows = _names_first(header, rows)
    is_one_more = len(rows) == len(states) + 1 if states else table.form == "Parquet" and not header
    if len(rows) > 1 and (not rows[0][1][:1] or not rows[0][1][0] or is_one_more):
        header, rows = _without_totals(rows[0][1], rows[1:], states or [])
    has_names = all(len(cells) == len(rows) + 1 for _, cells in rows)
    row_names = [cells[0] for _, cells in rows] if has_names else []
    column_names = header[-len(rows) :] if len(header) >= len(rows) else row_names
    return WrittenMatrix([(line, cells[has_names:]) for line, cells in rows], row_names, column_names)
