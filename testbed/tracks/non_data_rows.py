"""Takes from a table's batches the rows that are no data: comments, totals, repeated headers and notes."""

import polars as pl

from testbed.formats.table import TOTAL, Table
from testbed.tracks.layout import Layout
from testbed.tracks.track import Notes

COMMENTS = "of comments"


def sift(batch: pl.DataFrame, table: Table, layout: Layout, notes: Notes) -> pl.DataFrame:
    """A row whose time is merely wrong stays, so that it is refused with its line."""
    if len(batch) and batch["line"][0] < layout.first_line:
        batch = batch.filter(pl.col("line") >= layout.first_line)
    is_odd = _lacks_a_leading_digit(batch, layout.at["time"]) | batch["marked"]
    if is_odd.any():
        odd = batch.filter(is_odd).with_columns(pl.exclude("line", "marked").cast(pl.String))
        reasons = odd.select("line", reason=_reason(layout)).drop_nulls()
        for reason, count in reasons["reason"].value_counts().sort("reason").iter_rows():
            notes.skipped[reason] += count * bool(reason)
        batch = batch.join(reasons, on="line", how="anti", maintain_order="left")
    beyond = str(len(layout.header))
    if beyond in batch.columns and layout.header and batch[beyond].null_count() < len(batch):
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
    time = pl.col(str(layout.at["time"])).fill_null("")
    filled = pl.sum_horizontal(cells.is_not_null())
    has_no_time = ~time.str.contains(r"\d")
    is_named = pl.lit(0 in (layout.at.get("id"), layout.at.get("zone")))
    is_hash_id = is_named & time.str.contains(r"^[-+.]?\d") & (filled > 1)
    is_total = pl.any_horizontal(cells.str.contains(TOTAL).fill_null(False))
    is_note = (filled == 1) & pl.col("0").str.contains(r"^\W*\pL").fill_null(False)
    heading = "".join(layout.header[layout.at["time"] :][:1]).lower()
    return (
        pl.when(filled == 0)
        .then(pl.lit(""))
        .when(pl.col("marked") & ~is_hash_id)
        .then(pl.lit(COMMENTS))
        .when(has_no_time & (time != "") & (time.str.to_lowercase() == heading))
        .then(pl.lit("that repeat the header"))
        .when(has_no_time & is_total)
        .then(pl.lit("of totals"))
        .when(is_note)
        .then(pl.lit("of text"))
    )
