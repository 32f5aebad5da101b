"""Decodes live video, dates its frames, and leaves out those that build on a lost one."""

import time
from collections.abc import Callable, Iterable

import av
from av.container import InputContainer

from aoi_nodes.sensors.camera.feeds.capture_times import SETTLING, CameraClock, Dated, Pictures
from aoi_nodes.sensors.camera.feeds.containers import prepare_decoder
from aoi_nodes.sensors.camera.feeds.feed import Feed, FeedError
from aoi_nodes.sensors.camera.feeds.h264 import FrameNumbers
from aoi_nodes.sensors.camera.feeds.pictures import video_picture
from aoi_nodes.sensors.camera.frames import Health

QUICK_START = {"probesize": "32", "analyzeduration": "0"}
AWAITING_KEY_FRAME = "no key frame has come; shorten the time between key frames in the camera"
_HELD_BACK = ("h264", "hevc", "mpeg4")
"""FFmpeg hands over a frame of these codecs only once the next one has begun to arrive."""


def dated_frames(
    container: InputContainer,
    feed: Feed,
    health: Health,
    has_lost: Callable[[], bool] = lambda: False,
    packets: Iterable["av.Packet[av.VideoStream]"] | None = None,
) -> Pictures:
    """Gives the pictures of a stream until it fails.

    `has_lost` tells whether a packet was lost since it was last asked. Any `packets` are read in place of
    the container's own.
    """
    if not container.streams.video:
        raise FeedError("the stream has no video; check the address")
    stream = container.streams.video[0]
    codec = stream.codec_context
    if codec is None:
        raise FeedError("our FFmpeg has no decoder for its video; set the camera to H.264, H.265 or MJPEG")
    prepare_decoder(codec)
    clock = CameraClock(feed.max_frame_age)
    numbers = FrameNumbers(codec.extradata or b"") if codec.name == "h264" else None
    is_held_back = codec.name in _HELD_BACK and container.format.name in ("rtsp", "mpegts")
    opened = time.monotonic()
    previous = opened
    is_whole = False  # nothing was lost since the last key frame
    has_begun = False
    was_hit = False
    for packet in packets or container.demux(stream):
        now = time.monotonic()
        if not packet.size:
            continue
        if packet.pts is not None and stream.time_base:
            arrived = previous if is_held_back else now
            clock.note(arrived, float(packet.pts * stream.time_base))
        previous = now
        follows_a_gap = numbers is not None and numbers.follows_a_gap(bytes(packet))
        is_key = packet.is_keyframe or codec.codec.intra_only
        is_hit = has_lost()  # The loss lies in this frame, or in the next one, which has begun to arrive.
        is_whole = is_key or (is_whole and not follows_a_gap)
        is_whole = is_whole and not (is_hit or was_hit or packet.is_corrupt)
        was_hit = is_hit
        frames = _decode(packet) if is_whole else None
        if frames is None and codec.codec.intra_only:
            health.damaged += 1
        elif frames is None:
            is_whole = False
            health.problem = AWAITING_KEY_FRAME
            if has_begun:
                health.damaged += 1
        for frame in frames or ():
            has_begun = True
            if frame.pts is not None and now > opened + SETTLING:
                is_key_frame = None if codec.codec.intra_only else frame.key_frame
                taken = min(clock.date(frame.time), now)
                yield Dated(taken, video_picture(frame, is_key_frame))
    raise FeedError("the stream has ended; check the camera and the network")


def _decode(packet: "av.Packet[av.VideoStream]") -> list[av.VideoFrame] | None:
    """Give a packet's frames, or None if the decoder finds fault with it."""
    try:
        frames = packet.decode()
    except av.InvalidDataError:
        return None
    return None if any(frame.is_corrupt for frame in frames) else frames
