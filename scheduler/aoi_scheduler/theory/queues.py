"""The mean age behind one queue whose service ends with the chance μ in each slot.

A measurement comes with the chance λ in each slot, before the next one to serve is chosen. One that comes in
slot s and is served by the end of slot t gives the age T = t + 1 − s. In the code λ is `arrival`, and μ is
`service`. The formulas also use

    y = 1 − λ,    m = 1 / (1 − (1 − μ) y),    φ = μ y m,    β = λ (1 − μ) / (μ y).

φ is the chance that nothing comes during one service, and m is the mean length of such a service.
"""

import math

import numpy as np

from aoi_scheduler.arrays import Floats


def _quiet_length(arrival: float, service: float) -> float:
    """Give m."""
    return 1 / (1 - (1 - service) * (1 - arrival))


def _quiet_chance(arrival: float, service: float) -> float:
    """Give φ."""
    return service * (1 - arrival) * _quiet_length(arrival, service)


def _found_with_room(arrival: float, service: float, length: int) -> Floats:
    """Give the chance that a newcomer which finds room has j = 0 ... length − 1 before it. It goes as βʲ."""
    up = arrival * (1 - service)
    down = service * (1 - arrival)
    counts = np.arange(length)
    if up == 0:
        weights = 0.0**counts
    elif up <= down:
        weights = (up / down) ** counts
    else:
        weights = (down / up) ** counts[::-1]
    chances: Floats = weights / weights.sum()
    return chances


def fcfs_age(arrival: float, service: float, length: int | None) -> float:
    """Give the mean age under first come, first served.

    With no limit it is 1/λ + (1 − λ)/(μ − λ) − λ/μ² + λ/μ − 1. Else it is E[T D + D (D − 1) / 2] / E[D],
    where D is the time to the next delivery: a service, after an idle time if T's measurement was the last.
    """
    if service == 1:
        return 1 / arrival
    if length is None and arrival >= service:
        return math.inf
    if length is None:
        in_system = (1 - arrival) / (service - arrival)
        return 1 / arrival + in_system - arrival / service**2 + arrival / service - 1
    found = _found_with_room(arrival, service, length)
    ahead = np.arange(length)
    quiet_length = _quiet_length(arrival, service)
    is_last = _quiet_chance(arrival, service) ** ahead * service * quiet_length
    time_if_last = (ahead + 1) * quiet_length
    # While the queue is full, nothing can join it.
    is_last[-1] /= service * quiet_length
    time_if_last[-1] += 1 / service - quiet_length

    idle = (1 - arrival) / arrival
    last_share = found @ is_last
    gap = 1 / service + last_share * idle
    time_by_gap = found @ (ahead + 1) / service**2 + found @ (is_last * time_if_last) * idle
    half_square = (1 - service) / service**2 + last_share * idle * (idle + 1 / service)
    return float((time_by_gap + half_square) / gap)


def periodic_fcfs_age(period: int, service: float) -> float:
    """Give the mean age under first come, first served with no limit, if one comes in every n-th slot.

    It is 1 / (1 − z) + (n − 1) / 2, where z < 1 solves μ (1 + z + ... + zⁿ⁻¹) = 1.
    """
    if service == 1:
        return (period + 1) / 2
    if period * service <= 1:
        return math.inf
    low = 0.0  # The bounds on 1 − z.
    high = service
    for _ in range(100):
        middle = (low + high) / 2
        if -service * math.expm1(period * math.log1p(-middle)) > middle:
            low = middle
        else:
            high = middle
    return 1 / high + (period - 1) / 2


def preemptive_age(arrival: float, service: float) -> float:
    """Give the mean age if a newcomer takes the place of the one in service: 1/λ + 1/μ − 1."""
    return 1 / arrival + 1 / service - 1


def _newest_first_age(arrival: float, service: float, quiet: float, quiet_count: float) -> float:
    """Give the mean age if the newest goes next, where `quiet` is E[φʲ] and `quiet_count` is E[j φʲ].

    j counts the others that a newcomer leaves in the queue. Were that never empty, the age would be
    2/μ + 1/λ − 2. If it is empty after a service, the first to come is served at once, which saves the
    time between that one and the one before it.
    """
    stays = 1 - arrival
    quiet_length = _quiet_length(arrival, service)
    empty = stays * quiet
    age_while_empty = stays * (quiet / arrival + quiet_count * quiet_length)
    comes_in_time = arrival * (1 - service) * quiet_length
    saved = comes_in_time * (age_while_empty + empty * quiet_length)
    return 2 / service + 1 / arrival - 2 - saved


def _with_others(arrival: float, service: float, others: Floats) -> float:
    """Give `_newest_first_age` for the chances of j = 0, 1, ... others."""
    counts = np.arange(len(others))
    quiet = others * _quiet_chance(arrival, service) ** counts
    return _newest_first_age(arrival, service, float(quiet.sum()), float(quiet @ counts))


def lcfs_age(arrival: float, service: float, length: int | None) -> float:
    """Give the mean age under last come, first served, with room for two or more."""
    if length is not None:
        others = _found_with_room(arrival, service, length)
        others[-1] *= 1 + arrival * (1 - service) / service  # It may also have found the queue full.
        return _with_others(arrival, service, others / others.sum())
    if arrival >= service:
        return _newest_first_age(arrival, service, 0.0, 0.0)
    ratio = arrival * (1 - service) / (service * (1 - arrival))
    quiet_ratio = ratio * _quiet_chance(arrival, service)
    quiet = (1 - ratio) / (1 - quiet_ratio)
    return _newest_first_age(arrival, service, quiet, quiet * quiet_ratio / (1 - quiet_ratio))


def newest_age(arrival: float, service: float) -> float:
    """Give the mean age if only the newest waits. The chances of 0, 1 and 2 go as μ² y, λ μ, λ² (1 − μ)."""
    empty = service**2 * (1 - arrival)
    occupied = arrival * service + arrival**2 * (1 - service)
    in_service = (1 - service) * occupied / (empty + occupied)
    return _with_others(arrival, service, np.array([1 - in_service, in_service]))
