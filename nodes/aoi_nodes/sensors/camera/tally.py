"""How a camera has done: its figures, and all that its user must know before trusting them."""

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
    """Takes each poll's frame, and each look."""

    def __init__(self, config: CameraConfig, health: Health) -> None:
        self._config = config
        self._feed = Feed(*config.feed)
        self._health = health
        self.blindness = Blindness(config)
        self.lost: Counter[str] = Counter()
        self.looks = self.hits = 0
        self._working = self._waiting = 0.0  # seconds in all
        self._fetching = 0.0
        self._unclear = set(config.look_alikes() if config.model else ())

    def objection(self, frame: Frame | None) -> str:
        """Why this frame cannot answer a poll, for `lose` and `explain`; empty if it can."""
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
        """With its remedy."""
        limit = f"max_frame_age = {self._feed.max_frame_age:g} s"
        if objection == _SLOW:
            remedy = (
                f"set `max_frame_age: {math.ceil(2 * self._fetching + 0.5)}s` to use them at their true age"
            )
            problem = f"its snapshots take {self._fetching:.1f} s to come, so they grow older than {limit}"
            return f"{problem}; {remedy}"
        if objection == _STALE:
            remedy = "if the link is slow, lower the camera's quality; if frames are rare, raise that"
            return f"its newest picture was older than {limit}; {remedy}"
        if objection == BUSY and self.looks:
            taking = 1000 * (self._working + self._waiting) / self.looks
            return (
                f"{BUSY}, since it takes {taking:,.0f} ms; a longer run.slot or a faster detector would help"
            )
        return objection

    def lose(self, objection: str) -> None:
        """A poll was lost."""
        self.lost[objection if objection in self.lost or len(self.lost) < _MOST_CAUSES else _STALE] += 1

    def add(self, look: Recognition) -> None:
        """The detector has finished a picture."""
        self.looks += 1
        self.hits += bool(look.states)
        self._working += look.seconds - look.waited
        self._waiting += look.waited
        self._unclear.update(k for match in look.matches if match.is_unclear for k in match.candidates)
        self.blindness.add(look)

    def figures(self, timed: bool) -> dict[str, Any]:
        """Without mean times unless `timed`, so that a run on the virtual clock repeats."""
        health = self._health
        names = self._config.names
        figures: dict[str, Any] = {
            "pictures": self.looks,
            "with_sources": self.hits,
            "lost_polls": self.lost.total(),
            "damaged": health.damaged,
            "repeated": health.repeated,
            "look_alikes": [names[k] for k in sorted(self._unclear)] * self._config.counts,
        }
        if timed:
            for key, seconds in (("detector_ms", self._working), ("waiting_ms", self._waiting)):
                figures[key] = round(1000 * seconds / self.looks, 2) if self.looks else None
        return figures

    def faults(self) -> Iterator[str]:
        """What keeps it from ever working."""
        if self._unclear and not self._config.counts:
            names = ", ".join(self._config.names[k] for k in sorted(self._unclear)[:5])
            yield f"its detector does not tell {names} apart, so it was ignored; set `observe: count`"
        elif self.looks and not self.hits and self._config.in_sight and (cause := self.blindness.cause()):
            yield f"it saw none of its sources: {cause}"

    def doubts(self) -> Iterator[str]:
        """What was wrong with its feed, whether or not that lost a poll."""
        health = self._health
        if health.frozen_for > min(self._feed.max_frame_age, _LONG_FROZEN) and FROZEN not in self.lost:
            yield f"it was frozen for {health.frozen_for:.1f} s, and those repeats did not count"
        total = health.pictures + health.damaged
        if health.damaged > _RARE * total and self._feed.is_live:
            remedy = (
                "use `transport: tcp`" if "UDP" in health.transport else "check the camera and the network"
            )
            yield f"{health.damaged:,} of its {total:,} pictures were damaged, and were dropped; {remedy}"
        if health.is_hopeless and health.problem not in self.lost:
            yield health.problem
        if health.own_error and health.own_error not in self.lost:
            yield health.own_error
        yield from health.doubts

    def losses(self) -> Iterator[str]:
        """The commonest causes of lost polls."""
        for objection, count in self.lost.most_common(3):
            yield f"{count:,} {'poll was' if count == 1 else 'polls were'} lost: {self.explain(objection)}"
