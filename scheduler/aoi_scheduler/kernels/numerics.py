"""Small kernels that all others lean on.

Those on arrays go by SIMD vectors up to `size & -4`, the last multiple of four, and then through the rest.
"""

import math
from typing import Any

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.kernels import twins
from aoi_scheduler.kernels.decorators import inlined, interpreted_as
from aoi_scheduler.kernels.simd import count_bits, four_of, higher, lanes, load, store, which_reach

TIE = 1e-9
"""Values within this relative distance count as equal, and one of them is picked at random."""


def aligned_zeros(*shape: int) -> Floats:
    """Give zeros that begin on a 64-byte cache line, so that no SIMD vector straddles two lines."""
    size = math.prod(shape)
    room = np.zeros(size + 7)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + size].reshape(shape)


@interpreted_as(twins.uniform)
@inlined
def uniform(key: int, slot: int) -> float:
    """Give a stream's uniform draw for a slot, exactly as `aoi_nodes.draws.uniform` does."""
    counter = np.uint64(np.int64(slot + 1))
    z = np.uint64(key) + counter * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z = z ^ (z >> np.uint64(31))
    return float(z >> np.uint64(11)) * 2.0**-53


@inlined
def assume_non_negative(number: int) -> int:
    """Give an index or a count unchanged, and let the compiler skip the cases in which it is negative."""
    return number & 0x7FFFFFFF


@inlined
def unsigned(number: int) -> Any:
    """Give an index as an unsigned integer. It may only be counted on, and compared with others like it."""
    return np.uint64(number)


@interpreted_as(twins.copy_to)
@inlined
def copy_to(target: Floats, values: Floats, size: int) -> None:
    """Copy the first `size` values."""
    for i in range(0, size & -4, 4):
        store(target, i, load(values, i))
    for i in range(size & -4, size):
        target[i] = values[i]


@inlined
def fill(target: Floats, value: float, size: int) -> None:
    """Set the first `size` values."""
    for i in range(size):
        target[i] = value


@interpreted_as(twins.scale)
@inlined
def scale(values: Floats, factor: float, size: int) -> None:
    """Multiply the first `size` values."""
    for i in range(0, size & -4, 4):
        store(values, i, load(values, i) * four_of(factor))
    for i in range(size & -4, size):
        values[i] *= factor


@interpreted_as(twins.set_to)
@inlined
def set_to(target: Floats, values: Floats, factor: float, size: int) -> None:
    """Write a multiple of the first `size` values."""
    for i in range(0, size & -4, 4):
        store(target, i, four_of(factor) * load(values, i))
    for i in range(size & -4, size):
        target[i] = factor * values[i]


@interpreted_as(twins.add_to)
@inlined
def add_to(target: Floats, values: Floats, factor: float, size: int) -> None:
    """Add a multiple of the first `size` values."""
    for i in range(0, size & -4, 4):
        added = four_of(factor) * load(values, i)
        store(target, i, load(target, i) + added)
    for i in range(size & -4, size):
        target[i] += factor * values[i]


@interpreted_as(twins.total)
@inlined
def total(values: Floats, size: int) -> float:
    """Give the sum of the first `size` values."""
    sums = four_of(0.0)
    for i in range(0, size & -4, 4):
        sums = sums + load(values, i)
    a, b, c, d = lanes(sums)
    for i in range(size & -4, size):
        a += values[i]
    return (a + b) + (c + d)


@inlined
def dot(first: Floats, second: Floats, size: int) -> float:
    """Give the dot product of the first `size` values of two arrays."""
    sums = four_of(0.0)
    for i in range(0, size & -4, 4):
        sums = sums + load(first, i) * load(second, i)
    a, b, c, d = lanes(sums)
    for i in range(size & -4, size):
        a += first[i] * second[i]
    return (a + b) + (c + d)


@interpreted_as(twins.largest)
@inlined
def largest(values: Floats, size: int) -> float:
    """Give the largest of the first `size` values."""
    highs = four_of(values[0])
    for i in range(0, size & -4, 4):
        highs = higher(highs, load(values, i))
    a, b, c, d = lanes(highs)
    for i in range(size & -4, size):
        a = max(a, values[i])
    return float(max(a, b, c, d))


@interpreted_as(twins.count_at_least)
@inlined
def count_at_least(values: Floats, least: float, size: int) -> int:
    """Count those of the first `size` values that reach `least`."""
    count = 0
    for i in range(0, size & -4, 4):
        count += count_bits(which_reach(load(values, i), least))
    for i in range(size & -4, size):
        if values[i] >= least:
            count += 1
    return count


@interpreted_as(twins.find_at_least)
@inlined
def find_at_least(values: Floats, least: float, size: int, to_skip: int) -> int:
    """Find the next value that reaches `least` after `to_skip` others; else give −1 less the rest to skip."""
    first = 0
    while first + 4 <= size:
        count = count_bits(which_reach(load(values, first), least))
        if count > to_skip:
            break
        first += 4
        to_skip -= count
    for i in range(first, size):
        if values[i] >= least:
            to_skip -= 1
        if to_skip < 0:
            return i
    return -1 - to_skip


@inlined
def pick_at_least(values: Floats, least: float, size: int, draw: float) -> int:
    """Give the place of a value that reaches `least`, picked by a uniform draw.

    It takes one pass. `size` must be a multiple of four, and at most 64.
    """
    places = 0
    for i in range(0, size, 4):
        places |= which_reach(load(values, i), least) << i
    to_skip = int(draw * count_bits(places))
    for _ in range(to_skip):
        places &= places - 1  # This clears the lowest set bit.
    lowest_bit = places & -places
    return count_bits(lowest_bit - 1)
