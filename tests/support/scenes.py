"""What the tests' cameras film. All pictures are grey."""

from functools import cache

import av
import cv2
import numpy as np

from aoi_nodes.sensors.camera.detectors.markers import MarkerDetector, marker_cells

_RANDOM = np.random.default_rng(0)


@cache
def tile(family, number, cell):
    return np.kron(
        np.pad(marker_cells(family, number), 1, constant_values=255), np.ones((cell, cell), np.uint8)
    )


def still_scene(number=1, noise=2.0, family="6X6_250", left=20):
    """320 x 240, with a marker in the lower left, unless its number is None."""
    scene = np.add.outer(np.linspace(90, 130, 240), np.linspace(0, 30, 320))
    if number is not None:
        marker = tile(family, number, 9)
        scene[130 : 130 + len(marker), left : left + len(marker)] = 30 + 0.7 * marker
    return (scene + noise * _RANDOM.standard_normal(scene.shape, np.float32)).clip(0, 255).astype(np.uint8)


def numbered_scene(moment):
    """Its marker tells the moment, in twentieths of a second."""
    return still_scene(int(moment * 20) % 250)


def moment_of(pixels, now):
    """The latest at which `numbered_scene` can have shown this."""
    (marker,) = MarkerDetector("6X6_250")(pixels)
    return (int(now * 20) - (int(now * 20) - marker.who) % 250 + 1) / 20


def clock_face(moment):
    """What the clock's page shows, written from its description."""
    tick = int(moment / 0.02)
    cells = {(1, 1): 896 + int(moment / 6) % 100}
    ring = [(0, 0), (0, 1), (0, 2), (1, 2), (2, 2), (2, 1), (2, 0), (1, 0)]
    cells |= {ring[past % 8]: past % 896 for past in range(tick - 7, tick + 1)}
    face = np.block([[tile("5X5_1000", cells[row, column], 8) for column in range(3)] for row in range(3)])
    return np.pad(face, ((12, 12), (52, 52)), constant_values=255)


def as_jpeg(grey, quality=80):
    return cv2.imencode(".jpg", cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR), [cv2.IMWRITE_JPEG_QUALITY, quality])[
        1
    ].tobytes()


def set_size(stream, width, height):
    """Readies a video stream for encoding, in the pixel format that cameras use."""
    stream.codec_context.width = width
    stream.codec_context.height = height
    stream.codec_context.pix_fmt = "yuv420p"


def write_video(path, pictures, codec="libx264", drop=(), title=None, **options):
    """At 10 frames a second. `drop` leaves out packets by their number."""
    frames = [av.VideoFrame.from_ndarray(picture, format="gray") for picture in pictures]
    defaults = {"g": "50"}
    if codec not in ("libx265", "mjpeg"):
        defaults["sc_threshold"] = "0"
    with av.open(str(path), "w") as container:
        container.metadata.update({"title": title} if title else {})
        stream = container.add_stream(codec, 10, defaults | options)
        set_size(stream, frames[0].width, frames[0].height)
        packets = [packet for frame in (*frames, None) for packet in stream.encode(frame)]
        container.mux([packet for number, packet in enumerate(packets) if number not in drop])
    return path
