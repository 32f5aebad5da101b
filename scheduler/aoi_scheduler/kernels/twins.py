"""What the interpreter runs in place of the busiest kernels, while a first run waits for the compiler.

Each does the arithmetic of its namesake in `numerics` or `beliefs.tables` in the same order, but on single
numbers and not on SIMD vectors.
"""

from typing import Any

from aoi_scheduler.arrays import Floats


def uniform(key: int, slot: int) -> float:
    """Give a stream's uniform draw for a slot, by SplitMix64."""
    counter = int(slot) + 1
    z = (int(key) + counter * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB % 2**64
    return ((z ^ (z >> 31)) >> 11) * 2.0**-53


def copy_to(target: Floats, values: Floats, size: int) -> None:
    """Copy the first `size` values."""
    target[:size] = values[:size]


def scale(values: Floats, factor: float, size: int) -> None:
    """Multiply the first `size` values by a factor."""
    for i in range(size):
        values[i] *= factor


def set_to(target: Floats, values: Floats, factor: float, size: int) -> None:
    """Write a multiple of the first `size` values."""
    for i in range(size):
        target[i] = factor * values[i]


def add_to(target: Floats, values: Floats, factor: float, size: int) -> None:
    """Add a multiple of the first `size` values to the target."""
    for i in range(size):
        target[i] += factor * values[i]


def total(values: Floats, size: int) -> float:
    """Give the sum of the first `size` values, added up in four lanes."""
    a = b = c = d = 0.0
    for i in range(0, size & -4, 4):
        a = a + values[i]
        b = b + values[i + 1]
        c = c + values[i + 2]
        d = d + values[i + 3]
    for i in range(size & -4, size):
        a += values[i]
    return (a + b) + (c + d)


def largest(values: Floats, size: int) -> float:
    """Give the largest of the first `size` values."""
    return float(max(values[:size].tolist()))


def count_at_least(values: Floats, least: float, size: int) -> int:
    """Count those of the first `size` values that reach `least`."""
    return len([value for value in values[:size].tolist() if value >= least])


def find_at_least(values: Floats, least: float, size: int, to_skip: int) -> int:
    """Find the next value that reaches `least` after `to_skip` others; else give −1 less the rest to skip."""
    numbers = values[:size].tolist()
    places = [i for i, value in enumerate(numbers) if value >= least]
    if to_skip < len(places):
        return places[to_skip]
    return len(places) - 1 - to_skip


def move(tables: Any, k: int, vector: Floats) -> None:
    """Move source k's vector by one slot: vector ← vector R."""
    size = tables.size[k]
    width = len(tables.diagonals[0][0])
    if size == 1:
        return
    padded = [0.0] * (3 * width)
    padded[width : width + size] = vector[:size]
    first, end = tables.bundles[tables.kind[k]]
    for bundle in range(first, end):
        (o0, o1, o2, o3, o4) = tables.offsets[bundle]
        (d0, d1, d2, d3, d4) = tables.diagonals[bundle]
        for s in range(size):
            low = d0[s] * padded[o0 + s] + d1[s] * padded[o1 + s]
            high = d2[s] * padded[o2 + s] + d3[s] * padded[o3 + s]
            five = low + high + d4[s] * padded[o4 + s]
            vector[s] = five + vector[s] if bundle > first else five
