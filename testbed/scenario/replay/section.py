"""The `floor`, `fitted` and `replay` sections: real tracks in place of the sources' own motion."""

import math
import re
from dataclasses import fields
from typing import Annotated, Any

from pydantic import Field

from testbed.formats.headings import SECONDS
from testbed.formats.words import Invalid, keyword
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import (
    Context,
    Duration,
    NamesFile,
    Number,
    Section,
    at,
    one_of,
    read_with,
)
from testbed.tracks.slots import spelt_bounds
from testbed.tracks.track import ROLES, Choices

_Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]
_TIME_WORDS = ("s", "ms", "us", "ns", "min", "h", "days", "frames", "hhmmss")
_DATE_WORDS = ("day-first", "month-first", "one-day")
_MARKS = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}


def _read_columns(value: Any, _: Context) -> dict[str, str]:
    """Read the columns' roles from a mapping, or from text such as `time=stamp,id=3`."""
    if isinstance(value, str):
        pairs = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", value)]
        value = {role.strip(): name.strip() for role, _, name in pairs}
    is_valid = isinstance(value, dict) and all(map(_is_column, value.values()))
    if not is_valid:
        raise Invalid("expected each column's name or number; write it as in time=stamp,id=2")
    columns = {}
    for word, name in value.items():
        role = at(word, keyword, word, ROLES, "kind of column")
        columns[role] = str(name)
    return columns


def _is_column(name: Any) -> bool:
    return name != "" and not isinstance(name, dict | list)


def _read_time(value: Any, _: Context) -> str:
    if isinstance(value, str) and ("%" in value or value in SECONDS):
        return value
    return keyword(value, _TIME_WORDS + _DATE_WORDS, "form of time")


def _read_separator(value: Any, _: Context) -> str:
    if isinstance(value, str) and re.fullmatch(r"[\t !#-/:-@^|~]", value):
        return value
    names = [name for name in _MARKS if name != "point"]
    return _MARKS[keyword(value, names, "separator")]


def _read_decimal(value: Any, _: Context) -> str:
    if value in (".", ","):
        return str(value)
    return _MARKS[keyword(value, ("point", "comma"), "decimal mark")]


def _read_words(value: Any, _: Context) -> tuple[str, ...]:
    words = value if isinstance(value, list) else str(value).split(",")
    texts = ["null" if word is None else str(word) for word in words]
    return tuple(text.strip() for text in texts)


def _read_amount(value: Any, context: Context) -> float:
    amount = quantities.number(value, context.params)
    if amount < 0:
        raise Invalid(f"this cannot be negative, but it is {amount:g}; correct it")
    return amount


def _read_seconds(value: Any, context: Context) -> float:
    length = quantities.seconds(value, context.params)
    if length is None:
        raise Invalid("expected a time with its unit; write one such as 1s")
    return length


_Text = Annotated[str, read_with(lambda value, _: str(value), str | float)]
_Amount = Annotated[float, read_with(_read_amount)]


class FloorSection(Section):
    """The bounds of a grid, in the units of the tracks."""

    x: _Pair
    y: _Pair
    origin: _Pair | None = None
    """For tracks in degrees: the latitude and longitude from which x and y count metres east and north."""

    def spelt(self) -> str:
        """Spell the floor's bounds and origin for a message."""
        origin = " from the origin {:.9g}, {:.9g}".format(*self.origin) if self.origin else ""
        return spelt_bounds([*self.x, *self.y]) + origin


class FittedSection(Section):
    """What the motion was fitted for. It holds for no other slot or floor."""

    slot: Annotated[float, read_with(_read_seconds, str)] | None = None
    floor: FloorSection | None = None

    def check(self, slot: float, floor: FloorSection | None) -> None:
        """Refuse a scenario that has since been given another slot or floor."""
        keep = "or keep the motion as it is with --set fitted=null"
        if self.slot and not math.isclose(slot, self.slot, rel_tol=1e-8):
            problem = (
                f"the motion was fitted for slots of {self.slot:.9g}s, and does not hold for {slot:.9g}s"
            )
            remedy = f"fit again with --slot {slot:.9g}s, {keep}"
            raise Invalid(f"{problem}; {remedy}", "run", "slot")
        if self.floor and floor and floor.spelt() != self.floor.spelt():
            problem = (
                f"the motion was fitted for the floor with {self.floor.spelt()}, and not {floor.spelt()}"
            )
            edges = floor.x + floor.y
            bounds = ",".join(f"{edge:.9g}" for edge in edges)
            raise Invalid(f"{problem}; fit again with --bounds={bounds}, {keep}", "floor")


class ReplaySection(Section):
    """Moves the sources along real tracks. The scheduler keeps its model."""

    tracks: Annotated[str, NamesFile(copy_name="tracks.csv")] | None = None
    """A file or a folder."""
    max_gap: Duration | None = None
    """Across a longer gap in its track, a source is unknown and nobody sees it."""
    span: Annotated[str, one_of(("all", "shared"), "span")] | None = None
    """all: from the first row to the last. shared: while all tracks overlap."""
    fps: _Amount | None = None
    """The frame rate, where times are frame numbers."""
    columns: Annotated[dict[str, str], read_with(_read_columns, str | dict[str, Any])] | None = None
    """The name or number of the column for time, date, id, x, y, lat, lon or zone; or none."""
    time: Annotated[str, read_with(_read_time, str)] | None = None
    """A unit such as ms; frames, hhmmss, day-first, month-first or one-day; or a pattern such as %d.%m.%Y."""
    timezone: _Text | None = None
    """Where times without a zone belong, such as Europe/Berlin."""
    separator: Annotated[str, read_with(_read_separator, str)] | None = None
    """comma, semicolon, tab, space, or the character itself."""
    decimal: Annotated[str, read_with(_read_decimal, str)] | None = None
    """The decimal mark: point or comma."""
    sheet: _Text | None = None
    """The name of a workbook's sheet."""
    missing: Annotated[tuple[str, ...], read_with(_read_words, str | float | list[Any])] | None = None
    """The words and numbers that stand for no value, in place of NA, null and the like."""
    zeros: Annotated[str, one_of(("keep", "skip"), "choice")] | None = None
    """Whether to keep or skip positions at 0,0."""
    apart: _Amount | None = None
    """Positions of one id at one time are averaged up to this distance, and refused beyond it."""
    ids: Annotated[str, one_of(("per-file", "exact"), "choice")] | None = None
    """per-file: each file has its own vehicles. exact: ids and zones are taken letter for letter."""
    box: Annotated[str, one_of(("feet", "centre"), "point of a box")] | None = None
    """Where in its box a vehicle is: at the feet, or at the centre."""

    def choices(self) -> Choices:
        """The values that were given about how to read the files."""
        given = {field.name: getattr(self, field.name) for field in fields(Choices)}
        return Choices(**{name: value for name, value in given.items() if value is not None})
