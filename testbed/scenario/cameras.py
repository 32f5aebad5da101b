"""The `camera` section, and which sources are real."""

import os
from typing import Annotated, Any

import numpy as np

from nodes.camera.part import FAMILIES, CameraPart, Feed
from nodes.errors import InputError
from nodes.usercode import Code
from scheduler.model import Model
from testbed.scenario import quantities
from testbed.scenario.fields import (
    Context,
    Duration,
    Name,
    Number,
    Section,
    Switch,
    offering,
    read_code,
    read_with,
)
from testbed.scenario.words import Invalid, fold, keyword, suggestion


def read_family(value: Any, _: object = None) -> str:
    word = fold(value).removeprefix("dict").removeprefix("april").removeprefix("tag")
    return keyword(
        f"apriltag{word}" if word[2:3] == "h" else word if word[1:2] == "x" else value,
        FAMILIES,
        "family of markers",
    )


def _read_address(value: Any, context: Context) -> str:
    if not isinstance(value, str):
        raise Invalid("expected a URL, a device such as /dev/video0, a video file or a folder of pictures")
    scheme, mark, rest = value.partition("://")
    return scheme.lower() + mark + rest if mark else os.path.abspath(context.path(value))


def _read_polygon(value: Any, context: Context) -> list[list[float]]:
    if (
        not isinstance(value, list)
        or len(value) < 3
        or any(not isinstance(p, list) or len(p) != 2 for p in value)
    ):
        raise Invalid("a zone is three or more corners; write [[0, 0], [0.5, 0], [0.5, 1], [0, 1]]")
    corners = [[quantities.number(number, context.params) for number in corner] for corner in value]
    if not all(0 <= number <= 1 for corner in corners for number in corner):
        raise Invalid(
            "corners are fractions of the frame, from 0 to 1; divide pixels by its size, as in 320/640"
        )
    return corners


class CameraSection(Section):
    """A real camera. The sensor's `sees` is then only the scheduler's model of it."""

    feed: Annotated[str, read_with(_read_address, str)]
    """An RTSP or HTTP address, /dev/videoN, a video file, a picture or a folder of pictures."""
    login: Name = ""
    """NAME takes the credentials from TESTBED_NAME_USER and TESTBED_NAME_PASSWORD."""
    markers: Annotated[str, read_with(read_family, offering(FAMILIES))] = "6X6_250"
    detector: Annotated[Code, read_with(read_code, str)] | None = None
    """Your own, as file.py:function or module:function."""
    zones: dict[str, Annotated[list[list[float]], read_with(_read_polygon, list[Any])]] | None = None
    """A polygon for each state, in fractions of the frame from its top left corner."""
    latency: Duration = 0.0
    """How old a frame already is when it reaches the node."""
    max_frame_age: Duration | None = None
    """An older frame is a lost poll. By default 2s, or two frames at `fps`."""
    fps: Number | None = None
    """Frames a second of still images (1) and snapshots (5)."""
    loop: Switch | None = None
    """Start a recording again when it ends. By default only still images do."""


def read_marker_ids(given: Any, count: int | None, context: Context) -> list[list[int]]:
    """The ids of each source that an entry of `sources` makes."""
    if given is None:
        return [[]] * (count or 1)
    entries = given if count and count > 1 else [given]
    if not isinstance(entries, list) or len(entries) != (count or 1):
        raise Invalid(f"there are {count} sources; give a list with an id, or a list of ids, for each")
    lists = (np.array(entry, dtype=object).ravel().tolist() for entry in entries)
    return [[quantities.whole(number, context.params, 0, 10**6) for number in ids] for ids in lists]


def build_camera(
    section: CameraSection, n: int, model: Model, marker_ids: list[list[int]], slot: float
) -> CameraPart:
    if section.fps is not None and not 1e-4 <= section.fps <= 1000:
        raise Invalid("must lie between 0.0001 and 1000; change it", "fps")
    oldest = section.max_frame_age * slot if section.max_frame_age else max(2.0, 2 / (section.fps or 1))
    feed, zones = Feed(section.feed, section.login, section.fps, section.loop, oldest), section.zones or {}
    try:
        feed.check()
    except InputError as error:
        raise Invalid(str(error), "feed") from None
    states = []
    for source, ids in zip(model.sources, marker_ids, strict=True):
        visible = np.flatnonzero(source.sight[n]).tolist()
        if visible and not ids and not section.detector:
            raise Invalid(
                f"this camera sees '{source.name}', which has no marker; add marker_ids to that source"
            )
        numbers = {source.states[s]: s for s in visible}
        if len(source.states) == 1:
            numbers = dict.fromkeys(zones if visible else (), 0)
        states.append(numbers | {"": visible[0] if len(visible) == 1 else -1} if visible else {})
    known = {zone for numbers in states for zone in numbers if zone}
    for zone in zones:
        if zone not in known:
            raise Invalid(
                f"'{zone}' is not a state in this sensor's 'sees'; {suggestion(zone, known)}", "zones", zone
            )
    names, detector = [source.name for source in model.sources], section.detector and list(section.detector)
    return CameraPart(
        list(feed),
        section.markers,
        detector or None,
        section.latency * slot,
        zones,
        names,
        marker_ids,
        states,
    )


def real_sources(model: Model, cameras: dict[int, CameraPart], entries: list[int]) -> frozenset[str]:
    """Those that a camera sees. Nobody knows their true states, so no emulated sensor can see them."""
    real = [source for source in model.sources if cameras and source.sight[list(cameras)].any()]
    for source in real:
        for n in np.flatnonzero(source.sight.any(axis=1)).tolist():
            if n not in cameras:
                problem = f"a camera sees '{source.name}', so it is real and no emulated sensor can see it"
                raise Invalid(f"{problem}; give this sensor a camera too", "sensors", entries[n])
    return frozenset(source.name for source in real)
