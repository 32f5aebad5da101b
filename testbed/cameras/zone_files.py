"""Puts drawn zones into a scenario: one that exists, or a new one."""

import codecs
import re
from collections import Counter
from pathlib import Path
from typing import Any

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

_CHANCE = 0.9
_ELSEWHERE = "elsewhere"
_HEADER = """\
# Written by 'testbed zones', which can change the zones again and keeps your comments.
# `sees` and `motion` are guesses. They are only the scheduler's model, and the ages do not rest on them.
"""


def _spec(document: Document, path: Path) -> RunSpec:
    return spec_of(from_document(document, path.absolute().parent, {}))


def read_cameras(text: str, path: Path) -> tuple[RunSpec, dict[str, tuple[int, Zones]]]:
    """The scenario without zones, since wrong ones must not stand in the way of drawing them anew.

    And for each camera the place of its entry, and those of its zones that are sound.
    """
    document = parse(text, str(path))
    data = plain(document.data)
    written = {}
    entries = lookup(data, "sensors")
    for position, entry in enumerate(entries if isinstance(entries, list) else ()):
        if isinstance(camera := lookup(entry, "camera"), dict):
            written[str(lookup(entry, "name"))] = position, camera.pop(match("zones", camera), None)
    spec = _spec(Document(document.label, data, document.places), path)
    cameras = {}
    for name in written.keys() & spec.world.real_sensors.keys():
        (position, zones) = written[name]
        sound = {}
        for zone, corners in zones.items() if isinstance(zones, dict) else ():
            try:
                sound[zone] = read_polygon(corners, spec.context)
            except Invalid:
                continue
        cameras[name] = position, sound
    return spec, dict(sorted(cameras.items(), key=lambda item: item[1][0]))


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
        spec, _ = read_cameras(self.text, self._path)
        config = CameraConfig(**spec.world.real_sensors[camera].config)
        watched = [spec.model.sources[k] for k in config.in_sight]
        if any(zone in states for states in config.states) or any(
            len(source.states) == 1 for source in watched
        ):
            return
        if any(zone in source.states for source in spec.model.sources):
            self.put(("sensors", position, "sees", zone), _CHANCE, is_name=True)
            self.notes.append(f"{camera} now sees {zone}, with a guessed chance of {_CHANCE}.")
            return
        groups = {source.group for source in watched}
        entries = [
            (i, entry) for i, entry in enumerate(self.get("sources")) if str(lookup(entry, "name")) in groups
        ]
        if not entries or any(lookup(lookup(entry, "motion"), "stay") is None for _, entry in entries):
            states = (state for source in watched for state in source.states)
            raise InputError(
                f"'{zone}' is no state of the sources that {camera} sees; {suggestion(zone, states)}"
            )
        for i, entry in entries:
            self.put(("sources", i, "states"), [*lookup(entry, "states"), zone])
        self.notes.append(f"{zone} is a new state.")
        self.make_visible(camera, position, zone)


def read_text(path: Path) -> str:
    """Of a scenario file."""
    return decode(read_bytes(path, limits.FILE_BYTES), str(path))


def save_zones(path: Path, drawn: dict[str, Zones]) -> list[str]:
    """Into the file as it is now, and only if the result is valid. Gives what else had to change."""
    original = read_bytes(path, limits.FILE_BYTES)
    editor = _Editor(decode(original, str(path)), path)
    for camera, (position, before) in read_cameras(editor.text, path)[1].items():
        for zone in drawn.get(camera, ()):
            editor.make_visible(camera, position, zone)
        editor.set_zones(position, before, drawn.get(camera, before))
    _spec(parse(editor.text, str(path)), path)
    text = editor.text.replace("\n", "\r\n") if b"\r\n" in original else editor.text
    mark = codecs.BOM_UTF8 * original.startswith(codecs.BOM_UTF8)
    write_whole(path.resolve(), mark + text.encode(), path.stat().st_mode & 0o777)
    return editor.notes


def _sources(text: str, are_markers: bool) -> list[dict[str, Any]]:
    words = [word.strip() for word in re.split(r"[\s,;]+" if are_markers else "[,;]", text) if word.strip()]
    if not are_markers and words:
        counts = Counter(words).items()
        return [{"name": label, "label": label} | ({"count": n} if n > 1 else {}) for label, n in counts]
    if not words or not all(word.isdecimal() for word in words):
        example = (
            "the ids of their markers, as in 1, 2"
            if are_markers
            else "their classes, as in person, person, car"
        )
        raise InputError(f"the scenario needs sources; write {example}")
    return [{"name": f"marker-{number}", "marker_ids": [number]} for number in dict.fromkeys(map(int, words))]


def new_scenario(
    path: Path, cameras: dict[str, dict[str, Any]], drawn: dict[str, Zones], sources: str
) -> str:
    """The text of a scenario with these `camera` sections. `sources` lists marker ids, or classes."""
    if bare := [name for name in cameras if not drawn[name]]:
        raise InputError(f"{bare[0]} has no zone; draw one on it")
    states = list(dict.fromkeys([*(zone for zones in drawn.values() for zone in zones), _ELSEWHERE]))
    entries = _sources(sources, are_markers=not any("detector" in section for section in cameras.values()))
    sensors = []
    for name, section in cameras.items():
        looping = {} if Feed(section["feed"]).is_live else {"loop": "true"}
        camera = looping | section | {"zones": drawn[name]}
        sensors.append({"name": name, "sees": dict.fromkeys(drawn[name], _CHANCE), "camera": camera})
    data = {
        "sources": [entry | {"states": states, "motion": {"stay": 0.95}} for entry in entries],
        "sensors": sensors,
        "scheduler": {"observe": "count" if any("count" in entry for entry in entries) else "state"},
        "run": {"slot": "200ms", "clock": "real"},
    }
    text = _HEADER + dump(data)
    _spec(parse(text, str(path)), path)
    return text
