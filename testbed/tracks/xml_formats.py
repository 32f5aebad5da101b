"""GPX, SUMO's floating car data and CVML, as tables."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from aoi_nodes.errors import InputError
from testbed.formats.markup import walk
from testbed.formats.streams import File
from testbed.formats.table import Table
from testbed.tracks.layout import Layout
from testbed.tracks.track import Notes


class _Format:
    """Gathers a row for each position: its line, and then a cell for each role."""

    roles: tuple[str, ...]
    layout: Layout  # without its columns, which follow from the roles
    needs_text = False

    def __init__(self, notes: Notes, own_name: str) -> None:
        self.rows: list[tuple[int | str | None, ...]] = []
        self._notes = notes
        self._own_name = own_name
        self._time: str | None = None
        self._id: str | None = None

    def start(self, path: list[str], attributes: Mapping[str, str], line: int) -> None:
        """Take note of an element that opens."""
        raise NotImplementedError

    def end(self, path: list[str], text: str) -> None:
        """Take note of an element that closes."""


class _Gpx(_Format):
    """GPX, in which a track is a vehicle, and is called by its name or else by the file's."""

    roles = ("time", "id", "lat", "lon")
    layout = Layout({}, 0, header=["time", "name", "lat", "lon"], form="GPX")
    needs_text = True
    _unnamed = 0

    def start(self, path: list[str], attributes: Mapping[str, str], line: int) -> None:
        if path[-1] == "trk":
            self._id = None
        elif path[-1] == "trkpt":
            self._line = line
            self._time = None
            self._place = (attributes.get("lat"), attributes.get("lon"))

    def end(self, path: list[str], text: str) -> None:
        if path[-2:] == ["trk", "name"]:
            self._id = text
        elif path[-2:] == ["trkpt", "time"]:
            self._time = text
        elif path[-1] == "trkpt" and not self._time:
            self._notes.skipped["without a time"] += 1
        elif path[-1] == "trkpt":
            if not self._id:
                self._unnamed += 1
                suffix = f"-{self._unnamed}" if self._unnamed > 1 else ""
                self._id = self._own_name + suffix
            self.rows.append((self._line, self._time, self._id, *self._place))


class _Sumo(_Format):
    """SUMO's floating car data."""

    roles = ("time", "id", "x", "y")
    layout = Layout(
        {}, 0, header=["time", "id", "x", "y"], units={"time": "s", "x": "m", "y": "m"}, form="SUMO FCD"
    )

    def start(self, path: list[str], attributes: Mapping[str, str], line: int) -> None:
        get = attributes.get
        if path[-1] == "timestep":
            self._time = get("time")
        elif path[-1] in ("vehicle", "person", "container"):
            row = (line, self._time, get("id"), get("x"), get("y"))
            self.rows.append(row)


class _Cvml(_Format):
    """CVML, which gives the centre and the height of each object's box."""

    roles = ("time", "id", "x", "y", "height")
    layout = Layout(
        {},
        0,
        header=["number", "id", "xc", "yc", "h"],
        units={"time": "frames", "x": "px", "y": "px"},
        form="CVML",
        box="centre",
    )

    def start(self, path: list[str], attributes: Mapping[str, str], line: int) -> None:
        get = attributes.get
        if path[-1] == "frame":
            self._time = get("number")
        elif path[-1] == "object":
            self._id = get("id")
        elif path[-2:] == ["object", "box"]:
            box = (get("xc"), get("yc"), get("h", "0"))
            self.rows.append((line, self._time, self._id, *box))


_FORMATS: dict[str, type[_Format]] = {"gpx": _Gpx, "fcd-export": _Sumo, "dataset": _Cvml}
"""The formats, by their root elements."""


class _Root(Exception):
    """Ends the walk at the first element."""


def _root(file: File) -> str:
    def stop(path: list[str], *_: object) -> None:
        raise _Root(path[0])

    try:
        for _ in walk(file, stop):
            continue
    except _Root as found:
        return str(found)
    return ""


def open_xml(file: File, notes: Notes, own_name: str) -> tuple[Table, Layout]:
    """Open XML as a table of tracks, in the format that its root element names."""
    root = _root(file)
    if root not in _FORMATS:
        problem = f"XML with the root <{root[:40]}> is not understood"
        raise InputError(f"{file.label}: {problem}; give GPX, SUMO's FCD or CVML, or save it as CSV")
    kind = _FORMATS[root]
    at = {role: j for j, role in enumerate(kind.roles)}
    if root == "fcd-export" and re.search(rb'fcd-output\.geo value="(true|1)"', file.start(1 << 16)):
        at = {"time": 0, "id": 1, "lon": 2, "lat": 3}

    def read(_: Sequence[int]) -> Iterator[pl.DataFrame]:
        gatherer = kind(notes, own_name)
        cells = {str(column): pl.String() for column in range(len(at))}
        schema = pl.Schema({"line": pl.UInt32(), **cells})
        stripped = pl.col(pl.String).str.strip_chars().replace("", None)
        end = gatherer.end if kind.needs_text else None
        for _pause in walk(file, gatherer.start, end):
            batch = pl.DataFrame(gatherer.rows, schema, orient="row")
            gatherer.rows.clear()
            yield batch.with_columns(stripped, marked=False)

    return Table(file.label, "XML", [], read), replace(kind.layout, at=at)
