"""A camera's zones: polygons in fractions of its frame."""

from itertools import combinations, pairwise
from typing import Any, NamedTuple

from testbed.formats.words import Invalid
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import Context

_NOTHING = 1e-12
_MOST_CORNERS = 1000


class _Corner(NamedTuple):
    x: float
    y: float


class _Side(NamedTuple):
    start: _Corner
    end: _Corner


def _turn(a: _Corner, b: _Corner, c: _Corner) -> float:
    """The cross product (b − a) × (c − a): twice the triangle's area, with the sign of its direction."""
    forward = (b.x - a.x) * (c.y - a.y)
    backward = (b.y - a.y) * (c.x - a.x)
    return forward - backward


def _separates(side: _Side, other: _Side) -> bool:
    """Tell whether the line through `side` passes between the ends of `other`."""
    to_start = _turn(side.start, side.end, other.start)
    to_end = _turn(side.start, side.end, other.end)
    return to_start * to_end < -(_NOTHING**2)


def _is_pair(item: Any) -> bool:
    return isinstance(item, list) and len(item) == 2


def _read_corner(pair: list[Any], context: Context) -> _Corner:
    x = quantities.number(pair[0], context.params)
    y = quantities.number(pair[1], context.params)
    return _Corner(x, y)


def read_polygon(value: Any, context: Context) -> list[list[float]]:
    """Read a zone's corners, and refuse a polygon that has no area or crosses itself."""
    is_pairs = isinstance(value, list) and all(map(_is_pair, value))
    if not is_pairs or len(value) < 3:
        raise Invalid("a zone is three or more corners; write [[0, 0], [0.5, 0], [0.5, 1], [0, 1]]")
    corners = [_read_corner(pair, context) for pair in value]
    if not all(0 <= number <= 1 for corner in corners for number in corner):
        raise Invalid(
            "corners are fractions of the frame, from 0 to 1; divide pixels by its size, as in 320/640"
        )
    closed = [*corners, corners[0]]
    sides = [_Side(start, end) for start, end in pairwise(closed)]
    numbered = enumerate(sides[:_MOST_CORNERS], 1)
    for (i, one), (j, other) in combinations(numbered, 2):
        if _separates(one, other) and _separates(other, one):
            problem = f"this zone crosses itself, between the sides that start at its corners {i} and {j}"
            raise Invalid(f"{problem}; list the corners in order around it")
    twice_the_area = sum(_turn(corners[0], *side) for side in sides)
    if abs(twice_the_area) < _NOTHING:
        raise Invalid("this zone has no area, or crosses itself; list the corners in order around it")
    return [list(corner) for corner in corners]
