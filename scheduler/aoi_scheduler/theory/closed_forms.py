"""Closed forms for random polling: Theorem 1 and Appendix A of the paper.

With p(s) the chance that a source in state s is refreshed in a slot, and F = (I − diag p) R, the age
satisfies P(Δ > n) = β Fⁿ 1. Summing over n gives Theorem 1 as E[Δ] = β (I − F)⁻¹ 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from aoi_scheduler.arrays import Floats
from aoi_scheduler.chains import recurrent_classes
from aoi_scheduler.model import LINEAR, Cost, Model

_MOST_DOUBLINGS = 48
_BLOCK_DOUBLINGS = 10
_MOST_BLOCKS = 2**14


@dataclass(frozen=True, eq=False)
class AgeLaw:
    """The stationary distribution of one source's age."""

    motion: Any  # (S, S), dense or sparse
    stationary: Floats  # (S,)
    refresh: Floats  # (S,)

    @cached_property
    def _fail(self) -> Any:
        """F on the states that matter in the long run."""
        kept = self.stationary > 0
        missed = sparse.diags_array(1 - self.refresh)
        fail = sparse.csr_array(missed @ sparse.csr_array(self.motion))
        return fail[kept][:, kept]

    @cached_property
    def _beta(self) -> Floats:
        return self.stationary[self.stationary > 0]

    @cached_property
    def is_finite(self) -> bool:
        """Whether the mean is finite: each recurrent class that matters has a state with a refresh."""
        kept = self.stationary > 0
        classes = recurrent_classes(self.motion)[kept]
        is_refreshed = self.refresh[kept] > 1e-15
        return set(classes) == set(classes[is_refreshed])

    @cached_property
    def _factors(self) -> Any:
        identity = sparse.eye_array(len(self._beta))
        return splu(sparse.csc_array(identity - self._fail))

    @cached_property
    def waits(self) -> Floats:
        """(S,) the expected number of slots from each state up to and including the next refresh."""
        waits = np.zeros(len(self.stationary))
        ones = np.ones(len(self._beta))
        waits[self.stationary > 0] = self._factors.solve(ones)
        return waits

    @property
    def mean(self) -> float:
        return float(self.stationary @ self.waits) if self.is_finite else math.inf

    @property
    def slope(self) -> Floats:
        """(S,) the derivative of the mean with respect to `refresh`."""
        visits = np.zeros(len(self.stationary))
        visits[self.stationary > 0] = self._factors.solve(self._beta, trans="T")
        slope: Floats = -visits * (self.motion @ self.waits)
        return slope

    @cached_property
    def _powers(self) -> list[Floats]:
        return [self._fail.toarray()]

    def _power(self, doublings: int) -> Floats:
        while len(self._powers) <= doublings:
            highest = self._powers[-1]
            self._powers.append(highest @ highest)
        return self._powers[doublings]

    def tail(self, age: int) -> float:
        """Give P(Δ > n) = β Fⁿ 1, where n is `age`."""
        mass = self._beta
        for bit in range(max(age, 0).bit_length()):
            if age >> bit & 1:
                mass = mass @ self._power(bit)
        return min(float(mass.sum()), 1.0)

    def mean_cost(self, cost: Cost, lag: int) -> float | None:
        """Give E[c(Δ + lag)] = c(1 + lag) + Σ (c(n + 1 + lag) − c(n + lag)) P(Δ > n), summed over n ≥ 1.

        It is None if ages of many millions of slots still add to it.
        """
        if cost.deadline is not None:
            return self.tail(cost.deadline - lag)
        if cost == LINEAR or not self.is_finite:
            return self.mean + lag
        masses = self._beta[None, :] @ self._power(0)  # Row i is β Fⁱ⁺¹.
        for doublings in range(_BLOCK_DOUBLINGS):
            masses = np.concatenate([masses, masses @ self._power(doublings)])
        ages = np.arange(len(masses) + 1) + 1 + lag
        total = float(cost(ages)[0])
        survivals = np.ones(len(self._beta))
        for _ in range(_MOST_BLOCKS):
            added = float(np.diff(cost(ages)) @ (masses @ survivals))
            total += added
            if added <= 1e-14 * total:
                return total
            survivals = self._power(_BLOCK_DOUBLINGS) @ survivals
            ages += len(masses)
        return None

    def quantile(self, level: float) -> float:
        """Give the least age n with P(Δ ≤ n) ≥ level."""
        allowed = (1 - level) * (1 + 1e-9)
        top = 0
        while (self._beta @ self._power(top)).sum() > allowed:
            top += 1
            if top > _MOST_DOUBLINGS:
                return math.inf
        mass = self._beta
        age = 0
        for bit in reversed(range(top)):
            further = mass @ self._power(bit)
            if further.sum() > allowed:
                mass = further
                age += 1 << bit
        return age + 1


def mode_rates(model: Model, distribution: Floats, k: int) -> Floats:
    """Give (M,) the chance in a slot that each mode is asked for source k, and delivers."""
    rates = distribution * model.success * model.asks[:, k]
    return np.bincount(model.mode_of, weights=rates, minlength=len(model.mode_sensors)).astype(float)


def age_laws(model: Model, distribution: Floats) -> list[AgeLaw]:
    """Give each source's age law under polling from `distribution` (A,). Like sources share one object."""
    known: dict[tuple[int, int | None, bytes], AgeLaw] = {}
    laws = []
    for k, source in enumerate(model.sources):
        rates = mode_rates(model, distribution, k)
        key = (int(model.kinds[k]), source.start, rates.tobytes())
        if key not in known:
            refresh = np.minimum(rates @ source.detection, 1)
            known[key] = AgeLaw(source.motion, model.stationary[k], refresh)
        laws.append(known[key])
    return laws


def uniform_distribution(model: Model) -> Floats:
    return np.full(len(model.actions), 1 / len(model.actions))


def _has_finite_ages(model: Model, distribution: Floats) -> bool:
    return all(law.is_finite for law in age_laws(model, distribution))


def best_distribution(model: Model) -> Floats:
    """Find the polling distribution with the least weighted AoI, by descent along the exact gradient."""
    from scipy.optimize import minimize  # It is slow to load, and most runs do without.

    start = uniform_distribution(model)
    if not _has_finite_ages(model, start):
        return start

    def objective(shares: Floats) -> tuple[float, Floats]:
        distribution = shares / shares.sum()
        mean = 0.0
        gradient = np.zeros(len(shares))
        slopes: dict[AgeLaw, Floats] = {}
        for k, law in enumerate(age_laws(model, distribution)):
            if not law.is_finite:
                return 1e3, np.zeros(len(shares))
            if law not in slopes:
                by_mode = model.sources[k].detection @ law.slope
                slopes[law] = by_mode[model.mode_of] * model.success
            weight = model.weights[k]
            mean += weight * law.mean
            gradient += weight * slopes[law] * model.asks[:, k]
        projected = gradient - gradient @ distribution
        # The logarithm tames the poles where a source goes unseen.
        return math.log(mean), projected / (shares.sum() * mean)

    floor = 1e-9
    options: Any = {"ftol": 1e-14, "gtol": 1e-10, "maxiter": 500}
    shares = np.ones(len(start))
    bounds = [(floor, None)] * len(start)
    found = minimize(objective, shares, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    kept: Floats = np.where(found.x > 10 * floor, found.x, 0)
    best = kept if _has_finite_ages(model, kept / kept.sum()) else found.x
    return best / float(best.sum())


def polling_distribution(model: Model, choice: tuple[float, ...] | str) -> Floats:
    """Give the distribution over actions that a value of `Settings.distribution` stands for."""
    if isinstance(choice, str):
        return best_distribution(model) if choice == "best" else uniform_distribution(model)
    return np.array([share / math.fsum(choice) for share in choice])
