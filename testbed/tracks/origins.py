"""Tells where a row of a log came from."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class Origin:
    """The file that some rows came from."""

    label: str
    line_word: str
    time_kind: str
    has_ids: bool
    possible_ids: str  # columns that might be, for a message


def place_of(rows: pl.DataFrame, row: int, origins: Sequence[Origin]) -> str:
    """Name a row's file and line for a message, as in `log.csv, line 7`."""
    origin = origins[file_of(rows, row)]
    line = rows["line"][row]
    return f"{origin.label}, {origin.line_word} {line}"


def file_of(rows: pl.DataFrame, row: int) -> int:
    """The number of a row's file. A log of one file has no column for it."""
    return int(rows["file"][row]) if "file" in rows.columns else 0
