"""Reads a file or a folder of tracks."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from aoi_nodes.errors import InputError
from aoi_scheduler.progress import Progress, quietly
from testbed.formats.numbers import to_number
from testbed.tracks import positions
from testbed.tracks.common_clock import on_one_clock, spelt_start
from testbed.tracks.files import count_rows, track_files
from testbed.tracks.labels import with_ids, with_own_ids, with_zones
from testbed.tracks.names import Names
from testbed.tracks.origins import Origin
from testbed.tracks.row_groups import Joiner
from testbed.tracks.rows import Reading, own_name, read_rows
from testbed.tracks.track import Choices, Log, Notes, Wanted

_NEAR = 0.05
"""The share of the floor's diagonal within which two positions are the same place."""
_NOTICEABLE = ("of totals", "of text", "without a time", "without an id", "without a position")


class _Placed(NamedTuple):
    """A log's rows, once their positions are cleaned and any degrees are metres."""

    rows: pl.DataFrame
    origin: Sequence[float] | None = None  # of any degrees
    diagonal: float = 0.0  # of the box round all positions


def read_log(path: Path, choices: Choices, wanted: Wanted, progress: Progress = quietly) -> Log:
    """Read a file or a folder of tracks. Every guess that could change a result leaves a warning."""
    reading = Reading(choices, wanted, Notes(), Names("id"), Names("zone"))
    notes = reading.notes
    label = str(path)
    rows, origins = _all_rows(path, reading, progress)
    progress("sorting the rows into tracks", 0.9)
    rows = on_one_clock(rows, origins, choices, notes)
    rows, zone_names = with_zones(rows, reading, label)
    rows, ids = with_ids(rows, reading, label)
    start = rows.select(pl.col("time").min()).item()
    rows, origin, diagonal = _with_positions(rows, origins, reading, label)
    if rows.is_empty():
        raise InputError(f"{label}: no row says who is where; check the file and its columns")
    apart = _NEAR * diagonal if choices.apart is None else choices.apart
    joiner = Joiner(origins, start, apart, zone_names, notes)
    notes.rows = len(rows)
    notes.start = spelt_start(start, origins[0].time_kind, choices.timezone)
    by_id = rows.partition_by("id", as_dict=True, include_key=False)
    tracks = {}
    for key in sorted(by_id):
        name = ids[key[0]]
        tracks[name] = joiner.track(name, by_id.pop(key))
    if joiner.averaged:
        shared = f"{joiner.averaged:,} rows share their id and time with one up to {apart:.3g} away"
        notes.warn(f"{label}: {shared}, and are averaged; --read apart=0 refuses that")
    notes.skipped = +notes.skipped  # The plus drops the reasons that no row had.
    _warn_of_skipped(notes, label)
    has_own_files = len(tracks) == len(origins) > 1 and _one_id_a_file(rows)
    return Log(tracks, notes, origin, has_own_files)


def _warn_of_skipped(notes: Notes, label: str) -> None:
    skipped = []
    for reason, count in notes.skipped.items():
        if reason in _NOTICEABLE:
            skipped.append(f"{count:,} {reason}")
    if skipped:
        notes.warn(f"{label}: rows were skipped: {', '.join(skipped)}")


def _one_id_a_file(rows: pl.DataFrame) -> bool:
    ids = pl.col("id")
    by_file = rows.group_by("file").agg(has_one_id=ids.min() == ids.max())
    return bool(by_file["has_one_id"].all())


def _all_rows(path: Path, reading: Reading, progress: Progress) -> tuple[pl.DataFrame, list[Origin]]:
    """Read the rows of all files of a log, in the files' order."""
    files = track_files(path, reading.notes)
    progress(f"reading {path.name}", 0.0)
    counts = count_rows(files)
    parts = []
    origins = []
    done = 0
    total = sum(counts)
    for number, (file, count) in enumerate(zip(files, counts, strict=True)):

        def advance(line: int, before: int = done, count: int = count) -> None:
            reached = before + min(line, count)
            share = 0.9 * reached / max(total, 1)
            progress(f"reading {path.name}: {reached:,} rows", share)

        rows, origin = read_rows(file, reading, advance)
        if reading.choices.ids == "per-file" and origin.has_ids:
            rows = with_own_ids(rows, own_name(file), reading)
        if len(files) > 1:
            rows = rows.with_columns(file=pl.lit(number, pl.UInt16))
        parts.append(rows)
        origins.append(origin)
        done += count
    if len({"lat" in rows.columns for rows in parts}) > 1:
        raise InputError(f"{path}: only some files give latitude and longitude; make them all alike")
    return pl.concat(parts, how="diagonal", rechunk=False), origins


def _with_positions(rows: pl.DataFrame, origins: Sequence[Origin], reading: Reading, label: str) -> _Placed:
    """Clean the rows' positions, and turn any degrees into metres."""
    are_degrees = "lat" in rows.columns
    origin = None
    if are_degrees:
        rows = rows.rename({"lon": "x", "lat": "y"})
    if "x" not in rows.columns:
        return _Placed(rows)
    numbers = [to_number(word) for word in reading.choices.missing or ()]
    marks = [number for number in numbers if number is not None]
    if marks:
        rows = rows.with_columns(pl.col("x", "y").replace(marks, None))
    rows = positions.cleaned(rows, reading.choices.zeros, are_degrees, label, reading.notes)
    if are_degrees and rows["x"].null_count() < len(rows):
        rows, origin = positions.as_metres(rows, reading.wanted.origin, origins)
    box = positions.box_of(rows)
    if not box:
        return _Placed(rows, origin)
    positions.warn_of_strays(rows, box, label, reading.notes)
    return _Placed(rows, origin, box.diagonal)
