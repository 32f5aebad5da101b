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
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONE = rf"(?: ?(?P<name>{'|'.join(_ZONES)}))?(?: ?(?P<hours>[-+]\d\d?):?(?P<minutes>\d\d)?)?"
_MOST_SPELLINGS = 40
_YEARS = (-3e9, 8e9)
"""From 1875 to 2223, in epoch seconds. A pattern that fits by chance gives a year outside these."""


@dataclass(frozen=True)
class Spelling:
    """How a stamp is written."""

    pattern: str  # as for strptime
    has_date: bool = True
    zone: str = ""  # the text that ends it
    offset: float = 0.0  # of that zone, in seconds

    @property
    def kind(self) -> str:
        """Stamps of different kinds cannot be compared."""
        is_zoned = self.zone or "z" in re.findall(r"%[:#]*(.)", self.pattern)
        return "time of day" if not self.has_date else "zoned" if is_zoned else "local"


@dataclass(frozen=True)
class Stamps:
    """Epoch seconds, or seconds from midnight. They are NaN where a cell is not understood."""

    seconds: Floats  # with the day first, where a date leaves that open
    swapped: Floats | None  # with the month first, if a date does
    kinds: dict[str, pl.Series]  # the places of the cells of each kind


def spelling_of(cell: str) -> Spelling | None:
    """None if the cell is no date or time of day."""
    for date, date_pattern in _DATES.items():
        if not (day := re.match(date, cell, re.IGNORECASE)):
            continue
        rest = cell[day.end() :]
        between = re.match(r"(?:[Tt_-]|,? +)?" if date else "", rest)
        assert between
        for clock, clock_pattern in _CLOCKS.items():
            time = re.fullmatch(f"{clock}(?P<zone>{_ZONE})", rest[between.end() :], re.IGNORECASE)
            if time and (date or ":" in clock) and (clock or not rest):
                pattern = (
                    date_pattern.format(*day.groups()) + between[0] + clock_pattern.format(*time.groups())
                )
                minutes = int(time["minutes"] or 0) * (-1 if "-" in (time["hours"] or "") else 1)
                hours = int(time["hours"] or _ZONES.get((time["name"] or "").lower(), 0))
                return Spelling(pattern, bool(date), time["zone"], 3600.0 * hours + 60 * minutes)
    return None


def _parse(cells: pl.Series, spelling: Spelling, pattern: str) -> Floats:
    if spelling.zone:
        cells = pl.select(
            pl.when(cells.str.ends_with(spelling.zone)).then(cells.str.strip_suffix(spelling.zone))
        ).to_series()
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
    return np.where((seconds > _YEARS[0]) & (seconds < _YEARS[1]), seconds, np.nan)


def epoch_seconds(moments: pl.Series) -> Floats:
    """Of a column of Polars' datetimes."""
    seconds: Floats = moments.dt.epoch("us").to_numpy() / 1e6
    return seconds


def read_stamps(cells: pl.Series, given: Spelling | None = None) -> Stamps:
    """Reads all cells that are spelt like the first, then all like the first of the rest, and so on."""
    seconds, swapped = np.full((2, len(cells)), np.nan)
    kinds: dict[str, pl.Series] = {}
    left = np.arange(len(cells))
    is_open = False
    for _ in range(_MOST_SPELLINGS):
        spelling = (given or spelling_of(cells[int(left[0])] or "")) if len(left) else None
        if not spelling:
            break
        chosen = cells if len(left) == len(cells) else cells.gather(left)
        first = second = _parse(chosen, spelling, spelling.pattern)
        if not given and re.match("%d.%m", spelling.pattern):
            second = _parse(chosen, spelling, f"%m{spelling.pattern[2]}%d{spelling.pattern[5:]}")
            is_open = True
        seconds[left] = first
        swapped[left] = second
        is_read = ~(np.isnan(first) & np.isnan(second))
        if not is_read[0]:
            break
        places = pl.Series(left[is_read])
        kinds[spelling.kind] = pl.concat([kinds[spelling.kind], places]) if spelling.kind in kinds else places
        left = left[~is_read]
    return Stamps(seconds, swapped if is_open else None, kinds)
