"""Renders tagged vehicles on a floor, as a camera would show them."""

import io
from collections.abc import Iterable
from typing import NamedTuple

import av
import cv2
import numpy as np

from aoi_nodes.sensors.camera.detectors.markers import marker_cells
from aoi_nodes.sensors.camera.frames import Pixels

FAMILY = "6X6_250"
_WIDTH = 480
_HEIGHT = 360


class Vehicle(NamedTuple):
    """A vehicle with a marker on its roof. Its place is in fractions of the frame."""

    marker_id: int
    x: float
    y: float
    angle: float  # degrees anticlockwise


def picture(caption: str, vehicles: Iterable[Vehicle]) -> Pixels:
    """Draw a tiled floor with these vehicles on it."""
    frame = np.full((_HEIGHT, _WIDTH, 3), (150, 155, 160), dtype=np.uint8)
    frame[::60] = 135
    frame[:, ::60] = 135
    cv2.putText(
        frame,
        caption,
        (_WIDTH - 150, _HEIGHT - 8),
        cv2.FONT_HERSHEY_SIMPLEX,
        0.55,
        (30, 30, 30),
        1,
        cv2.LINE_AA,
    )
    for number, x, y, angle in vehicles:
        body = np.full((92, 130, 3), (230, 159, 0), dtype=np.uint8)
        cells = np.pad(marker_cells(FAMILY, number), 1, constant_values=255)
        marker = np.kron(cells, np.ones((8, 8)))
        body[6:86, 25:105] = marker[..., None]
        place = cv2.getRotationMatrix2D((65, 46), angle, 1).astype(np.float64)
        place[0, 2] += x * _WIDTH - 65
        place[1, 2] += y * _HEIGHT - 46
        cv2.warpAffine(body, place, (_WIDTH, _HEIGHT), frame, borderMode=cv2.BORDER_TRANSPARENT)
    return frame


def encode_video(frames: Iterable[Pixels], fps: int) -> bytes:
    """Encode frames as H.264 in MP4, with a key frame each second."""
    content = io.BytesIO()
    with av.open(content, "w", format="mp4") as container:
        stream = container.add_stream("libx264", fps, {"preset": "ultrafast", "g": str(fps), "bf": "0"})
        encoder = stream.codec_context
        encoder.width = _WIDTH
        encoder.height = _HEIGHT
        encoder.pix_fmt = "yuv420p"
        for frame in frames:
            video_frame = av.VideoFrame.from_ndarray(frame, format="rgb24")
            container.mux(stream.encode(video_frame))
        container.mux(stream.encode(None))
    return content.getvalue()
