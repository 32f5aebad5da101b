"""Looks for markers of every family, also mirrored or in negative, to learn why a camera sees none."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from aoi_nodes.sensors.camera.detectors.markers import MarkerDetector
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.frames import Pixels

_WHOLE_FAMILIES = (
    *(f"{n}X{n}_1000" for n in (7, 6, 5, 4)),
    *("APRILTAG_36h11", "APRILTAG_36h10", "APRILTAG_25h9", "APRILTAG_16h5", "ARUCO_ORIGINAL"),
)
"""A smaller ArUco family is the beginning of the one with 1000."""
_WIDEST = 1280
_SAME_PLACE = 0.02


class Sighting(NamedTuple):
    """Markers that some settings would find."""

    family: str
    ids: list[int]
    is_mirrored: bool
    is_inverted: bool

    def remedy(self, family: str, feed: Feed) -> str:
        """Say what to change in a camera with these settings. The text is empty if they would do."""
        causes = []
        remedies = []
        if not is_within(self.family, family, self.ids):
            causes.append(f"of the family {self.family}")
            remedies.append(f"set `markers: {self.family}`")
        if self.is_mirrored:
            causes.append("mirrored")
            remedies.append("set `flip: horizontal`" if feed.flip == "none" else "remove `flip`")
        if self.is_inverted:
            causes.append("inverted, white for black")
            remedies.append("remove `invert`" if feed.invert else "set `invert: true`")
        if not causes:
            return ""
        ids = ", ".join(map(str, self.ids[:8]))
        cause = " and ".join(causes)
        remedy = " and ".join(remedies)
        return f"the markers in its picture (id {ids}) are {cause}; {remedy}"


def is_within(found: str, family: str, ids: Collection[int]) -> bool:
    """Whether `family` holds these markers of the family `found`."""
    grid, _, _ = found.partition("_")
    other_grid, _, size = family.partition("_")
    if grid[1] != "X" or grid != other_grid:
        return found == family
    return max(ids) < int(size)


def _usual_name(family: str, highest: int) -> str:
    if family == "4X4_1000" and highest < 50:
        return "4X4_50"
    return family.replace("_1000", "_250") if highest < 250 else family


class _Reading(NamedTuple):
    """A picture as one choice of `flip` and `invert` would show it."""

    is_mirrored: bool
    is_inverted: bool
    pixels: Pixels


def _readings(pixels: Pixels) -> Iterator[_Reading]:
    for is_inverted in (False, True):
        shown = np.invert(pixels) if is_inverted else pixels
        mirrored = shown[:, ::-1]
        yield _Reading(False, is_inverted, np.ascontiguousarray(shown))
        yield _Reading(True, is_inverted, np.ascontiguousarray(mirrored))


def survey(pixels: Pixels, family: str, wanted: Collection[int] = ()) -> list[Sighting]:
    """Find markers under all settings. `family` is the camera's. With `wanted`, only those ids count.

    The likeliest readings are tried first, and a square is read only once: in a small family, the mirror
    image of one marker may be another.
    """
    scale = _WIDEST / max(pixels.shape)
    if scale < 1:
        smaller = cv2.resize(pixels, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        pixels = np.asarray(smaller, np.uint8)
    families = sorted(_WHOLE_FAMILIES, key=lambda other: not is_within(other, family, [0]))
    readings = list(_readings(pixels))
    sightings = []
    places = list[complex]()
    for other in families:
        detector = MarkerDetector(other, strict=True)
        for is_mirrored, is_inverted, shown in readings:
            ids = set()
            for marker in detector(shown):
                place = complex(1 - marker.x if is_mirrored else marker.x, marker.y)
                is_new = all(abs(place - known) > _SAME_PLACE for known in places)
                if is_new and isinstance(marker.who, int) and (not wanted or marker.who in wanted):
                    places.append(place)
                    ids.add(marker.who)
            if ids:
                name = family if is_within(other, family, ids) else _usual_name(other, max(ids))
                sightings.append(Sighting(name, sorted(ids), is_mirrored, is_inverted))
    return sightings
