"""One table's column of times, and perhaps of dates beside it."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from aoi_scheduler.arrays import Floats
from testbed.formats.cells import NumberReader
from testbed.formats.headings import SECONDS
from testbed.formats.numbers import to_number
from testbed.formats.stamps import Spelling, epoch_seconds, read_stamps, spelling_of
from testbed.formats.table import Table

DAY = 86_400.0
_SERIAL_EPOCH = 25_569
"""1970-01-01 as a spreadsheet counts days."""
_COMPACT = "yyyymmddhhmmss"
_EXCEL_NO_DATE = r"^1899-12-3[01][ T]"
_UNIT_NAMES = {1.0: "seconds", 1e-3: "ms", 1e-6: "µs", 1e-9: "ns", 60.0: "minutes", 3600.0: "hours"}
_HOW = "write seconds or ISO as in 2025-03-01T14:30:05, or give its pattern as in --read time=%d.%m.%Y_%H:%M"


@dataclass(frozen=True)
class TimeColumn:
    """What is known of it beforehand."""

    unit: str = ""  # from its heading, or "frames"
    form: str = ""  # from the user, who overrules all else: a unit, a pattern, hhmmss or frames
    fps: float | None = None
    has_timezone: bool = False  # whether the user has said where local times belong


class TimeReader:
    """Call `read` on each batch, and then `finish` on all that it gave."""

    def __init__(self, table: Table, column: TimeColumn, numbers: NumberReader) -> None:
        self._table = table
        self._column = column
        self._numbers = numbers
        self._unit = column.form if column.form in (*SECONDS, "frames", "hhmmss") else column.unit
        self._spelling: Spelling | None = None
        self._has_dates = False
        self.kind = ""  # number, time of day, local or zoned
        self.description = ""
        self.warnings: list[str] = []

    def read(self, batch: pl.DataFrame) -> dict[str, Floats]:
        """From its column `time`, and any `date` and `nanoseconds`.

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
        self._check(batch, "time", found)
        return found | self._read_dates(batch) if self._has_dates else found

    def _begin(self, batch: pl.DataFrame) -> None:
        """The first batch decides what kind of times they are."""
        cells = batch["time"]
        form = self._column.form
        first = str(cells[0])
        if isinstance(cells.dtype, pl.Datetime):
            self.kind = "zoned" if cells.dtype.time_zone else "local"
            return
        if "%" in form:
            self._spelling = Spelling(form, has_date=bool(re.search("%[YyFDs]", form)))
        elif to_number(first) is not None and self._unit not in (*SECONDS, "frames", "hhmmss"):
            self._spelling = self._compact(batch)
        # With fractions of a second, a compact stamp has more digits than a float.
        is_long_stamp = re.fullmatch(r"(19|20)\d{12}(\d{3}|\.\d+)", first) and self._unit not in SECONDS
        is_stamp = is_long_stamp or to_number(first) is None or ":" in first
        spelling = self._spelling or (spelling_of(re.sub(_EXCEL_NO_DATE, "", first)) if is_stamp else None)
        self.kind = spelling.kind if spelling else "number"
        if "date" in batch.columns and self.kind in ("number", "time of day"):
            date = str(batch["date"][0])
            self._has_dates = self.kind != "number" or bool(spelling_of(date) or to_number(date))

    def _compact(self, batch: pl.DataFrame) -> Spelling | None:
        """Twelve digits may be a stamp without its seconds or its century, and eight a date."""
        cells = batch["time"].cast(pl.String)
        patterns = {12: ["%Y%m%d%H%M", "%y%m%d%H%M%S"], 8: ["%Y%m%d"]}.get(len(cells[0] or ""), [])
        for pattern in patterns:
            seconds = read_stamps(cells, Spelling(pattern)).seconds
            if (seconds > 6e8).all() and (seconds < 2.5e9).all():
                self._guess(f"times such as {cells[0]} are read as {pattern}")
                return Spelling(pattern)
        return None

    def _read_numbers(self, batch: pl.DataFrame) -> Floats:
        cells = batch["time"]
        if cells.dtype == pl.String and not re.fullmatch(
            r"[^:/a-zA-Z]*\d\s*([eE].*|[a-z]{1,3})?", cells[0] or "0"
        ):
            raise self._table.error(
                batch["line"][0], f"the time '{(cells[0] or '')[:40]}' is unclear; {_HOW}"
            )
        found = self._numbers.read(batch, [name for name in ("time", "nanoseconds") if name in batch.columns])
        values: Floats = found["time"].to_numpy()
        return values + 1e-9 * found["nanoseconds"].to_numpy() if "nanoseconds" in found.columns else values

    def _read_stamps(self, batch: pl.DataFrame) -> dict[str, Floats]:
        cells = batch["time"].cast(pl.String)
        if self.kind == "time of day" and self._table.form.startswith("Excel"):
            cells = cells.str.replace(_EXCEL_NO_DATE, "")
        stamps = read_stamps(cells, self._spelling)
        found = {"time": stamps.seconds} | ({} if stamps.swapped is None else {"swapped": stamps.swapped})
        for kind, places in stamps.kinds.items():
            if kind == self.kind:
                continue
            if "time of day" in (kind, self.kind) or not self._column.has_timezone:
                problem = f"the time '{cells[places[0]][:40]}' is written unlike those above"
                remedy = "use one form and time zone, or give --read timezone=NAME"
                raise self._table.error(batch["line"][places[0]], f"{problem}; {remedy}")
            found["zoned"] = np.full(len(cells), float(self.kind == "zoned"))
            found["zoned"][places.to_numpy()] = kind == "zoned"
        return found

    def _read_dates(self, batch: pl.DataFrame) -> dict[str, Floats]:
        cells = batch["date"].cast(pl.String).str.replace(r"[ T]00:00(:00(\.0*)?)?$", "")
        serial = cells.cast(pl.Float64, strict=False).to_numpy()
        if (np.abs(serial) < 1e5).all():
            found = {"day": (np.floor(serial) - _SERIAL_EPOCH) * DAY}
        else:
            stamps = read_stamps(cells)
            found = {"day": stamps.seconds} | ({} if stamps.swapped is None else {"swapped": stamps.swapped})
            found = {name: np.floor(values / DAY) * DAY for name, values in found.items()}
        self._check(batch, "date", found)
        return found

    def _check(self, batch: pl.DataFrame, name: str, found: dict[str, Floats]) -> None:
        is_unread = np.isnan(found["day" if name == "date" else name])
        if "swapped" in found:
            is_unread &= np.isnan(found["swapped"])
        if is_unread.any():
            first = int(is_unread.argmax())
            cell = batch[name][first]
            problem = f"the {name} '{str(cell)[:40]}' is unclear" if cell else f"this row has no {name}"
            remedy = _HOW if name == "time" else "write it as 2025-03-01, or give --columns date=none"
            raise self._table.error(batch["line"][first], f"{problem}; {remedy if cell else 'fill it in'}")

    def finish(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Makes `time` seconds, with any `day` added to it."""
        self.description = {"local": "dates and times", "zoned": "dates and times with a time zone"}.get(
            self.kind, "times of day"
        )
        if self.kind == "number":
            rows = self._in_seconds(rows)
        if not self._has_dates:
            return rows
        if self.kind == "number" and not _restarts_daily(rows):
            return rows.drop("day", "swapped", strict=False)
        self.kind = "local"
        self.description = f"dates, and {self.description}"
        if "swapped" in rows.columns:
            rows = rows.with_columns(swapped=pl.col("swapped").fill_null(pl.col("day")) + pl.col("time"))
        return rows.with_columns(time=pl.col("day") + pl.col("time")).drop("day")

    def _in_seconds(self, rows: pl.DataFrame) -> pl.DataFrame:
        unit = (
            self._unit if self._unit in (*SECONDS, "frames", "hhmmss") else self._guessed_unit(rows["time"])
        )
        factor = SECONDS.get(unit, 1.0)
        self.description = _UNIT_NAMES.get(factor, unit) + ("" if unit == self._unit else ", assumed")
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
            return rows.with_columns(time=values // 1e4 * 3600 + values // 100 % 100 * 60 + values % 100)
        if unit == _COMPACT:
            return self._from_compact(rows)
        if unit == "days":  # Spreadsheets keep them to a millisecond.
            shift = 0 if self._has_dates else _SERIAL_EPOCH
            return rows.with_columns(time=np.round((rows["time"].to_numpy() - shift) * DAY, 3))
        return rows if factor == 1 else rows.with_columns(pl.col("time") * factor)

    def _from_compact(self, rows: pl.DataFrame) -> pl.DataFrame:
        self.kind = "local"
        self.description = f"dates and times as {_COMPACT}"
        self._has_dates = False
        digits = rows["time"].cast(pl.Int64, strict=False)
        seconds = read_stamps(digits.cast(pl.String), Spelling("%Y%m%d%H%M%S")).seconds
        self._check(rows, "time", {"time": seconds})
        fractions = (rows["time"] - digits).to_numpy()
        return rows.with_columns(time=seconds + fractions).drop("day", "swapped", strict=False)

    def _guessed_unit(self, times: pl.Series) -> str:
        """Epoch times are known by their size, and days and hhmmss by their steps."""
        size = float(np.median(np.abs(times.gather_every(len(times) // 10_000 + 1).to_numpy())))
        if 1.97e13 < size < 2.1e13:
            return _COMPACT
        if size > 1e11:
            unit = "ns" if size > 1e17 else "us" if size > 1e14 else "ms"
            if not 8e8 < size * SECONDS[unit] < 4e9:
                self._guess(
                    f"times such as {times[0]:.0f} are read as {unit}, but are no usual epoch times", "ns"
                )
            return unit
        if self._unit not in ("", "utc", "gmt"):
            self._guess(f"the unit '{self._unit}' is unknown, so times are read as seconds", "ms")
        distinct = np.unique(times.head(200_000).to_numpy())
        step = float(np.median(np.diff(distinct))) if len(distinct) > 1 else 1.0
        is_serial = distinct[0] > _SERIAL_EPOCH and distinct[-1] < 3 * _SERIAL_EPOCH
        if step < 9e-4 and (is_serial or (self._has_dates and distinct[-1] < 1)):
            self._guess(f"times such as {times[0]} are read as a spreadsheet's days")
            return "days"
        if _looks_like_clock(distinct, step) and _looks_like_clock(times.unique().sort().to_numpy(), step):
            self._guess(f"times such as {times[0]:g} are read as hhmmss, since none has 60 to 99 seconds")
            return "hhmmss"
        return "s"

    def _guess(self, what: str, other: str = "s") -> None:
        self.warnings.append(f"{self._table.label}: {what}; to overrule that, give e.g. --read time={other}")


def _looks_like_clock(distinct: Floats, step: float) -> bool:
    """Whether sorted numbers are all valid as hhmmss, and go on from second 59 to the next minute."""
    is_valid = (distinct >= 0) & (distinct < 24e4) & (distinct % 100 < 60) & (distinct // 100 % 100 < 60)
    if not is_valid.all() or len(distinct) < 12 or distinct[-1] < 1e4 or step > 30:
        return False
    seconds = distinct // 1e4 * 3600 + distinct // 100 % 100 * 60 + distinct % 100
    steps = np.diff(seconds) % DAY
    is_new_minute = np.diff(distinct // 100) > 0
    passes_midnight = (seconds[0] + DAY - seconds[-1]) <= 2 * step
    return bool(passes_midnight or (steps[is_new_minute] <= 2 * step).any())


def _restarts_daily(rows: pl.DataFrame) -> bool:
    """Whether numeric times count from each date's midnight, and do not run on."""
    time = pl.col("time")
    day = pl.col("day").fill_nan(pl.col("swapped") if "swapped" in rows.columns else 0)
    days = rows.group_by(day).agg(first=time.min(), last=time.max()).sort("day")
    is_within_day = (days["last"] <= DAY).all()
    return len(days) > 1 and is_within_day and bool((days["first"] < days["last"].shift()).any())
