"""Pictures and detections as plain data, for pages and commands."""

from typing import Any

import cv2

from aoi_nodes.sensors.camera.config import CameraConfig
from aoi_nodes.sensors.camera.frames import Pixels
from aoi_nodes.sensors.camera.recognizer import Match, Recognition

_DIGITS = 4


def as_jpeg(pixels: Pixels, widest: int) -> bytes:
    """Encode a picture, shrunk so that neither side is longer than `widest`."""
    scale = min(widest / max(pixels.shape), 1.0)
    height, width = pixels.shape[:2]
    size = [max(round(side * scale), 1) for side in (width, height)]
    small = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)
    bgr = small[..., ::-1]
    _, jpeg = cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, 80])
    return jpeg.tobytes()


def _source_name(match: Match, config: CameraConfig) -> str | None:
    """Name a detection's source, if it can be no other."""
    if match.is_unclear:
        return None
    if match.source is not None:
        return config.names[match.source]
    if len(match.candidates) == 1:
        return config.names[match.candidates[0]]
    return None


def _rounded(fractions: list[float]) -> list[float]:
    return [round(fraction, _DIGITS) for fraction in fractions]


def _object(match: Match, box: list[float], config: CameraConfig) -> dict[str, Any]:
    detection = match.detection
    return {
        "label": detection.who,
        "score": round(detection.score or 0.0, _DIGITS),
        "box": _rounded(box),
        "source": _source_name(match, config),
        "zone": match.zone,
    }


def _marker(match: Match, config: CameraConfig) -> dict[str, Any]:
    detection = match.detection
    corners = detection.corners
    if corners:
        corners = [_rounded(corner) for corner in corners]
    return {
        "id": detection.who,
        "x": round(detection.x, _DIGITS),
        "y": round(detection.y, _DIGITS),
        "source": _source_name(match, config),
        "zone": match.zone,
        "corners": corners,
    }


def detections_of(recognition: Recognition, config: CameraConfig) -> dict[str, list[dict[str, Any]]]:
    """Give a picture's detections as plain data: those with a box as `objects`, and the rest as `markers`."""
    markers = []
    objects = []
    for match in recognition.matches:
        box = match.detection.box
        if box:
            objects.append(_object(match, box, config))
        else:
            markers.append(_marker(match, config))
    markers.sort(key=lambda marker: str(marker["id"]).zfill(9))
    return {"markers": markers, "objects": objects}
