"""Tables of tracks without a header: MOTChallenge, KITTI, ETH/UCY, and plain logs."""

import configparser
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from testbed.formats.numbers import MISSING, is_whole, to_number
from testbed.formats.stamps import spelling_of
from testbed.formats.table import Row, Table, is_comment, left_margin, no_rows
from testbed.tracks.layout import HOW_TO_NAME, Layout, is_complete
from testbed.tracks.track import Choices, Notes

_FRAMES = {"time": "frames"}
_MOT_ROLES = ("time", "id", "x", "y", "width", "height", "confidence")
_NUMBER_STARTS = tuple("+-.0123456789")


class _RowStart(NamedTuple):
    """The first two cells of a row: its time, and what may be its id."""

    time: str
    name: str


def without_header(table: Table, choices: Choices, notes: Notes) -> Layout:
    """Settle the columns by the numbers that the user gives, or else by the shape of the first rows."""
    rows = _data_rows(table)
    line = rows[0].line
    width = max(len(row.cells) for row in rows)
    given = _given_columns(table, choices, line, width)
    if is_complete(given):
        first_time = rows[0].cell(given["time"]) if "time" in given else ""
        are_frames = choices.fps and is_whole(first_time)
        return Layout(given, line, units=_FRAMES if are_frames else {})
    margin = left_margin(rows)
    guessed = _guess(table, [row.from_column(margin) for row in rows], choices)
    at = {}
    for role, column in guessed.at.items():
        if role not in choices.columns:
            at[role] = column + margin
    at |= given
    shares_a_column = len(set(at.values())) < len(at)
    if shares_a_column or not is_complete(at):
        raise table.error(line, f"--columns leaves open which columns say when and where; {HOW_TO_NAME}")
    if "width" in at and width < 9:
        remedy = "if its rows are no boxes, give e.g. --columns time=1,id=2,x=3,y=4"
        notes.warn(f"{table.label}: there is no header, so it is read as MOTChallenge text; {remedy}")
    if not guessed.form:
        pairs = [f"{role}={column + 1}" for role, column in at.items()]
        guess = f"there is no header, so it is read as --columns {','.join(pairs)}"
        notes.warn(f"{table.label}: {guess}; give that to confirm")
    return replace(guessed, at=at)


def _given_columns(table: Table, choices: Choices, line: int, width: int) -> dict[str, int]:
    """The columns that the user gives by number. A name is refused, since there is no header."""
    given = {}
    for role, name in choices.columns.items():
        if name.lower() == "none":
            continue
        if not name.isdecimal() or not 1 <= int(name) <= width:
            problem = f"there is no header, and no column '{name}' for {role}"
            raise table.error(line, f"{problem}; give its number, from 1 to {width}")
        given[role] = int(name) - 1
    return given


def _data_rows(table: Table) -> list[Row]:
    """The table's first rows, without comments and without the titles above the data."""
    rows = [row for row in table.head if not is_comment(row.cells)]
    if not rows:
        raise no_rows(table.label)
    widths = Counter(len(row.cells) for row in rows)
    usual, _ = widths.most_common(1)[0]
    for i, row in enumerate(rows):
        is_full = len(row.filled) >= min(usual, 3)
        if is_full or to_number(row.filled[0]) is not None:
            return rows[i:]
    return rows


def _guess(table: Table, rows: list[Row], choices: Choices) -> Layout:
    """Recognise KITTI, MOTChallenge or a plain log by the shape of its rows."""
    line, cells = rows[0]
    width = len(cells)
    if width < 3 or not re.match(r"[-+.\d]", cells[0]):
        raise table.error(line, f"these columns are not understood; {HOW_TO_NAME}")
    clock = spelling_of(cells[1])
    if clock and not clock.has_date and width > 3:
        return _guess_after_date(table, rows, choices)
    numeric = _numeric_columns(cells)
    has_only_class_as_text = numeric.count(False) == 1 and not numeric[2]
    if width in (17, 18) and has_only_class_as_text:
        at = {"time": 0, "id": 1, "class": 2, "x": 13, "y": 15}
        return Layout(at, line, units=_FRAMES | {"x": "m", "y": "m"}, form="KITTI")
    starts = _row_starts(rows)
    has_frames_and_ids = _is_counted(starts) and _is_numbered(starts)
    is_spaced = table.separator == " " and not (width > 8 and has_frames_and_ids)
    if width in (6, 7, 9, 10) and all(numeric) and not is_spaced:
        if not has_frames_and_ids:
            problem = "MOTChallenge rows begin with a frame and a track id, 0 or more"
            raise table.error(line, f"{problem}; or {HOW_TO_NAME}")
        at = {role: j for j, role in enumerate(_MOT_ROLES[:width])}
        return Layout(at, line, units=_FRAMES | {"x": "px", "y": "px"}, form="MOTChallenge", box="corner")
    return _guess_plain(table, rows, numeric, starts, choices)


def _guess_after_date(table: Table, rows: list[Row], choices: Choices) -> Layout:
    """Guess the other columns of a table whose first holds the date."""
    undated = [row.from_column(1) for row in rows if len(row.cells) > 1]
    rest = _guess(table, undated, choices)
    shifted = {role: column + 1 for role, column in rest.at.items()}
    return replace(rest, at={"date": 0} | shifted)


def _guess_plain(
    table: Table, rows: list[Row], numeric: list[bool], starts: list[_RowStart], choices: Choices
) -> Layout:
    """Guess the columns of a log that has a time, perhaps an id, and then a zone or x and y."""
    line = rows[0].line
    width = len(numeric)
    is_counted = _is_counted(starts)
    is_numbered = _is_numbered(starts)
    units = _FRAMES if is_counted and choices.fps else {}
    if not numeric[2]:
        return Layout({"time": 0, "id": 1, "zone": 2}, line, units=units)
    if not numeric[1] and width > 3:
        return Layout({"time": 0, "id": 1, "x": 2, "y": 3}, line, units=units)
    has_ids = is_numbered and _has_several_tracks(starts)
    y = _y_after_id(rows) if has_ids else None
    if y:
        first_time = to_number(starts[0].time) or 0
        units = _FRAMES if is_counted and first_time < 1e9 else {}
        return Layout({"time": 0, "id": 1, "x": 2, "y": y}, line, units=units)
    are_digits = all(start.name.isdecimal() for start in starts)
    is_doubtful = is_numbered and (width > 3 or are_digits)
    if not numeric[1] or has_ids or is_doubtful:
        raise table.error(line, f"the second column could be an id or x; {HOW_TO_NAME}")
    return Layout({"time": 0, "x": 1, "y": 2}, line, units=units)


def _numeric_columns(cells: list[str]) -> list[bool]:
    """Flag the cells that hold a number, or a word for a missing one where a position may stand."""
    numeric = []
    for column, cell in enumerate(cells):
        may_be_missing = column > 1 and len(cells) > 3
        is_missing = may_be_missing and cell.lower() in MISSING
        numeric.append(is_missing or to_number(cell) is not None)
    return numeric


def _row_starts(rows: list[Row]) -> list[_RowStart]:
    starts = []
    for row in rows:
        cells = row.cells
        if len(cells) > 2 and cells[0].startswith(_NUMBER_STARTS):
            starts.append(_RowStart(cells[0], cells[1]))
    return starts


def _is_counted(starts: list[_RowStart]) -> bool:
    """Tell whether the first column could hold frame numbers."""
    return all(is_whole(start.time) for start in starts)


def _is_numbered(starts: list[_RowStart]) -> bool:
    """Tell whether the second column could hold track numbers."""
    names = [start.name for start in starts]
    return all(is_whole(name) and not name.startswith("-") for name in names)


def _has_several_tracks(starts: list[_RowStart]) -> bool:
    """Whether the second column acts as an id: it tells rows of one time apart, or it seldom changes."""
    names = [start.name for start in starts]
    distinct_names = len(set(names))
    distinct_times = len({start.time for start in starts})
    changes = sum(1 for before, after in pairwise(names) if before != after)
    has_one_run_each = 0 < changes == distinct_names - 1
    is_grouped = has_one_run_each and distinct_names * 3 <= len(names)
    repeats = len(set(starts)) > max(distinct_times, distinct_names)
    return repeats or is_grouped or distinct_names * 20 <= len(names)


def _y_after_id(rows: list[Row]) -> int | None:
    """Find the column of y in rows with an id. ETH's obsmat.txt has a height of 0 between x and y."""
    width = len(rows[0].cells)
    heights = (row.cells[3] for row in rows if len(row.cells) > 3)
    if width == 8 and all(to_number(height) == 0 for height in heights):
        return 4
    return 3 if width in (4, 5) else None


def frame_rate(path: Path) -> float | None:
    """Read the frame rate from the seqinfo.ini of a MOTChallenge sequence, if there is one."""
    with suppress(configparser.Error, ValueError, OSError):
        sequence = configparser.ConfigParser()
        sequence.read([path.parent / "seqinfo.ini", path.parent.parent / "seqinfo.ini"])
        rate = sequence.getfloat("Sequence", "frameRate")
        return rate if 0 < rate < 1e9 else None
    return None
