"""The law of a source's age behind links that lose in bursts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from aoi_nodes.links.faults import Burst, LinkSpec
from aoi_scheduler.arrays import Floats
from aoi_scheduler.model import Model

MOST_JOINT_STATES = 1024
"""Of a source and burst chains together."""


def bursts_of(links: Sequence[LinkSpec]) -> list[tuple[int, Burst]]:
    """Each burst chain that matters, with its sensor."""
    return [
        (n, leg.burst)
        for n, link in enumerate(links)
        for leg in link.legs
        if leg.burst and 0 < leg.burst.loss < 1
    ]


def with_bursts(model: Model, k: int, bursts: Sequence[tuple[int, Burst]]) -> tuple[Any, Floats, Floats]:
    """The joint chain of source k and those of the bursts whose sensors can see it.

    Gives its motion, its stationary distribution, and for each state of the bursts (B, N) the factor on each
    sensor's long-run delivery rate. The source's state varies fastest.
    """
    source = model.sources[k]
    factors = np.ones((1, len(model.sensors)))
    motion = sparse.csr_array(source.motion)
    stationary = model.stationary[k]
    for n, burst in bursts:
        if source.sight[n].any():
            good = factors.copy()
            bad = factors.copy()
            good[:, n] *= (1 - burst.good_loss) / (1 - burst.loss)
            bad[:, n] *= (1 - burst.bad_loss) / (1 - burst.loss)
            factors = np.concatenate([good, bad])
            chain = np.array([[1 - burst.enter, burst.enter], [burst.leave, 1 - burst.leave]])
            motion = sparse.csr_array(sparse.kron(sparse.csr_array(chain), motion))
            stationary = np.concatenate([(1 - burst.bad_share) * stationary, burst.bad_share * stationary])
    motion.eliminate_zeros()
    return motion, stationary, factors
