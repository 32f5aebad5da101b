"""Measures how old a camera's frames already are when they reach us, by letting it film a clock.

The clock is a ring of markers. Each tick draws the next marker of the ring anew, with the tick's number as
its id. So most stand still during an exposure, and the newest that can be read tells the time. A marker in
the middle counts slower laps, so that a long latency cannot pass for a short one.
"""

import math
import time
from collections.abc import Callable
from contextlib import closing
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.sensors.camera.config import CameraConfig
from aoi_nodes.sensors.camera.detectors.markers import MarkerDetector, marker_cells
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.readers import open_feed
from aoi_nodes.sensors.camera.frames import Frames, Pixels
from aoi_nodes.sensors.camera.tally import Tally
from testbed.cameras.detection import first_frame
from testbed.cameras.pages.server import serving

FAMILY = "5X5_1000"
RING = ((0, 0), (0, 1), (0, 2), (1, 2), (2, 2), (2, 1), (2, 0), (1, 0))
TICK = 0.02
TICKS = 896
LAP = 6.0
LAPS = 100
_LEAST_MARKERS = 4
_LEAST_READINGS = 5
_STEP = 0.01


class Reading(NamedTuple):
    """One frame of the clock. In seconds."""

    behind: float  # from the tick that it shows to the date that we gave it
    fetching: float  # see `Frame`


def read_clock(pixels: Pixels, now: float) -> float | None:
    """When the newest tick in a picture began, on the clock that says `now`. None if it cannot be read."""
    detector = MarkerDetector(FAMILY)
    for shown in (pixels, np.ascontiguousarray(pixels[:, ::-1])):
        ids = [marker.who for marker in detector(shown) if isinstance(marker.who, int)]
        ticks = {n for n in ids if n < TICKS}
        laps = [n - TICKS for n in ids if TICKS <= n < TICKS + LAPS]
        # The tick that has most others just before it. A misread one has none.
        support = {tick: sum((tick - other) % TICKS < len(RING) for other in ticks) for tick in ticks}
        newest = max(support, key=support.__getitem__, default=None)
        if newest is None or support[newest] < _LEAST_MARKERS or len(laps) != 1:
            continue
        lap_began = now - (now - laps[0] * LAP) % (LAP * LAPS)
        turn = TICK * TICKS
        began = newest * TICK + turn * round((lap_began + LAP / 2 - newest * TICK) / turn)
        if lap_began - 1 < began < lap_began + LAP + 1 and began <= now:
            return began
    return None


def summarise(readings: list[Reading]) -> dict[str, Any]:
    """`latency_ms` is safe for every frame that was seen. The others go from the scene to the arrival."""
    whole = [max(reading.behind + reading.fetching - TICK / 2, 0.0) for reading in readings]
    worst = max(reading.behind for reading in readings)
    return {
        "frames": len(readings),
        "median_ms": round(1000 * median(whole)),
        "least_ms": round(1000 * min(whole)),
        "most_ms": round(1000 * max(whole)),
        "counted_ms": round(1000 * median(reading.fetching for reading in readings)),
        "latency_ms": round(1000 * _STEP * max(math.ceil(worst / _STEP) + 1, 0)),
    }


def film_clock(frames: Frames, seconds: float, patience: float, tell: Callable[[str], None]) -> list[Reading]:
    """For so many seconds from the first reading, which may take `patience` seconds to come."""
    readings: list[Reading] = []
    give_up = time.monotonic() + patience
    end = math.inf
    number = None
    while (now := time.monotonic()) < give_up and (now < end or len(readings) < _LEAST_READINGS):
        frame = frames.newest(0)
        taken = time.monotonic() - frame.age if frame else 0.0
        if not frame or frame.number == number:
            time.sleep(0.005)
            continue
        number = frame.number
        if (shown := read_clock(frame.pixels(), time.monotonic())) is not None:
            if not readings:
                end = now + seconds
                give_up = now + seconds + patience
            readings.append(Reading(taken - shown, frame.fetching))
            tell(f"Measuring. Keep still for {max(end - now, 0):.0f} s more.")
    return readings


def _dial() -> dict[str, Any]:
    cells = (marker_cells(FAMILY, number) // 255 for number in range(TICKS + LAPS))
    markers = [["".join(map(str, row)) for row in marker.tolist()] for marker in cells]
    lengths = {"tick_ms": 1000 * TICK, "lap_ms": 1000 * LAP}
    return {"markers": markers, "ring": RING, "ticks": TICKS, "laps": LAPS, **lengths}


def measure_latency(
    config: CameraConfig, seconds: float, patience: float, port: int, notice: Callable[[str], None]
) -> dict[str, Any]:
    """Serve the clock, and watch it through the camera."""
    feed = Feed(*config.feed)
    dial = _dial()
    if not feed.is_live:
        raise InputError(f"{feed.address} is no live camera, so it cannot film the clock; give one that is")
    page = {"text": "Point the camera at this clock, so that all nine markers are sharp."}
    calls = {"dial": lambda _: dial, "now": lambda _: {"now": 1000 * time.monotonic(), **page}}
    with closing(open_feed(feed)) as frames, serving("clock.html", calls, port) as link:
        notice(f"Open this page, and point the camera at it: {link}")
        tally = Tally(config, frames.health)
        if not first_frame(frames, feed):
            raise RunError(f"no frame from {feed.address}: {tally.objection(None)}")
        readings = film_clock(frames, seconds, patience, lambda text: page.update(text=text))
    if len(readings) < _LEAST_READINGS:
        remedy = frames.health.problem or "bring the screen closer, avoid glare, and keep the page in front"
        raise RunError(f"the camera could read the clock in only {len(readings)} frames; {remedy}")
    result = summarise(readings)
    warnings = list(tally.doubts())
    thirds = readings[: len(readings) // 3], readings[-(len(readings) // 3) :]
    early, late = (median(reading.behind for reading in third) for third in thirds)
    if late - early > max(0.25, early / 2):
        problem = f"the latency grew by {1000 * (late - early):,.0f} ms, so frames queue and no value is safe"
        warnings.append(f"{problem}; lower the camera's frame rate or quality")
    return result | {"warnings": warnings}
