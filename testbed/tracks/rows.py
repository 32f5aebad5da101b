"""One file of tracks as a frame of numbers."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from aoi_nodes.errors import InputError
from testbed.formats.cells import NumberReader
from testbed.formats.numbers import MISSING
from testbed.formats.streams import File
from testbed.formats.table import Table
from testbed.formats.tables import kind_of, open_table
from testbed.formats.times import TimeColumn, TimeReader
from testbed.tracks.columns import find_layout, possible_ids
from testbed.tracks.headerless import frame_rate
from testbed.tracks.layout import Layout
from testbed.tracks.names import Names
from testbed.tracks.non_data_rows import sift
from testbed.tracks.origins import Origin
from testbed.tracks.track import Choices, Notes, Wanted
from testbed.tracks.xml_formats import open_xml

_NUMBERS = ("x", "y", "lat", "lon", "width", "height", "confidence")


@dataclass(frozen=True)
class Reading:
    """What the files of one log share while they are read."""

    choices: Choices
    wanted: Wanted
    notes: Notes
    ids: Names
    zones: Names

    @property
    def missing(self) -> Sequence[str]:
        """The words for a missing value, in lower case."""
        if self.choices.missing is None:
            return MISSING
        return [word.lower() for word in self.choices.missing]


def own_name(path: Path) -> str:
    """The id of a file that has no column for one."""
    if path.suffix.lower() == ".gz":
        return Path(path.stem).stem
    return path.stem


def read_rows(path: Path, reading: Reading, advance: Callable[[int], None]) -> tuple[pl.DataFrame, Origin]:
    """Read a file into the columns `line`, `time`, `id`, and those that say where.

    `advance` is told each line that is reached.
    """
    choices = reading.choices
    notes = reading.notes
    table, layout = _opened(path, reading)
    remedy = "give --read decimal=point or --read decimal=comma"
    missing = (*MISSING, *reading.missing)
    numbers = NumberReader(table, choices.decimal, remedy, layout.units, missing)
    times = TimeReader(table, _time_column(path, layout, choices), numbers)
    columns = list(layout.at.values())
    if layout.header and table.separator:
        columns.append(len(layout.header))  # A cell beyond the header shows a row that is too long.
    by_role = {role: str(column) for role, column in layout.at.items()}
    parts = []
    for batch in _one_ahead(table.read(columns)):
        batch = sift(batch, table, layout, notes)
        batch = batch.select("line", **by_role)
        if "class" in layout.at:
            batch = _without(batch, pl.col("class") == "DontCare", "marked DontCare", notes)
        if batch.is_empty():
            continue
        parts.append(_as_numbers(batch, table, layout, reading, numbers, times, own_name(path)))
        plain = {layout.at[role] for role in numbers.plain}
        table.plain.intersection_update(plain)
        table.plain.update(plain)
        advance(batch["line"][-1])
    if all(part.is_empty() for part in parts):
        problem = "no position has a time" if table.form == "XML" else "there are no rows under the header"
        raise InputError(f"{table.label}: {problem}; check that it is the right file")
    rows = times.finish(pl.concat(parts, how="diagonal", rechunk=False))
    notes.warn(*table.warnings, *numbers.warnings, *times.warnings)
    notes.files.append(_described(path, table, layout, times, choices))
    origin = Origin(
        label=table.label,
        line_word=table.line_word,
        time_kind=times.kind,
        has_ids="id" in layout.at,
        possible_ids=possible_ids(table, layout),
    )
    return rows, origin


def _time_column(path: Path, layout: Layout, choices: Choices) -> TimeColumn:
    unit = layout.units.get("time", "")
    fps = choices.fps or None
    if not fps and "frames" in (unit, choices.time):
        fps = frame_rate(path)
    return TimeColumn(unit, choices.time, fps, has_timezone=bool(choices.timezone))


def _one_ahead(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Reads the next batch while the caller works on this one."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield batch


def _opened(path: Path, reading: Reading) -> tuple[Table, Layout]:
    file = File(path, str(path))
    choices = reading.choices
    if kind_of(file) == "xml":
        return open_xml(file, reading.notes, own_name(path))
    table = open_table(file, choices.separator, choices.sheet)
    return table, find_layout(table, choices, reading.wanted, reading.notes)


def _without(batch: pl.DataFrame, is_skipped: pl.Expr, reason: str, notes: Notes) -> pl.DataFrame:
    kept = batch.filter(~is_skipped.fill_null(False))
    notes.skipped[reason] += len(batch) - len(kept)
    return kept


def _as_numbers(
    batch: pl.DataFrame,
    table: Table,
    layout: Layout,
    reading: Reading,
    numbers: NumberReader,
    times: TimeReader,
    name: str,
) -> pl.DataFrame:
    if "id" in layout.at and batch["id"].null_count():
        line = batch.filter(pl.col("id").is_null())["line"][0]
        raise table.error(line, "this row has no id; fill it in, or remove the row")
    rows = batch.select("line")
    placed = [role for role in _NUMBERS if role in layout.at]
    if placed:
        rows = rows.hstack(numbers.read(batch, placed))
    for key, values in times.read(batch).items():
        rows = rows.with_columns(pl.Series(key, values))
    if "id" in layout.at:
        rows = rows.with_columns(id=reading.ids.numbers(batch["id"], table.label))
    else:
        rows = rows.with_columns(id=pl.lit(reading.ids.number(name), pl.Int32))
    if "zone" in layout.at:
        rows = rows.with_columns(zone=reading.zones.numbers(batch["zone"], table.label))
    if "confidence" in layout.at:
        rows = _without(rows, pl.col("confidence") == 0, "with confidence 0", reading.notes)
    if layout.box:
        rows = _standing(rows, layout.box, reading.choices.box)
    return rows.drop("width", "height", "confidence", strict=False).rechunk()


def _standing(rows: pl.DataFrame, given: str, chosen: str) -> pl.DataFrame:
    """Move each position from the `given` point of its box to the `chosen` one: the feet, or the centre."""
    x = pl.col("x")
    down = 0.0  # in heights of the box
    if given == "corner":
        x += pl.col("width") / 2
        down += 0.5
    if chosen == "feet":
        down += 0.5
    y = pl.col("y") + down * pl.col("height")
    return rows.with_columns(x=x, y=y)


def _described(
    path: Path, table: Table, layout: Layout, times: TimeReader, choices: Choices
) -> dict[str, object]:
    units = {"time": times.description}
    if "lat" in layout.at:
        units["position"] = "degrees, as metres east (x) and north (y)"
    elif "x" in layout.at:
        units["position"] = layout.units.get("x") or "the file's own unit"
        if layout.box:
            units["position"] += f", at the {choices.box} of each box"
    form = table.form
    if layout.form:
        form = f"{layout.form} ({form})"
    columns = {"id": "the file's name"} | layout.described()
    return {"file": path.name, "format": form, "columns": columns, "units": units}
