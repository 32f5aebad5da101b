"""A log once it is read, and the choices that overrule guesses about how to read it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from aoi_scheduler.arrays import Floats, Ints

ROLES = ("time", "date", "nanoseconds", "id", "x", "y", "lat", "lon", "zone")
"""The roles that a column can have."""
UNKNOWN = -1
"""The number that stands in place of an unknown zone or state."""


@dataclass(frozen=True)
class Choices:
    """The user's choices on how to read a log, which the `replay` section explains. The rest is inferred."""

    columns: Mapping[str, str] = field(default_factory=dict)
    fps: float | None = None
    time: str = ""
    timezone: str = ""
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing: Sequence[str] | None = None
    zeros: str = ""
    apart: float | None = None
    ids: str = ""
    box: str = "feet"


@dataclass(frozen=True)
class Wanted:
    """What the tracks are for. A file that has only positions or only zones gives those in any case."""

    points: bool
    zones: bool
    origin: Sequence[float] | None = None  # the latitude and longitude of x = y = 0
    names: frozenset[str] = frozenset()  # of sources and states, which never stand for a missing value


@dataclass
class Notes:
    """How a log was read."""

    files: list[dict[str, Any]] = field(default_factory=list)  # each one's name, format, columns and units
    rows: int = 0  # that were kept
    skipped: Counter[str] = field(default_factory=Counter)  # rows, by the reason
    warnings: list[str] = field(default_factory=list)
    start: str = ""  # the first time, for people

    def warn(self, *warnings: str) -> None:
        """Add warnings, and keep each only once."""
        for text in warnings:
            if text and text not in self.warnings:
                self.warnings.append(text)


@dataclass(frozen=True)
class Track:
    """Where one vehicle was."""

    times: Floats  # (n,) rising, in seconds from the log's first row
    points: tuple[Floats, Floats] | None  # x and y, each (n,); NaN in a row that gives only a zone
    zones: Ints | None  # (n,) numbers of the `zone_names`, or UNKNOWN
    zone_names: Sequence[str] = ()


@dataclass(frozen=True)
class Log:
    """A file or a folder of tracks."""

    tracks: dict[str, Track]  # by id, in natural order
    notes: Notes
    origin: Sequence[float] | None = None  # if the positions were latitudes and longitudes
    has_own_files: bool = False  # each track is a file of its own
    is_held: bool = False  # it has rows only where something changes, and no gaps between them
