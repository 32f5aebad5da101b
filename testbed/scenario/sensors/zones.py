"""A camera's zones: polygons in fractions of its frame."""

from itertools import combinations, pairwise
from typing import Any

from testbed.formats.words import Invalid
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import Context

Corner = list[float]
_NOTHING = 1e-12
_MOST_CORNERS = 1000


def _turn(a: Corner, b: Corner, c: Corner) -> float:
    """Twice the area of the triangle, with the sign of its direction."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _separates(side: tuple[Corner, Corner], other: tuple[Corner, Corner]) -> bool:
    return _turn(*side, other[0]) * _turn(*side, other[1]) < -(_NOTHING**2)


def read_polygon(value: Any, context: Context) -> list[Corner]:
    """One that has an inside, which is where it seems to be."""
    is_pairs = isinstance(value, list) and all(isinstance(item, list) and len(item) == 2 for item in value)
    if not is_pairs or len(value) < 3:
        raise Invalid("a zone is three or more corners; write [[0, 0], [0.5, 0], [0.5, 1], [0, 1]]")
    corners = [[quantities.number(number, context.params) for number in corner] for corner in value]
    if not all(0 <= number <= 1 for corner in corners for number in corner):
        raise Invalid(
            "corners are fractions of the frame, from 0 to 1; divide pixels by its size, as in 320/640"
        )
    sides = list(pairwise([*corners, corners[0]]))
    for (i, one), (j, other) in combinations(enumerate(sides[:_MOST_CORNERS], 1), 2):
        if _separates(one, other) and _separates(other, one):
            problem = f"this zone crosses itself, between the sides that start at its corners {i} and {j}"
            raise Invalid(f"{problem}; list the corners in order around it")
    if abs(sum(_turn(corners[0], *side) for side in sides)) < _NOTHING:
        raise Invalid("this zone has no area, or crosses itself; list the corners in order around it")
    return corners
