"""SIMD vectors: four numbers that a kernel handles as one, with +, − and ×.

Left to itself, the compiler will not vectorise a sum, and it spends longer on checks before a loop over 64
states than in it. A SIMD vector is one register. These are the definitions for Python; `simd_code` has those
for the compiler. Nothing checks the bounds.
"""

import numpy as np

from aoi_scheduler.arrays import Floats

Simd4 = Floats


def load(values: Floats, first: int) -> Simd4:
    """Read four numbers of a contiguous array, from `first` on."""
    return np.array(values[first : first + 4])


def store(values: Floats, first: int, vector: Simd4) -> None:
    """Write four numbers into a contiguous array, from `first` on."""
    for lane, number in enumerate(vector.tolist()):
        values[first + lane] = number


def four_of(value: float) -> Simd4:
    """Give a SIMD vector with the same number in every lane."""
    return np.full(4, value)


def higher(first: Simd4, second: Simd4) -> Simd4:
    """Give the higher of two numbers in each lane."""
    return np.where(second > first, second, first)


def lanes(vector: Simd4) -> tuple[float, float, float, float]:
    """Give the four numbers of a SIMD vector."""
    return vector[0], vector[1], vector[2], vector[3]


def which_reach(vector: Simd4, least: float) -> int:
    """Give a bit for each lane that reaches `least`. The first lane has the lowest bit."""
    bits = 0
    for lane in range(4):
        if vector[lane] >= least:
            bits |= 1 << lane
    return bits


def count_bits(bits: int) -> int:
    """Count the set bits of a 64-bit integer."""
    return (int(bits) % 2**64).bit_count()
