"""A lower bound on the weighted AoI of any policy, after Kadota, Sinha, Uysal-Biyikoglu, Singh and Modiano
(2018).

A source that is refreshed r times a slot has a mean age of at least (1 / r + 1) / 2, which even gaps reach.
If action a is polled x_a times a slot, then r_k ≤ Σ_a x_a c_ak, where c is q p in the source's most visible
state. For one poll a slot and a sensor for each source, the least weighted sum is their

    (Σ √(w / c))² / 2 + 1 / 2

In general we take the dual of that problem. It is a bound for any prices λ, so the search need not be exact:

    Σ_k w_k / (2 r_k) ≥ Σ_k √(2 w_k λ_k) − max_x Σ_k λ_k r_k(x)
"""

import math

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.model import Model

_STEPS = 200


def _capped(shares: Floats, total: float) -> Floats:
    """Scale the shares to this total, with none above 1."""
    falling = np.sort(shares)[::-1]
    rest = np.cumsum(falling[::-1])[::-1]
    full = np.arange(len(shares))
    factors = (total - full) / np.maximum(rest, 1e-300)
    fits = factors * falling <= 1
    if not fits.any():
        return np.ones_like(shares)
    factor = float(factors[np.argmax(fits)])
    return np.minimum(shares * factor, 1)


def lower_bound(model: Model, deliveries: Floats, polls: float) -> float:
    """Give the bound for so many `polls` a slot. `deliveries` is (M,) each mode's highest q.

    Where a poll holds a lane for s slots, it is also a bound with q / s for q, and the lanes for `polls`.

    In this module's formula, x is `shares`, c is `refresh` and λ is `prices`.
    """
    best_detection = np.array([source.detection.max(axis=1) for source in model.sources]).T
    by_mode = deliveries[:, None] * best_detection
    refresh = by_mode[model.mode_of] * model.asks
    if not refresh.any(axis=0).all():
        return math.inf
    weights = model.weights
    shares = _capped(np.ones(len(refresh)), polls)
    greedy_shares = np.clip(polls - np.arange(len(refresh)), 0, 1)  # For the actions by falling worth.
    best = 0.5
    for _ in range(_STEPS):
        prices = weights / (2 * (shares @ refresh) ** 2)
        worth = refresh @ prices
        most = np.sort(worth)[::-1] @ greedy_shares
        roots = np.sqrt(2 * weights * prices).sum()
        dual = float(roots**2 / (4 * most))  # At the prices' best scale.
        best = max(best, dual)
        costs = weights / (2 * shares @ refresh)
        gap = float(costs.sum()) - dual
        if gap < 1e-12 * dual:
            break
        shares = shares * np.sqrt(worth / worth.max())
        shares = _capped(np.maximum(shares, 1e-100), polls)
    return best + 0.5
