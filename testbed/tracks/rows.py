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
        return MISSING if self.choices.missing is None else [word.lower() for word in self.choices.missing]


def own_name(path: Path) -> str:
    """The id of a file that has no column for one."""
    return Path(path.stem if path.suffix.lower() == ".gz" else path.name).stem


def read_rows(path: Path, reading: Reading, advance: Callable[[int], None]) -> tuple[pl.DataFrame, Origin]:
    """Its columns are `line`, `time`, `id`, and those that say where. `advance` is told each line reached."""
    choices = reading.choices
    notes = reading.notes
    table, layout = _opened(path, reading)
    remedy = "give --read decimal=point or --read decimal=comma"
    numbers = NumberReader(table, choices.decimal, remedy, layout.units, (*MISSING, *reading.missing))
    unit = layout.units.get("time", "")
    fps = choices.fps or (frame_rate(path) if "frames" in (unit, choices.time) else None)
    times = TimeReader(table, TimeColumn(unit, choices.time, fps, bool(choices.timezone)), numbers)
    overflow = [len(layout.header)] if layout.header and table.separator else []
    parts = []
    for batch in _one_ahead(table.read([*layout.at.values(), *overflow])):
        batch = sift(batch, table, layout, notes)
        batch = batch.select("line", **{role: str(column) for role, column in layout.at.items()})
        if "class" in layout.at:
            batch = _without(batch, pl.col("class") == "DontCare", "marked DontCare", notes)
        if len(batch):
            parts.append(_as_numbers(batch, table, layout, reading, numbers, times, own_name(path)))
            table.plain.intersection_update(layout.at[role] for role in numbers.plain)
            table.plain.update(layout.at[role] for role in numbers.plain)
            advance(batch["line"][-1])
    if not sum(map(len, parts)):
        problem = "no position has a time" if table.form == "XML" else "there are no rows under the header"
        raise InputError(f"{table.label}: {problem}; check that it is the right file")
    rows = times.finish(pl.concat(parts, how="diagonal", rechunk=False))
    notes.warn(*table.warnings, *numbers.warnings, *times.warnings)
    notes.files.append(_described(path, table, layout, times, choices))
    others = "" if "id" in layout.at else possible_ids(table, layout)
    return rows, Origin(table.label, table.line_word, times.kind, "id" in layout.at, others)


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
    if placed := [role for role in _NUMBERS if role in layout.at]:
        rows = rows.hstack(numbers.read(batch, placed))
    rows = rows.with_columns(**{key: pl.Series(values) for key, values in times.read(batch).items()})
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
    """A vehicle stands at the middle of its box's lower edge, unless it is seen from above."""
    down = (0.5 if chosen == "feet" else 0.0) + (0.5 if given == "corner" else 0.0)
    x = pl.col("x") + pl.col("width") / 2 if given == "corner" else pl.col("x")
    return rows.with_columns(x=x, y=pl.col("y") + down * pl.col("height"))


def _described(
    path: Path, table: Table, layout: Layout, times: TimeReader, choices: Choices
) -> dict[str, object]:
    units = {"time": times.description}
    if "lat" in layout.at:
        units["position"] = "degrees, as metres east (x) and north (y)"
    elif "x" in layout.at:
        units["position"] = layout.units.get("x") or "the file's own unit"
        units["position"] += f", at the {choices.box} of each box" * bool(layout.box)
    form = f"{layout.form} ({table.form})" if layout.form else table.form
    columns = {"id": "the file's name"} | layout.described()
    return {"file": path.name, "format": form, "columns": columns, "units": units}
