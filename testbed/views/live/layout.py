"""Where each state lies on the drawn floor."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Flags, Ints
from aoi_scheduler.model import Model


class Box(NamedTuple):
    """The outermost rows and columns of a rectangle of tiles."""

    top: int
    left: int
    bottom: int
    right: int


class _Place(NamedTuple):
    row: int
    column: int


@dataclass(frozen=True)
class Layout:
    """A tile for each name of a state, and one for each source that has only one state."""

    names: list[str]
    places: Ints  # (tiles, 2) row and column
    is_grid: bool
    tiles: list[Ints]  # for each source, the tile of each of its states
    covered: Flags  # (N, tiles)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (self.places.max(axis=0) + 1).tolist()
        return rows, columns

    def outline(self, sensor: int) -> list[Box]:
        """Give boxes that hold just the tiles that a sensor covers: one for all, or else one for each."""
        places = self.places[self.covered[sensor]]
        if not len(places):
            return []
        top, left = places.min(axis=0).tolist()
        bottom, right = places.max(axis=0).tolist()
        area = (bottom - top + 1) * (right - left + 1)
        if area == len(places):
            return [Box(top, left, bottom, right)]
        return [Box(row, column, row, column) for row, column in places.tolist()]


def _ring(count: int) -> list[_Place]:
    """Place tiles clockwise round a rectangle."""
    half = (count + 1) // 2
    rows = 2 if count < 8 else 3
    columns = half + 2 - rows
    bottom = rows - 1
    right = columns - 1
    there = [_Place(0, column) for column in range(columns)]
    there += [_Place(row, right) for row in range(1, bottom)]
    back = [_Place(bottom - place.row, right - place.column) for place in there]
    return (there + back)[:count]


def _winding(count: int) -> list[_Place]:
    """Place tiles in rows that run to and fro."""
    width = count if count < 4 else math.ceil(math.sqrt(count))
    places = []
    for i in range(count):
        row, column = divmod(i, width)
        if row % 2:
            column = width - 1 - column
        places.append(_Place(row, column))
    return places


def _in_order(count: int) -> list[_Place]:
    """Place tiles so that neighbours in the list lie side by side."""
    return _ring(count) if 4 <= count <= 12 else _winding(count)


def _grid_cells(names: list[str]) -> dict[str, _Place]:
    """Find the places of the names that are a grid's cells, such as r2c5."""
    cells = {}
    for name in names:
        match = re.fullmatch(r"r(\d{1,4})c(\d{1,4})", name)
        if match:
            cells[name] = _Place(int(match[1]), int(match[2]))
    return cells


def lay_out_floor(model: Model) -> Layout:
    numbers: dict[str, int] = {}
    tiles = []
    for source in model.sources:
        own = source.states if len(source.states) > 1 else (source.name,)
        for name in own:
            numbers.setdefault(name, len(numbers))
        tiles.append(np.array([numbers[name] for name in own]))
    names = list(numbers)

    places = _grid_cells(names)
    others = [name for name in names if name not in places]
    below = max((place.row + 1 for place in places.values()), default=0)
    for name, place in zip(others, _in_order(len(others)), strict=True):
        places[name] = _Place(below + place.row, place.column)

    covered = np.zeros((len(model.sensors), len(names)), dtype=np.bool)
    for source, where in zip(model.sources, tiles, strict=True):
        covered[:, where] |= source.sight > 0
    return Layout(
        names=names,
        places=np.array([places[name] for name in names]),
        is_grid=not others,
        tiles=tiles,
        covered=covered,
    )
