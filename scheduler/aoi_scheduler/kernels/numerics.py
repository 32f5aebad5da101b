"""Small kernels that all others lean on."""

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
    """Zeros that begin on a 64-byte cache line, so that vectorised loops do not straddle two at each step."""
    size = math.prod(shape)
    room = np.zeros(size + 7)
    skip = -room.ctypes.data % 64 // room.itemsize
    return room[skip : skip + size].reshape(shape)


@interpreted_as(twins.uniform)
@inlined
def uniform(key: int, slot: int) -> float:
    """The compiled twin of `aoi_nodes.draws.uniform`."""
    z = np.uint64(key) + np.uint64(np.int64(slot + 1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inlined
def assume_non_negative(number: int) -> int:
    """An index or a count, unchanged. The compiler then spares itself the cases in which it is negative."""
    return number & 0x7FFFFFFF


@inlined
def unsigned(number: int) -> Any:
    """Likewise, for an index that is only counted on and compared with others like it."""
    return np.uint64(number)


@interpreted_as(twins.copy_to)
@inlined
def copy_to(target: Floats, values: Floats, size: int) -> None:
    """Copy the first `size` values. Like all that follows, it goes by quads, and then through the rest."""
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


@interpreted_as(twins.add_to)
@inlined
def add_to(target: Floats, values: Floats, factor: float, size: int) -> None:
    """Add a multiple of the first `size` values."""
    for i in range(0, size & -4, 4):
        store(target, i, load(target, i) + four_of(factor) * load(values, i))
    for i in range(size & -4, size):
        target[i] += factor * values[i]


@interpreted_as(twins.total)
@inlined
def total(values: Floats, size: int) -> float:
    """The sum of the first `size` values."""
    sums = four_of(0.0)
    for i in range(0, size & -4, 4):
        sums = sums + load(values, i)
    a, b, c, d = lanes(sums)
    for i in range(size & -4, size):
        a += values[i]
    return (a + b) + (c + d)


@inlined
def dot(first: Floats, second: Floats, size: int) -> float:
    """Of the first `size` values."""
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
    """The largest of the first `size` values."""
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
    """How many of the first `size` values reach `least`."""
    count = 0
    for i in range(0, size & -4, 4):
        count += count_bits(which_reach(load(values, i), least))
    for i in range(size & -4, size):
        count += values[i] >= least
    return count


@interpreted_as(twins.find_at_least)
@inlined
def find_at_least(values: Floats, least: float, size: int, to_skip: int) -> int:
    """The place of one of those, after so many others. If there are too few, −1 less the rest to skip."""
    first = 0
    while first + 4 <= size:
        count = count_bits(which_reach(load(values, first), least))
        if count > to_skip:
            break
        first = first + 4
        to_skip = to_skip - count
    for i in range(first, size):
        to_skip -= values[i] >= least
        if to_skip < 0:
            return i
    return -1 - to_skip


@inlined
def pick_at_least(values: Floats, least: float, size: int, draw: float) -> int:
    """The place of one of those, by a uniform draw, in one pass. `size` must be whole quads, at most 64."""
    places = 0
    for i in range(0, size, 4):
        places |= which_reach(load(values, i), least) << i
    for _ in range(int(draw * count_bits(places))):
        places &= places - 1
    return count_bits((places & -places) - 1)
