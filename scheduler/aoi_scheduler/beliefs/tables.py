"""A model laid out for the kernels, and the motion step on that layout."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_scheduler.arrays import Flags, Floats, Ints
from aoi_scheduler.kernels import twins
from aoi_scheduler.kernels.decorators import inlined, inner, interpreted_as
from aoi_scheduler.kernels.numerics import aligned_zeros, assume_non_negative, copy_to
from aoi_scheduler.kernels.simd import load, store
from aoi_scheduler.model import Model, Source, with_chances

BUNDLE = 5
"""Motion is stored by diagonals, in bundles of five: a grid or a ring then moves in one vectorised pass."""


class Tables(NamedTuple):
    """K sources of G kinds with at most S states, N sensors with M modes in all, and A actions.

    The paper's p is sparse, so it is a list of E *views*. A view is a state in which a mode can see a kind
    of source. They are sorted by kind, mode and state. A sensor without modes counts as one.
    """

    kind: Ints  # (K,)
    size: Ints  # (K,) how many states
    bundles: Ints  # (G, 2) where each kind's bundles begin and end
    offsets: Ints  # (bundles, 5) the state moved from minus the state moved to, plus S
    diagonals: Floats  # (bundles, 5, S) the paper's R, by the state moved to
    first_view: Ints  # (G, M + 1) where each mode's views begin
    state: NDArray[np.uint32]  # (E,) each view's state
    chance: Floats  # (E,) each view's p
    sensor: Ints  # (A,)
    mode: Ints  # (A,)
    first_mode: Ints  # (N + 1,) where each sensor's modes begin
    success: Floats  # (A,) the paper's q
    asks: Flags  # (A, K)
    are_actions_modes: bool  # one for each, which asks for all sources
    watchers: Ints  # (K, 2) a range of actions outside which none can see the source
    scratch: Floats  # (6 S,) up to four vectors, with room on both sides. It must hold only finite numbers.


def lay_out(model: Model) -> Tables:
    """Give the tables of a model, in which sources of one kind share their motion and views."""
    sizes = [len(source.states) for source in model.sources]
    width = max(sizes)
    kinds = [model.sources[k] for k in model.leaders]

    first_view = np.zeros((len(kinds), len(model.mode_sensors) + 1), dtype=np.int64)
    states = []
    chances = []
    views_so_far = 0
    for g, source in enumerate(kinds):
        views_by_mode = np.count_nonzero(source.detection, axis=1)
        first_view[g] = views_so_far + np.cumsum([0, *views_by_mode])
        views_so_far = first_view[g, -1]
        states.append(np.nonzero(source.detection)[1])
        chances.append(source.detection[source.detection > 0])

    motions = [_by_diagonals(source.motion, width) for source in kinds]
    joined, bundles = _join(motions)
    watchers = np.array([_watchers(model, source) for source in kinds])
    has_one_action_a_mode = len(model.actions) == len(model.mode_sensors)
    return Tables(
        kind=model.kinds,
        size=np.array(sizes, dtype=np.int64),
        bundles=bundles,
        offsets=joined.offsets,
        diagonals=joined.diagonals,
        first_view=first_view,
        state=np.concatenate(states).astype(np.uint32),
        chance=np.concatenate(chances).astype(float),
        sensor=model.sensor_of,
        mode=model.mode_of,
        first_mode=model.first_mode,
        success=model.success,
        asks=model.asks,
        are_actions_modes=has_one_action_a_mode and bool(model.asks.all()),
        watchers=watchers[model.kinds],
        scratch=aligned_zeros(6 * width),
    )


def _watchers(model: Model, source: Source) -> tuple[int, int]:
    """Give the range of actions outside which none can see the source."""
    best_by_mode = source.detection.max(axis=1)
    actions = np.flatnonzero(best_by_mode[model.mode_of])
    if len(actions) == 0:
        return 0, 0
    return actions[0], actions[-1] + 1


def with_room_for_any_motion(model: Model) -> tuple[Tables, Ints]:
    """Give tables that have all diagonals of each kind too, in order, after those of its own motion.

    Also gives (2, G, 2) the `bundles` of the own motions and of those full ones.
    """
    tables = lay_out(model)
    width = tables.diagonals.shape[2]
    motions = [_Bundles(tables.offsets, tables.diagonals)]
    for k in model.leaders:
        full = np.ones_like(model.sources[k].motion)
        motions.append(_by_diagonals(full, width))
    joined, bundles = _join(motions)
    ranges = np.stack([tables.bundles, bundles[1:]])
    return tables._replace(offsets=joined.offsets, diagonals=joined.diagonals), ranges


class _Bundles(NamedTuple):
    """Some bundles of diagonals, in the form that `Tables` has them."""

    offsets: Ints
    diagonals: Floats


def _join(motions: list[_Bundles]) -> tuple[_Bundles, Ints]:
    """Put the motions' bundles end to end, and give (motions, 2) where those of each begin and end."""
    offsets = [motion.offsets for motion in motions]
    diagonals = [motion.diagonals for motion in motions]
    edges = np.cumsum([0, *map(len, offsets)])
    width = diagonals[0].shape[2]
    room = aligned_zeros(edges[-1], BUNDLE, width)
    joined = _Bundles(np.concatenate(offsets), np.concatenate(diagonals, out=room))
    return joined, np.stack([edges[:-1], edges[1:]], axis=1)


def _by_diagonals(motion: Floats, width: int) -> _Bundles:
    """Give the offsets and values of the diagonals in use, filled up to whole bundles."""
    rows, columns = np.nonzero(motion)
    used, which = np.unique(rows - columns, return_inverse=True)
    count = math.ceil(len(used) / BUNDLE) * BUNDLE
    offsets = np.full(count, width, dtype=np.int64)
    offsets[: len(used)] += used
    diagonals = np.zeros((count, width))
    diagonals[which, columns] = motion[rows, columns]
    return _Bundles(offsets.reshape(-1, BUNDLE), diagonals.reshape(-1, BUNDLE, width))


def stateless(model: Model) -> Model:
    """Give the paper's shortcut for undetectable sources: one state each, seen with p̂ = Σ β(s) p(s)."""
    still = np.ones((1, 1))
    sources = []
    for source, beta in zip(model.sources, model.stationary, strict=True):
        averaged = with_chances(source, partial(_mean_detection, beta))
        sources.append(replace(averaged, states=("",), motion=still, start=None))
    return Model(tuple(sources), model.sensors)


def _mean_detection(beta: Floats, detection: Floats) -> Floats:
    return np.minimum(detection @ beta, 1)[:, None]


@inner
def _move_last_states(tables: Tables, kind: int, vector: Floats, size: int) -> None:
    """Move the states that fill no SIMD vector. Kept out of `move`, this costs nothing if there are none."""
    padded = tables.scratch
    for s in range(size & -4, size):
        vector[s] = 0.0
        for bundle in range(tables.bundles[kind, 0], tables.bundles[kind, 1]):
            o = tables.offsets[bundle]
            d = tables.diagonals[bundle]
            term0 = d[0, s] * padded[o[0] + s]
            term1 = d[1, s] * padded[o[1] + s]
            term2 = d[2, s] * padded[o[2] + s]
            term3 = d[3, s] * padded[o[3] + s]
            term4 = d[4, s] * padded[o[4] + s]
            vector[s] += (term0 + term1) + (term2 + term3) + term4


@inlined
def _move_bundle(tables: Tables, bundle: int, vector: Floats, size: int, adds: bool) -> None:
    """Set `vector` to, or add to it, Σ_i d_i(s) padded(o_i + s) over a bundle's diagonals d and offsets o."""
    o = tables.offsets[bundle]
    d = tables.diagonals[bundle]
    padded = tables.scratch
    o0 = o[0]
    o1 = o[1]
    o2 = o[2]
    o3 = o[3]
    o4 = o[4]
    for s in range(0, size & -4, 4):
        term0 = load(d[0], s) * load(padded, o0 + s)
        term1 = load(d[1], s) * load(padded, o1 + s)
        term2 = load(d[2], s) * load(padded, o2 + s)
        term3 = load(d[3], s) * load(padded, o3 + s)
        term4 = load(d[4], s) * load(padded, o4 + s)
        five = (term0 + term1) + (term2 + term3) + term4
        if adds:
            five = five + load(vector, s)
        store(vector, s, five)


@inner
def _move_further_bundles(tables: Tables, kind: int, vector: Floats, size: int) -> None:
    for bundle in range(tables.bundles[kind, 0] + 1, tables.bundles[kind, 1]):
        _move_bundle(tables, assume_non_negative(bundle), vector, size, True)


@interpreted_as(twins.move)
@inlined
def move(tables: Tables, k: int, vector: Floats) -> None:
    """Move source k's vector by one slot: vector ← vector R."""
    size = assume_non_negative(tables.size[assume_non_negative(k)])
    kind = assume_non_negative(tables.kind[assume_non_negative(k)])
    if size == 1:
        return
    width = assume_non_negative(tables.diagonals.shape[2])
    copy_to(tables.scratch[width:], vector, size)
    first = assume_non_negative(tables.bundles[kind, 0])
    _move_bundle(tables, first, vector, size, False)
    if tables.bundles[kind, 1] > first + 1:
        _move_further_bundles(tables, kind, vector, size)
    if size & 3:
        _move_last_states(tables, kind, vector, size)


@inlined
def views(tables: Tables, k: int, action: int) -> tuple[int, int]:
    """Give the range of the views in which an action sees source k."""
    if not tables.asks[assume_non_negative(action), assume_non_negative(k)]:
        return 0, 0
    kind = assume_non_negative(tables.kind[assume_non_negative(k)])
    mode = assume_non_negative(tables.mode[assume_non_negative(action)])
    begin = assume_non_negative(tables.first_view[kind, mode])
    end = assume_non_negative(tables.first_view[kind, mode + 1])
    return begin, end


@inlined
def detection_probability(tables: Tables, k: int, action: int, state: int) -> float:
    """Give the paper's p for source k in one state, whose view is found by bisection."""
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
