"""Where each state lies on the drawn floor."""

import math
import re
from dataclasses import dataclass

import numpy as np

from aoi_scheduler.arrays import Ints
from aoi_scheduler.model import Model


@dataclass(frozen=True)
class Layout:
    """A tile for each name of a state, and one for each source that has only one state."""

    names: list[str]
    places: Ints  # (tiles, 2) row and column
    is_grid: bool
    tiles: list[Ints]  # for each source, the tile of each of its states
    covered: np.ndarray[tuple[int, int], np.dtype[np.bool]]  # (N, tiles)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (self.places.max(axis=0) + 1).tolist()
        return rows, columns

    def outline(self, sensor: int) -> list[tuple[int, int, int, int]]:
        """The top, left, bottom and right tiles of boxes that hold just what a sensor covers."""
        places = self.places[self.covered[sensor]]
        if len(places) and math.prod(np.ptp(places, axis=0) + 1) == len(places):
            (top, left) = places.min(axis=0).tolist()
            (bottom, right) = places.max(axis=0).tolist()
            return [(top, left, bottom, right)]
        return [(row, column, row, column) for row, column in places.tolist()]


def _in_order(count: int) -> list[tuple[int, int]]:
    """Neighbours in the list lie side by side: round a ring if there are few, else winding to and fro."""
    if 4 <= count <= 12:
        half = (count + 1) // 2
        rows = 2 if count < 8 else 3
        columns = half + 2 - rows
        top = [(0, c) for c in range(columns)] + [(r, columns - 1) for r in range(1, rows - 1)]
        return (top + [(rows - 1 - r, columns - 1 - c) for r, c in top])[:count]
    width = count if count < 4 else math.ceil(math.sqrt(count))
    return [(r, width - 1 - c if r % 2 else c) for r, c in (divmod(i, width) for i in range(count))]


def lay_out_floor(model: Model) -> Layout:
    own = [source.states if len(source.states) > 1 else (source.name,) for source in model.sources]
    names = list(dict.fromkeys(name for states in own for name in states))
    cells = {
        name: (int(found[1]), int(found[2]))
        for name in names
        if (found := re.fullmatch(r"r(\d{1,4})c(\d{1,4})", name))
    }
    others = [name for name in names if name not in cells]
    below = max((row + 1 for row, _ in cells.values()), default=0)
    places = cells | {
        name: (below + r, c) for name, (r, c) in zip(others, _in_order(len(others)), strict=True)
    }
    number = {name: i for i, name in enumerate(names)}
    tiles = [np.array([number[name] for name in states]) for states in own]
    covered = np.zeros((len(model.sensors), len(names)), dtype=np.bool)
    for source, where in zip(model.sources, tiles, strict=True):
        covered[:, where] |= source.sight > 0
    return Layout(names, np.array([places[name] for name in names]), not others, tiles, covered)
