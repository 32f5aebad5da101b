"""Video files and still images, played by the run's own time on either clock."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from aoi_nodes.errors import InputError
from aoi_nodes.name_order import in_natural_order
from aoi_nodes.sensors.camera.feeds.feed import PICTURES, Feed
from aoi_nodes.sensors.camera.feeds.pictures import UnknownFormat, decode_picture, oriented
from aoi_nodes.sensors.camera.feeds.video_file import Span, VideoFile
from aoi_nodes.sensors.camera.frames import Damaged, Frame, Health, Pixels

_ROUNDING = 1e-6


class Recording:
    """A feed from files. `starts` holds the second in which each frame appears; `read` takes its number."""

    def __init__(
        self,
        feed: Feed,
        starts: list[float],
        end: float,
        read: Callable[[int], Pixels],
        spoilt: Sequence[Span] = (),
    ) -> None:
        self.starts = starts
        self.end = end
        self.spoilt = spoilt
        self._feed = feed
        self._read = read
        self.health = Health()

    def newest(self, seconds: float) -> Frame | None:
        """Give the frame that is showing so long after the start."""
        lap, within = divmod(seconds + _ROUNDING, self.end)
        self.health.problem = self._problem(lap, within)
        if self.health.problem:
            return None
        i = bisect_right(self.starts, within) - 1
        shown_for = within - _ROUNDING - self.starts[i]
        age = max(round(shown_for, 9), 0.0)
        pixels = partial(oriented, self._feed, partial(self._read, i))
        number = int(lap) * len(self.starts) + i
        return Frame(number, age, pixels)

    def close(self) -> None:
        """Do nothing, since a recording's file closes with the last frame that refers to it."""

    def _problem(self, lap: float, within: float) -> str:
        if lap and not self._feed.loop:
            return "the recording has ended; shorten the run, or set `loop: true`"
        if any(begin <= within < end for begin, end in self.spoilt):
            first = self.spoilt[0].begin
            return (
                f"the recording has lost frames, first at {first:.1f} s, so it is damaged up to a key frame"
            )
        return ""


def _read_picture(path: Path) -> Pixels:
    """Read a picture with OpenCV, which knows the most formats. It hides damage, so check for that first."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the file") from None
    with suppress(UnknownFormat):
        decode_picture(content)
    pixels = None
    with suppress(cv2.error):
        pixels = cv2.imdecode(np.frombuffer(content, dtype=np.uint8), cv2.IMREAD_COLOR)
    if pixels is None:
        raise Damaged
    return np.ascontiguousarray(pixels[..., ::-1], dtype=np.uint8)


def _check_only_picture(path: Path) -> None:
    """Refuse a feed's only picture if it is damaged, since that would lose all polls."""
    try:
        _read_picture(path)
    except Damaged:
        raise InputError(f"{path} is damaged, or is no picture; save it again as JPEG or PNG") from None


def open_recording(feed: Feed) -> Recording:
    """Open a video, a picture or a folder of pictures."""
    path = Path(feed.address)
    fps = feed.fps or 1.0
    if not path.is_dir() and path.suffix.lower() not in PICTURES:
        video = VideoFile(path)
        return Recording(feed, video.starts, video.end, video.read, video.spoilt)
    files = sorted(path.glob("[!.]*"), key=in_natural_order) if path.is_dir() else [path]
    pictures = [file for file in files if file.suffix.lower() in PICTURES]
    if not pictures:
        raise InputError(f"{path} holds no pictures; put JPEG or PNG files in it")
    if len(pictures) == 1:
        _check_only_picture(pictures[0])
    starts = [i / fps for i in range(len(pictures))]
    looping = feed._replace(loop=feed.loop is not False)
    end = len(pictures) / fps
    return Recording(looping, starts, end, lambda i: _read_picture(pictures[i]))
