"""Puts the rows of all files of a log on one clock."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from aoi_nodes.errors import InputError
from testbed.formats.calendars import Undecided, choose_date_order, from_local, past_midnight
from testbed.tracks.origins import Origin, place_of
from testbed.tracks.track import Choices, Notes

_KINDS = {
    "number": "numbers",
    "time of day": "times of day",
    "local": "times without a time zone",
    "zoned": "times with a time zone",
}


def on_one_clock(
    rows: pl.DataFrame, origins: Sequence[Origin], choices: Choices, notes: Notes
) -> pl.DataFrame:
    """Turn all dates and times into seconds on one clock, in the column `time`."""
    kinds = {origin.time_kind: origin.label for origin in origins}
    _check_alike(kinds, choices, notes)
    try:
        if "swapped" in rows.columns:
            rows = _in_date_order(rows, origins[0].label, choices, notes)
        if "time of day" in kinds and choices.time != "one-day":
            rows = _past_midnight(rows, origins[0].label, notes)
        if choices.timezone and ("local" in kinds or "zoned" in rows.columns):
            rows = _from_local(rows, origins, choices.timezone)
    except Undecided as problem:
        raise InputError(f"{place_of(rows, problem.row, origins)}: {problem}") from None
    return rows.drop("swapped", "zoned", strict=False)


def _in_date_order(rows: pl.DataFrame, label: str, choices: Choices, notes: Notes) -> pl.DataFrame:
    day_first = rows["time"]
    month_first = rows["swapped"].fill_null(day_first)
    order = choose_date_order(day_first.to_numpy(), month_first.to_numpy(), choices.time)
    if order.warning:
        notes.warn(f"{label}: {order.warning}")
    for file in notes.files:
        file["units"]["time"] += f", {order.description}"
    return rows.with_columns(time=order.times)


def _check_alike(kinds: dict[str, str], choices: Choices, notes: Notes) -> None:
    """Refuse files whose kinds of time cannot be compared. Numbers may be epoch times, and go with dates."""
    examples = [f"{label} has {_KINDS[kind]}" for kind, label in kinds.items()]
    told = " and ".join(examples)
    if {"local", "zoned"} <= kinds.keys() and not choices.timezone:
        raise InputError(f"{told}; say where the local times belong, as in --read timezone=Europe/Berlin")
    if "time of day" in kinds and kinds.keys() & {"local", "zoned"}:
        raise InputError(f"{told}; give every file its dates")
    if "number" in kinds and len(kinds) > 1:
        notes.warn(f"{told}; they are taken to count from the same moment")


def _past_midnight(rows: pl.DataFrame, label: str, notes: Notes) -> pl.DataFrame:
    times = past_midnight(rows["time"].to_numpy(), rows["id"].to_numpy())
    if times is None:
        return rows
    notes.warn(f"{label}: the times of day are taken to pass midnight; if not, give --read time=one-day")
    return rows.with_columns(time=times)


def _from_local(rows: pl.DataFrame, origins: Sequence[Origin], timezone: str) -> pl.DataFrame:
    by_file = np.array([origin.time_kind == "local" for origin in origins])
    if "file" in rows.columns:
        files = rows["file"].to_numpy()
        is_local = by_file[files]
    else:
        is_local = by_file.repeat(len(rows))
    if "zoned" in rows.columns:
        by_row = rows["zoned"] == 0
        is_local = by_row.fill_null(pl.Series(is_local)).to_numpy()
    times = rows["time"].to_numpy()
    ids = rows["id"].to_numpy()
    return rows.with_columns(time=from_local(times, ids, is_local, timezone))


def spelt_start(start: float, kind: str, timezone: str) -> str:
    """The first time of a log, for people."""
    if kind == "number" and not 3e8 < start < 8e9:
        return f"{start:.9g} s"
    seconds = min(max(start, -6e10), 2e11)  # A datetime's year is from 1 to 9999.
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
    if kind == "time of day":
        return f"{moment:%H:%M:%S}"
    zone = "local time" if kind == "local" and not timezone else "UTC"
    return f"{moment:%Y-%m-%d %H:%M:%S} {zone}"
