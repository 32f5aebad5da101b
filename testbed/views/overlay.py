"""How zones and detections look on a camera's picture."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from testbed.views.palette import colour

FOUND = colour(1)
_ZONE_COLOUR_NUMBERS = (0, 2, 3, 5, 6, 8, 7, 9)
ZONE_COLOURS = tuple(map(colour, _ZONE_COLOUR_NUMBERS))


def zone_colour(number: int) -> str:
    """Give a zone a colour that no detection has."""
    return ZONE_COLOURS[number % len(ZONE_COLOURS)]


def caption(item: Mapping[str, Any]) -> str:
    """Write the caption for one of a picture's `markers` or `objects`."""
    is_object = "box" in item
    who = item["label"] if is_object else item["id"]
    words = [who]
    if item["source"] != who:
        words.append(item["source"])
    if is_object:
        words.append(f"{item['score']:.2f}")
    return " ".join(str(word) for word in words if word is not None)


def _outline(item: Mapping[str, Any]) -> list[list[float]]:
    if "box" in item:
        left, top, right, bottom = item["box"]
    elif item["corners"]:
        return list(item["corners"])
    else:
        left = item["x"] - 0.01
        top = item["y"] - 0.01
        right = item["x"] + 0.01
        bottom = item["y"] + 0.01
    return [[left, top], [right, top], [right, bottom], [left, bottom]]


def as_svg(jpeg: bytes, detections: Mapping[str, Any], zones: Mapping[str, Any], width: float) -> str:
    """A picture with its `markers`, `objects` and zones, drawn to be shown so many pixels wide."""
    height = width * detections["height"] / detections["width"]

    def shape(kind: str, corners: Sequence[Sequence[float]], tint: str, text: str, below: float) -> str:
        pixels = [(x * width, y * height) for x, y in corners]
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in pixels)
        stroke = f'stroke="{tint}" stroke-width="2"'
        polygon = f'<polygon class="{kind}" points="{points}" fill="none" {stroke}/>'
        left, top = min(corners, key=sum)
        text_x = left * width + 2
        text_y = max(top * height + below, 11)
        return (
            f'{polygon}<text x="{text_x:.1f}" y="{text_y:.1f}" font-size="11" '
            f'fill="white" stroke="#222" stroke-width="2.5" paint-order="stroke">{escape(text)}</text>'
        )

    size = f'width="{width:.0f}" height="{height:.0f}"'
    encoded = base64.b64encode(jpeg).decode()
    content = f'<image {size} href="data:image/jpeg;base64,{encoded}"/>'
    for n, (name, corners) in enumerate(zones.items()):
        content += shape("zone", corners, zone_colour(n), name, 12)
    for item in (*detections["markers"], *detections["objects"]):
        content += shape("found", _outline(item), FOUND, caption(item), -3)
    view_box = f"0 0 {width:.0f} {height:.0f}"
    return f'<svg {size} viewBox="{view_box}">{content}</svg>'
