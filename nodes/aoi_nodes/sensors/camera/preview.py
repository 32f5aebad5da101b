"""Pictures and detections as plain data, for pages and commands."""

from typing import Any

import cv2

from aoi_nodes.sensors.camera.config import CameraConfig
from aoi_nodes.sensors.camera.frames import Pixels
from aoi_nodes.sensors.camera.recognizer import Match, Recognition


def as_jpeg(pixels: Pixels, widest: int) -> bytes:
    """Shrunk so that neither side is longer than `widest`."""
    scale = min(widest / max(pixels.shape), 1.0)
    size = [max(round(side * scale), 1) for side in pixels.shape[1::-1]]
    small = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", small[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()


def _place(match: Match, config: CameraConfig) -> dict[str, Any]:
    """A detection names its source only if it can be no other."""
    is_sure = not match.is_unclear and (match.source is not None or len(match.candidates) == 1)
    source = match.candidates[0] if is_sure and match.source is None else match.source
    return {"source": config.names[source] if is_sure and source is not None else None, "zone": match.zone}


def detections_of(look: Recognition, config: CameraConfig) -> dict[str, list[dict[str, Any]]]:
    """What has a box is among the `objects`, and all else among the `markers`."""
    markers = []
    objects = []
    for match in look.matches:
        who, x, y, corners, box, score = match.detection
        if box:
            rounded = {"score": round(score or 0.0, 4), "box": [round(side, 4) for side in box]}
            objects.append({"label": who, **rounded, **_place(match, config)})
        else:
            outline = corners and [[round(side, 4) for side in corner] for corner in corners]
            place = {"x": round(x, 4), "y": round(y, 4), **_place(match, config)}
            markers.append({"id": who, **place, "corners": outline})
    return {"markers": sorted(markers, key=lambda marker: str(marker["id"]).zfill(9)), "objects": objects}
