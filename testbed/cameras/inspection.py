"""Watches a camera for some seconds, and says whether it can work and what to change."""

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.sensors.camera.blindness import BLANK
from aoi_nodes.sensors.camera.config import CameraConfig
from aoi_nodes.sensors.camera.detectors.detection import Detector
from aoi_nodes.sensors.camera.detectors.survey import Sighting, survey
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.readers import open_feed
from aoi_nodes.sensors.camera.feeds.recordings import Recording
from aoi_nodes.sensors.camera.feeds.streams import FROZEN
from aoi_nodes.sensors.camera.frames import Damaged, Frame, Frames
from aoi_nodes.sensors.camera.preview import detections_of
from aoi_nodes.sensors.camera.recognizer import Recognition, Recognizer, make_detector
from aoi_nodes.sensors.camera.tally import DAMAGED, Tally
from testbed.cameras.detection import first_frame

_POLLING = 0.2
_SAMPLES = (0, 8, 4, 12, 2, 6, 10, 14, 1, 3, 5, 7, 9, 11, 13, 15)
"""Sixteenths of a recording, in an order that covers it evenly wherever we stop."""
_FACTS = ("transport", "login", "certificate", "width", "height", "fps", "detector_ms", "model")


class _NoDetector(Detector):
    """Finds nothing, in place of a user's detector that we may not run."""

    def __call__(self, pixels: object) -> list[Any]:
        return []


@dataclass
class Inspection:
    """What watching a camera has shown. A problem keeps it from working, and a warning may spoil a result."""

    facts: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(_FACTS))
    markers: list[dict[str, Any]] = field(default_factory=list)  # each id, once for every zone that it was in
    objects: list[dict[str, Any]] = field(default_factory=list)  # of the fullest picture
    families: list[dict[str, Any]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    fullest: Recognition | None = None

    def as_json(self) -> dict[str, Any]:
        """Give all but the picture as plain data."""
        lists = {key: value for key, value in vars(self).items() if isinstance(value, list)}
        return {"works": not self.problems, **self.facts, **lists}


def _polls(frames: Frames, seconds: float) -> Iterator[Frame | None]:
    """Yield frames for so many seconds: from all over a recording, or as a live feed gives them."""
    deadline = time.monotonic() + seconds
    if isinstance(frames, Recording):
        for sixteenth in _SAMPLES:
            yield frames.newest(frames.end * sixteenth / len(_SAMPLES))
            if time.monotonic() > deadline:
                return
        return
    while True:
        yield frames.newest(0)
        if time.monotonic() > deadline:
            return
        time.sleep(_POLLING)


def _merge(sighting: Sighting, merged: list[Sighting]) -> None:
    """Add a sighting's ids to the entry with the same settings, or else add it as a new entry."""
    for place, known in enumerate(merged):
        if known._replace(ids=sighting.ids) == sighting:
            ids = sorted({*known.ids, *sighting.ids})
            merged[place] = known._replace(ids=ids)
            return
    merged.append(sighting)


class _Inspector:
    """Polls one camera, and fills in its report."""

    def __init__(self, recognizer: Recognizer, frames: Frames, report: Inspection) -> None:
        self._recognizer = recognizer
        self._config = recognizer.config
        self._feed = Feed(*recognizer.config.feed)
        self._frames = frames
        self._report = report
        self._tally = Tally(recognizer.config, frames.health)
        self._markers: dict[tuple[Any, Any], dict[str, Any]] = {}
        self._samples: list[Recognition] = []
        self._polls = 0

    def watch(self, seconds: float) -> None:
        health = self._frames.health
        tally = self._tally
        number = None
        is_silent = not first_frame(self._frames, self._feed) and self._feed.is_live
        began = time.monotonic()
        before = health.pictures
        for frame in _polls(self._frames, 0 if is_silent else seconds):
            self._polls += 1
            objection = tally.objection(frame)
            if objection:
                tally.lose(objection)
            if frame and frame.number != number:
                number = frame.number
                self._recognize(frame)
        elapsed = max(time.monotonic() - began, _POLLING)
        rate = (health.pictures - before) / elapsed
        if isinstance(self._frames, Recording):
            rate = len(self._frames.starts) / self._frames.end
        self._report.facts["fps"] = None if is_silent else round(rate, 1)

    def _recognize(self, frame: Frame) -> None:
        try:
            recognition = self._recognizer.recognize(frame)
        except Damaged:
            self._tally.lose(DAMAGED)
            return
        self._tally.add(recognition)
        found = detections_of(recognition, self._config)
        report = self._report
        for marker in found["markers"]:
            self._markers[marker["id"], marker["zone"]] = marker
        if not report.fullest or len(recognition.matches) >= len(report.fullest.matches):
            report.fullest = recognition
            report.objects = found["objects"]
        if self._tally.pictures in (1, 2, 8, 16):
            self._samples.append(recognition)

    def conclude(self, slot: float | None, is_family_chosen: bool) -> None:
        self._state_facts()
        self._judge_feed()
        if self._report.fullest and not isinstance(self._recognizer.detector, _NoDetector):
            self._judge_detections(is_family_chosen)
            self._advise(slot)

    def _state_facts(self) -> None:
        health = self._frames.health
        report = self._report
        feed = self._feed
        report.markers = list(self._markers.values())
        transport = health.transport if feed.is_live else "recording"
        damaged = health.damaged
        if not feed.is_live:
            damaged += self._tally.lost[DAMAGED]
        report.facts |= {
            "transport": transport or None,
            "login": self._login(),
            "certificate": health.fingerprint or None,
            "damaged": damaged,
            "repeated": health.repeated,
            "frozen": health.problem == FROZEN,
            "model": self._recognizer.detector.model,
        }
        if report.fullest:
            height, width = report.fullest.pixels.shape[:2]
            report.facts["width"] = width
            report.facts["height"] = height
        if not isinstance(self._recognizer.detector, _NoDetector):
            report.facts["detector_ms"] = self._tally.metrics(timed=True)["detector_ms"]

    def _login(self) -> str:
        health = self._frames.health
        if not self._feed.login or not self._feed.is_live:
            return "none"
        if health.pictures:
            return "accepted"
        return "unknown" if health.own_error else "not accepted"

    def _judge_feed(self) -> None:
        tally = self._tally
        report = self._report
        health = self._frames.health
        is_mostly_lost = tally.lost.total() > self._polls / 2
        for objection, count in tally.lost.most_common(3):
            cause = tally.explain(objection)
            if is_mostly_lost or objection == FROZEN:
                report.problems.append(cause)
            else:
                report.warnings.append(f"{count} of {self._polls} polls would be lost: {cause}")
        if health.problem == FROZEN and FROZEN not in report.problems:
            report.problems.append(FROZEN)
        if isinstance(self._frames, Recording) and self._frames.spoilt and not tally.lost:
            self._frames.newest(self._frames.spoilt[0].begin)
            report.warnings.append(health.problem)
        report.warnings += [*tally.doubts(), *self._recognizer.detector.warnings]

    def _sightings(self) -> list[Sighting]:
        """Give the markers that any settings would find in the samples, with one entry for each setting."""
        if not self._config.uses_markers:
            return []
        merged: list[Sighting] = []
        for sample in self._samples:
            for sighting in survey(sample.pixels, self._config.family):
                _merge(sighting, merged)
        return merged

    def _judge_detections(self, is_family_chosen: bool) -> None:
        config = self._config
        tally = self._tally
        report = self._report
        wanted = config.wanted_marker_ids()
        is_blind = not tally.hits if config.names else not report.markers
        for sighting in self._sightings():
            family, ids, is_mirrored, is_inverted = sighting
            report.families.append(
                {"family": family, "ids": ids, "mirrored": is_mirrored, "inverted": is_inverted}
            )
            if config.names:
                is_ours = not wanted.isdisjoint(ids)
            else:
                is_ours = is_family_chosen or is_mirrored or is_inverted
            remedy = sighting.remedy(config.family, self._feed)
            if is_blind and remedy:
                remarks = report.problems if is_ours else report.advice
                remarks.append(remedy)
        if tally.blindness.is_blank and not tally.hits and self._feed.is_live:
            report.problems.append(BLANK)
        elif not report.problems:
            report.warnings += tally.faults()
            if config.in_sight and is_blind and not any(tally.faults()):
                report.advice.append("none of its sources was in view; bring one there, and check again")

    def _advise(self, slot: float | None) -> None:
        report = self._report
        taking = self._report.facts["detector_ms"] / 1000
        if self._feed.is_live and not self._config.latency and not report.problems:
            report.advice.append(
                "its `latency` is 0, and no camera is that quick; measure it with 'testbed latency'"
            )
        if slot and taking > slot:
            problem = f"its detector takes {taking / slot:.1f} slots, and polls that find it busy are lost"
            report.advice.append(
                f"{problem}; on the real clock, lengthen run.slot or choose a faster detector"
            )


def inspect_camera(
    config: CameraConfig, seconds: float, allow_code: bool, slot: float | None, is_family_chosen: bool = True
) -> Inspection:
    """Watch a camera for some `seconds`. `slot` is in seconds too. A user's detector needs `allow_code`."""
    report = Inspection()
    try:
        is_forbidden = config.detector and not allow_code
        detector = _NoDetector() if is_forbidden else make_detector(config, allow_code)
        feed = Feed(*config.feed)
        with closing(open_feed(feed)) as frames:
            inspector = _Inspector(Recognizer(config, detector), frames, report)
            inspector.watch(seconds)
        inspector.conclude(slot, is_family_chosen)
    except (InputError, RunError) as error:
        report.problems.append(str(error))
    return report
