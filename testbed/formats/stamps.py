"""Dates and times of day as text. Finds the pattern of each spelling, and has Polars parse by it."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from aoi_scheduler.arrays import Floats

_DATES = {
    r"\d{4}([-/.])\d\d?[-/.]\d\d?": "%Y{0}%m{0}%d",
    r"\d\d?([-/.])\d\d?[-/.]\d{4}": "%d{0}%m{0}%Y",
    r"\d\d?([-/.])\d\d?[-/.]\d\d": "%d{0}%m{0}%y",
    r"\d\d?(\.? |[-/])[a-z]{3}([-/ ])\d{4}": "%d{0}%b{1}%Y",
    r"\d\d?([-/ ])[a-z]{3}[-/ ]\d\d": "%d{0}%b{0}%y",
    r"\d\d?(\.? )[a-z]{4,9} \d{4}": "%d{0}%B %Y",
    r"[a-z]{3} \d\d?(,? )\d{4}": "%b %d{0}%Y",
    r"[a-z]{4,9} \d\d?(,? )\d{4}": "%B %d{0}%Y",
    r"(?:19|20)\d{6}": "%Y%m%d",
    "": "",
}
_CLOCKS = {
    r"\d\d?:\d\d:\d\d(?:[.,]\d+)?( ?)[ap]m": "%I:%M:%S%.f{0}%p",
    r"\d\d?:\d\d( ?)[ap]m": "%I:%M{0}%p",
    r"\d\d?([-:.])\d\d[-:.]\d\d(?:[.,]\d+)?": "%H{0}%M{0}%S%.f",
    r"\d\d?:\d\d:\d\d:\d{3}": "%H:%M:%S:%3f",
    r"\d\d?:\d\d": "%H:%M",
    r"\d{6}(?:[.,]\d+)?": "%H%M%S%.f",
    r"\d{9}": "%H%M%S%3f",
    r"\d{4}": "%H%M",
    "": "",
}
_ZONES = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
    "est": -5,
    "edt": -4,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
"""Each time zone's hours ahead of UTC."""
_ZONE = rf"(?: ?(?P<name>{'|'.join(_ZONES)}))?(?: ?(?P<hours>[-+]\d\d?):?(?P<minutes>\d\d)?)?"
_MOST_SPELLINGS = 40
_EARLIEST = -3e9
_LATEST = 8e9
"""Stamps lie from 1875 to 2223, in epoch seconds. A pattern that fits by chance gives another year."""


@dataclass(frozen=True)
class Spelling:
    """How a stamp is written."""

    pattern: str  # as for strptime
    has_date: bool = True
    zone: str = ""  # the text that ends it
    offset: float = 0.0  # of that zone, in seconds

    @property
    def kind(self) -> str:
        """The stamp's kind: time of day, zoned or local. Stamps of different kinds cannot be compared."""
        if not self.has_date:
            return "time of day"
        directives = re.findall(r"%[:#]*(.)", self.pattern)
        return "zoned" if self.zone or "z" in directives else "local"


@dataclass(frozen=True)
class Stamps:
    """Epoch seconds, or seconds from midnight. They are NaN where a cell is not understood."""

    seconds: Floats  # with the day first, where a date leaves that open
    swapped: Floats | None  # with the month first, if a date does
    kinds: dict[str, pl.Series]  # the places of the cells of each kind


def spelling_of(cell: str) -> Spelling | None:
    """Find how a cell spells a date or a time of day, or return None if it is neither."""
    for date, date_pattern in _DATES.items():
        day = re.match(date, cell, re.IGNORECASE)
        if not day:
            continue
        rest = cell[day.end() :]
        between = re.match(r"(?:[Tt_-]|,? +)?" if date else "", rest)
        assert between
        clock_text = rest[between.end() :]
        for clock, clock_pattern in _CLOCKS.items():
            time = re.fullmatch(f"{clock}(?P<zone>{_ZONE})", clock_text, re.IGNORECASE)
            if time and (date or ":" in clock) and (clock or not rest):
                pattern = date_pattern.format(*day.groups())
                pattern += between[0]
                pattern += clock_pattern.format(*time.groups())
                return Spelling(pattern, bool(date), time["zone"], _zone_offset(time))
    return None


def _zone_offset(time: re.Match[str]) -> float:
    """The seconds by which the zone in a match of `_ZONE` is ahead of UTC."""
    if not time["hours"]:
        name = time["name"] or ""
        return 3600.0 * _ZONES.get(name.lower(), 0)
    minutes = int(time["minutes"] or 0)
    if "-" in time["hours"]:
        minutes = -minutes
    return 3600.0 * int(time["hours"]) + 60 * minutes


def _parse(cells: pl.Series, spelling: Spelling, pattern: str) -> Floats:
    if spelling.zone:
        has_zone = cells.str.ends_with(spelling.zone)
        bare = cells.str.strip_suffix(spelling.zone)
        cells = pl.select(pl.when(has_zone).then(bare)).to_series()
    if "%.f" in pattern and cells.str.contains(",", literal=True).any():
        cells = cells.str.replace(r"(\d\d),(\d)", "${1}.${2}")
    if not spelling.has_date:
        cells = "1970-01-01 " + cells
        pattern = "%Y-%m-%d " + pattern
    try:
        moments = cells.str.to_datetime(pattern, time_unit="us", strict=False)
    except pl.exceptions.PolarsError:
        return np.full(len(cells), np.nan)
    seconds = epoch_seconds(moments) - spelling.offset
    is_plausible = (seconds > _EARLIEST) & (seconds < _LATEST)
    return np.where(is_plausible, seconds, np.nan)


def epoch_seconds(moments: pl.Series) -> Floats:
    """Turn a column of Polars' datetimes into seconds since 1970."""
    seconds: Floats = moments.dt.epoch("us").to_numpy() / 1e6
    return seconds


def read_stamps(cells: pl.Series, given: Spelling | None = None) -> Stamps:
    """Reads all cells that are spelt like the first, then all like the first of the rest, and so on."""
    seconds = np.full(len(cells), np.nan)
    swapped = np.full(len(cells), np.nan)
    kinds: dict[str, pl.Series] = {}
    left = np.arange(len(cells))
    is_open = False
    for _ in range(_MOST_SPELLINGS):
        if not len(left):
            break
        first_left = int(left[0])
        spelling = given or spelling_of(cells[first_left] or "")
        if not spelling:
            break
        chosen = cells if len(left) == len(cells) else cells.gather(left)
        pattern = spelling.pattern
        day_first = _parse(chosen, spelling, pattern)
        month_first = day_first
        if not given and re.match("%d.%m", pattern):
            swapped_pattern = f"%m{pattern[2]}%d{pattern[5:]}"
            month_first = _parse(chosen, spelling, swapped_pattern)
            is_open = True
        seconds[left] = day_first
        swapped[left] = month_first
        is_read = ~(np.isnan(day_first) & np.isnan(month_first))
        if not is_read[0]:
            break
        places = pl.Series(left[is_read])
        if spelling.kind in kinds:
            places = pl.concat([kinds[spelling.kind], places])
        kinds[spelling.kind] = places
        left = left[~is_read]
    return Stamps(seconds, swapped if is_open else None, kinds)
