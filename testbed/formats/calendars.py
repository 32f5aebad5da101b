"""What only a whole log can decide about its times: day or month first, midnight, and the local clock."""

from typing import NamedTuple

import numpy as np
import polars as pl

from aoi_scheduler.arrays import Flags, Floats, Ints
from testbed.formats.stamps import epoch_seconds
from testbed.formats.times import DAY

_HOUR = 3600.0


class Undecided(ValueError):
    """The times cannot be settled because of the row with this index."""

    def __init__(self, message: str, row: int) -> None:
        super().__init__(message)
        self.row = row


class DateOrder(NamedTuple):
    """The times of a log, once it is decided whether the day or the month comes first."""

    times: Floats
    description: str
    warning: str = ""  # if the order is a guess which matters


def choose_date_order(day_first: Floats, month_first: Floats, given: str) -> DateOrder:
    """Choose between two readings of the same dates. Each is NaN where a date is impossible in its order."""
    readings = {"day-first": day_first, "month-first": month_first}
    impossible = {name: np.isnan(times) for name, times in readings.items()}
    valid = [name for name in readings if not impossible[name].any()]
    if given in readings and given not in valid:
        problem = f"this date is impossible with {given}; correct it, or --read time"
        raise Undecided(problem, int(impossible[given].argmax()))
    if not valid:
        row = max(int(flags.argmax()) for flags in impossible.values())
        raise Undecided("some dates have the day first and others the month; write them all alike", row)
    if given in readings or len(valid) == 1:
        chosen = given if given in readings else valid[0]
        return DateOrder(readings[chosen], chosen.replace("-", " "))
    elapsed_day_first = day_first - day_first[0]
    elapsed_month_first = month_first - month_first[0]
    differs = np.abs(elapsed_day_first - elapsed_month_first) > 1
    if not differs.any():
        return DateOrder(day_first, "day first, which changes nothing here")
    remedy = "give --read time=day-first or --read time=month-first, or write ISO dates"
    for name, times in readings.items():
        pauses = np.diff(np.unique(times))
        if pauses.max() <= _HOUR:
            order = name.replace("-", " ")
            warning = f"dates are read {order}, since the log then has no break; if not, {remedy}"
            return DateOrder(times, order, warning)
    raise Undecided(f"the dates may have the day or the month first; {remedy}", int(differs.argmax()))


def past_midnight(times: Floats, ids: Ints) -> Floats | None:
    """Add a day to times of day after each midnight, or return None if they pass none."""
    steps = np.diff(times)
    steps_back = np.count_nonzero(steps < 0)
    steps_on = np.count_nonzero(steps > 0)
    if steps_back > 2 * steps_on + 2:  # The newest row comes first.
        backwards = past_midnight(times[::-1], ids[::-1])
        return None if backwards is None else backwards[::-1]
    if not (steps < -DAY / 2).any():
        return None
    running: Floats = np.unwrap(times, period=DAY)
    days = np.round((running - times) / DAY)
    order = np.argsort(ids, kind="stable")
    is_same_id = np.diff(ids[order]) == 0
    is_in_order = np.diff(running).min() > -60
    day_steps = np.diff(days[order])
    if is_in_order and day_steps[is_same_id].any():
        return np.add(times, DAY * days, dtype=np.float64)
    # The rows are not in order of time, so the log is taken to start after its longest pause.
    distinct = np.unique(times)
    pauses = np.diff(distinct, append=distinct[0] + DAY)
    if pauses.max() < max(2 * pauses[-1], _HOUR):
        return None
    last_time = distinct[pauses.argmax()]
    return np.where(times <= last_time, times + DAY, times)


def from_local(times: Floats, ids: Ints, is_local: Flags, timezone: str) -> Floats:
    """Turn local times into epoch seconds. The clock's repeated hour is told apart by the rows' order."""
    microseconds = np.round(times * 1e6).astype(np.int64)
    moments = pl.Series(microseconds).cast(pl.Datetime("us"))
    try:
        earliest = moments.dt.replace_time_zone(timezone, ambiguous="earliest", non_existent="null")
        latest = moments.dt.replace_time_zone(timezone, ambiguous="latest", non_existent="null")
    except pl.exceptions.PolarsError:
        problem = f"the time zone '{timezone}' is unknown; write one such as Europe/Berlin"
        raise Undecided(problem, 0) from None
    early = epoch_seconds(earliest)
    late = epoch_seconds(latest)
    is_skipped = np.isnan(early) & is_local
    if is_skipped.any():
        problem = f"clocks in {timezone} skip this time; check the time zone"
        raise Undecided(problem, int(is_skipped.argmax()))
    ambiguous = np.flatnonzero((late > early) & is_local)
    second_pass = _in_second_pass(times, ids, ambiguous)
    early[second_pass] = late[second_pass]
    return np.where(is_local, early, times)


def _in_second_pass(times: Floats, ids: Ints, ambiguous: Ints) -> Ints:
    """Pick, of the rows in a repeated hour, those that were logged after the clock stepped back."""
    clock = times[ambiguous]
    days = clock // DAY
    repeated = pl.DataFrame({"time": clock, "id": ids[ambiguous], "day": days})
    steps_back = np.count_nonzero(np.diff(times) < -60)
    ids_share_one_order = steps_back <= repeated["day"].n_unique()
    groups = ["day"] if ids_share_one_order else ["id", "day"]
    is_step_back = pl.col("time").diff() < -60
    has_stepped_back = is_step_back.fill_null(False).cum_sum() > 0
    is_late = repeated.select(has_stepped_back.over(groups)).to_series()
    rows: Ints = ambiguous[is_late.to_numpy()]
    return rows
