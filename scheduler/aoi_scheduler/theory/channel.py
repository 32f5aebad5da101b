"""Closed forms for a shared channel: slotted ALOHA, and random polling where a poll takes several slots."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.model import Cost

_MOST_TERMS = 2**30
"""The most ages times air times that are summed for a mean cost."""
_MOST_AGES = 2**22


def aloha_success(chances: Floats, hits: Floats, lanes: int) -> Floats:
    """Give (C,) the chance that at most `lanes` sensors send in a slot, and that one of them hits.

    Sensor n sends with `chances[n]`, and then hits with `hits[n]` (C,), each column being a case of its own.
    """
    missed = np.zeros((lanes + 1, hits.shape[1]))  # by the number of senders so far
    missed[0] = 1
    hit = np.zeros_like(missed)
    for chance, hits_if_sent in zip(chances, hits, strict=True):
        hit_with_it = chance * (hit[:-1] + hits_if_sent * missed[:-1])
        missed_with_it = chance * (1 - hits_if_sent) * missed[:-1]
        hit *= 1 - chance
        missed *= 1 - chance
        hit[1:] += hit_with_it
        missed[1:] += missed_with_it
    success: Floats = hit.sum(axis=0)
    return success


@dataclass(frozen=True, eq=False)
class RenewalAges:
    """One source's age when independent polls follow each other on one lane, and each takes L slots.

    The G laws of L are `air_times`. The motion R must be aperiodic, so that polls meet its states as β does.
    """

    motion: Floats  # (S, S)
    stationary: Floats  # (S,) β
    air_times: Floats  # (G, longest + 1) the chance of each L
    shares: Floats  # (G,) the chance that a poll has each law
    refresh: Floats  # (G, S) the chance that it has that law and refreshes the source

    @cached_property
    def _lengths(self) -> Floats:
        """The chance of each L, over all polls."""
        return self.shares @ self.air_times

    def _moved(self, law: Floats) -> Floats:
        """Give E[R^L]."""
        moved = np.zeros_like(self.motion)
        power = np.eye(len(moved))
        reached = 0
        for length in np.flatnonzero(law).tolist():
            power = power @ np.linalg.matrix_power(self.motion, length - reached)
            moved += law[length] * power
            reached = length
        return moved

    @cached_property
    def mean(self) -> float:
        """E[L] β (I − F)⁻¹ 1 + E[L (L − 1)] / (2 E[L]), where F = E[(I − diag p) R^L] is a poll's miss."""
        if self.stationary @ self.refresh.sum(axis=0) < 1e-15:
            return math.inf
        fail = np.zeros_like(self.motion)
        for law, share, refresh in zip(self.air_times, self.shares, self.refresh, strict=True):
            fail += (share - refresh)[:, None] * self._moved(law)
        polls = np.linalg.solve(np.eye(len(fail)) - fail, np.ones(len(fail)))
        slots = np.arange(len(self._lengths))
        length = self._lengths @ slots
        within = self._lengths @ (slots * (slots - 1)) / (2 * length)
        return float(length * (self.stationary @ polls) + within)

    def _chances(self, ages: int) -> Floats:
        """Give the chance of each age below `ages`, for a source that is seen alike in all its states.

        The age at a poll is that poll's L if it refreshed, and else L more than at the poll before.
        """
        from scipy.signal import lfilter  # It is slow to load, and few scenarios need it.

        refreshing = self.refresh[:, 0] @ self.air_times
        recursion = refreshing - self._lengths
        recursion[0] = 1
        still_sending = 1 - np.cumsum(self._lengths)
        impulse = np.zeros(ages)
        impulse[0] = 1
        numerator = np.convolve(refreshing, still_sending / still_sending.sum())
        chances: Floats = lfilter(numerator, recursion, impulse)
        return chances

    def mean_cost(self, cost: Cost, lag: int) -> float | None:
        """Give E[c(Δ + lag)]. None if the state matters to a sighting, or the ages are too long to sum."""
        if np.ptp(self.refresh, axis=1).any() or self.mean == math.inf:
            return None
        ages = 4 * len(self._lengths) + 64 * math.ceil(self.mean)
        while ages <= min(_MOST_AGES, _MOST_TERMS // len(self._lengths)):
            chances = self._chances(ages)
            terms = chances * cost(np.arange(ages) + lag)
            is_whole = chances[ages // 2 :].sum() < 1e-13
            if is_whole and terms[ages // 2 :].sum() <= 1e-12 * max(terms.sum(), 1):
                return float(terms.sum())
            ages *= 2
        return None
