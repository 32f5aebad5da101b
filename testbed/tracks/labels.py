"""A log's columns `id` and `zone`: one spelling for each name, and no words that name nothing."""

import re
from collections import Counter

import numpy as np
import polars as pl

from testbed.formats.table import TOTAL
from testbed.tracks.names import Names, lookalikes, renumbered, spellings
from testbed.tracks.non_data_rows import COMMENTS
from testbed.tracks.rows import Reading
from testbed.tracks.track import UNKNOWN, Notes


def with_own_ids(rows: pl.DataFrame, prefix: str, reading: Reading) -> pl.DataFrame:
    """Put a prefix before the ids of one file, so that they differ from those of other files."""
    words = reading.ids.words
    own = {}
    for number in rows["id"].unique().sort():
        word = words[number]
        if _is_missing(word, reading) or re.match(TOTAL, word):
            own[number] = number
        else:
            own[number] = reading.ids.number(f"{prefix}-{word}")
    return rows.with_columns(pl.col("id").replace_strict(own, return_dtype=pl.Int32))


def _counts(numbers: pl.Series, names: Names) -> dict[str, int]:
    """How often each word occurs."""
    words = names.words
    counts = numbers.alias("number").value_counts().sort("number")
    return {words[number]: count for number, count in counts.iter_rows()}


def _respelt(
    rows: pl.DataFrame, role: str, counts: dict[str, int], reading: Reading, label: str
) -> tuple[pl.DataFrame, list[str]]:
    """Number a column anew, in natural order. Words that are not among the `counts` become UNKNOWN."""
    usual, example = spellings(counts, reading.choices.ids == "exact", reading.wanted.names)
    if example:
        reading.notes.warn(f"{label}: letter case is ignored, so {example}; --read ids=exact heeds it")
    if twins := lookalikes(set(usual.values())):
        reading.notes.warn(f"{label}: {twins} are read as two {role}s; if they are one, spell them alike")
    numbering = reading.ids if role == "id" else reading.zones
    names, places = renumbered(numbering.words, usual)
    new_by_old = pl.lit(pl.Series(places, dtype=pl.Int32))
    numbers = new_by_old.gather(pl.col(role))
    return rows.with_columns(numbers.alias(role)), names


def _is_missing(word: str, reading: Reading) -> bool:
    if not word:
        return True
    return word.lower() in reading.missing and word not in reading.wanted.names


def with_zones(rows: pl.DataFrame, reading: Reading, label: str) -> tuple[pl.DataFrame, list[str]]:
    """Number the rows' zones in natural order, and give their names. A missing zone is UNKNOWN."""
    if "zone" not in rows.columns:
        return rows, []
    no_zone = reading.zones.number("")
    rows = rows.with_columns(pl.col("zone").fill_null(no_zone))
    counts = _counts(rows["zone"], reading.zones)
    counts.pop("", None)
    unknown = [word for word in counts if _is_missing(word, reading)]
    if unknown:
        count = 0
        for word in unknown:
            count += counts.pop(word)
        words = " and ".join(f"'{word}'" for word in unknown)
        guess = f"{words} in {count:,} rows is read as an unknown zone"
        reading.notes.warn(f"{label}: {guess}; --read missing=WORD,… lists the words for that")
    return _respelt(rows, "zone", counts, reading, label)


def with_ids(rows: pl.DataFrame, reading: Reading, label: str) -> tuple[pl.DataFrame, list[str]]:
    """Number the rows' ids in natural order, and give their names. Rows that are no vehicle's are dropped."""
    counts = _counts(rows["id"], reading.ids)
    reasons = {word: _why_no_vehicle(word, counts, reading) for word in counts}
    for word, reason in reasons.items():
        if reason:
            reading.notes.skipped[reason] += counts.pop(word)
        if reason == COMMENTS:
            guess = f"rows such as '{word}' are taken as commented out"
            reading.notes.warn(f"{label}: {guess}; see --read ids=exact")
    _warn_of_lone_rows(counts, label, reading.notes)
    rows, names = _respelt(rows, "id", counts, reading, label)
    if any(reasons.values()):
        rows = rows.filter(pl.col("id") != UNKNOWN)
    return rows, names


def _warn_of_lone_rows(counts: dict[str, int], label: str, notes: Notes) -> None:
    """Warn of ids that have one row only, since a slip in one cell would add a source."""
    spelt = Counter(word.casefold() for word in counts)
    single = [word for word, count in counts.items() if count == 1]
    lone = [repr(word) for word in single if spelt[word.casefold()] == 1]
    if lone and np.median(list(counts.values())) > 5:
        examples = " and ".join(lone[:3])
        found = f"{len(lone):,} of the ids have one row only, as {examples}"
        notes.warn(f"{label}: {found}, and each counts as a source; correct any that is misspelt")


def _why_no_vehicle(word: str, counts: dict[str, int], reading: Reading) -> str:
    """The reason to skip the rows with this id. It is empty if they are a vehicle's."""
    if word in reading.wanted.names or reading.choices.ids == "exact":
        return ""
    if _is_missing(word, reading):
        return "without an id"
    if counts[word] == 1 and re.match(TOTAL, word):
        return "of totals"
    bare = word.lstrip("#/% ")
    if bare != word and (bare in counts or re.match(r"[#/%]+ ", word)):
        return COMMENTS
    return ""
