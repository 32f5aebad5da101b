"""How the sum of a source's ages over n slots varies from run to run.

With a chance p(s) of a refresh, (s, Δ) is a Markov chain with the operator

    (P f)(s, Δ) = p(s) Σ R(s, s') f(s', 1) + (1 − p(s)) Σ R(s, s') f(s', Δ + 1).

It maps polynomials in Δ to polynomials in Δ, so the sum's cumulants follow exactly from Poisson's equation
h − P h = f − E[f]. A polynomial is an array (degree + 1, S): the coefficients of Δ⁰, Δ¹, ... in each state.
"""

from collections.abc import Callable
from math import comb
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from aoi_scheduler.arrays import Floats
from aoi_scheduler.theory.closed_forms import AgeLaw

_FORGETTING = 1e-11
"""Makes I − R invertible. A chain that remembers its start for ever gets 1 / this as its time scale."""
_HIGHEST_DEGREE = 3


class Fluctuation(NamedTuple):
    """For large n the sum has the variance n · `variance` − `memory`, and the third cumulant n · `skew`."""

    variance: float
    skew: float
    memory: float


def _solver(matrix: Any) -> Callable[[Floats, bool], Floats]:
    """Give a function that solves (I − matrix) x = b, or its transpose."""
    size = matrix.shape[0]
    if matrix.nnz > size * size / 20:
        dense = linalg.lu_factor(np.eye(size) - matrix.toarray())
        return lambda right, transposed: np.asarray(
            linalg.lu_solve(dense, right, trans=1 if transposed else 0)
        )
    factors: Any = splu(sparse.csc_array(sparse.eye_array(size) - matrix))
    return lambda right, transposed: factors.solve(right, trans="T" if transposed else "N")


def _times(first: Floats, second: Floats) -> Floats:
    """Multiply two polynomials, state by state."""
    terms = len(first) + len(second) - 1
    product = np.zeros((terms, first.shape[1]))
    for j, coefficient in enumerate(first):
        product[j : j + len(second)] += coefficient * second
    return product


class _AgeChain:
    def __init__(self, law: AgeLaw) -> None:
        kept = law.stationary > 0
        self._motion = sparse.csr_array(law.motion)[kept][:, kept]
        self._refresh = law.refresh[kept]
        missed = sparse.diags_array(1 - self._refresh)
        self._fail = sparse.csr_array(missed @ self._motion)
        self._solve_fail = _solver(self._fail)
        self._solve_motion = _solver((1 - _FORGETTING) * self._motion)
        self.moments = [law.stationary[kept]]  # E[Δ^j; s]
        refreshed = self._motion.T @ (self.moments[0] * self._refresh)
        for degree in range(1, _HIGHEST_DEGREE + 1):
            binomials = np.array([comb(degree, j) for j in range(degree)])
            lower = binomials @ np.array(self.moments)
            right = refreshed + self._fail.T @ lower
            self.moments.append(self._solve_fail(right, True))

    def mean(self, function: Floats) -> float:
        return float((function * self.moments[: len(function)]).sum())

    def centred(self, function: Floats) -> Floats:
        centred = function.copy()
        centred[0] -= self.mean(function)
        return centred

    def future(self, function: Floats) -> Floats:
        """Give Σ_{t ≥ 1} Pᵗ (f − E[f]), which is h − (f − E[f]). Here f is `function`, and h is `total`."""
        function = self.centred(function)
        total = np.zeros_like(function)
        for degree in range(len(function) - 1, 0, -1):
            binomials = np.array([comb(j, degree) for j in range(len(total))])
            higher = binomials @ total  # The lower are still 0.
            right = function[degree] + self._fail @ higher
            total[degree] = self._solve_fail(right, False)
        # At degree 0 a refreshed source and a missed one both contribute the sum of all coefficients.
        higher = total[1:].sum(axis=0)
        right = function[0] + self._motion @ higher
        mean = right @ self.moments[0]
        total[0] = self._solve_motion(right - mean, False)
        return self.centred(total) - function


def fluctuation(law: AgeLaw) -> Fluctuation:
    """Work out how the sum of a source's ages fluctuates. Its law must be finite."""
    chain = _AgeChain(law)
    in_every_state = np.ones(len(chain.moments[0]))
    age = chain.centred(np.outer([0.0, 1.0], in_every_state))
    later = chain.future(age)
    square = _times(age, age)
    spread = square + 2 * _times(age, later)
    later_spread = chain.future(spread)
    cube = _times(square, age + 3 * later) + 3 * _times(age, later_spread)
    lasting = later + chain.future(later)
    memory = 2 * chain.mean(_times(age, lasting))
    return Fluctuation(chain.mean(spread), chain.mean(cube), memory)
