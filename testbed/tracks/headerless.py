"""Tables of tracks without a header: MOTChallenge, KITTI, ETH/UCY, and plain logs."""

import configparser
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from testbed.formats.numbers import MISSING, is_whole, to_number
from testbed.formats.stamps import spelling_of
from testbed.formats.table import Row, Table, is_comment, left_margin, no_rows
from testbed.tracks.layout import HOW_TO_NAME, Layout, is_complete
from testbed.tracks.track import Choices, Notes

_FRAMES = {"time": "frames"}


def without_header(table: Table, choices: Choices, notes: Notes) -> Layout:
    """By the user's numbers, or else by the shape of the first rows."""
    rows = _data_rows(table)
    line = rows[0][0]
    given = {role: int(name) - 1 for role, name in choices.columns.items() if name.isdecimal()}
    width = max(len(cells) for _, cells in rows)
    for role, name in choices.columns.items():
        if name.lower() != "none" and not 0 <= given.get(role, -1) < width:
            problem = f"there is no header, and no column '{name}' for {role}"
            raise table.error(line, f"{problem}; give its number, from 1 to {width}")
    if is_complete(given):
        is_counted = "time" in given and choices.fps and is_whole("".join(rows[0][1][given["time"] :][:1]))
        return Layout(given, line, units=_FRAMES if is_counted else {})
    margin = left_margin(rows)
    guessed = _guess(table, [(line, cells[margin:]) for line, cells in rows], choices)
    at = {role: j + margin for role, j in guessed.at.items() if role not in choices.columns}
    layout = replace(guessed, at=at | given)
    if not is_complete(layout.at) or len(set(layout.at.values())) < len(layout.at):
        raise table.error(line, f"--columns leaves open which columns say when and where; {HOW_TO_NAME}")
    if "width" in layout.at and width < 9:
        remedy = "if its rows are no boxes, give e.g. --columns time=1,id=2,x=3,y=4"
        notes.warn(f"{table.label}: there is no header, so it is read as MOTChallenge text; {remedy}")
    if not layout.form:
        spelt = ",".join(f"{role}={j + 1}" for role, j in layout.at.items())
        notes.warn(
            f"{table.label}: there is no header, so it is read as --columns {spelt}; give that to confirm"
        )
    return layout


def _data_rows(table: Table) -> list[Row]:
    """From the first row that is no title."""
    rows = [row for row in table.head if not is_comment(row[1])]
    if not rows:
        raise no_rows(table.label)
    usual = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    for i, (_, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        if len(filled) >= min(usual, 3) or to_number(filled[0]) is not None:
            return rows[i:]
    return rows


def _guess(table: Table, rows: list[Row], choices: Choices) -> Layout:
    line, cells = rows[0]
    if len(cells) < 3 or not re.match(r"[-+.\d]", cells[0]):
        raise table.error(line, f"these columns are not understood; {HOW_TO_NAME}")
    clock = spelling_of(cells[1])
    if clock and not clock.has_date and len(cells) > 3:
        rest = _guess(table, [(line, cells[1:]) for line, cells in rows if len(cells) > 1], choices)
        return replace(rest, at={"date": 0} | {role: j + 1 for role, j in rest.at.items()})
    numeric = [
        to_number(cell) is not None or (j > 1 and cell.lower() in MISSING) for j, cell in enumerate(cells)
    ]
    numeric[2] &= len(cells) > 3 or cells[2].lower() not in MISSING
    if len(cells) in (17, 18) and numeric.count(False) == 1 and not numeric[2]:
        at = {"time": 0, "id": 1, "class": 2, "x": 13, "y": 15}
        return Layout(at, line, units=_FRAMES | {"x": "m", "y": "m"}, form="KITTI")
    pairs = [
        (cells[0], cells[1]) for _, cells in rows if len(cells) > 2 and cells[0][:1] in tuple("+-.0123456789")
    ]
    is_counted = all(is_whole(time) for time, _ in pairs)
    is_numbered = all(is_whole(name) and not name.startswith("-") for _, name in pairs)
    is_spaced = table.separator == " " and not (len(cells) > 8 and is_counted and is_numbered)
    if len(cells) in (6, 7, 9, 10) and all(numeric) and not is_spaced:
        if not (is_counted and is_numbered):
            problem = "MOTChallenge rows begin with a frame and a track id, 0 or more"
            raise table.error(line, f"{problem}; or {HOW_TO_NAME}")
        roles = ("time", "id", "x", "y", "width", "height", "confidence")[: len(cells)]
        at = {role: j for j, role in enumerate(roles)}
        return Layout(at, line, units=_FRAMES | {"x": "px", "y": "px"}, form="MOTChallenge", box="corner")
    units = _FRAMES if is_counted and choices.fps else {}
    if not numeric[2]:
        return Layout({"time": 0, "id": 1, "zone": 2}, line, units=units)
    if not numeric[1] and len(cells) > 3:
        return Layout({"time": 0, "id": 1, "x": 2, "y": 3}, line, units=units)
    has_ids = is_numbered and _has_several_tracks(pairs)
    if has_ids and (y := _y_after_id(rows)):
        are_frames = is_counted and (to_number(pairs[0][0]) or 0) < 1e9
        return Layout({"time": 0, "id": 1, "x": 2, "y": y}, line, units=_FRAMES if are_frames else {})
    is_doubtful = is_numbered and (len(cells) > 3 or all(name.isdecimal() for _, name in pairs))
    if not numeric[1] or has_ids or is_doubtful:
        raise table.error(line, f"the second column could be an id or x; {HOW_TO_NAME}")
    return Layout({"time": 0, "x": 1, "y": 2}, line, units=units)


def _has_several_tracks(pairs: list[tuple[str, str]]) -> bool:
    """Whether the second column acts as an id: it tells rows of one time apart, or it seldom changes."""
    times = [time for time, _ in pairs]
    names = [name for _, name in pairs]
    changes = sum(before != after for before, after in pairwise(names))
    is_grouped = 0 < changes == len(set(names)) - 1 and len(set(names)) * 3 <= len(names)
    repeats = len(set(pairs)) > len(set(times)) and len(set(pairs)) > len(set(names))
    return repeats or is_grouped or len(set(names)) * 20 <= len(names)


def _y_after_id(rows: list[Row]) -> int | None:
    """ETH's obsmat.txt has a height of 0 between x and y."""
    width = len(rows[0][1])
    if width == 8 and all(to_number(cells[3]) == 0 for _, cells in rows if len(cells) > 3):
        return 4
    return 3 if width in (4, 5) else None


def frame_rate(path: Path) -> float | None:
    """From a MOTChallenge sequence's seqinfo.ini."""
    with suppress(configparser.Error, ValueError, OSError):
        sequence = configparser.ConfigParser()
        sequence.read([path.parent / "seqinfo.ini", path.parent.parent / "seqinfo.ini"])
        rate = sequence.getfloat("Sequence", "frameRate")
        return rate if 0 < rate < 1e9 else None
    return None
