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
    needs_text = False

    def __init__(self, notes: Notes, own_name: str) -> None:
        self.rows: list[tuple[int | str | None, ...]] = []
        self._notes = notes
        self._own_name = own_name
        self._time: str | None = None
        self._id: str | None = None

    def start(self, path: list[str], attributes: Mapping[str, str], line: int) -> None:
        """An element opens."""
        raise NotImplementedError

    def end(self, path: list[str], text: str) -> None:
        """An element closes."""


class _Gpx(_Format):
    """A track is a vehicle, and is called by its name or else by the file's."""

    roles = ("time", "id", "lat", "lon")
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
                self._id = self._own_name + f"-{self._unnamed}" * (self._unnamed > 1)
            self.rows.append((self._line, self._time, self._id, *self._place))


class _Sumo(_Format):
    roles = ("time", "id", "x", "y")

    def start(self, path: list[str], attributes: Mapping[str, str], line: int) -> None:
        get = attributes.get
        if path[-1] == "timestep":
            self._time = get("time")
        elif path[-1] in ("vehicle", "person", "container"):
            self.rows.append((line, self._time, get("id"), get("x"), get("y")))


class _Cvml(_Format):
    roles = ("time", "id", "x", "y", "height")

    def start(self, path: list[str], attributes: Mapping[str, str], line: int) -> None:
        get = attributes.get
        if path[-1] == "frame":
            self._time = get("number")
        elif path[-1] == "object":
            self._id = get("id")
        elif path[-2:] == ["object", "box"]:
            self.rows.append((line, self._time, self._id, get("xc"), get("yc"), get("h", "0")))


_FORMATS: dict[str, tuple[type[_Format], Layout]] = {
    "gpx": (_Gpx, Layout({}, 0, ["time", "name", "lat", "lon"], form="GPX")),
    "fcd-export": (
        _Sumo,
        Layout({}, 0, ["time", "id", "x", "y"], {"time": "s", "x": "m", "y": "m"}, "SUMO FCD"),
    ),
    "dataset": (
        _Cvml,
        Layout(
            {},
            0,
            ["number", "id", "xc", "yc", "h"],
            {"time": "frames", "x": "px", "y": "px"},
            "CVML",
            "centre",
        ),
    ),
}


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
    """The format is known by its root element."""
    root = _root(file)
    if root not in _FORMATS:
        problem = f"XML with the root <{root[:40]}> is not understood"
        raise InputError(f"{file.label}: {problem}; give GPX, SUMO's FCD or CVML, or save it as CSV")
    kind, layout = _FORMATS[root]
    at = {role: j for j, role in enumerate(kind.roles)}
    if root == "fcd-export" and re.search(rb'fcd-output\.geo value="(true|1)"', file.start(1 << 16)):
        at = {"time": 0, "id": 1, "lon": 2, "lat": 3}

    def read(_: Sequence[int]) -> Iterator[pl.DataFrame]:
        gatherer = kind(notes, own_name)
        schema = pl.Schema([("line", pl.UInt32), *((str(j), pl.String) for j in range(len(at)))])
        for _pause in walk(file, gatherer.start, gatherer.end if kind.needs_text else None):
            batch = pl.DataFrame(gatherer.rows, schema, orient="row")
            gatherer.rows.clear()
            yield batch.with_columns(pl.col(pl.String).str.strip_chars().replace("", None), marked=False)

    return Table(file.label, "XML", [], read), replace(layout, at=at)
