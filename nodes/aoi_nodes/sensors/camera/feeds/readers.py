"""Chooses the reader for a feed."""

from aoi_nodes.sensors.camera.feeds.failures import NO_ANSWER
from aoi_nodes.sensors.camera.feeds.feed import FIRST_PICTURE, Feed
from aoi_nodes.sensors.camera.feeds.live_video import AWAITING_KEY_FRAME
from aoi_nodes.sensors.camera.feeds.recordings import open_recording
from aoi_nodes.sensors.camera.feeds.streams import Stream
from aoi_nodes.sensors.camera.frames import Frames

_SECOND_CHANCE = 3.0


def open_feed(feed: Feed) -> Frames:
    """Open a feed of any kind. A live one connects in the background, so it has no frame at first."""
    feed.check_here()
    return Stream(feed) if feed.is_live else open_recording(feed)


def is_worth_waiting_for(frames: Frames, waited: float) -> bool:
    """Whether a live feed has no picture after so many seconds, but may well have one soon."""
    health = frames.health
    if health.pictures or health.has_fatal_error:
        return False
    if health.problem in ("", AWAITING_KEY_FRAME) and not health.damaged:
        return waited < FIRST_PICTURE
    if health.problem == NO_ANSWER:
        return waited < FIRST_PICTURE / 2
    return waited < _SECOND_CHANCE
