"""The law of a source's age behind links that lose in bursts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from aoi_nodes.links.faults import Burst, LinkSpec
from aoi_scheduler.arrays import Floats
from aoi_scheduler.model import Model

MOST_JOINT_STATES = 1024
"""The most states that the joint chain of a source and its burst chains may have."""


class SensorBurst(NamedTuple):
    """A burst chain on one leg of a sensor's link."""

    sensor: int
    chain: Burst


class JointChain(NamedTuple):
    """The chain of a source together with B states of burst chains. The source's state varies fastest."""

    motion: Any  # a sparse matrix
    stationary: Floats
    factors: Floats  # (B, M) on each mode's long-run delivery rate


def bursts_of(links: Sequence[LinkSpec]) -> list[SensorBurst]:
    """List the burst chains that lose some polls, but not all."""
    bursts = []
    for n, link in enumerate(links):
        for leg in link.legs:
            if leg.burst and 0 < leg.burst.loss < 1:
                bursts.append(SensorBurst(n, leg.burst))
    return bursts


def with_bursts(model: Model, k: int, bursts: Sequence[SensorBurst]) -> JointChain:
    """Join the chain of source k with the burst chains of the sensors that can see it."""
    source = model.sources[k]
    factors = np.ones((1, len(model.mode_sensors)))
    motion = sparse.csr_array(source.motion)
    stationary = model.stationary[k]
    for n, burst in bursts:
        if source.sight[n].any():
            good = factors.copy()
            bad = factors.copy()
            is_own = model.mode_sensors == n
            good[:, is_own] *= (1 - burst.good_loss) / (1 - burst.loss)
            bad[:, is_own] *= (1 - burst.bad_loss) / (1 - burst.loss)
            factors = np.concatenate([good, bad])
            from_good = [1 - burst.enter, burst.enter]
            from_bad = [burst.leave, 1 - burst.leave]
            chain = sparse.csr_array(np.array([from_good, from_bad]))
            motion = sparse.csr_array(sparse.kron(chain, motion))
            while_good = (1 - burst.bad_share) * stationary
            while_bad = burst.bad_share * stationary
            stationary = np.concatenate([while_good, while_bad])
    motion.eliminate_zeros()
    return JointChain(motion, stationary, factors)
