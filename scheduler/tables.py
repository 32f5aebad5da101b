"""A model laid out for the kernels, and the motion step on that layout."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler.chains import Floats, Ints
from scheduler.compiled import aligned_zeros, inlined
from scheduler.model import Model

BUNDLE = 5
"""Motion is stored by diagonals, in bundles of five: a grid or a ring then moves in one vectorised pass."""


class Tables(NamedTuple):
    """K sources of G kinds with at most S states, N sensors and A actions."""

    kind: Ints  # (K,)
    size: Ints  # (K,) how many states
    bundles: Ints  # (G + 1,) where each kind's bundles begin
    offsets: Ints  # (bundles, 5) source state minus target state, plus S
    diagonals: Floats  # (bundles, 5, S) by target state
    first: Ints  # (G, N + 1) where each sensor's entries begin in the next two arrays
    state: NDArray[np.uint32]  # a state in which the sensor can see the source
    chance: Floats  # and the chance that it does
    sensor: Ints  # (A,)
    success: Floats  # (A,)
    asks: NDArray[np.bool]  # (A, K)
    line: Floats  # (3 S,) scratch: a vector with room on both sides


def lay_out(model: Model) -> Tables:
    size = np.array([len(source.states) for source in model.sources], dtype=np.int64)
    width = int(size.max())
    leaders = [model.sources[k] for k in model.leaders]
    motions = [_by_diagonals(source.motion, width) for source in leaders]
    first = np.zeros((len(leaders), len(model.sensors) + 1), dtype=np.int64)
    for g, source in enumerate(leaders):
        first[g] = first[g - 1, -1] + np.concatenate([[0], np.cumsum((source.sight > 0).sum(axis=1))])
    bundles = np.cumsum([0, *(len(offsets) for offsets, _ in motions)])
    room = aligned_zeros(bundles[-1], BUNDLE, width)
    return Tables(
        kind=model.kinds,
        size=size,
        bundles=bundles,
        offsets=np.concatenate([offsets for offsets, _ in motions]),
        diagonals=np.concatenate([diagonals for _, diagonals in motions], out=room),
        first=first,
        state=np.concatenate([np.nonzero(source.sight)[1] for source in leaders]).astype(np.uint32),
        chance=np.concatenate([source.sight[source.sight > 0] for source in leaders]).astype(float),
        sensor=model.sensor_of,
        success=model.success,
        asks=model.asks,
        line=aligned_zeros(3 * width),
    )


def _by_diagonals(motion: Floats, width: int) -> tuple[Ints, Floats]:
    rows, columns = np.nonzero(motion)
    used, which = np.unique(rows - columns, return_inverse=True)
    count = -(-len(used) // BUNDLE) * BUNDLE
    offsets, diagonals = np.full(count, width, dtype=np.int64), np.zeros((count, width))
    offsets[: len(used)] += used
    diagonals[which, columns] = motion[rows, columns]
    return offsets.reshape(-1, BUNDLE), diagonals.reshape(-1, BUNDLE, width)


def stateless(model: Model) -> Model:
    """The paper's shortcut for undetectable sources: one state each, seen with p̂ = Σ β(s) p(s)."""
    still = np.ones((1, 1))
    sources = (
        replace(
            source, states=("",), motion=still, sight=np.minimum(source.sight @ beta, 1)[:, None], start=None
        )
        for source, beta in zip(model.sources, model.stationary, strict=True)
    )
    return Model(tuple(sources), model.sensors)


@inlined
def move(t: Tables, k: int, vector: Floats) -> None:
    """vector ← vector R, for source k."""
    size, line = t.size[k], t.line
    if size == 1:
        return
    middle = line[len(line) // 3 :]
    for s in range(size):
        middle[s] = vector[s]
    first = t.bundles[t.kind[k]]
    for bundle in range(first, t.bundles[t.kind[k] + 1]):
        o, d = t.offsets[bundle], t.diagonals[bundle]
        v0, v1, v2, v3, v4 = line[o[0] :], line[o[1] :], line[o[2] :], line[o[3] :], line[o[4] :]
        for s in range(size):
            near = (d[0, s] * v0[s] + d[1, s] * v1[s]) + (d[2, s] * v2[s] + d[3, s] * v3[s])
            vector[s] = near + d[4, s] * v4[s] + (0.0 if bundle == first else vector[s])


@inlined
def entries(t: Tables, k: int, action: int) -> tuple[int, int]:
    """The range of `state` and `chance` that says where an action sees source k."""
    if not t.asks[action, k]:
        return 0, 0
    return t.first[t.kind[k], t.sensor[action]], t.first[t.kind[k], t.sensor[action] + 1]
