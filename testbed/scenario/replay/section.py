"""The `floor`, `fitted` and `replay` sections: real tracks in place of the sources' own motion."""

import hashlib
import math
import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from aoi_nodes.errors import InputError
from aoi_scheduler.arrays import Ints
from aoi_scheduler.model import Source
from testbed.formats.headings import SECONDS
from testbed.formats.words import Invalid, keyword
from testbed.scenario import limits
from testbed.scenario.replay.pairs import pair_tracks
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
from testbed.tracks.copies import MARK, read_copy, write_copy
from testbed.tracks.entry_point import open_log
from testbed.tracks.presence import replay_span, replayed_path
from testbed.tracks.slots import Floor, check_slots, extent, slot_count, spelt_bounds
from testbed.tracks.track import ROLES, Choices, Log, Track, Wanted

_Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]
_TIME_WORDS = ("s", "ms", "us", "ns", "min", "h", "days", "frames", "hhmmss")
_DATE_WORDS = ("day-first", "month-first", "one-day")
_MARKS = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}
_OFF_THE_FLOOR = 0.9
"""With a greater share of their positions outside, the tracks are of another floor."""


def _read_columns(value: Any, _: Context) -> dict[str, str]:
    """A mapping, or text such as `time=stamp,id=3`."""
    if isinstance(value, str):
        pairs = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", value)]
        value = {role.strip(): name.strip() for role, _, name in pairs}
    if not isinstance(value, dict) or any(
        name == "" or isinstance(name, dict | list) for name in value.values()
    ):
        raise Invalid("expected each column's name or number; write it as in time=stamp,id=2")
    return {at(role, keyword, role, ROLES, "kind of column"): str(name) for role, name in value.items()}


def _read_time(value: Any, _: Context) -> str:
    is_known = isinstance(value, str) and ("%" in value or value in SECONDS)
    return str(value) if is_known else keyword(value, _TIME_WORDS + _DATE_WORDS, "form of time")


def _read_separator(value: Any, _: Context) -> str:
    if isinstance(value, str) and re.fullmatch(r"[\t !#-/:-@^|~]", value):
        return value
    return _MARKS[keyword(value, [name for name in _MARKS if name != "point"], "separator")]


def _read_decimal(value: Any, _: Context) -> str:
    return str(value) if value in (".", ",") else _MARKS[keyword(value, ("point", "comma"), "decimal mark")]


def _read_words(value: Any, _: Context) -> tuple[str, ...]:
    words = value if isinstance(value, list) else str(value).split(",")
    return tuple("null" if word is None else str(word).strip() for word in words)


def _read_amount(value: Any, context: Context) -> float:
    if (amount := quantities.number(value, context.params)) < 0:
        raise Invalid(f"this cannot be negative, but it is {amount:g}; correct it")
    return amount


def _read_seconds(value: Any, context: Context) -> float:
    if (length := quantities.seconds(value, context.params)) is None:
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
        """For a message."""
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
            raise Invalid(f"{problem}; fit again with --slot {slot:.9g}s, {keep}", "run", "slot")
        if self.floor and floor and floor.spelt() != self.floor.spelt():
            problem = (
                f"the motion was fitted for the floor with {self.floor.spelt()}, and not {floor.spelt()}"
            )
            bounds = ",".join(f"{edge:.9g}" for edge in (*floor.x, *floor.y))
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
        """Those that are about reading the files."""
        given = {field.name: getattr(self, field.name) for field in fields(Choices)}
        return Choices(**{name: value for name, value in given.items() if value is not None})


def _floor_of(grid: list[int] | None, floor: FloorSection | None) -> Floor | None:
    if grid and floor and floor.x[0] < floor.x[1] and floor.y[0] < floor.y[1]:
        return Floor(grid[0], grid[1], floor.x, floor.y)
    return None


def _where(track: Track, source: Source, floor: Floor | None) -> Floor | Sequence[str]:
    if track.points is not None and floor:
        return floor
    if track.zones is None:
        needs = "a grid and the floor's bounds, as in floor: {x: [0, 10], y: [0, 6]}"
        raise InputError(
            f"the tracks give positions, so '{source.name}' needs {needs}; 'testbed fit' writes both"
        )
    return source.states


def _check_on_floor(log: Log, tracks: Sequence[Track], floor: Floor, section: FloorSection) -> None:
    """Tracks in other coordinates or units would all fall into one cell."""
    edges = extent(tracks)
    outside = floor.share_outside(tracks)
    both = f"the floor has {section.spelt()}, and the tracks have {spelt_bounds(edges)}"
    if outside > _OFF_THE_FLOOR:
        raise InputError(
            f"the tracks lie off the floor: {both}; check their units and origin, or fit to them"
        )
    if outside:
        log.notes.warn(
            f"{100 * outside:.2g}% of the positions lie off the floor, and count for edge cells: {both}"
        )
    corners = floor.cells(np.array(edges[:2]), np.array(edges[2:]))
    if corners[0] == corners[1] and floor.rows * floor.columns > 1:
        log.notes.warn(f"all positions lie in one cell: {both}; check their units")
    if log.origin and not section.origin:
        origin = "[{:.9g}, {:.9g}]".format(*log.origin)
        log.notes.warn(f"metres count from the tracks' south-west corner, {origin}; floor.origin sets that")


def build_replay(
    section: ReplaySection,
    floor: FloorSection | None,
    sources: Sequence[Source],
    grids: Sequence[list[int] | None],
    context: Context,
) -> list[Ints]:
    """Each source's state in each slot: ABSENT before its first row and after its last, UNKNOWN in gaps.

    The result is kept among the scenario's files as a track file, for run folders and other hosts.
    """
    name = section.tracks or ""
    slot = context.slot
    basis = repr((section, floor, slot, grids, [(source.name, source.states) for source in sources]))
    digest = hashlib.sha256(basis.encode(errors="replace")).hexdigest()[:16]
    kept = context.files.get(name, b"")
    floors = [_floor_of(grid, floor) for grid in grids]
    names = frozenset(word for source in sources for word in (source.name, *source.states))
    wanted = Wanted(any(floors), not all(floors), floor.origin if floor else None, names)
    try:
        if kept.startswith(f"{MARK}{digest}\n".encode()):
            log = read_copy(kept, name)
        else:
            log = open_log(context.path(name), section.choices(), wanted)
        paths = _paths(log, section, floor, sources, floors, slot)
    except InputError as error:
        raise Invalid(str(error), "replay", "tracks") from None
    context.warn(*log.notes.warnings)
    context.files[name] = write_copy(digest, paths, sources, slot, log.notes.warnings)
    return paths


def _paths(
    log: Log,
    section: ReplaySection,
    floor: FloorSection | None,
    sources: Sequence[Source],
    floors: Sequence[Floor | None],
    slot: float,
) -> list[Ints]:
    tracks = pair_tracks(log, sources)
    places = [_where(*three) for three in zip(tracks, sources, floors, strict=True)]
    on_floor = [
        (track, place) for track, place in zip(tracks, places, strict=True) if isinstance(place, Floor)
    ]
    if on_floor and floor:
        _check_on_floor(log, [track for track, _ in on_floor], on_floor[0][1], floor)
    first, last = replay_span(log, tracks, slot, section.span)
    count = slot_count(first, last, slot)
    check_slots(count * len(tracks), limits.REPLAYED_SLOTS, last - first)
    times = first + slot * np.arange(count, dtype=np.float64)
    gap = math.inf if log.is_held else section.max_gap and section.max_gap * slot
    return [
        replayed_path(track, times, slot, gap, place) for track, place in zip(tracks, places, strict=True)
    ]
