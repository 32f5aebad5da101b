"""The batch engine against a straightforward NumPy loop, on the large factory with qmdp-myopic."""

import time
from collections import deque
from collections.abc import Iterator
from functools import partial

import numpy as np

import testbed
from benchmarks.measuring import Figure, interleaved, rate


def numpy_loop(tau: int, slots: int) -> float:
    """Slots a second. All sources move in one matrix product, and nothing is recorded."""
    model = testbed.load("large-factory").model
    rng = np.random.default_rng(1)
    motion = model.sources[0].motion
    sight = model.sources[0].sight
    count = len(model.sources)
    steps = motion.cumsum(axis=1)
    belief = np.full((count, len(motion)), 1 / len(motion))
    states = rng.integers(len(motion), size=count)
    ages = np.ones(count)
    known_ages = np.ones(count)
    waiting: deque[tuple[int, np.ndarray[tuple[int, ...], np.dtype[np.bool]]]] = deque()
    total = 0.0
    began = time.perf_counter()
    for _ in range(slots):
        if len(waiting) > tau:
            sensor, seen = waiting.popleft()
            belief = belief * np.where(seen[:, None], sight[sensor], 1 - sight[sensor])
            belief = belief / belief.sum(axis=1, keepdims=True) @ motion
            known_ages = np.where(seen, 1, known_ages + 1)
        ahead = belief
        moment = belief * known_ages[:, None]
        for sensor, _ in waiting:
            ahead, moment = ahead @ motion, (ahead + moment * (1 - sight[sensor])) @ motion
        scores = sight @ moment.sum(axis=0)
        best = np.flatnonzero(scores >= scores.max() * (1 - 1e-9))
        sensor = int(best[rng.integers(len(best))])
        seen = rng.random(count) < sight[sensor, states]
        waiting.append((sensor, seen))
        total = total + ages.mean()
        ages = np.where(seen, 1, ages + 1)
        states = (rng.random((count, 1)) < steps[states]).argmax(axis=1)
    if not 40 < total / slots < 65:
        raise RuntimeError(f"the NumPy loop is not doing the same job: its AoI is {total / slots}")
    return slots / (time.perf_counter() - began)


def figures() -> Iterator[Figure]:
    for tau, slots, target in ((0, 20_000, 12), (50, 4000, 35)):
        ours = partial(rate, "large-factory", "--engine=batch", f"--tau={tau}", f"--slots={50 * slots}")
        batch, plain = interleaved(ours, partial(numpy_loop, tau, slots))
        yield Figure(
            f"`batch` / NumPy loop, τ = {tau}",
            batch / plain,
            f"{batch:,.0f} and {plain:,.0f} slots/s",
            least=target,
        )
