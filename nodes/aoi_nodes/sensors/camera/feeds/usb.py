"""USB cameras, through Video4Linux.

FFmpeg's packets point into the driver's buffers, and so do the frames of a raw format. Those buffers are
unmapped when the device closes, and from then on even releasing such a packet corrupts memory. So only
copies leave this module, and the last original is released before the device closes.
"""

import errno
from collections.abc import Generator
from contextlib import closing

import av
from av.container import InputContainer

from aoi_nodes.sensors.camera.feeds.capture_times import Pictures
from aoi_nodes.sensors.camera.feeds.containers import open_container, packet_of
from aoi_nodes.sensors.camera.feeds.failures import is_our_fault
from aoi_nodes.sensors.camera.feeds.feed import FatalFeedError, Feed, FeedError
from aoi_nodes.sensors.camera.feeds.live_video import QUICK_START, dated_frames
from aoi_nodes.sensors.camera.frames import Health

_FORMAT = "v4l2"
_PATIENCE = 5.0
_UNPLUGGED = "check the cable and the device's path"
_REMEDIES: dict[int | None, str] = {
    errno.ENOENT: _UNPLUGGED,
    errno.ENODEV: _UNPLUGGED,
    errno.EACCES: "join the group that owns the device, which is usually `video`",
    errno.EBUSY: "close the other program that uses the camera",
}
_OTHER_REMEDY = "check the cable, and that this device gives video, since a camera often has several"


class UsbCamera:
    """A camera at /dev/videoN, which is read in the format and size that it is set to."""

    def __init__(self, feed: Feed, health: Health) -> None:
        self._feed = feed
        self._health = health

    def read(self) -> Pictures:
        """Gives its pictures until the device fails."""
        self._health.transport = "USB"
        _require_video4linux()
        try:
            container = open_container(self._feed.address, _FORMAT, options=QUICK_START, timeout=_PATIENCE)
            with container, closing(self._copies(container)) as packets:
                yield from dated_frames(container, self._feed, self._health, packets=packets)
        except av.FFmpegError as error:
            if is_our_fault(error):
                raise
            remedy = _REMEDIES.get(error.errno, _OTHER_REMEDY)
            raise FeedError(f"{error.strerror}; {remedy}") from None

    def _copies(self, container: InputContainer) -> Generator["av.Packet[av.VideoStream]", None, None]:
        """Yield a copy of each packet. An empty one stands for a buffer that was short or marked corrupt."""
        for original in container.demux(video=0):
            copy = _copy(original) if original.size else None
            del original  # A traceback would keep it until after the device has closed.
            if copy is None:
                self._health.damaged += 1
            else:
                yield copy


def _require_video4linux() -> None:
    try:
        av.ContainerFormat(_FORMAT, "r")
    except ValueError:
        raise FatalFeedError(
            "USB cameras need Video4Linux, which this PyAV lacks; use its Linux wheel"
        ) from None


def _copy(original: "av.Packet[av.VideoStream]") -> "av.Packet[av.VideoStream]":
    copy = packet_of(bytes(original))
    copy.stream = original.stream
    copy.time_base = original.time_base
    copy.pts = original.pts
    copy.dts = original.dts
    copy.is_keyframe = original.is_keyframe
    copy.is_corrupt = original.is_corrupt
    return copy
