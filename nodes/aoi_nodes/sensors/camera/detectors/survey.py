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
        """What to change in a camera with these settings; empty if nothing."""
        changes = []
        if not is_within(self.family, family, self.ids):
            changes.append((f"of the family {self.family}", f"set `markers: {self.family}`"))
        if self.is_mirrored:
            changes.append(("mirrored", "set `flip: horizontal`" if feed.flip == "none" else "remove `flip`"))
        if self.is_inverted:
            remedy = "remove `invert`" if feed.invert else "set `invert: true`"
            changes.append(("inverted, white for black", remedy))
        causes, remedies = (" and ".join(change[i] for change in changes) for i in (0, 1))
        ids = ", ".join(map(str, self.ids[:8]))
        return f"the markers in its picture (id {ids}) are {causes}; {remedies}" * bool(changes)


def is_within(found: str, family: str, ids: Collection[int]) -> bool:
    """Whether `family` holds these markers of the family `found`."""
    if found[1] != "X" or found[:4] != family[:4]:
        return found == family
    return max(ids) < int(family[4:])


def _usual_name(family: str, highest: int) -> str:
    if family == "4X4_1000" and highest < 50:
        return "4X4_50"
    return family.replace("_1000", "_250") if highest < 250 else family


def _readings(pixels: Pixels) -> Iterator[tuple[bool, bool, Pixels]]:
    for is_inverted in (False, True):
        for is_mirrored in (False, True):
            shown = np.invert(pixels) if is_inverted else pixels
            yield is_mirrored, is_inverted, np.ascontiguousarray(shown[:, ::-1] if is_mirrored else shown)


def survey(pixels: Pixels, family: str, wanted: Collection[int] = ()) -> list[Sighting]:
    """`family` is the camera's. With `wanted`, only those ids count.

    The likeliest readings are tried first, and a square is read only once: in a small family, the mirror
    image of one marker may be another.
    """
    if (scale := _WIDEST / max(pixels.shape)) < 1:
        pixels = np.asarray(
            cv2.resize(pixels, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA), np.uint8
        )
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
