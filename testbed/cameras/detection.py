"""Looks through a camera: once, or at a whole recording."""

import itertools
import time
from collections.abc import Iterator
from contextlib import closing

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.readers import is_worth_waiting_for, open_feed
from aoi_nodes.sensors.camera.feeds.recordings import open_recording
from aoi_nodes.sensors.camera.frames import Damaged, Frame, Frames
from aoi_nodes.sensors.camera.recognizer import Recognition, Recognizer
from aoi_nodes.sensors.camera.tally import DAMAGED, Tally
from aoi_scheduler.progress import Progress


def first_frame(frames: Frames, feed: Feed, seconds: float = 0.0) -> Frame | None:
    """Give a feed's newest frame. For a live feed, wait for the first as long as there is hope."""
    began = time.monotonic()
    while feed.is_live and is_worth_waiting_for(frames, time.monotonic() - began):
        time.sleep(0.05)
    return frames.newest(seconds)


def look(recognizer: Recognizer, seconds: float) -> Recognition:
    """Give what a camera's newest frame holds, or the frame so many `seconds` into a recording."""
    feed = Feed(*recognizer.config.feed)
    with closing(open_feed(feed)) as frames:
        frame = first_frame(frames, feed, seconds)
        if not frame:
            cause = Tally(recognizer.config, frames.health).objection(None)
            if not feed.is_live:
                cause = f"{cause.partition(';')[0]}; choose another --at"
            raise RunError(f"no frame from {feed.address}: {cause}")
    try:
        return recognizer.recognize(frame)
    except Damaged:
        raise RunError(f"no frame from {feed.address}: {DAMAGED}") from None


def look_throughout(
    recognizer: Recognizer, first: float, every: float, progress: Progress
) -> Iterator[tuple[float, Recognition]]:
    """Yield times in a recording, `every` seconds apart, and what was there. Skip damaged frames."""
    feed = Feed(*recognizer.config.feed)
    if feed.is_live:
        raise InputError("--every is for recordings; record the camera first, or leave it out")
    feed.check_here()
    recording = open_recording(feed)
    end = recording.end
    for count in itertools.count():
        seconds = round(first + count * every, 6)
        if not seconds < end - 1e-6:
            return
        progress(f"detecting at {seconds:,.0f} of {end:,.0f} s", seconds / end)
        try:
            frame = recording.newest(seconds)
            if frame:
                yield seconds, recognizer.recognize(frame)
        except Damaged:
            continue
