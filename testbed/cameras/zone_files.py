"""Puts drawn zones into a scenario: one that exists, or a new one."""

import codecs
import re
from collections import Counter
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from aoi_nodes.errors import InputError
from aoi_nodes.sensors.camera.config import CameraConfig
from aoi_nodes.sensors.camera.feeds.feed import Feed
from testbed.formats.files import decode, read_bytes, write_whole
from testbed.formats.words import Invalid, Where, match, suggestion
from testbed.scenario import limits
from testbed.scenario.scenario import from_document, spec_of
from testbed.scenario.sensors.zones import read_polygon
from testbed.scenario.spec import RunSpec
from testbed.scenario.text.document import Document, dump, lookup, parse, plain
from testbed.scenario.text.edits import edited

Zones = dict[str, list[list[float]]]

_DETECTION_PROBABILITY = 0.9
_ELSEWHERE = "elsewhere"
_HEADER = """\
# Written by 'testbed zones', which can change the zones again and keeps your comments.
# `sees` and `motion` are guesses. They are only the scheduler's model, and the ages do not rest on them.
"""


class CameraEntry(NamedTuple):
    """A camera in a scenario's text."""

    position: int  # among the `sensors`
    zones: Zones  # those that are valid


class Cameras(NamedTuple):
    """A scenario without its zones, and its cameras by name in the order of the text."""

    spec: RunSpec
    entries: dict[str, CameraEntry]


def _spec(document: Document, path: Path) -> RunSpec:
    scenario = from_document(document, path.absolute().parent, {})
    return spec_of(scenario)


def _validate(text: str, path: Path) -> None:
    """Raise `InputError` unless the text is a valid scenario."""
    _spec(parse(text, str(path)), path)


def _valid_zones(written: Any, spec: RunSpec) -> Zones:
    if not isinstance(written, dict):
        return {}
    valid = {}
    for zone, corners in written.items():
        with suppress(Invalid):
            valid[zone] = read_polygon(corners, spec.context)
    return valid


def read_cameras(text: str, path: Path) -> Cameras:
    """Read a scenario with its zones set apart, so that wrong ones do not keep us from drawing them anew."""
    document = parse(text, str(path))
    data = plain(document.data)
    sensors = lookup(data, "sensors")
    if not isinstance(sensors, list):
        sensors = []
    positions = {}
    written_zones = {}
    for position, sensor in enumerate(sensors):
        camera = lookup(sensor, "camera")
        if isinstance(camera, dict):
            name = str(lookup(sensor, "name"))
            positions[name] = position
            written_zones[name] = camera.pop(match("zones", camera), None)
    spec = _spec(Document(document.label, data, document.places), path)
    entries = {}
    for name, position in positions.items():
        if name in spec.world.real_sensors:
            zones = _valid_zones(written_zones[name], spec)
            entries[name] = CameraEntry(position, zones)
    return Cameras(spec, entries)


class _Editor:
    """One scenario's text, as it is changed step by step."""

    def __init__(self, text: str, path: Path) -> None:
        self.text = text
        self._path = path
        self.notes = list[str]()

    def get(self, *where: str | int) -> Any:
        value: Any = parse(self.text, str(self._path)).data
        for step in where:
            value = value[step] if isinstance(step, int) else lookup(value, step)
        return value

    def put(self, where: Where, value: Any, is_name: bool = False) -> None:
        self.text = edited(self.text, str(self._path), where, value, is_name)

    def set_zones(self, position: int, before: Zones, after: Zones) -> None:
        """Write a camera's zones, touching only those that differ. A zone that goes also leaves `sees`."""
        where = ("sensors", position, "camera", "zones")
        written = self.get(*where)
        sees = self.get("sensors", position, "sees")
        if not after or not isinstance(written, dict) or not written:
            self.put(where, after or None)
            return
        for zone, corners in after.items():
            if corners != before.get(zone):
                self.put((*where, zone), corners, is_name=True)
        for zone in written.keys() - after.keys():
            self.put((*where, zone), None, is_name=True)
            if isinstance(sees, dict) and zone in sees and zone in before:
                self.put(("sensors", position, "sees", zone), None, is_name=True)
                self.notes.append(f"{zone} was taken out of `sees`.")

    def make_visible(self, camera: str, position: int, zone: str) -> None:
        """See to it that a camera can see some source in a zone, by adding to `sees` and to the states."""
        spec = read_cameras(self.text, self._path).spec
        config = CameraConfig(**spec.world.real_sensors[camera].config)
        watched = [spec.model.sources[k] for k in config.in_sight]
        if any(zone in states for states in config.states):
            return
        if any(len(source.states) == 1 for source in watched):
            return
        if any(zone in source.states for source in spec.model.sources):
            self.put(("sensors", position, "sees", zone), _DETECTION_PROBABILITY, is_name=True)
            guess = f"a guessed detection probability of {_DETECTION_PROBABILITY}"
            self.notes.append(f"{camera} now sees {zone}, with {guess}.")
            return
        groups = {source.group for source in watched}
        entries = {}
        for i, entry in enumerate(self.get("sources")):
            if str(lookup(entry, "name")) in groups:
                entries[i] = entry
        if not entries or not all(map(_takes_any_states, entries.values())):
            states = (state for source in watched for state in source.states)
            raise InputError(
                f"'{zone}' is no state of the sources that {camera} sees; {suggestion(zone, states)}"
            )
        for i, entry in entries.items():
            self.put(("sources", i, "states"), [*lookup(entry, "states"), zone])
        self.notes.append(f"{zone} is a new state.")
        self.make_visible(camera, position, zone)


def _takes_any_states(source: Any) -> bool:
    """Say whether a source's entry gives its motion by `stay`, which fits any number of states."""
    motion = lookup(source, "motion")
    return lookup(motion, "stay") is not None


def read_text(path: Path) -> str:
    """Give the text of a scenario's file."""
    return decode(read_bytes(path, limits.FILE_BYTES), str(path))


def save_zones(path: Path, drawn: dict[str, Zones]) -> list[str]:
    """Put zones into the file as it is now, if the result is valid. Give notes on what else had to change."""
    original = read_bytes(path, limits.FILE_BYTES)
    editor = _Editor(decode(original, str(path)), path)
    cameras = read_cameras(editor.text, path)
    for camera, entry in cameras.entries.items():
        for zone in drawn.get(camera, ()):
            editor.make_visible(camera, entry.position, zone)
        editor.set_zones(entry.position, entry.zones, drawn.get(camera, entry.zones))
    _validate(editor.text, path)
    content = editor.text.encode()
    if b"\r\n" in original:
        content = content.replace(b"\n", b"\r\n")
    if original.startswith(codecs.BOM_UTF8):
        content = codecs.BOM_UTF8 + content
    mode = path.stat().st_mode & 0o777
    write_whole(path.resolve(), content, mode)
    return editor.notes


def _words(text: str, separator: str) -> list[str]:
    words = [word.strip() for word in re.split(separator, text)]
    return [word for word in words if word]


def _marker_sources(text: str) -> list[dict[str, Any]]:
    """Give an entry of `sources` for each marker id in the text."""
    words = _words(text, r"[\s,;]+")
    if not words or not all(word.isdecimal() for word in words):
        raise InputError("the scenario needs sources; write the ids of their markers, as in 1, 2")
    ids = dict.fromkeys(map(int, words))
    return [{"name": f"marker-{number}", "marker_ids": [number]} for number in ids]


def _class_sources(text: str) -> list[dict[str, Any]]:
    """Give an entry of `sources` for each class in the text, with a count if it is named several times."""
    words = _words(text, "[,;]")
    if not words:
        raise InputError("the scenario needs sources; write their classes, as in person, person, car")
    entries = []
    for label, count in Counter(words).items():
        entry: dict[str, Any] = {"name": label, "label": label}
        if count > 1:
            entry["count"] = count
        entries.append(entry)
    return entries


def new_scenario(
    path: Path, cameras: dict[str, dict[str, Any]], drawn: dict[str, Zones], sources: str
) -> str:
    """Give the text of a scenario with these `camera` sections. `sources` lists marker ids, or classes."""
    for name in cameras:
        if not drawn[name]:
            raise InputError(f"{name} has no zone; draw one on it")
    all_zones = chain.from_iterable(drawn.values())
    states = list(dict.fromkeys([*all_zones, _ELSEWHERE]))
    has_a_detector = any("detector" in section for section in cameras.values())
    entries = _class_sources(sources) if has_a_detector else _marker_sources(sources)
    has_look_alikes = any("count" in entry for entry in entries)
    sensors = []
    for name, section in cameras.items():
        looping = {} if Feed(section["feed"]).is_live else {"loop": "true"}
        camera = looping | section | {"zones": drawn[name]}
        sees = dict.fromkeys(drawn[name], _DETECTION_PROBABILITY)
        sensors.append({"name": name, "sees": sees, "camera": camera})
    data = {
        "sources": [entry | {"states": states, "motion": {"stay": 0.95}} for entry in entries],
        "sensors": sensors,
        "scheduler": {"observe": "count" if has_look_alikes else "state"},
        "run": {"slot": "200ms", "clock": "real"},
    }
    text = _HEADER + dump(data)
    _validate(text, path)
    return text
