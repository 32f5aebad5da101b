"""How a camera has done: its metrics, and all that its user must know before trusting them."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from aoi_nodes.sensors.camera.blindness import Blindness
from aoi_nodes.sensors.camera.config import CameraConfig
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.streams import FROZEN
from aoi_nodes.sensors.camera.frames import Frame, Health
from aoi_nodes.sensors.camera.recognizer import Recognition

BUSY = "its detector was still busy with an earlier picture"
DAMAGED = "its pictures were damaged; check the camera and the network, or convert the recording anew"
_SLOW = "slow"
_STALE = "stale"
_MOST_CAUSES = 20
_RARE = 0.01
_LONG_FROZEN = 10.0


class Tally:
    """Counts a camera's lost polls by cause, and the pictures that its detector has finished."""

    def __init__(self, config: CameraConfig, health: Health) -> None:
        self._config = config
        self._feed = Feed(*config.feed)
        self._health = health
        self.blindness = Blindness(config)
        self.lost: Counter[str] = Counter()
        self.pictures = 0
        self.hits = 0  # pictures with a source in them
        self._working = 0.0  # seconds in all
        self._waiting = 0.0
        self._fetching = 0.0
        self._unclear = set(config.look_alikes() if config.model else ())

    def objection(self, frame: Frame | None) -> str:
        """Say why this frame cannot answer a poll, for `lose` and `explain`. The text is empty if it can."""
        health = self._health
        oldest = self._feed.max_frame_age
        if frame and (frame.age <= oldest or frame.is_held):
            return ""
        if health.problem:
            return health.problem
        if frame and frame.fetching > oldest / 2:
            self._fetching = max(self._fetching, frame.fetching)
            return _SLOW
        if health.damaged > health.pictures / 2:
            return DAMAGED
        return _STALE if frame else "no picture has come; check the address and the network"

    def explain(self, objection: str) -> str:
        """Give an objection in full, with its remedy."""
        limit = f"max_frame_age = {self._feed.max_frame_age:g} s"
        if objection == _SLOW:
            enough = math.ceil(2 * self._fetching + 0.5)
            remedy = f"set `max_frame_age: {enough}s` to use them at their true age"
            problem = f"its snapshots take {self._fetching:.1f} s to come, so they grow older than {limit}"
            return f"{problem}; {remedy}"
        if objection == _STALE:
            remedy = "if the link is slow, lower the camera's quality; if frames are rare, raise that"
            return f"its newest picture was older than {limit}; {remedy}"
        if objection == BUSY and self.pictures:
            taking = 1000 * (self._working + self._waiting) / self.pictures
            return (
                f"{BUSY}, since it takes {taking:,.0f} ms; a longer run.slot or a faster detector would help"
            )
        return objection

    def lose(self, objection: str) -> None:
        """Count a poll that was lost for this reason."""
        if objection not in self.lost and len(self.lost) >= _MOST_CAUSES:
            objection = _STALE
        self.lost[objection] += 1

    def add(self, recognition: Recognition) -> None:
        """Count a picture that the detector has finished."""
        self.pictures += 1
        if recognition.states:
            self.hits += 1
        self._working += recognition.seconds - recognition.waited
        self._waiting += recognition.waited
        for match in recognition.matches:
            if match.is_unclear:
                self._unclear.update(match.candidates)
        self.blindness.add(recognition)

    def metrics(self, timed: bool) -> dict[str, Any]:
        """Give the camera's metrics. Mean times come only if `timed`, so that a virtual run repeats."""
        health = self._health
        metrics: dict[str, Any] = {
            "pictures": self.pictures,
            "with_sources": self.hits,
            "lost_polls": self.lost.total(),
            "damaged": health.damaged,
            "repeated": health.repeated,
            "look_alikes": self._unclear_names() if self._config.counts else [],
        }
        if timed:
            metrics["detector_ms"] = self._mean_ms(self._working)
            metrics["waiting_ms"] = self._mean_ms(self._waiting)
        return metrics

    def _mean_ms(self, seconds: float) -> float | None:
        if not self.pictures:
            return None
        return round(1000 * seconds / self.pictures, 2)

    def _unclear_names(self) -> list[str]:
        return [self._config.names[k] for k in sorted(self._unclear)]

    def faults(self) -> Iterator[str]:
        """Yield what keeps the camera from ever working."""
        if self._unclear and not self._config.counts:
            names = ", ".join(self._unclear_names()[:5])
            yield f"its detector does not tell {names} apart, so it was ignored; set `observe: count`"
        elif self.pictures and not self.hits and self._config.in_sight:
            cause = self.blindness.cause()
            if cause:
                yield f"it saw none of its sources: {cause}"

    def doubts(self) -> Iterator[str]:
        """Yield what was wrong with the camera's feed, whether or not that lost a poll."""
        health = self._health
        if health.frozen_for > min(self._feed.max_frame_age, _LONG_FROZEN) and FROZEN not in self.lost:
            yield f"it was frozen for {health.frozen_for:.1f} s, and those repeats did not count"
        total = health.pictures + health.damaged
        if health.damaged > _RARE * total and self._feed.is_live:
            remedy = (
                "use `transport: tcp`" if "UDP" in health.transport else "check the camera and the network"
            )
            share = f"{health.damaged:,} of its {total:,} pictures"
            yield f"{share} were damaged, and were dropped; {remedy}"
        if health.has_fatal_error and health.problem not in self.lost:
            yield health.problem
        if health.own_error and health.own_error not in self.lost:
            yield health.own_error
        yield from health.doubts

    def losses(self) -> Iterator[str]:
        """Yield the commonest causes of lost polls."""
        for objection, count in self.lost.most_common(3):
            polls = "poll was" if count == 1 else "polls were"
            yield f"{count:,} {polls} lost: {self.explain(objection)}"
