"""Four numbers that a kernel handles as one, with +, − and ×.

Left to itself, the compiler will not vectorise a sum, and it spends longer on checks before a loop over 64
states than in it. A quad is one register. These are the definitions for Python; `quad_code` has those for the
compiler. Nothing checks the bounds.
"""

import numpy as np

from aoi_scheduler.arrays import Floats

Simd4 = Floats


def load(values: Floats, first: int) -> Simd4:
    """From `first` on, in a contiguous vector."""
    return np.array(values[first : first + 4])


def store(values: Floats, first: int, vector: Simd4) -> None:
    """The reverse."""
    values[first], values[first + 1], values[first + 2], values[first + 3] = vector.tolist()


def four_of(value: float) -> Simd4:
    """The same number in every lane."""
    return np.full(4, value)


def higher(first: Simd4, second: Simd4) -> Simd4:
    """Lane by lane."""
    return np.where(second > first, second, first)


def lanes(vector: Simd4) -> tuple[float, float, float, float]:
    """Its four numbers."""
    return vector[0], vector[1], vector[2], vector[3]


def which_reach(vector: Simd4, least: float) -> int:
    """A bit for each lane that is at least so large. The first lane has the lowest."""
    return sum(1 << lane for lane in range(4) if vector[lane] >= least)


def count_bits(bits: int) -> int:
    """How many of the 64 are set."""
    return (int(bits) % 2**64).bit_count()
