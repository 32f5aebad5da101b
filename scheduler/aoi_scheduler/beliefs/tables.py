"""A model laid out for the kernels, and the motion step on that layout."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_scheduler.arrays import Flags, Floats, Ints
from aoi_scheduler.kernels import twins
from aoi_scheduler.kernels.decorators import inlined, inner, interpreted_as
from aoi_scheduler.kernels.numerics import aligned_zeros, assume_non_negative, copy_to
from aoi_scheduler.kernels.simd import load, store
from aoi_scheduler.model import Model, Source

BUNDLE = 5
"""Motion is stored by diagonals, in bundles of five: a grid or a ring then moves in one vectorised pass."""


class Tables(NamedTuple):
    """K sources of G kinds with at most S states, N sensors and A actions.

    The paper's p is sparse, so it is a list of E *views*. A view is a state in which a sensor can see a kind
    of source. They are sorted by kind, sensor and state.
    """

    kind: Ints  # (K,)
    size: Ints  # (K,) how many states
    bundles: Ints  # (G, 2) where each kind's bundles begin and end
    offsets: Ints  # (bundles, 5) the state moved from minus the state moved to, plus S
    diagonals: Floats  # (bundles, 5, S) the paper's R, by the state moved to
    first_view: Ints  # (G, N + 1) where each sensor's views begin
    state: NDArray[np.uint32]  # (E,) each view's state
    chance: Floats  # (E,) each view's p
    sensor: Ints  # (A,)
    success: Floats  # (A,) the paper's q
    asks: Flags  # (A, K)
    are_actions_sensors: bool  # one for each, which asks for all sources
    watchers: Ints  # (K, 2) a range of actions outside which none can see the source
    scratch: Floats  # (6 S,) up to four vectors, with room on both sides. It must hold only finite numbers.


def lay_out(model: Model) -> Tables:
    size = np.array([len(source.states) for source in model.sources], dtype=np.int64)
    width = int(size.max())
    kinds = [model.sources[k] for k in model.leaders]

    first_view = np.zeros((len(kinds), len(model.sensors) + 1), dtype=np.int64)
    for g, source in enumerate(kinds):
        views_by_sensor = np.count_nonzero(source.sight, axis=1)
        first_view[g] = first_view[g - 1, -1] + np.cumsum([0, *views_by_sensor])

    offsets, diagonals = zip(*(_by_diagonals(source.motion, width) for source in kinds), strict=True)
    bundles = np.cumsum([0, *map(len, offsets)])
    return Tables(
        kind=model.kinds,
        size=size,
        bundles=np.stack([bundles[:-1], bundles[1:]], axis=1),
        offsets=np.concatenate(offsets),
        diagonals=np.concatenate(diagonals, out=aligned_zeros(bundles[-1], BUNDLE, width)),
        first_view=first_view,
        state=np.concatenate([np.nonzero(source.sight)[1] for source in kinds]).astype(np.uint32),
        chance=np.concatenate([source.sight[source.sight > 0] for source in kinds]).astype(float),
        sensor=model.sensor_of,
        success=model.success,
        asks=model.asks,
        are_actions_sensors=len(model.actions) == len(model.sensors) and bool(model.asks.all()),
        watchers=np.array([_watchers(model, source) for source in kinds])[model.kinds],
        scratch=aligned_zeros(6 * width),
    )


def _watchers(model: Model, source: Source) -> tuple[int, int]:
    actions = np.flatnonzero(source.sight.max(axis=1)[model.sensor_of])
    return (actions[0], actions[-1] + 1) if len(actions) else (0, 0)


def with_room_for_any_motion(model: Model) -> tuple[Tables, Ints]:
    """Tables that have all diagonals of each kind too, in order, after those of its own motion.

    Also gives (2, G, 2) the `bundles` of the own motions and of those full ones.
    """
    tables = lay_out(model)
    width = tables.diagonals.shape[2]
    full = [_by_diagonals(np.ones_like(model.sources[k].motion), width) for k in model.leaders]
    offsets, diagonals = zip((tables.offsets, tables.diagonals), *full, strict=True)
    ends = np.cumsum(list(map(len, offsets)))
    ranges = np.stack([tables.bundles, np.stack([ends[:-1], ends[1:]], axis=1)])
    joined = np.concatenate(diagonals, out=aligned_zeros(ends[-1], BUNDLE, width))
    return tables._replace(offsets=np.concatenate(offsets), diagonals=joined), ranges


def _by_diagonals(motion: Floats, width: int) -> tuple[Ints, Floats]:
    """The offsets and values of the diagonals in use, filled up to whole bundles."""
    rows, columns = np.nonzero(motion)
    used, which = np.unique(rows - columns, return_inverse=True)
    count = -(-len(used) // BUNDLE) * BUNDLE
    offsets = np.full(count, width, dtype=np.int64)
    offsets[: len(used)] += used
    diagonals = np.zeros((count, width))
    diagonals[which, columns] = motion[rows, columns]
    return offsets.reshape(-1, BUNDLE), diagonals.reshape(-1, BUNDLE, width)


def stateless(model: Model) -> Model:
    """The paper's shortcut for undetectable sources: one state each, seen with p̂ = Σ β(s) p(s)."""
    still = np.ones((1, 1))
    sources = []
    for source, beta in zip(model.sources, model.stationary, strict=True):
        mean_sight = np.minimum(source.sight @ beta, 1)
        sources.append(replace(source, states=("",), motion=still, sight=mean_sight[:, None], start=None))
    return Model(tuple(sources), model.sensors)


@inner
def _move_last_states(tables: Tables, kind: int, vector: Floats, size: int) -> None:
    """Those that fill no quad. Apart from `move`, they cost nothing where there are none."""
    padded = tables.scratch
    for s in range(size & -4, size):
        vector[s] = 0.0
        for bundle in range(tables.bundles[kind, 0], tables.bundles[kind, 1]):
            o = tables.offsets[bundle]
            d = tables.diagonals[bundle]
            low = d[0, s] * padded[o[0] + s] + d[1, s] * padded[o[1] + s]
            high = d[2, s] * padded[o[2] + s] + d[3, s] * padded[o[3] + s]
            vector[s] += low + high + d[4, s] * padded[o[4] + s]


@inlined
def _move_bundle(tables: Tables, bundle: int, vector: Floats, size: int, adds: bool) -> None:
    o = tables.offsets[bundle]
    d = tables.diagonals[bundle]
    padded = tables.scratch
    o0 = o[0]
    o1 = o[1]
    o2 = o[2]
    o3 = o[3]
    o4 = o[4]
    for s in range(0, size & -4, 4):
        low = load(d[0], s) * load(padded, o0 + s) + load(d[1], s) * load(padded, o1 + s)
        high = load(d[2], s) * load(padded, o2 + s) + load(d[3], s) * load(padded, o3 + s)
        five = low + high + load(d[4], s) * load(padded, o4 + s)
        store(vector, s, five + load(vector, s) if adds else five)


@inner
def _move_further_bundles(tables: Tables, kind: int, vector: Floats, size: int) -> None:
    for bundle in range(tables.bundles[kind, 0] + 1, tables.bundles[kind, 1]):
        _move_bundle(tables, assume_non_negative(bundle), vector, size, True)


@interpreted_as(twins.move)
@inlined
def move(tables: Tables, k: int, vector: Floats) -> None:
    """vector ← vector R, for source k."""
    size = assume_non_negative(tables.size[assume_non_negative(k)])
    kind = assume_non_negative(tables.kind[assume_non_negative(k)])
    if size == 1:
        return
    copy_to(tables.scratch[assume_non_negative(tables.diagonals.shape[2]) :], vector, size)
    first = assume_non_negative(tables.bundles[kind, 0])
    _move_bundle(tables, first, vector, size, False)
    if tables.bundles[kind, 1] > first + 1:
        _move_further_bundles(tables, kind, vector, size)
    if size & 3:
        _move_last_states(tables, kind, vector, size)


@inlined
def views(tables: Tables, k: int, action: int) -> tuple[int, int]:
    """The range of the views in which an action sees source k."""
    if not tables.asks[assume_non_negative(action), assume_non_negative(k)]:
        return 0, 0
    kind = assume_non_negative(tables.kind[assume_non_negative(k)])
    sensor = assume_non_negative(tables.sensor[assume_non_negative(action)])
    return assume_non_negative(tables.first_view[kind, sensor]), assume_non_negative(
        tables.first_view[kind, sensor + 1]
    )


@inlined
def detection_probability(tables: Tables, k: int, action: int, state: int) -> float:
    """The paper's p for source k in one state, whose view is found by bisection."""
    begin, end = views(tables, k, action)
    if end - begin == tables.size[k] and state >= 0:  # The sensor sees all states.
        return float(tables.chance[begin + state])
    while end - begin > 1:
        middle = (begin + end) // 2
        if tables.state[middle] <= state:
            begin = middle
        else:
            end = middle
    if begin == end or tables.state[begin] != state:
        return 0.0
    return float(tables.chance[begin])
