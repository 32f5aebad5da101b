"""Where a slowly mixing motion ends up, without waiting for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from aoi_scheduler.arrays import Floats


def stationary(motion: Any) -> Floats:
    """The shares of time of an irreducible chain.

    They balance the flows between states. The chances of staying are left out, since 1 − (1 − ε) loses the
    digits of ε.
    """
    rates = sparse.csr_array(motion)
    rates = rates - sparse.diags_array(rates.diagonal())
    visits = np.ones(rates.shape[0])
    if len(visits) > 1:
        balance = sparse.csc_array((sparse.diags_array(rates.sum(axis=1)) - rates).T)
        inflow = rates[[0]].toarray()[0, 1:]
        visits[1:] = np.maximum(spsolve(balance[1:, 1:], inflow), 0)
    return visits / float(visits.sum())


def after_steps(motions: Sequence[Floats], values: Floats, damping: float, steps: int) -> Floats:
    """The expected `values` (joint states,) after so many steps, each taken with the chance `damping`."""
    moved = values.reshape(1, -1)
    for motion in motions:
        lazy = (1 - damping) * np.eye(len(motion)) + damping * motion
        moved = np.linalg.matrix_power(lazy, steps) @ moved.reshape(len(motion), -1)
        moved = moved.T  # The next source's axis comes first.
    return moved.ravel()
