"""The distribution of a source's age, as age rows.

An age row is the vector P(s, last seen in slot u) for one u. Rows that cannot matter are dropped, and their
mass lives on in the belief's moments alone, so memory stays flat.
"""

import numpy as np

from aoi_scheduler.beliefs.belief import Belief
from aoi_scheduler.kernels.decorators import inner
from aoi_scheduler.kernels.numerics import TIE, copy_to, fill, total

_NEGLIGIBLE = 1e-12


@inner
def _drop(belief: Belief, k: int, c: int, size: int) -> None:
    """Drop age row c of source k, and put the last row in its place."""
    last = belief.age_row_count[k] - 1
    belief.age_row_count[k] = last
    belief.last_seen[k, c] = belief.last_seen[k, last]
    age_rows = belief.age_rows[k]
    copy_to(age_rows[c], age_rows[last], size)


@inner
def age_row_of(belief: Belief, k: int, size: int, slot: int) -> int:
    """Give the place of the age row last seen in `slot`. A new one is empty, and may evict the lightest."""
    count = belief.age_row_count[k]
    if count > 0 and belief.last_seen[k, count - 1] == slot:
        return int(count - 1)
    if count == belief.age_rows.shape[1]:
        lightest = count - 1
        least = np.inf
        for c in range(count):
            mass = total(belief.age_rows[k, c], size)
            if mass < least:
                lightest = c
                least = mass
        _drop(belief, k, lightest, size)
        count -= 1
    belief.age_row_count[k] = count + 1
    belief.last_seen[k, count] = slot
    fill(belief.age_rows[k, count], 0.0, size)
    return int(count)


@inner
def prune(belief: Belief, k: int, size: int) -> None:
    """Drop age rows that are too old; or without a `max_age`, those that can never be the most likely."""
    age_rows = belief.age_rows[k]
    for c in range(belief.age_row_count[k] - 1, -1, -1):
        if belief.max_age > 0:
            age = belief.counters.slot - belief.last_seen[k, c]
            if age >= belief.max_age:
                _drop(belief, k, c, size)
        elif belief.age_row_count[k] > 1:
            mass = total(age_rows[c], size)
            if mass < _NEGLIGIBLE:
                _drop(belief, k, c, size)
    if belief.max_age > 0 or belief.age_row_count[k] < 2:
        return

    heaviest = -1
    most = 0.0
    for c in range(belief.age_row_count[k]):
        mass = total(age_rows[c], size)
        if mass > most:
            heaviest = c
            most = mass
    # All rows meet the same updates, so one that is below the heaviest in every state stays below it.
    margin = 1 - 2 * TIE
    for c in range(belief.age_row_count[k] - 1, -1, -1):
        s = 0
        while s < size and age_rows[c, s] <= age_rows[heaviest, s] * margin:
            s += 1
        if s == size:
            _drop(belief, k, c, size)
            if heaviest == belief.age_row_count[k]:
                heaviest = c
