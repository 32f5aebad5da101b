"""Decodes single pictures, refuses damaged ones, and turns them the right way up."""

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import av
import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from aoi_nodes.sensors.camera.feeds.containers import packet_of, prepare_decoder
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.frames import Damaged, Pixels

JPEG_START = b"\xff\xd8\xff"
_START = 0xD8
_END = 0xD9
_SCAN = 0xDA
_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
"""Within a scan, FF is otherwise followed only by stuffing or by a restart marker."""
_OTHER_FORMATS = ("PNG", "BMP", "WEBP", "TIFF", "GIF", "PPM")
_ONE_PIXEL = b"P5 1 1 255 \x80"


class _Turn(NamedTuple):
    """What sets a picture upright: any mirroring, and then so many quarter turns anticlockwise."""

    is_mirrored: bool = False
    quarters: int = 0


_EXIF_TURNS = {
    2: _Turn(is_mirrored=True),
    3: _Turn(quarters=2),
    4: _Turn(is_mirrored=True, quarters=2),
    5: _Turn(is_mirrored=True, quarters=1),
    6: _Turn(quarters=3),
    7: _Turn(is_mirrored=True, quarters=3),
    8: _Turn(quarters=1),
}


class UnknownFormat(Damaged):
    """A picture is damaged in its header, or is of a kind that only another decoder knows."""


class Picture(NamedTuple):
    """A decoded picture, whose colours are only worked out if somebody wants them."""

    grey: NDArray[np.uint8]  # (height, width)
    pixels: Callable[[], Pixels]
    is_key: bool | None = None  # in a video whose frames build on each other: whether this one does not


def jpeg_length(data: bytes | bytearray) -> int | None:
    """Give the length of the JPEG that begins `data`, or None if more must come. It may raise `Damaged`.

    It goes segment by segment, since a thumbnail within the picture has a start and an end of its own.
    """
    position = 2
    has_scan = False
    while marker := _MARKER.search(data, position):
        kind = marker[0][1]
        position = marker.end()
        if kind == _END and has_scan:
            return position
        if kind in (_START, _END):
            raise Damaged
        if position + 2 > len(data):
            break
        has_scan |= kind == _SCAN
        position += int.from_bytes(data[position : position + 2])
    return None


def video_pixels(frame: av.VideoFrame) -> Pixels:
    """Give a frame's pixels, which are upright if the video says how its camera was held."""
    upright = np.rot90(frame.to_ndarray(format="rgb24"), round(frame.rotation / 90))
    return np.ascontiguousarray(upright, dtype=np.uint8)


def video_picture(frame: av.VideoFrame, is_key: bool | None) -> Picture:
    """Give a frame of a video as a picture."""
    return Picture(_grey(frame), partial(video_pixels, frame), is_key)


def _grey(frame: av.VideoFrame) -> NDArray[np.uint8]:
    if not re.fullmatch(r"yuvj?\d+p|nv\d\d|gray", frame.format.name):
        return np.asarray(frame.to_ndarray(format="gray"), dtype=np.uint8)
    luma = frame.planes[0]
    rows = np.frombuffer(memoryview(luma), np.uint8, luma.height * luma.line_size)
    return rows.reshape(luma.height, -1)[:, : luma.width]


def _orientation(jpeg: bytes) -> int:
    if b"Exif\0\0" not in jpeg:
        return 1
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(jpeg)) as image:
            return int(image.getexif().get(ExifTags.Base.Orientation, 1))
    except (OSError, ValueError, TypeError, SyntaxError):
        return 1


def _jpeg_pixels(frame: av.VideoFrame, jpeg: bytes) -> Pixels:
    turn = _EXIF_TURNS.get(_orientation(jpeg), _Turn())
    pixels = frame.to_ndarray(format="rgb24")
    if turn.is_mirrored:
        pixels = pixels[:, ::-1]
    upright = np.rot90(pixels, turn.quarters)
    return np.ascontiguousarray(upright, dtype=np.uint8)


def _decode_jpeg(data: bytes) -> Picture:
    length = jpeg_length(data)
    if length is None:
        raise Damaged
    decoder = av.CodecContext.create("mjpeg", "r")
    decoder.thread_count = 1
    prepare_decoder(decoder)
    try:
        frames = decoder.decode(packet_of(data[:length]))
    except av.error.PatchWelcomeError as error:
        raise UnknownFormat from error
    except av.FFmpegError as error:
        raise Damaged from error
    if len(frames) != 1:
        raise Damaged
    return Picture(_grey(frames[0]), partial(_jpeg_pixels, frames[0], data))


def _decode_with_pillow(data: bytes) -> Image.Image:
    with Image.open(io.BytesIO(data), formats=_OTHER_FORMATS) as image:
        image.verify()  # Decoding alone ignores a PNG's checksums.
    with Image.open(io.BytesIO(data), formats=_OTHER_FORMATS) as image:
        upright = ImageOps.exif_transpose(image)
    if upright.mode.startswith("I"):  # It has 16 bits, and Pillow would cut off every level above 255.
        high_bytes = np.clip(np.asarray(upright) >> 8, 0, 255)
        upright = Image.fromarray(high_bytes.astype(np.uint8))
    return upright.convert("RGB")


def decode_picture(data: bytes) -> Picture:
    """Decode a JPEG, a PNG or the like. Raise `Damaged` unless it is whole."""
    if data.startswith(JPEG_START):
        return _decode_jpeg(data)
    try:
        upright = _decode_with_pillow(data)
    except UnidentifiedImageError as error:
        raise UnknownFormat from error
    except Exception as error:  # Pillow's readers raise all kinds of errors for bad bytes.
        _decode_with_pillow(_ONE_PIXEL)  # If this fails too, the fault is ours and not the picture's.
        raise Damaged from error
    grey = np.asarray(upright.convert("L"))
    return Picture(grey, lambda: np.array(upright))


def oriented(feed: Feed, read: Callable[[], Pixels]) -> Pixels:
    """Read a picture, and apply the feed's `flip`, `rotate` and `invert` to it."""
    pixels = read()
    if feed.flip != "none":
        pixels = np.flip(pixels, axis=1 if feed.flip == "horizontal" else 0)
    pixels = np.rot90(pixels, -feed.rotate // 90)
    if feed.invert:
        pixels = np.invert(pixels)
    return np.ascontiguousarray(pixels)
