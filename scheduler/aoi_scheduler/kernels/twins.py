"""What the interpreter runs in place of the busiest kernels, while a first run waits for the compiler.

Each does the arithmetic of its namesake in the same order, but with few calls of NumPy.
"""

from typing import Any

import numpy as np

from aoi_scheduler.arrays import Floats


def uniform(key: int, slot: int) -> float:
    """See `numerics`."""
    z = (int(key) + (int(slot) + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB % 2**64
    return ((z ^ (z >> 31)) >> 11) * 2.0**-53


def copy_to(target: Floats, values: Floats, size: int) -> None:
    """See `numerics`."""
    target[:size] = values[:size]


def fill(target: Floats, value: float, size: int) -> None:
    """See `numerics`."""
    target[:size] = value


def scale(values: Floats, factor: float, size: int) -> None:
    """See `numerics`."""
    part = values[:size]
    part *= factor


def add_to(target: Floats, values: Floats, factor: float, size: int) -> None:
    """See `numerics`."""
    part = target[:size]
    part += values[:size] * factor


def total(values: Floats, size: int) -> float:
    """See `numerics`."""
    sums, whole = [0.0, 0.0, 0.0, 0.0], size & -4
    for i, value in enumerate(values[:size].tolist()):
        sums[i & 3 if i < whole else 0] += value
    return np.float64((sums[0] + sums[1]) + (sums[2] + sums[3]))


def largest(values: Floats, size: int) -> float:
    """See `numerics`."""
    return float(max(values[:size].tolist()))


def count_at_least(values: Floats, least: float, size: int) -> int:
    """See `numerics`."""
    return len([value for value in values[:size].tolist() if value >= least])


def find_at_least(values: Floats, least: float, size: int, to_skip: int) -> int:
    """See `numerics`."""
    places = [i for i, value in enumerate(values[:size].tolist()) if value >= least]
    return places[to_skip] if to_skip < len(places) else len(places) - 1 - to_skip


def move(tables: Any, k: int, vector: Floats) -> None:
    """See `beliefs.tables`."""
    size, width = tables.size[k], tables.diagonals.shape[2]
    if size == 1:
        return
    padded = [0.0] * (3 * width)
    padded[width : width + size] = vector.tolist()[:size]
    kind, moved = tables.kind[k], [0.0] * size
    for bundle in range(tables.bundles.item(kind, 0), tables.bundles.item(kind, 1)):
        o0, o1, o2, o3, o4 = tables.offsets[bundle].tolist()
        d0, d1, d2, d3, d4 = tables.diagonals[bundle].tolist()
        for s in range(size):
            low = d0[s] * padded[o0 + s] + d1[s] * padded[o1 + s]
            high = d2[s] * padded[o2 + s] + d3[s] * padded[o3 + s]
            moved[s] += low + high + d4[s] * padded[o4 + s]
    vector[:size] = moved


def views(tables: Any, k: int, action: int) -> tuple[int, int]:
    """See `beliefs.tables`."""
    if not tables.asks.item(action, k):
        return 0, 0
    kind, sensor = tables.kind[k], tables.sensor[action]
    return tables.first_view.item(kind, sensor), tables.first_view.item(kind, sensor + 1)
