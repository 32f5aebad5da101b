"""Fetches any frame of a video file, and knows which ones a lost frame has spoilt."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import av
import numpy as np

from aoi_nodes.errors import InputError
from aoi_nodes.sensors.camera.feeds.containers import open_container, prepare_decoder
from aoi_nodes.sensors.camera.feeds.h264 import FrameNumbers
from aoi_nodes.sensors.camera.feeds.pictures import video_pixels
from aoi_nodes.sensors.camera.frames import Damaged, Pixels

_WORTH_A_SEEK = 50
_STEADY = 0.9
"""If this share of a video's frames come at one pace, a missing beat is taken for a lost frame."""


def _stamp(packet: "av.Packet[av.VideoStream]") -> int | None:
    return packet.dts if packet.pts is None else packet.pts


class VideoFile:
    """`starts` holds the second in which each frame appears, and `spoilt` the spans that cannot be shown."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._open()
            self._stamps, self._keys, broken = self._index()
        except av.FFmpegError as error:
            raise self._unreadable() from error
        if not self._stamps:
            raise self._unreadable()
        self.starts = [self._seconds(stamp) for stamp in self._stamps]
        self.end = self.starts[-1] + (self.starts[-1] - self.starts[-2] if len(self.starts) > 1 else 1.0)
        self.spoilt = self._spans(broken)
        self._decoded: Iterator[av.VideoFrame] = iter(())
        self._last = len(self._stamps)
        self._is_corrupt = False

    def read(self, i: int) -> Pixels:
        """Raises `Damaged` if the decoder finds fault with this frame, or with one that it builds on."""
        return video_pixels(self._frame(i))

    def _unreadable(self) -> InputError:
        return InputError(f"{self._path} is not a readable video with timestamps; convert it to MP4")

    def _frame(self, i: int) -> av.VideoFrame:
        wanted = self._stamps[i]
        try:
            if not 0 < i - self._last < _WORTH_A_SEEK:
                self._decoded = self._decode_from(self._keys[max(bisect_right(self._keys, wanted) - 1, 0)])
            self._last = i
            for frame in self._decoded:
                self._is_corrupt = frame.is_corrupt or (self._is_corrupt and not frame.key_frame)
                if frame.pts is not None and frame.pts < wanted:
                    continue
                is_a_later_one = frame.pts is not None and frame.pts > wanted and self._has_own_times
                if is_a_later_one:
                    break
                if self._is_corrupt:
                    raise Damaged
                return frame
        except av.FFmpegError:
            pass
        self._last = len(self._stamps)
        raise Damaged

    def _open(self) -> None:
        self._container = open_container(str(self._path))
        streams = self._container.streams.video
        if not streams or streams[0].codec_context is None:
            raise self._unreadable()
        self._stream = streams[0]
        prepare_decoder(self._stream.codec_context)
        self._has_own_times = self._container.format.name != "avi"  # AVI times packets, and not pictures.

    def _packets(self) -> Iterator["av.Packet[av.VideoStream]"]:
        return self._container.demux(self._stream)

    def _seconds(self, stamp: int) -> float:
        return float((stamp - self._stamps[0]) * (self._stream.time_base or 0))

    def _index(self) -> tuple[list[int], list[int], set[int]]:
        """The stamps of the frames, of the key frames, and of the frames that build on a lost one."""
        codec = self._stream.codec_context
        numbers = FrameNumbers(codec.extradata or b"") if codec.name == "h264" else None
        stamps = set[int]()
        keys = list[int]()
        broken = set[int]()
        is_broken = True
        for packet in self._packets():
            if not packet.size or (stamp := _stamp(packet)) is None:
                continue
            follows_a_gap = numbers is not None and numbers.follows_a_gap(bytes(packet))
            is_broken = (is_broken or follows_a_gap) and not packet.is_keyframe
            keys += [stamp] * packet.is_keyframe
            if not packet.is_discard:
                stamps.add(stamp)
                broken.update([stamp] * is_broken)
        in_order = sorted(stamps)
        if not keys:
            return in_order, in_order[:1], set()
        return in_order, sorted(keys), broken if numbers else broken | _after_missing_beats(in_order, keys)

    def _spans(self, broken: set[int]) -> list[tuple[float, float]]:
        """A span begins when the lost frame was due."""
        spans: list[tuple[float, float]] = []
        pace = float(np.median(np.diff([*self.starts, self.end])))
        for i in (i for i, stamp in enumerate(self._stamps) if stamp in broken):
            end = self.starts[i + 1] if i + 1 < len(self.starts) else self.end
            if spans and spans[-1][1] == self.starts[i]:
                spans[-1] = spans[-1][0], end
            else:
                spans.append((min(self.starts[i], self.starts[i - 1] + pace), end))
        return spans

    def _decode_from(self, key: int) -> Iterator[av.VideoFrame]:
        """In a file without an index a seek may land past its aim, so we aim earlier until it does not."""
        self._is_corrupt = False
        second = round(1 / (self._stream.time_base or 1))
        for lead in (0, 1, 4, 16, 64, None):
            if lead is None:
                self._open()
            elif key - lead * second >= self._keys[0]:
                self._container.seek(key - lead * second, stream=self._stream)
            else:
                continue
            packets = self._packets()
            stamped = ((_stamp(packet), packet) for packet in packets)
            for stamp, packet in stamped:
                if stamp == key:
                    return chain.from_iterable(each.decode() for each in chain([packet], packets))
                if packet.is_keyframe and stamp is not None and stamp > key:
                    break
        return iter(())


def _after_missing_beats(stamps: list[int], keys: list[int]) -> set[int]:
    """For codecs that do not number their frames: those from a gap in a steady pace to a key frame."""
    gaps = np.diff(stamps)
    if not len(gaps):
        return set()
    beats = np.round(gaps / np.median(gaps))
    if np.mean(beats == 1) < _STEADY:
        return set()
    broken = set[int]()
    is_broken = False
    key_stamps = set(keys)
    for stamp, beat in zip(stamps[1:], beats.tolist(), strict=True):
        is_broken = (is_broken or beat > 1) and stamp not in key_stamps
        broken.update([stamp] * is_broken)
    return broken
