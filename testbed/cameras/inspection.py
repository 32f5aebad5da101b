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
    """For a camera whose detector we may not run."""

    def __call__(self, pixels: object) -> list[Any]:
        return []


@dataclass
class Inspection:
    """Of one camera. A `problem` keeps it from working, and a `warning` may spoil a result."""

    facts: dict[str, Any] = field(default_factory=lambda: dict.fromkeys(_FACTS))
    markers: list[dict[str, Any]] = field(default_factory=list)  # each id, once for every zone that it was in
    objects: list[dict[str, Any]] = field(default_factory=list)  # of the fullest picture
    families: list[dict[str, Any]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    fullest: Recognition | None = None

    def as_json(self) -> dict[str, Any]:
        """Without the picture."""
        lists = {key: value for key, value in vars(self).items() if isinstance(value, list)}
        return {"works": not self.problems, **self.facts, **lists}


def _polls(frames: Frames, seconds: float) -> Iterator[Frame | None]:
    began = time.monotonic()
    for sixteenth in _SAMPLES if isinstance(frames, Recording) else ():
        assert isinstance(frames, Recording)
        yield frames.newest(frames.end * sixteenth / len(_SAMPLES))
        if time.monotonic() > began + seconds:
            return
    while not isinstance(frames, Recording):
        yield frames.newest(0)
        if time.monotonic() > began + seconds:
            return
        time.sleep(_POLLING)


class _Inspector:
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
            if objection := tally.objection(frame):
                tally.lose(objection)
            if frame and frame.number != number:
                number = frame.number
                self._look(frame)
        rate = (health.pictures - before) / max(time.monotonic() - began, _POLLING)
        if isinstance(self._frames, Recording):
            rate = len(self._frames.starts) / self._frames.end
        self._report.facts["fps"] = None if is_silent else round(rate, 1)

    def _look(self, frame: Frame) -> None:
        try:
            look = self._recognizer.look(frame)
        except Damaged:
            self._tally.lose(DAMAGED)
            return
        self._tally.add(look)
        found = detections_of(look, self._config)
        report = self._report
        self._markers |= {(marker["id"], marker["zone"]): marker for marker in found["markers"]}
        if not report.fullest or len(look.matches) >= len(report.fullest.matches):
            report.fullest = look
            report.objects = found["objects"]
        if self._tally.looks in (1, 2, 8, 16):
            self._samples.append(look)

    def conclude(self, slot: float | None, is_family_chosen: bool) -> None:
        self._state_facts()
        self._judge_feed()
        if self._report.fullest and not isinstance(self._recognizer.detector, _NoDetector):
            self._judge_sight(is_family_chosen)
            self._advise(slot)

    def _state_facts(self) -> None:
        health = self._frames.health
        report = self._report
        feed = self._feed
        report.markers = list(self._markers.values())
        report.facts |= {
            "transport": health.transport or None if feed.is_live else "recording",
            "login": self._login(),
            "certificate": health.fingerprint or None,
            "damaged": health.damaged + self._tally.lost[DAMAGED] * (not feed.is_live),
            "repeated": health.repeated,
            "frozen": health.problem == FROZEN,
            "model": self._recognizer.detector.model,
        }
        if report.fullest:
            report.facts["height"], report.facts["width"] = report.fullest.pixels.shape[:2]
        if not isinstance(self._recognizer.detector, _NoDetector):
            report.facts["detector_ms"] = self._tally.figures(timed=True)["detector_ms"]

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
            if is_mostly_lost or objection == FROZEN:
                report.problems.append(tally.explain(objection))
            else:
                report.warnings.append(
                    f"{count} of {self._polls} polls would be lost: {tally.explain(objection)}"
                )
        if health.problem == FROZEN and FROZEN not in report.problems:
            report.problems.append(FROZEN)
        if isinstance(self._frames, Recording) and self._frames.spoilt and not tally.lost:
            self._frames.newest(self._frames.spoilt[0][0])
            report.warnings.append(health.problem)
        report.warnings += [*tally.doubts(), *self._recognizer.detector.warnings]

    def _sightings(self) -> list[Sighting]:
        found: dict[tuple[str, bool, bool], set[int]] = {}
        for look in self._samples if self._config.uses_markers else ():
            for family, ids, is_mirrored, is_inverted in survey(look.pixels, self._config.family):
                found.setdefault((family, is_mirrored, is_inverted), set()).update(ids)
        return [Sighting(family, sorted(ids), *how) for (family, *how), ids in found.items()]

    def _judge_sight(self, is_family_chosen: bool) -> None:
        config = self._config
        tally = self._tally
        report = self._report
        wanted = {number for k in config.in_sight for number in config.marker_ids[k]}
        is_blind = not tally.hits if config.names else not report.markers
        for sighting in self._sightings():
            family, ids, is_mirrored, is_inverted = sighting
            report.families.append(
                {"family": family, "ids": ids, "mirrored": is_mirrored, "inverted": is_inverted}
            )
            is_ours = (
                bool(wanted & set(ids)) if config.names else is_family_chosen or is_mirrored or is_inverted
            )
            if is_blind and (remedy := sighting.remedy(config.family, self._feed)):
                (report.problems if is_ours else report.advice).append(remedy)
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
    """`slot` is the scenario's, in seconds. Without `allow_code` a user's detector is left out."""
    report = Inspection()
    try:
        detector = _NoDetector() if config.detector and not allow_code else make_detector(config, allow_code)
        with closing(open_feed(Feed(*config.feed))) as frames:
            inspector = _Inspector(Recognizer(config, detector), frames, report)
            inspector.watch(seconds)
        inspector.conclude(slot, is_family_chosen)
    except (InputError, RunError) as error:
        report.problems.append(str(error))
    return report
