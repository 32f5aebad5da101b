"""Live feeds. A thread drains each one all the time, keeps only the newest frame, and reconnects."""

import threading
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import NamedTuple

from aoi_nodes.sensors.camera.feeds.capture_times import Dated, Pictures, Repeats
from aoi_nodes.sensors.camera.feeds.failures import explain, is_our_fault
from aoi_nodes.sensors.camera.feeds.feed import FatalFeedError, Feed
from aoi_nodes.sensors.camera.feeds.pictures import oriented
from aoi_nodes.sensors.camera.feeds.rtsp import RtspCamera
from aoi_nodes.sensors.camera.feeds.usb import UsbCamera
from aoi_nodes.sensors.camera.feeds.web import WebCamera
from aoi_nodes.sensors.camera.frames import Frame, Health

_RETRY = 0.5
_AFTER_A_REFUSAL = 1800.0
"""Cameras lock an account after about five wrong logins, and forget them after about half an hour."""
_AFTER_A_SURPRISE = 20.0
"""A camera that has let us in before may only be starting up, so it gets one more try."""
FROZEN = "it is frozen: it sends the same picture again and again; restart the camera"


def _reader(feed: Feed, health: Health) -> Callable[[], Pictures]:
    if feed.is_device:
        return UsbCamera(feed, health).read
    if feed.scheme.startswith("http"):
        return WebCamera(feed, health).read
    return RtspCamera(feed, health).read


class _Newest(NamedTuple):
    """A feed's last picture, and the time until which it counts as held."""

    dated: Dated
    held_until: float


class Stream:
    """A live feed. After a failure its last frame stays, and grows old."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self.health = Health()
        self._repeats = Repeats()
        self._newest: _Newest | None = None
        self._read = _reader(feed, self.health)
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._follow, daemon=True)
        self._reader.start()

    def newest(self, seconds: float) -> Frame | None:
        """Give the newest frame, whatever the run's time in `seconds`."""
        if not self._newest:
            return None
        dated, held_until = self._newest
        now = time.monotonic()
        return Frame(
            number=int(dated.taken * 1e6),
            age=max(now - dated.taken, 0.0),
            pixels=partial(oriented, self._feed, dated.picture.pixels),
            is_held=now < held_until,
            fetching=dated.fetching,
        )

    def close(self) -> None:
        """Ask the reader to close the connection. PyAV crashes if another thread does so."""
        self._closing.set()
        self._reader.join(1.0)

    def _follow(self) -> None:
        """Read the feed until it is closed, and connect again after each snapshot or failure."""
        health = self.health
        while not self._closing.is_set():
            began = time.monotonic()
            pause = 1 / (self._feed.fps or 5)
            try:
                with closing(self._read()) as pictures:
                    for dated in pictures:
                        self._take(dated)
                        if self._closing.is_set():
                            return
            except FatalFeedError as error:
                is_a_surprise = health.pictures and not health.has_fatal_error
                began = time.monotonic()
                pause = _AFTER_A_SURPRISE if is_a_surprise else _AFTER_A_REFUSAL
                health.problem = str(error)
                health.has_fatal_error = True
            except Exception as error:  # Whatever a camera sends, we go on trying.
                problem = explain(error)
                if is_our_fault(error):
                    health.own_error = problem
                health.problem = problem
                pause = _RETRY
            self._closing.wait(began + pause - time.monotonic())

    def _take(self, dated: Dated) -> None:
        health = self.health
        sameness = self._repeats.judge(dated.picture, dated.taken)
        if sameness.is_repeat:
            health.repeated += 1
        unchanged_for = dated.taken - sameness.taken
        is_frozen = not sameness.is_held and unchanged_for > self._feed.max_frame_age / 2
        if not sameness.is_held:
            health.frozen_for = max(health.frozen_for, unchanged_for)
        held_until = dated.taken + self._feed.max_frame_age if sameness.is_held else 0.0
        self._newest = _Newest(dated._replace(taken=sameness.taken), held_until)
        health.pictures += 1
        health.problem = FROZEN if is_frozen else ""
        health.has_fatal_error = False
