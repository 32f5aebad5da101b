"""How zones and detections look on a camera's picture."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from testbed.views.palette import colour

FOUND = colour(1)
ZONE_COLOURS = tuple(map(colour, (0, 2, 3, 5, 6, 8, 7, 9)))


def zone_colour(number: int) -> str:
    """Never that of a detection."""
    return ZONE_COLOURS[number % len(ZONE_COLOURS)]


def caption(item: Mapping[str, Any]) -> str:
    """For one of a picture's `markers` or `objects`."""
    who = item["label" if "box" in item else "id"]
    source = item["source"] if item["source"] != who else None
    score = f"{item['score']:.2f}" if "box" in item else None
    return " ".join(str(word) for word in (who, source, score) if word is not None)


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


def as_svg(jpeg: bytes, found: Mapping[str, Any], zones: Mapping[str, Any], width: float) -> str:
    """A picture with its `markers`, `objects` and zones, drawn to be shown so many pixels wide."""
    height = width * found["height"] / found["width"]

    def shape(kind: str, corners: Sequence[Sequence[float]], tint: str, text: str, below: float) -> str:
        points = " ".join(f"{x * width:.1f},{y * height:.1f}" for x, y in corners)
        x, y = min(corners, key=sum)
        return (
            f'<polygon class="{kind}" points="{points}" fill="none" stroke="{tint}" stroke-width="2"/>'
            f'<text x="{x * width + 2:.1f}" y="{max(y * height + below, 11):.1f}" font-size="11" '
            f'fill="white" stroke="#222" stroke-width="2.5" paint-order="stroke">{escape(text)}</text>'
        )

    shapes = [shape("zone", zones[name], zone_colour(n), name, 12) for n, name in enumerate(zones)]
    items = (*found["markers"], *found["objects"])
    shapes += [shape("found", _outline(item), FOUND, caption(item), -3) for item in items]
    size = f'width="{width:.0f}" height="{height:.0f}"'
    picture = f'<image {size} href="data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}"/>'
    return f'<svg {size} viewBox="0 0 {width:.0f} {height:.0f}">{picture}{"".join(shapes)}</svg>'
