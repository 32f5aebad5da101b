"""Takes from a table's batches the rows that are no data: comments, totals, repeated headers and notes."""

import polars as pl

from testbed.formats.table import TOTAL, Table
from testbed.tracks.layout import Layout
from testbed.tracks.track import Notes

COMMENTS = "of comments"


def sift(batch: pl.DataFrame, table: Table, layout: Layout, notes: Notes) -> pl.DataFrame:
    """Drop the rows that are no data. One whose time is merely wrong stays, to be refused with its line."""
    if len(batch) and batch["line"][0] < layout.first_line:
        batch = batch.filter(pl.col("line") >= layout.first_line)
    is_odd = _lacks_a_leading_digit(batch, layout.at["time"]) | batch["marked"]
    if is_odd.any():
        as_text = pl.exclude("line", "marked").cast(pl.String)
        odd = batch.filter(is_odd).with_columns(as_text)
        reasons = odd.select("line", reason=_reason(layout)).drop_nulls()
        counts = reasons["reason"].value_counts().sort("reason")
        for reason, count in counts.iter_rows():
            if reason:
                notes.skipped[reason] += count
        batch = batch.join(reasons, on="line", how="anti", maintain_order="left")
    beyond = str(len(layout.header))
    has_overflow = layout.header and beyond in batch.columns
    if has_overflow and batch[beyond].null_count() < len(batch):
        line = batch.drop_nulls(beyond)["line"][0]
        raise table.error(line, "more cells than the header has; with decimal commas, separate cells by ';'")
    return batch


def _lacks_a_leading_digit(batch: pl.DataFrame, column: int) -> pl.Series:
    cells = batch[str(column)]
    if cells.dtype != pl.String:
        return cells.is_null()
    return ((cells < "0") | (cells >= ":")).fill_null(True)


def _reason(layout: Layout) -> pl.Expr:
    """Why each row is skipped. It is empty for an empty row, and null for one that is kept."""
    cells = pl.exclude("line", "marked")
    time_column = layout.at["time"]
    time = pl.col(str(time_column)).fill_null("")
    filled = pl.sum_horizontal(cells.is_not_null())
    has_no_time = ~time.str.contains(r"\d")
    name_columns = (layout.at.get("id"), layout.at.get("zone"))
    starts_with_name = pl.lit(0 in name_columns)
    is_hash_id = starts_with_name & time.str.contains(r"^[-+.]?\d") & (filled > 1)
    is_comment = pl.col("marked") & ~is_hash_id
    is_total = pl.any_horizontal(cells.str.contains(TOTAL).fill_null(False))
    starts_with_word = pl.col("0").str.contains(r"^\W*\pL").fill_null(False)
    is_note = (filled == 1) & starts_with_word
    heading = layout.header[time_column] if time_column < len(layout.header) else ""
    is_heading = (time != "") & (time.str.to_lowercase() == heading.lower())
    is_empty = filled == 0
    return (
        pl.when(is_empty)
        .then(pl.lit(""))
        .when(is_comment)
        .then(pl.lit(COMMENTS))
        .when(has_no_time & is_heading)
        .then(pl.lit("that repeat the header"))
        .when(has_no_time & is_total)
        .then(pl.lit("of totals"))
        .when(is_note)
        .then(pl.lit("of text"))
    )
