"""From a picture to the sources in it, and their states."""

import time
from typing import NamedTuple

import cv2
import numpy as np

from aoi_nodes.errors import require
from aoi_nodes.sensors.camera.config import CameraConfig, ModelChoice
from aoi_nodes.sensors.camera.detectors.detection import Detection, Detector
from aoi_nodes.sensors.camera.detectors.markers import MarkerDetector, check_id
from aoi_nodes.sensors.camera.detectors.users import UsersDetector
from aoi_nodes.sensors.camera.frames import Frame, Pixels
from aoi_nodes.usercode import Code


class Match(NamedTuple):
    """A detection, and what the scenario makes of it."""

    detection: Detection
    zone: str | None
    candidates: list[int]  # the sources that it could be, wherever it is
    source: int | None  # the one that it counts for
    is_unclear: bool = False  # it could be any of several, where it is


class Recognition(NamedTuple):
    """What one picture held."""

    pixels: Pixels
    matches: list[Match]
    states: dict[int, int]  # of each source that was seen, or -1
    seconds: float  # from the frame to this
    waited: float  # how many of those for a shared model


def make_detector(config: CameraConfig, allow_code: bool) -> Detector:
    """Make a camera's detector. Raise `InputError` if it could never find one of the camera's sources."""
    if config.detector:
        return UsersDetector(Code(*config.detector), config.options or {}, allow_code)
    if config.model:
        require("detect", "onnxruntime", "huggingface_hub")
        from aoi_nodes.sensors.camera.detectors.neural.detector import NeuralDetector

        detector = NeuralDetector(ModelChoice(*config.model))
        for k in config.in_sight:
            label = config.labels[k]
            if label:
                detector.check_label(config.names[k], label)
        return detector
    for k in config.in_sight:
        highest = max(config.marker_ids[k], default=0)
        check_id(config.family, highest)
    return MarkerDetector(config.family)


def _sources_by_identity(config: CameraConfig) -> dict[int | str | None, list[int]]:
    """Give the sources that a marker's id, a source's name, a group's name or None (anybody) stands for."""
    sources: dict[int | str | None, list[int]] = {}
    sources[None] = config.in_sight
    for k, group in enumerate(config.groups):
        sources.setdefault(group, []).append(k)
    for k, name in enumerate(config.names):
        sources[name] = [k]
    for k, ids in enumerate(config.marker_ids):
        for number in ids:
            sources[number] = [k]
    return sources


def _sources_by_label(config: CameraConfig) -> dict[str, list[int]]:
    """Give the sources of each class, by its name in folded case."""
    sources: dict[str, list[int]] = {}
    for k, label in enumerate(config.labels):
        if label:
            sources.setdefault(label.casefold(), []).append(k)
    return sources


class Recognizer:
    """Turns a frame into the sources in it, and their states.

    Where n look-alikes are seen, they count for the first n sources that they could be. Of all ways to share
    them out, that gives the highest mean age, so the estimate errs on the safe side.
    """

    def __init__(self, config: CameraConfig, detector: Detector) -> None:
        self.config = config
        self.detector = detector
        self._zones = {}
        for name, points in config.zones.items():
            self._zones[name] = np.array(points, dtype=np.float32)
        self._by_identity = _sources_by_identity(config)
        self._by_label = _sources_by_label(config)

    def recognize(self, frame: Frame) -> Recognition:
        """Run the detector on a frame, which is slow. Raise `Damaged` if the frame turns out to be."""
        began = time.perf_counter()
        pixels = frame.pixels()
        states: dict[int, int] = {}
        matches = [self._match(detection, states) for detection in self.detector(pixels)]
        seconds = time.perf_counter() - began
        return Recognition(pixels, matches, states, seconds, self.detector.waited)

    def _match(self, detection: Detection, states: dict[int, int]) -> Match:
        """Find a detection's source, and enter it in `states`. What lies outside any zones is ignored."""
        zones = self._zones_of(detection)
        candidates = self._candidates(detection)
        places = self._places(candidates, zones)
        is_unclear = len(places) > 1
        if is_unclear:
            candidates = sorted(places)
        source = self._choose(sorted(places), states)
        zone = zones[0] if zones else None
        if source is not None:
            place = places[source]
            states.setdefault(source, self.config.states[source][place])
            if zones:
                zone = place
        return Match(detection, zone, candidates, source, is_unclear)

    def _places(self, candidates: list[int], zones: list[str]) -> dict[int, str]:
        """Give each candidate that could be in one of the zones, with the first that is among its states."""
        if not self._zones:
            zones = [""]
        places: dict[int, str] = {}
        for zone in zones:
            for k in candidates:
                if zone in self.config.states[k]:
                    places.setdefault(k, zone)
        return places

    def _choose(self, possible: list[int], taken: dict[int, int]) -> int | None:
        """Give the source that a detection counts for. One of several does so only if the camera counts."""
        if len(possible) == 1:
            return possible[0]
        if not self.config.counts:
            return None
        return next((k for k in possible if k not in taken), None)

    def _candidates(self, detection: Detection) -> list[int]:
        """Give the sources that a detection could be, wherever it is."""
        who = detection.who
        of_its_class = []
        if detection.box is not None or isinstance(who, str):
            of_its_class = self._by_label.get(str(who).casefold(), [])
        if of_its_class or self.config.model:
            return of_its_class
        return self._by_identity.get(who, [])

    def _zones_of(self, detection: Detection) -> list[str]:
        """Give the zones that hold a detection's anchor."""
        y = detection.y
        if detection.box and self.config.anchor == "bottom":
            _, _, _, y = detection.box
        anchor = detection.x, y
        zones = []
        for name, polygon in self._zones.items():
            if cv2.pointPolygonTest(polygon, anchor, False) >= 0:
                zones.append(name)
        return zones
