"""Reads a file or a folder of tracks."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from aoi_nodes.errors import InputError
from aoi_scheduler.progress import Progress, quietly
from testbed.formats.numbers import to_number
from testbed.formats.table import TOTAL
from testbed.tracks import positions
from testbed.tracks.common_clock import on_one_clock, spelt_start
from testbed.tracks.files import count_rows, track_files
from testbed.tracks.names import Names, lookalikes, renumbered, spellings
from testbed.tracks.non_data_rows import COMMENTS
from testbed.tracks.origins import Origin
from testbed.tracks.row_groups import Joiner
from testbed.tracks.rows import Reading, own_name, read_rows
from testbed.tracks.track import UNKNOWN, Choices, Log, Notes, Wanted

_NEAR = 0.05
"""The share of the floor's diagonal within which two positions are the same place."""
_NOTICEABLE = ("of totals", "of text", "without a time", "without an id", "without a position")


def read_log(path: Path, choices: Choices, wanted: Wanted, progress: Progress = quietly) -> Log:
    """Every guess that could change a result is in its notes' warnings."""
    reading = Reading(choices, wanted, Notes(), Names("id"), Names("zone"))
    notes = reading.notes
    label = str(path)
    rows, origins = _all_rows(path, reading, progress)
    progress("sorting the rows into tracks", 0.9)
    rows = on_one_clock(rows, origins, choices, notes)
    rows, zone_names = _with_zones(rows, reading, label)
    rows, ids = _with_ids(rows, reading, label)
    start = rows.select(pl.col("time").min()).item()
    rows, origin, extent = _with_positions(rows, origins, reading, label)
    if rows.is_empty():
        raise InputError(f"{label}: no row says who is where; check the file and its columns")
    apart = _NEAR * extent if choices.apart is None else choices.apart
    joiner = Joiner(origins, start, apart, zone_names, notes)
    notes.rows = len(rows)
    notes.start = spelt_start(start, origins[0].time_kind, choices.timezone)
    parts = rows.partition_by("id", as_dict=True, include_key=False)
    tracks = {ids[key[0]]: joiner.track(ids[key[0]], parts.pop(key)) for key in sorted(parts)}
    if joiner.averaged:
        shared = f"{joiner.averaged:,} rows share their id and time with one up to {apart:.3g} away"
        notes.warn(f"{label}: {shared}, and are averaged; --read apart=0 refuses that")
    notes.skipped = +notes.skipped
    if skipped := [f"{count:,} {reason}" for reason, count in notes.skipped.items() if reason in _NOTICEABLE]:
        notes.warn(f"{label}: rows were skipped: {', '.join(skipped)}")
    return Log(tracks, notes, origin, len(tracks) == len(origins) > 1 and _one_id_a_file(rows))


def _one_id_a_file(rows: pl.DataFrame) -> bool:
    return bool(rows.group_by("file").agg(pl.col("id").min() == pl.col("id").max())["id"].all())


def _all_rows(path: Path, reading: Reading, progress: Progress) -> tuple[pl.DataFrame, list[Origin]]:
    """Those of all files, in their order."""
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
            progress(f"reading {path.name}: {reached:,} rows", 0.9 * reached / max(total, 1))

        rows, origin = read_rows(file, reading, advance)
        if reading.choices.ids == "per-file" and origin.has_ids:
            rows = _with_own_ids(rows, own_name(file), reading)
        parts.append(rows.with_columns(file=pl.lit(number, pl.UInt16)) if len(files) > 1 else rows)
        origins.append(origin)
        done += count
    if len({"lat" in rows.columns for rows in parts}) > 1:
        raise InputError(f"{path}: only some files give latitude and longitude; make them all alike")
    return pl.concat(parts, how="diagonal", rechunk=False), origins


def _with_own_ids(rows: pl.DataFrame, prefix: str, reading: Reading) -> pl.DataFrame:
    words = reading.ids.words
    own = {}
    for number in rows["id"].unique().sort():
        is_no_id = _is_missing(words[number], reading) or re.match(TOTAL, words[number])
        own[number] = number if is_no_id else reading.ids.number(f"{prefix}-{words[number]}")
    return rows.with_columns(pl.col("id").replace_strict(own, return_dtype=pl.Int32))


def _counts(numbers: pl.Series, names: Names) -> dict[str, int]:
    """How often each word occurs."""
    words = names.words
    counts = numbers.alias("number").value_counts().sort("number")
    return {words[number]: count for number, count in counts.iter_rows()}


def _respelt(
    rows: pl.DataFrame, role: str, counts: dict[str, int], reading: Reading, label: str
) -> tuple[pl.DataFrame, list[str]]:
    """The column is numbered anew, in natural order. Words that are not among the `counts` become UNKNOWN."""
    usual, example = spellings(counts, reading.choices.ids == "exact", reading.wanted.names)
    if example:
        reading.notes.warn(f"{label}: letter case is ignored, so {example}; --read ids=exact heeds it")
    if twins := lookalikes(set(usual.values())):
        reading.notes.warn(f"{label}: {twins} are read as two {role}s; if they are one, spell them alike")
    names, places = renumbered((reading.ids if role == "id" else reading.zones).words, usual)
    return rows.with_columns(
        pl.lit(pl.Series(places, dtype=pl.Int32)).gather(pl.col(role)).alias(role)
    ), names


def _is_missing(word: str, reading: Reading) -> bool:
    return not word or (word.lower() in reading.missing and word not in reading.wanted.names)


def _with_zones(rows: pl.DataFrame, reading: Reading, label: str) -> tuple[pl.DataFrame, list[str]]:
    if "zone" not in rows.columns:
        return rows, []
    rows = rows.with_columns(pl.col("zone").fill_null(reading.zones.number("")))
    counts = _counts(rows["zone"], reading.zones)
    unknown = {word: counts.pop(word) for word in list(counts) if _is_missing(word, reading)}
    if words := [f"'{word}'" for word in unknown if word]:
        count = sum(unknown.values()) - unknown.get("", 0)
        guess = f"{' and '.join(words)} in {count:,} rows is read as an unknown zone"
        reading.notes.warn(f"{label}: {guess}; --read missing=WORD,… lists the words for that")
    return _respelt(rows, "zone", counts, reading, label)


def _with_ids(rows: pl.DataFrame, reading: Reading, label: str) -> tuple[pl.DataFrame, list[str]]:
    """Without the rows whose id shows that they are no vehicle's."""
    counts = _counts(rows["id"], reading.ids)
    reasons = {word: _why_no_vehicle(word, counts, reading) for word in counts}
    for word, reason in reasons.items():
        if reason:
            reading.notes.skipped[reason] += counts.pop(word)
        if reason == COMMENTS:
            reading.notes.warn(
                f"{label}: rows such as '{word}' are taken as commented out; see --read ids=exact"
            )
    _warn_of_lone_rows(counts, label, reading.notes)
    rows, names = _respelt(rows, "id", counts, reading, label)
    return rows.filter(pl.col("id") != UNKNOWN) if any(reasons.values()) else rows, names


def _warn_of_lone_rows(counts: dict[str, int], label: str, notes: Notes) -> None:
    """A slip in one cell would add a source."""
    spelt = Counter(word.casefold() for word in counts)
    lone = [repr(word) for word, count in counts.items() if count == 1 and spelt[word.casefold()] == 1]
    if lone and np.median(list(counts.values())) > 5:
        found = f"{len(lone):,} of the ids have one row only, as {' and '.join(lone[:3])}"
        notes.warn(f"{label}: {found}, and each counts as a source; correct any that is misspelt")


def _why_no_vehicle(word: str, counts: dict[str, int], reading: Reading) -> str:
    if word in reading.wanted.names or reading.choices.ids == "exact":
        return ""
    if _is_missing(word, reading):
        return "without an id"
    if counts[word] == 1 and re.match(TOTAL, word):
        return "of totals"
    bare = word.lstrip("#/% ")
    return COMMENTS if bare != word and (bare in counts or re.match(r"[#/%]+ ", word)) else ""


def _with_positions(
    rows: pl.DataFrame, origins: Sequence[Origin], reading: Reading, label: str
) -> tuple[pl.DataFrame, Sequence[float] | None, float]:
    """Also the origin of any degrees, and the length of the floor's diagonal."""
    are_degrees = "lat" in rows.columns
    origin = None
    if are_degrees:
        rows = rows.rename({"lon": "x", "lat": "y"})
    if "x" not in rows.columns:
        return rows, None, 0.0
    if marks := [value for word in reading.choices.missing or () if (value := to_number(word)) is not None]:
        rows = rows.with_columns(pl.col("x", "y").replace(marks, None))
    rows = positions.cleaned(rows, reading.choices.zeros, are_degrees, label, reading.notes)
    if are_degrees and rows["x"].null_count() < len(rows):
        rows, origin = positions.as_metres(rows, reading.wanted.origin, origins)
    if box := positions.box_of(rows):
        positions.warn_of_strays(rows, box, label, reading.notes)
    return rows, origin, positions.diagonal(box) if box else 0.0
