"""Each source's distribution over its state s and its age Δ.

A belief holds the moments E[Δ^j; s] = Σ_Δ Δ^j P(s, Δ) for j = 0, 1 and perhaps 2. They stay exact under every
update, and they are all that an index policy needs. While a source's age is known, its higher moments follow
from the zeroth, and are not kept.

Policies that need the age distribution itself also carry *age rows*; see `age_distribution`.

A source that is absent has moments of 0, and so counts for nothing.
"""

from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.beliefs.tables import Tables
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import aligned_zeros, assume_non_negative, copy_to
from aoi_scheduler.kernels.records import record

UNKNOWN = -1


@record
class Counters:
    """How far a belief has come."""

    slot: int  # whose start it describes
    impossible: int  # the observations so far that the model ruled out


class Belief(NamedTuple):
    """K sources with at most S states and C age rows. C is 0 if the policy needs none."""

    moments: Floats  # (K, 2 or 3, S)
    age: Ints  # (K,) or UNKNOWN
    age_rows: Floats  # (K, C, S)
    last_seen: Ints  # (K, C) each age row's slot
    age_row_count: Ints  # (K,) how many are in use
    max_age: int  # age rows this old are dropped; 0 keeps those that may become the most likely
    counters: Counters
    scratch: Floats  # (K + 3, K + 1) for `observe: count`
    presence: Ints  # (K, 2) the slot in which each source comes and the first after it has gone; or no rows
    on_arrival: Floats  # (K, S) its distribution when it comes; no rows if nobody comes or goes


class BeliefSize(NamedTuple):
    """How much a belief holds of each source."""

    moments: int
    age_rows: int
    max_age: int
    states: int


def new_belief(
    size: BeliefSize,
    distributions: list[Floats],
    ages: list[int],
    slot: int,
    presence: Ints,
    on_arrival: Floats,
) -> Belief:
    """Give a belief with known ages, and these distributions over the states."""
    sources = len(ages)
    belief = Belief(
        moments=aligned_zeros(sources, size.moments, size.states),
        age=np.array(ages, dtype=np.int64),
        age_rows=aligned_zeros(sources, size.age_rows, size.states),
        last_seen=np.zeros((sources, size.age_rows), dtype=np.int64),
        age_row_count=np.full(sources, min(size.age_rows, 1), dtype=np.int64),
        max_age=size.max_age,
        counters=Counters(slot=slot, impossible=0),
        scratch=np.zeros((sources + 3, sources + 1)),
        presence=presence,
        on_arrival=on_arrival,
    )
    for k, (distribution, age) in enumerate(zip(distributions, ages, strict=True)):
        belief.moments[k, 0, : len(distribution)] = distribution
        belief.age_rows[k, :1] = belief.moments[k, 0]
        belief.last_seen[k, :1] = slot - age
    comes = presence[:, 0]
    goes = presence[:, 1]
    absent = np.flatnonzero((slot < comes) | (slot >= goes))
    belief.moments[absent] = 0
    belief.age_row_count[absent] = 0
    return belief


def state_ages(belief: Belief) -> Floats:
    """Give (K, S) E[Δ; s], the part of each source's expected age that falls to each state."""
    age = belief.age[:, None]
    if_known = age * belief.moments[:, 0]
    return np.where(age == UNKNOWN, belief.moments[:, 1], if_known)


@inlined
def is_present(belief: Belief, k: int, slot: int) -> bool:
    """Say whether source k is there in a slot, which must not be one that is still to come."""
    if len(belief.presence) == 0:
        return True
    comes = belief.presence[k, 0]
    goes = belief.presence[k, 1]
    return bool(comes <= slot < goes)


@inner
def come_or_go(belief: Belief, k: int, size: int) -> None:
    """Let source k come with age 1, or go, as the belief's slot begins."""
    slot = belief.counters.slot
    belief.age[k] = 1
    belief.age_row_count[k] = 0
    has_come = is_present(belief, k, slot)
    where = belief.moments[k, 0]
    for s in range(size):
        where[s] = belief.on_arrival[k, s] if has_come else 0.0
    if belief.age_rows.shape[1] > 0 and has_come:
        belief.age_row_count[k] = 1
        belief.last_seen[k, 0] = slot - 1
        copy_to(belief.age_rows[k, 0], where, size)


@inlined
def kept_moments(belief: Belief, k: int) -> int:
    """Say how many of source k's moments are up to date."""
    if belief.age[k] == UNKNOWN:
        return int(belief.moments.shape[1])
    return 1


@inner
def keep_all_moments(belief: Belief, k: int, size: int) -> None:
    """Work out source k's higher moments if its age is known, and keep them from now on."""
    moments = belief.moments[k]
    age = belief.age[k]
    for j in range(kept_moments(belief, k), len(moments)):
        for s in range(size):
            moments[j, s] = age * moments[j - 1, s]
    belief.age[k] = UNKNOWN


@inlined
def copy_row(original: Belief, k: int, copy: Belief, row: int, size: int) -> None:
    """Copy all that is up to date of source k into a row of another belief."""
    copy.age[row] = original.age[k]
    for j in range(kept_moments(original, k)):
        copy_to(copy.moments[row, j], original.moments[k, j], size)
    copy.age_row_count[row] = original.age_row_count[k]
    for c in range(original.age_row_count[k]):
        copy.last_seen[row, c] = original.last_seen[k, c]
        copy_to(copy.age_rows[row, c], original.age_rows[k, c], size)


@inlined
def copy_source(original: Belief, copy: Belief, k: int, size: int) -> None:
    """Copy the slot, and all that is up to date of source k."""
    copy.counters.slot = original.counters.slot
    copy_row(original, k, copy, k, size)


@inner
def copy_belief(tables: Tables, original: Belief, copy: Belief) -> None:
    """Copy the slot, and all that is up to date of every source."""
    for k in range(len(tables.size)):
        copy_source(original, copy, k, assume_non_negative(tables.size[k]))
