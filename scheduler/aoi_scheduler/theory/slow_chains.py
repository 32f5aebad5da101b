"""Where a slowly mixing motion ends up, without waiting for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from aoi_scheduler.arrays import Floats


def stationary(motion: Any) -> Floats:
    """Give the shares of time of an irreducible chain.

    They balance the flows between states. The chances of staying are left out, since 1 − (1 − ε) loses the
    digits of ε.
    """
    rates = sparse.csr_array(motion)
    rates = rates - sparse.diags_array(rates.diagonal())
    visits = np.ones(rates.shape[0])
    if len(visits) > 1:
        outflow = sparse.diags_array(rates.sum(axis=1))
        balance = sparse.csc_array((outflow - rates).T)
        inflow = rates[[0]].toarray()[0, 1:]
        solved = spsolve(balance[1:, 1:], inflow)
        visits[1:] = np.maximum(solved, 0)
    return visits / float(visits.sum())


def after_steps(motions: Sequence[Floats], values: Floats, damping: float, steps: int) -> Floats:
    """Give the expected `values` (joint states,) after so many steps, each taken with chance `damping`."""
    moved = values.reshape(1, -1)
    for motion in motions:
        size = len(motion)
        lazy = (1 - damping) * np.eye(size) + damping * motion
        power = np.linalg.matrix_power(lazy, steps)
        moved = power @ moved.reshape(size, -1)
        moved = moved.T  # The next source's axis comes first.
    return moved.ravel()
