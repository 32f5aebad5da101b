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
    """What one frame of the clock tells, in seconds."""

    behind: float  # from the tick that it shows to the date that we gave it
    fetching: float  # see `Frame`


def _newest_tick(ids: list[int]) -> int | None:
    """Give the tick that has most others just before it, if those are enough. A misread one has none."""
    ticks = {number for number in ids if number < TICKS}
    support = {}
    for tick in ticks:
        run_up = [other for other in ticks if (tick - other) % TICKS < len(RING)]
        support[tick] = len(run_up)
    newest = max(support, key=support.__getitem__, default=None)
    if newest is None or support[newest] < _LEAST_MARKERS:
        return None
    return newest


def _time_of(tick: int, lap: int, now: float) -> float | None:
    """Give when a tick began within the latest lap of this number, or None if the two do not fit."""
    since_lap = (now - lap * LAP) % (LAP * LAPS)
    lap_began = now - since_lap
    turn = TICK * TICKS
    within_turn = tick * TICK
    turns = round((lap_began + LAP / 2 - within_turn) / turn)
    began = within_turn + turn * turns
    is_in_lap = lap_began - 1 < began < lap_began + LAP + 1
    return began if is_in_lap and began <= now else None


def read_clock(pixels: Pixels, now: float) -> float | None:
    """Give when the newest tick in a picture began, on the clock that says `now`; None if it is illegible."""
    detector = MarkerDetector(FAMILY)
    mirrored = np.ascontiguousarray(pixels[:, ::-1])
    for shown in (pixels, mirrored):
        ids = [marker.who for marker in detector(shown) if isinstance(marker.who, int)]
        tick = _newest_tick(ids)
        laps = [number - TICKS for number in ids if TICKS <= number < TICKS + LAPS]
        if tick is None or len(laps) != 1:
            continue
        began = _time_of(tick, laps[0], now)
        if began is not None:
            return began
    return None


def _whole_latency(reading: Reading) -> float:
    """Give the seconds from the middle of the tick that a frame shows to the frame's arrival."""
    return max(reading.behind + reading.fetching - TICK / 2, 0.0)


def summarise(readings: list[Reading]) -> dict[str, Any]:
    """Give the metrics of a measurement, of which `latency_ms` is safe for every frame that was seen.

    The median, the least and the most go from the exposure to the arrival.
    """
    whole = [_whole_latency(reading) for reading in readings]
    fetching = median(reading.fetching for reading in readings)
    worst = max(reading.behind for reading in readings)
    safe_steps = max(math.ceil(worst / _STEP) + 1, 0)
    return {
        "frames": len(readings),
        "median_ms": round(1000 * median(whole)),
        "least_ms": round(1000 * min(whole)),
        "most_ms": round(1000 * max(whole)),
        "counted_ms": round(1000 * fetching),
        "latency_ms": round(1000 * _STEP * safe_steps),
    }


def film_clock(frames: Frames, seconds: float, patience: float, tell: Callable[[str], None]) -> list[Reading]:
    """Read the clock for so many seconds from the first reading, which may take `patience` to come."""
    readings: list[Reading] = []
    give_up = time.monotonic() + patience
    end = math.inf
    number = None
    while True:
        now = time.monotonic()
        has_enough = now >= end and len(readings) >= _LEAST_READINGS
        if has_enough or now >= give_up:
            return readings
        frame = frames.newest(0)
        taken = time.monotonic() - frame.age if frame else 0.0
        if not frame or frame.number == number:
            time.sleep(0.005)
            continue
        number = frame.number
        shown = read_clock(frame.pixels(), time.monotonic())
        if shown is None:
            continue
        if not readings:
            end = now + seconds
            give_up = end + patience
        readings.append(Reading(taken - shown, frame.fetching))
        left = max(end - now, 0)
        tell(f"Measuring. Keep still for {left:.0f} s more.")


def _pattern(number: int) -> list[str]:
    """Give a marker's rows as text, with 0 for black and 1 for white."""
    cells = marker_cells(FAMILY, number) // 255
    return ["".join(map(str, row)) for row in cells.tolist()]


def _dial() -> dict[str, Any]:
    """Give all that the page needs to draw the clock."""
    return {
        "markers": [_pattern(number) for number in range(TICKS + LAPS)],
        "ring": RING,
        "ticks": TICKS,
        "laps": LAPS,
        "tick_ms": 1000 * TICK,
        "lap_ms": 1000 * LAP,
    }


def measure_latency(
    config: CameraConfig, seconds: float, patience: float, port: int, notice: Callable[[str], None]
) -> dict[str, Any]:
    """Serve the clock, and watch it through the camera."""
    feed = Feed(*config.feed)
    dial = _dial()
    if not feed.is_live:
        raise InputError(f"{feed.address} is no live camera, so it cannot film the clock; give one that is")
    page = {"text": "Point the camera at this clock, so that all nine markers are sharp."}
    calls = {
        "dial": lambda _: dial,
        "now": lambda _: {"now": 1000 * time.monotonic(), **page},
    }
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
    third = len(readings) // 3
    behind = [reading.behind for reading in readings]
    early = median(behind[:third])
    late = median(behind[-third:])
    if late - early > max(0.25, early / 2):
        problem = f"the latency grew by {1000 * (late - early):,.0f} ms, so frames queue and no value is safe"
        warnings.append(f"{problem}; lower the camera's frame rate or quality")
    return result | {"warnings": warnings}
