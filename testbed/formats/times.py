"""One table's column of times, and perhaps of dates beside it."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from aoi_scheduler.arrays import Floats
from testbed.formats.cells import NumberReader
from testbed.formats.headings import SECONDS
from testbed.formats.numbers import to_number
from testbed.formats.stamps import Spelling, Stamps, epoch_seconds, read_stamps, spelling_of
from testbed.formats.table import Table

DAY = 86_400.0
_SERIAL_EPOCH = 25_569
"""1970-01-01 as a spreadsheet counts days."""
_COMPACT = "yyyymmddhhmmss"
_EXCEL_NO_DATE = r"^1899-12-3[01][ T]"
_UNIT_NAMES = {1.0: "seconds", 1e-3: "ms", 1e-6: "µs", 1e-9: "ns", 60.0: "minutes", 3600.0: "hours"}
_NUMBER_UNITS = (*SECONDS, "frames", "hhmmss")
_KIND_NAMES = {"local": "dates and times", "zoned": "dates and times with a time zone"}
_COMPACT_PATTERNS = {12: ["%Y%m%d%H%M", "%y%m%d%H%M%S"], 8: ["%Y%m%d"]}
"""What a number may be as a stamp, by its count of digits."""
_HOW = "write seconds or ISO as in 2025-03-01T14:30:05, or give its pattern as in --read time=%d.%m.%Y_%H:%M"


@dataclass(frozen=True)
class TimeColumn:
    """What is known of a column of times before it is read."""

    unit: str = ""  # from its heading, or "frames"
    form: str = ""  # from the user, who overrules all else: a unit, a pattern, hhmmss or frames
    fps: float | None = None
    has_timezone: bool = False  # whether the user has said where local times belong


class TimeReader:
    """Reads a table's times. Call `read` on each batch, and then `finish` on all that it gave."""

    def __init__(self, table: Table, column: TimeColumn, numbers: NumberReader) -> None:
        self._table = table
        self._column = column
        self._numbers = numbers
        self._unit = column.form if column.form in _NUMBER_UNITS else column.unit
        self._spelling: Spelling | None = None
        self._has_dates = False
        self.kind = ""  # number, time of day, local or zoned
        self.description = ""
        self.warnings: list[str] = []

    def read(self, batch: pl.DataFrame) -> dict[str, Floats]:
        """Read a batch's column `time`, and any `date` and `nanoseconds`.

        Gives `time`; `swapped` where the month may come first; and the `day` of a separate date.
        """
        cells = batch["time"]
        if not self.kind:
            self._begin(batch)
        if cells.dtype == pl.Datetime:
            found = {"time": epoch_seconds(cells)}
        elif self.kind == "number":
            found = {"time": self._read_numbers(batch)}
        else:
            found = self._read_stamps(batch)
        self._validate(batch, "time", found)
        if self._has_dates:
            found |= self._read_dates(batch)
        return found

    def _begin(self, batch: pl.DataFrame) -> None:
        """Decide from the first batch what kind of times the column holds."""
        cells = batch["time"]
        form = self._column.form
        first = str(cells[0])
        if isinstance(cells.dtype, pl.Datetime):
            self.kind = "zoned" if cells.dtype.time_zone else "local"
            return
        if "%" in form:
            self._spelling = Spelling(form, has_date=bool(re.search("%[YyFDs]", form)))
        elif to_number(first) is not None and self._unit not in _NUMBER_UNITS:
            self._spelling = self._compact(batch)
        # With fractions of a second, a compact stamp has more digits than a float.
        is_long_stamp = re.fullmatch(r"(19|20)\d{12}(\d{3}|\.\d+)", first) and self._unit not in SECONDS
        is_stamp = is_long_stamp or to_number(first) is None or ":" in first
        spelling = self._spelling
        if not spelling and is_stamp:
            spelling = spelling_of(re.sub(_EXCEL_NO_DATE, "", first))
        self.kind = spelling.kind if spelling else "number"
        if "date" in batch.columns and self.kind in ("number", "time of day"):
            date = str(batch["date"][0])
            is_date = bool(spelling_of(date) or to_number(date))
            self._has_dates = self.kind != "number" or is_date

    def _compact(self, batch: pl.DataFrame) -> Spelling | None:
        """Recognise twelve digits as a stamp without its seconds or its century, and eight as a date."""
        cells = batch["time"].cast(pl.String)
        digits = len(cells[0] or "")
        for pattern in _COMPACT_PATTERNS.get(digits, []):
            seconds = read_stamps(cells, Spelling(pattern)).seconds
            if (seconds > 6e8).all() and (seconds < 2.5e9).all():
                self._guess(f"times such as {cells[0]} are read as {pattern}")
                return Spelling(pattern)
        return None

    def _read_numbers(self, batch: pl.DataFrame) -> Floats:
        cells = batch["time"]
        if cells.dtype == pl.String:
            first = cells[0] or "0"
            if not re.fullmatch(r"[^:/a-zA-Z]*\d\s*([eE].*|[a-z]{1,3})?", first):
                problem = f"the time '{first[:40]}' is unclear"
                raise self._table.error(batch["line"][0], f"{problem}; {_HOW}")
        names = [name for name in ("time", "nanoseconds") if name in batch.columns]
        found = self._numbers.read(batch, names)
        values: Floats = found["time"].to_numpy()
        if "nanoseconds" in names:
            values = values + 1e-9 * found["nanoseconds"].to_numpy()
        return values

    def _read_stamps(self, batch: pl.DataFrame) -> dict[str, Floats]:
        cells = batch["time"].cast(pl.String)
        if self.kind == "time of day" and self._table.form.startswith("Excel"):
            cells = cells.str.replace(_EXCEL_NO_DATE, "")
        stamps = read_stamps(cells, self._spelling)
        found = _as_columns(stamps, "time")
        for kind, places in stamps.kinds.items():
            if kind == self.kind:
                continue
            if "time of day" in (kind, self.kind) or not self._column.has_timezone:
                row = places[0]
                problem = f"the time '{cells[row][:40]}' is written unlike those above"
                remedy = "use one form and time zone, or give --read timezone=NAME"
                raise self._table.error(batch["line"][row], f"{problem}; {remedy}")
            zoned = np.full(len(cells), self.kind == "zoned", dtype=float)
            zoned[places.to_numpy()] = kind == "zoned"
            found["zoned"] = zoned
        return found

    def _read_dates(self, batch: pl.DataFrame) -> dict[str, Floats]:
        cells = batch["date"].cast(pl.String)
        cells = cells.str.replace(r"[ T]00:00(:00(\.0*)?)?$", "")
        serial = cells.cast(pl.Float64, strict=False).to_numpy()
        if (np.abs(serial) < 1e5).all():
            found = {"day": (np.floor(serial) - _SERIAL_EPOCH) * DAY}
        else:
            found = _as_columns(read_stamps(cells), "day")
            for name, seconds in found.items():
                found[name] = np.floor(seconds / DAY) * DAY
        self._validate(batch, "date", found)
        return found

    def _validate(self, batch: pl.DataFrame, name: str, found: dict[str, Floats]) -> None:
        """Refuse the first row whose time or date was not understood."""
        is_unread = np.isnan(found["day" if name == "date" else name])
        if "swapped" in found:
            is_unread &= np.isnan(found["swapped"])
        if not is_unread.any():
            return
        first = int(is_unread.argmax())
        line = batch["line"][first]
        cell = batch[name][first]
        if not cell:
            raise self._table.error(line, f"this row has no {name}; fill it in")
        problem = f"the {name} '{str(cell)[:40]}' is unclear"
        remedy = _HOW if name == "time" else "write it as 2025-03-01, or give --columns date=none"
        raise self._table.error(line, f"{problem}; {remedy}")

    def finish(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Turn the column `time` into seconds, with any `day` added to it."""
        self.description = _KIND_NAMES.get(self.kind, "times of day")
        if self.kind == "number":
            rows = self._in_seconds(rows)
        if not self._has_dates:
            return rows
        if self.kind == "number" and not _restarts_daily(rows):
            return rows.drop("day", "swapped", strict=False)
        self.kind = "local"
        self.description = f"dates, and {self.description}"
        day = pl.col("day")
        time = pl.col("time")
        if "swapped" in rows.columns:
            swapped_day = pl.col("swapped").fill_null(day)
            rows = rows.with_columns(swapped=swapped_day + time)
        return rows.with_columns(time=day + time).drop("day")

    def _in_seconds(self, rows: pl.DataFrame) -> pl.DataFrame:
        unit = self._unit
        if unit not in _NUMBER_UNITS:
            unit = self._guessed_unit(rows["time"])
        factor = SECONDS.get(unit, 1.0)
        self.description = _UNIT_NAMES.get(factor, unit)
        if unit != self._unit:
            self.description += ", assumed"
        if unit == "frames":
            if not self._column.fps:
                remedy = "give the frame rate with --fps (or replay.fps), or else --read time=s"
                raise self._table.error(rows["line"][0], f"times are frame numbers; {remedy}")
            factor = 1 / self._column.fps
            self.description = f"frames at {self._column.fps:g} a second"
        elif self._column.fps and not self._column.form:
            self._guess(f"times are read as {self.description}, so the frame rate is unused", "frames")
        if unit == "hhmmss":
            self.kind = "time of day"
            self.description = "times of day as hhmmss"
            values = rows["time"].to_numpy()
            return rows.with_columns(time=_clock_seconds(values))
        if unit == _COMPACT:
            return self._from_compact(rows)
        if unit == "days":  # Spreadsheets keep them to a millisecond.
            shift = 0 if self._has_dates else _SERIAL_EPOCH
            days = rows["time"].to_numpy() - shift
            return rows.with_columns(time=np.round(days * DAY, 3))
        return rows if factor == 1 else rows.with_columns(pl.col("time") * factor)

    def _from_compact(self, rows: pl.DataFrame) -> pl.DataFrame:
        self.kind = "local"
        self.description = f"dates and times as {_COMPACT}"
        self._has_dates = False
        digits = rows["time"].cast(pl.Int64, strict=False)
        seconds = read_stamps(digits.cast(pl.String), Spelling("%Y%m%d%H%M%S")).seconds
        self._validate(rows, "time", {"time": seconds})
        fractions = (rows["time"] - digits).to_numpy()
        return rows.with_columns(time=seconds + fractions).drop("day", "swapped", strict=False)

    def _guessed_unit(self, times: pl.Series) -> str:
        """Guess the unit: epoch times are known by their size, and days and hhmmss by their steps."""
        sample = times.gather_every(len(times) // 10_000 + 1).to_numpy()
        size = float(np.median(np.abs(sample)))
        if 1.97e13 < size < 2.1e13:
            return _COMPACT
        if size > 1e11:
            unit = _epoch_unit(size)
            if not 8e8 < size * SECONDS[unit] < 4e9:
                guess = f"times such as {times[0]:.0f} are read as {unit}, but are no usual epoch times"
                self._guess(guess, "ns")
            return unit
        if self._unit not in ("", "utc", "gmt"):
            self._guess(f"the unit '{self._unit}' is unknown, so times are read as seconds", "ms")
        distinct = np.unique(times.head(200_000).to_numpy())
        steps = np.diff(distinct)
        step = float(np.median(steps)) if len(steps) else 1.0
        earliest = distinct[0]
        latest = distinct[-1]
        is_serial = earliest > _SERIAL_EPOCH and latest < 3 * _SERIAL_EPOCH
        is_share_of_day = self._has_dates and latest < 1
        if step < 9e-4 and (is_serial or is_share_of_day):
            self._guess(f"times such as {times[0]} are read as a spreadsheet's days")
            return "days"
        if _looks_like_clock(distinct, step):  # The first rows do, so all are worth sorting.
            all_distinct = times.unique().sort().to_numpy()
            if _looks_like_clock(all_distinct, step):
                self._guess(f"times such as {times[0]:g} are read as hhmmss, since none has 60 to 99 seconds")
                return "hhmmss"
        return "s"

    def _guess(self, what: str, other: str = "s") -> None:
        remedy = f"to overrule that, give e.g. --read time={other}"
        self.warnings.append(f"{self._table.label}: {what}; {remedy}")


def _as_columns(stamps: Stamps, name: str) -> dict[str, Floats]:
    """The stamps' seconds under this name, and `swapped` if the month may come first."""
    columns = {name: stamps.seconds}
    if stamps.swapped is not None:
        columns["swapped"] = stamps.swapped
    return columns


def _epoch_unit(size: float) -> str:
    """Guess the unit of an epoch time that is too large to be in seconds."""
    if size > 1e17:
        return "ns"
    if size > 1e14:
        return "us"
    return "ms"


def _clock_seconds(hhmmss: Floats) -> Floats:
    """Turn numbers that are written as hhmmss into seconds from midnight."""
    hours = hhmmss // 1e4
    minutes = hhmmss // 100 % 100
    seconds = hhmmss % 100
    return hours * 3600 + minutes * 60 + seconds


def _looks_like_clock(distinct: Floats, step: float) -> bool:
    """Whether sorted numbers are all valid as hhmmss, and go on from second 59 to the next minute."""
    is_valid = (distinct >= 0) & (distinct < 24e4)
    is_valid &= distinct % 100 < 60
    is_valid &= distinct // 100 % 100 < 60
    if not is_valid.all() or len(distinct) < 12:
        return False
    if distinct[-1] < 1e4 or step > 30:
        return False
    seconds = _clock_seconds(distinct)
    steps = np.diff(seconds) % DAY
    is_new_minute = np.diff(distinct // 100) > 0
    midnight_step = seconds[0] + DAY - seconds[-1]
    passes_minute = (steps[is_new_minute] <= 2 * step).any()
    return bool(midnight_step <= 2 * step or passes_minute)


def _restarts_daily(rows: pl.DataFrame) -> bool:
    """Whether numeric times count from each date's midnight, and do not run on."""
    time = pl.col("time")
    fallback = pl.col("swapped") if "swapped" in rows.columns else 0
    day = pl.col("day").fill_nan(fallback)
    days = rows.group_by(day).agg(first=time.min(), last=time.max())
    days = days.sort("day")
    is_within_day = (days["last"] <= DAY).all()
    restarts = days["first"] < days["last"].shift()
    return len(days) > 1 and is_within_day and bool(restarts.any())
