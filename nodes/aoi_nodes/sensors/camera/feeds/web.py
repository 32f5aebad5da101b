"""Cameras with an HTTP address: snapshots, MJPEG, and any live video that FFmpeg can read from a pipe."""

import re
import ssl
import time
from contextlib import closing

import httpx

from aoi_nodes.sensors.camera.feeds.capture_times import SETTLING, CameraClock, Dated, Pace, Pictures
from aoi_nodes.sensors.camera.feeds.containers import open_container
from aoi_nodes.sensors.camera.feeds.failures import HTTP_FAILURES, underlying
from aoi_nodes.sensors.camera.feeds.feed import SEGMENTED, FatalFeedError, Feed, FeedError, Stalled
from aoi_nodes.sensors.camera.feeds.live_video import QUICK_START, dated_frames
from aoi_nodes.sensors.camera.feeds.mjpeg import LARGEST_PICTURE, Part, parts
from aoi_nodes.sensors.camera.feeds.pictures import JPEG_START, Picture, decode_picture
from aoi_nodes.sensors.camera.feeds.web_client import WebClient
from aoi_nodes.sensors.camera.frames import Damaged, Health

_SNIFF = 12
_OTHER_PICTURES = re.compile(rb"\x89PNG|BM|GIF8|RIFF....WEBP|II\*\0|MM\0\*|P[56]\s", re.DOTALL)
_ENDLESS = 1 << 30
"""Some servers give a live stream a huge length."""
_STUCK = 1.5
"""Timestamps that stand still for so many seconds are no clock."""
_SATURATED = (
    "its MJPEG stream came without a pause and has no X-Timestamp, so frames may have queued on their way; "
    "lower the camera's frame rate or quality, or use RTSP"
)


def _header(response: httpx.Response, name: str) -> str:
    """Give the first header of this name, or an empty text."""
    values = response.headers.get_list(name)
    return values[0] if values else ""


class _Body:
    """What has come of an answer, as a file. It is read without waiting for more than is there."""

    def __init__(self, response: httpx.Response) -> None:
        self._chunks = response.iter_raw()
        length = _header(response, "Content-Length")
        has_a_length = length.isdecimal() and "Transfer-Encoding" not in response.headers
        self.is_a_file = has_a_length and int(length) < _ENDLESS
        self.head = b""
        while len(self.head) < _SNIFF and (more := self._more()):
            self.head += more
        self._unread = self.head

    def read(self, size: int = 1 << 18) -> bytes:
        unread = self._unread or self._more()
        self._unread = unread[size:]
        return unread[:size]

    def _more(self) -> bytes:
        """Wait for the next bytes. Give none if the answer has ended, broken off or fallen silent."""
        try:
            return next(self._chunks, b"")
        except HTTP_FAILURES as error:
            if isinstance(underlying(error), ssl.SSLError):
                raise
            return b""


class WebCamera:
    """A camera with an HTTP address. Whether it sends snapshots, MJPEG or video shows only in its answer."""

    def __init__(self, feed: Feed, health: Health) -> None:
        self._feed = feed
        self._health = health
        self._client = WebClient(feed, health)
        self._clock = CameraClock(feed.max_frame_age)
        self._has_clock = True

    def read(self) -> Pictures:
        """Yield one snapshot, or the pictures of a stream until it fails."""
        asked, response = self._client.get()
        with closing(response):
            body = _Body(response)
            head = body.head
            content_type = _header(response, "Content-Type")
            kind = content_type.partition(";")[0].lower()
            is_a_playlist = head.lstrip(b"\xef\xbb\xbf").startswith(b"#EXTM3U")
            if is_a_playlist or re.search("mpegurl|dash", kind):
                raise FatalFeedError(SEGMENTED)
            if kind.startswith("multipart/") or head.lstrip().startswith(b"--"):
                yield from self._mjpeg(body)
            elif head.startswith(JPEG_START) or _OTHER_PICTURES.match(head) or "image/" in kind:
                yield from self._snapshot(body, asked, _header(response, "Age"))
            else:
                yield from self._video(body)

    def _decode(self, data: bytes | None) -> Picture | None:
        try:
            return decode_picture(data or b"")
        except Damaged:
            self._health.damaged += 1
            return None

    def _snapshot(self, body: _Body, asked: float, cached_for: str) -> Pictures:
        """Yield a snapshot, dated when we asked for it, or earlier if a cache owns up to its age."""
        self._health.transport = "snapshots"
        if body.head.startswith(JPEG_START):
            data = next(parts(body.read), Part(None, None, 0.0)).jpeg
        else:
            data = b""
            while len(data) < LARGEST_PICTURE and (more := body.read()):
                data += more
        fetching = time.monotonic() - asked
        cache_age = int(cached_for) + 1 if cached_for.isdecimal() else 0
        picture = self._decode(data)
        if picture:
            yield Dated(asked - cache_age, picture, fetching)

    def _mjpeg(self, body: _Body) -> Pictures:
        self._health.transport = "MJPEG"
        opened = time.monotonic()
        ticked = opened
        pace = Pace(opened)
        previous = None
        for part in parts(body.read):
            now = time.monotonic()
            if part.stamp is not None and self._has_clock:
                if previous is None:
                    self._clock.reconnect(now, part.stamp)
                if part.stamp != previous:
                    ticked = now
                previous = part.stamp
                if now - ticked > _STUCK:
                    self._has_clock = False
                    break
                self._clock.note(now, part.stamp)
                taken = self._clock.date(part.stamp)
                is_settled = now > opened + SETTLING
            else:
                if pace.is_saturated(now, part.waited):
                    self._health.doubts = [_SATURATED]
                    raise Stalled(_SATURATED)
                taken = now
                is_settled = pace.is_settled(now)
            picture = self._decode(part.jpeg) if is_settled else None
            if picture:
                yield Dated(taken, picture)
        raise FeedError("the stream has ended; check the camera and the network")

    def _video(self, body: _Body) -> Pictures:
        if not body.head:
            raise FeedError("the camera's answer is empty; check the camera")
        if body.head.lstrip()[:1] in (b"<", b"{"):
            # Cameras that take the password in the address refuse it this way.
            failure = FatalFeedError if "{password}" in self._feed.address else FeedError
            raise failure("the answer is a web page, and no picture; check the address and the login")
        if body.is_a_file:
            raise FatalFeedError(
                "this is a file and no live feed, so its age is unknown; download it and play that"
            )
        self._health.transport = "video over HTTP"
        options = QUICK_START | {"protocol_whitelist": "none"}
        with open_container(body, options=options) as container:
            yield from dated_frames(container, self._feed, self._health)
