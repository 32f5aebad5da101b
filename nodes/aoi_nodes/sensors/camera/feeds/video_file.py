"""Fetches any frame of a video file, and knows which ones a lost frame has spoilt."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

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


class Span(NamedTuple):
    """A stretch of a recording, in seconds."""

    begin: float
    end: float


class _Index(NamedTuple):
    """The timestamps in a video file."""

    stamps: list[int]  # of all frames, in order
    keys: list[int]  # of the key frames, in order
    broken: set[int]  # of the frames that build on a lost one


def _stamp(packet: "av.Packet[av.VideoStream]") -> int | None:
    return packet.dts if packet.pts is None else packet.pts


class VideoFile:
    """A video. `starts` holds the second in which each frame appears, and `spoilt` what cannot be shown."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._open()
            index = self._index()
        except av.FFmpegError as error:
            raise self._unreadable() from error
        if not index.stamps:
            raise self._unreadable()
        self._stamps = index.stamps
        self._keys = index.keys
        starts = [self._seconds(stamp) for stamp in index.stamps]
        last_duration = 1.0
        if len(starts) > 1:
            last_duration = starts[-1] - starts[-2]
        self.starts = starts
        self.end = starts[-1] + last_duration
        self.spoilt = self._spans(index.broken)
        self._decoded: Iterator[av.VideoFrame] = iter(())
        self._last = len(self._stamps)
        self._is_corrupt = False

    def read(self, i: int) -> Pixels:
        """Give frame `i`. Raise `Damaged` if the decoder finds fault with it, or with one it builds on."""
        return video_pixels(self._frame(i))

    def _unreadable(self) -> InputError:
        return InputError(f"{self._path} is not a readable video with timestamps; convert it to MP4")

    def _frame(self, i: int) -> av.VideoFrame:
        wanted = self._stamps[i]
        try:
            if not 0 < i - self._last < _WORTH_A_SEEK:
                key = max(bisect_right(self._keys, wanted) - 1, 0)
                self._decoded = self._decode_from(self._keys[key])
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

    def _index(self) -> _Index:
        """Go through all packets for their timestamps, without decoding them."""
        codec = self._stream.codec_context
        numbers = FrameNumbers(codec.extradata or b"") if codec.name == "h264" else None
        stamps = set[int]()
        keys = list[int]()
        broken = set[int]()
        is_broken = True
        for packet in self._packets():
            stamp = _stamp(packet)
            if not packet.size or stamp is None:
                continue
            follows_a_gap = numbers is not None and numbers.follows_a_gap(bytes(packet))
            is_broken = (is_broken or follows_a_gap) and not packet.is_keyframe
            if packet.is_keyframe:
                keys.append(stamp)
            if packet.is_discard:
                continue
            stamps.add(stamp)
            if is_broken:
                broken.add(stamp)
        in_order = sorted(stamps)
        if not keys:
            return _Index(in_order, in_order[:1], set())
        if not numbers:
            broken |= _after_missing_beats(in_order, keys)
        return _Index(in_order, sorted(keys), broken)

    def _spans(self, broken: set[int]) -> list[Span]:
        """Join the broken frames into spans, each of which begins when the lost frame was due."""
        spans: list[Span] = []
        edges = [*self.starts, self.end]
        pace = float(np.median(np.diff(edges)))
        for i, stamp in enumerate(self._stamps):
            if stamp not in broken:
                continue
            start = edges[i]
            end = edges[i + 1]
            if spans and spans[-1].end == start:
                spans[-1] = spans[-1]._replace(end=end)
            else:
                due = self.starts[i - 1] + pace
                spans.append(Span(min(start, due), end))
        return spans

    def _decode_from(self, key: int) -> Iterator[av.VideoFrame]:
        """Give the frames from a key frame on. A seek may land late, so aim earlier until it does not."""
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
            for packet in packets:
                stamp = _stamp(packet)
                if stamp == key:
                    onward = chain([packet], packets)
                    return chain.from_iterable(each.decode() for each in onward)
                if packet.is_keyframe and stamp is not None and stamp > key:
                    break
        return iter(())


def _after_missing_beats(stamps: list[int], keys: list[int]) -> set[int]:
    """Give the stamps from each gap in a steady pace to a key frame, for codecs without frame numbers."""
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
        if is_broken:
            broken.add(stamp)
    return broken
