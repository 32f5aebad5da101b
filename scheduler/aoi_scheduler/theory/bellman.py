"""One step of value iteration, factored by source so that the joint transition matrix is never built.

A value array has a row for each joint state and a column for each joint age, the last source's varying
fastest. The step works on *next* ages 1 ... Q + 1, where U(s, Δ') = Σ w c(Δ') + E[h(s', min(Δ', Q)) | s],
and c is each source's cost. Then cost plus value is E[U], and a sensor's effect is to mix U with its slice at
age 1, source by source.
"""

from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.kernels.decorators import inlined, kernel
from aoi_scheduler.kernels.records import record
from aoi_scheduler.model import Model


@record
class Step:
    """The numbers in h ← h + damping · (Th − h − shift), where T discounts the future."""

    discount: float
    damping: float
    shift: float


class Problem(NamedTuple):
    """A model laid out for `back_up`: K sources of G kinds, M modes, A actions, and ages up to Q."""

    step: Step
    max_age: int
    size: Ints  # (K,)
    kind: Ints  # (K,)
    detection: Floats  # (G, S, M) the paper's p
    asks: Floats  # (A, K)
    mode: Ints  # (A,)
    success: Floats  # (A,)
    cost: Floats  # ((Q + 1)^K,) Σ w c(Δ')
    capped: Ints  # ((Q + 1)^(K - 1),) where each run of next ages begins in a row of values
    older: Ints  # (Q^(K - 1),) where each run of ages, grown by 1, begins among the next ages
    work: Floats  # (4, (Q + 1)^K)
    extremes: Floats  # (2, Q)


def pose(model: Model, max_age: int, step: Step) -> Problem:
    """Lay a model out for `back_up`, with ages truncated at `max_age`."""
    places = np.arange(max_age + 1)
    cost = np.zeros(1)
    for weight, source in zip(model.weights, model.sources, strict=True):
        own_cost = weight * source.cost(places + 1)
        cost = np.add.outer(cost, own_cost).ravel()

    capped_places = np.minimum(places, max_age - 1)
    older_places = places[1:]
    capped = np.zeros(1, dtype=np.int64)
    older = np.zeros(1, dtype=np.int64)
    for _ in model.sources[1:]:
        capped = np.add.outer(capped, capped_places).ravel() * max_age
        older = np.add.outer(older, older_places).ravel() * (max_age + 1)

    sizes = [len(source.states) for source in model.sources]
    shape = (len(model.leaders), max(sizes), len(model.mode_sensors))
    detection = np.zeros(shape)
    for g, k in enumerate(model.leaders):
        detection[g, : sizes[k]] = model.sources[k].detection.T
    return Problem(
        step=step,
        max_age=max_age,
        size=np.array(sizes, dtype=np.int64),
        kind=model.kinds,
        detection=detection,
        asks=model.asks.astype(np.float64),
        mode=model.mode_of,
        success=model.success,
        cost=cost,
        capped=capped,
        older=older + 1,
        work=np.zeros((4, len(cost))),
        extremes=np.zeros((2, max_age)),
    )


@kernel
def apply_motion(motion: Floats, values: Floats, moved: Floats) -> None:
    """Set moved[i, s] = Σ R[s, s'] values[i, s'] for arrays (before, S, after), where R is `motion`."""
    length = values.shape[2]
    for i in range(len(values)):
        for begin in range(0, length, 512):  # A piece of each row at a time stays in the fastest cache.
            n = min(512, length - begin)
            for s in range(len(motion)):
                target = moved[i, s, begin:]
                started = False
                for other in range(len(motion)):
                    chance = motion[s, other]
                    source = values[i, other, begin:]
                    if chance > 0 and started:
                        for j in range(n):
                            target[j] += chance * source[j]
                    elif chance > 0:
                        started = True
                        for j in range(n):
                            target[j] = chance * source[j]


@inlined
def _mix(source: Floats, target: Floats, ages: int, stride: int, p: float) -> None:
    """Mix the values along the age axis with this stride: with chance p the age is 1, and else as it was."""
    for begin in range(0, len(source), ages * stride):
        fresh = source[begin:]
        out = target[begin:]
        if stride == 1:
            seen = p * fresh[0]
            for j in range(ages):
                out[j] = (1 - p) * fresh[j] + seen
            continue
        for age in range(ages):
            old = fresh[age * stride :]
            new = out[age * stride :]
            for j in range(stride):
                new[j] = (1 - p) * old[j] + p * fresh[j]


@kernel
def back_up(problem: Problem, moved: Floats, values: Floats, bounds: Floats, regret: Floats) -> None:
    """Do one step, h ← h + damping · (Th − h − shift), where h is `values` and E[h | s] is `moved`.

    `bounds` (2, joint states) gets the least and greatest Th − h in each joint state. If `regret` is not
    empty it gets each action's cost plus value, and in one more column that of a poll which is surely lost.
    """
    q = problem.max_age
    work = problem.work
    count = len(problem.size)
    discount = problem.step.discount
    damping = problem.step.damping
    shift = problem.step.shift
    has_regret = len(regret) > 0
    stay = work[0]
    best = work[1]
    low = problem.extremes[0]
    high = problem.extremes[1]
    for joint in range(len(values)):
        for run in range(len(problem.capped)):
            source = moved[joint, problem.capped[run] :]
            target = stay[run * (q + 1) :]
            cost = problem.cost[run * (q + 1) :]
            for j in range(q):
                target[j] = cost[j] + discount * source[j]
            target[q] = cost[q] + discount * source[q - 1]
        for a in range(len(problem.mode)):
            rest = joint
            stride = 1
            current = 0
            mode = problem.mode[a]
            for k in range(count - 1, -1, -1):
                state = rest % problem.size[k]
                p = problem.detection[problem.kind[k], state, mode] * problem.asks[a, k]
                if p > 0:
                    following = 3 if current == 2 else 2
                    _mix(work[current], work[following], q + 1, stride, p)
                    current = following
                rest //= problem.size[k]
                stride *= q + 1
            success = problem.success[a]
            delivered = work[current]
            if a == 0:
                for j in range(len(best)):
                    best[j] = stay[j] + success * (delivered[j] - stay[j])
            elif current:  # No value falls with age, so seeing nothing never beats action 0.
                for j in range(len(best)):
                    value = stay[j] + success * (delivered[j] - stay[j])
                    best[j] = min(best[j], value)
            if not has_regret:
                continue
            for run in range(len(problem.older)):
                first_point = joint * values.shape[1] + run * q
                for j in range(q):
                    at = problem.older[run] + j
                    row = regret[first_point + j]
                    change = delivered[at] - stay[at]
                    row[a] = stay[at] + success * change
                    row[-1] = stay[at]
        for j in range(q):
            low[j] = np.inf
            high[j] = -np.inf
        for run in range(len(problem.older)):
            source = best[problem.older[run] :]
            target = values[joint, run * q :]
            for j in range(q):
                change = source[j] - target[j]
                low[j] = min(low[j], change)
                high[j] = max(high[j], change)
                target[j] += damping * (change - shift)
        bounds[0, joint] = np.inf
        bounds[1, joint] = -np.inf
        for j in range(q):
            bounds[0, joint] = min(bounds[0, joint], low[j])
            bounds[1, joint] = max(bounds[1, joint], high[j])
