"""Cuts a stream of JPEGs into pictures.

Cameras get boundaries and lengths wrong in many ways, so this goes by the pictures themselves. That also
gives each one as soon as it is whole, and not when the next begins.
"""

import re
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from aoi_nodes.sensors.camera.feeds.pictures import JPEG_START, jpeg_length
from aoi_nodes.sensors.camera.frames import Damaged

LARGEST_PICTURE = 1 << 26
_LONGEST_HEADERS = 4096
_TIMESTAMP = re.compile(rb"(?im)^X-Timestamp:[ \t]*(\d{1,20}(?:\.\d+)?)[ \t\r]*$")


class Part(NamedTuple):
    """One picture of the stream."""

    jpeg: bytes | None  # None if it broke off
    stamp: float | None  # in seconds on the camera's clock
    waited: float  # how many seconds we waited for it to begin


def _timestamp(headers: bytes) -> float | None:
    """Give a part's X-Timestamp in seconds. One since 1970 may come in s, ms, µs or ns."""
    found = _TIMESTAMP.findall(headers)
    stamp = float(found[-1]) if found else 0.0
    while stamp > 1e11:
        stamp /= 1000
    return stamp or None


def parts(read: Callable[[], bytes]) -> Iterator[Part]:
    """Yield the pictures of a stream. `read` gives the bytes that have come, and none at the end."""
    data = bytearray()

    def read_more() -> bool:
        more = read()
        data.extend(more)
        return bool(more)

    while True:
        began = time.monotonic()
        while (start := data.find(JPEG_START)) < 0:
            del data[:-_LONGEST_HEADERS]
            if not read_more():
                return
        stamp = _timestamp(bytes(data[:start]))
        waited = time.monotonic() - began
        del data[:start]
        try:
            while (length := jpeg_length(data)) is None:
                if len(data) > LARGEST_PICTURE:
                    raise Damaged
                if not read_more():
                    return
        except Damaged:
            yield Part(None, stamp, waited)
            length = len(JPEG_START)
        else:
            yield Part(bytes(data[:length]), stamp, waited)
        del data[:length]
