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
    """Raises `InputError` if it could never find one of the camera's sources."""
    if config.detector:
        return UsersDetector(Code(*config.detector), config.options or {}, allow_code)
    if config.model:
        require("detect", "onnxruntime", "huggingface_hub")
        from aoi_nodes.sensors.camera.detectors.neural.detector import NeuralDetector

        detector = NeuralDetector(ModelChoice(*config.model))
        detector.check_labels(
            (config.names[k], label) for k in config.in_sight if (label := config.labels[k])
        )
        return detector
    for k in config.in_sight:
        check_id(config.family, max(config.marker_ids[k], default=0))
    return MarkerDetector(config.family)


class Recognizer:
    """Where n look-alikes are seen, they count for the first n sources that they could be.

    Of all ways to share them out, that gives the highest mean age, so the estimate errs on the safe side.
    """

    def __init__(self, config: CameraConfig, detector: Detector) -> None:
        self.config = config
        self.detector = detector
        self._zones = {name: np.array(points, dtype=np.float32) for name, points in config.zones.items()}
        self._by_identity: dict[int | str | None, list[int]] = {None: config.in_sight}
        self._by_label: dict[str, list[int]] = {}
        for k, group in enumerate(config.groups):
            self._by_identity.setdefault(group, []).append(k)
        self._by_identity |= {name: [k] for k, name in enumerate(config.names)}
        self._by_identity |= {number: [k] for k, ids in enumerate(config.marker_ids) for number in ids}
        for k, label in enumerate(config.labels):
            if label:
                self._by_label.setdefault(label.casefold(), []).append(k)

    def look(self, frame: Frame) -> Recognition:
        """Slow. Raises `Damaged` if the frame turns out to be."""
        began = time.perf_counter()
        pixels = frame.pixels()
        states: dict[int, int] = {}
        matches = [self._match(detection, states) for detection in self.detector(pixels)]
        return Recognition(pixels, matches, states, time.perf_counter() - began, self.detector.waited)

    def _match(self, detection: Detection, states: dict[int, int]) -> Match:
        """Enters the source in `states`. What lies outside all zones, if there are any, is ignored."""
        zones = self._zones_of(detection)
        candidates = self._candidates(detection)
        places: dict[int, str] = {}  # for each source that could be here, the first zone among its states
        for zone in reversed(zones) if self._zones else [""]:
            places |= {k: zone for k in candidates if zone in self.config.states[k]}
        is_unclear = len(places) > 1
        free = sorted(places.keys() - states.keys() if is_unclear else places)
        source = free[0] if free and (self.config.counts or not is_unclear) else None
        if source is not None:
            states.setdefault(source, self.config.states[source][places[source]])
        zone_shown = places[source] if source is not None and zones else next(iter(zones), None)
        return Match(detection, zone_shown, sorted(places) if is_unclear else candidates, source, is_unclear)

    def _candidates(self, detection: Detection) -> list[int]:
        is_a_class = detection.box is not None or isinstance(detection.who, str)
        of_its_class = self._by_label.get(str(detection.who).casefold(), []) if is_a_class else []
        return of_its_class if of_its_class or self.config.model else self._by_identity.get(detection.who, [])

    def _zones_of(self, detection: Detection) -> list[str]:
        y = detection.box[3] if detection.box and self.config.anchor == "bottom" else detection.y
        point = detection.x, y
        return [name for name, zone in self._zones.items() if cv2.pointPolygonTest(zone, point, False) >= 0]
