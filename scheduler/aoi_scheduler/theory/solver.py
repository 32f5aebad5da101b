"""Relative value iteration on ages truncated at Q, for the fully observed problem."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.chains import absorption, is_ergodic, recurrent_classes
from aoi_scheduler.kernels.cache import Arrays, cached
from aoi_scheduler.model import Model
from aoi_scheduler.progress import Progress, quietly
from aoi_scheduler.theory.bellman import Step, apply_motion, back_up, pose
from aoi_scheduler.theory.limits import NotConverged, check_solvable
from aoi_scheduler.theory.slow_chains import after_steps, stationary

TOLERANCE = 1e-6
MAX_ITERATIONS = 100_000
_PATIENCE = 1_000
"""After so many iterations it is asked whether the motion mixes too slowly to wait for."""
_ROUNDING = 16 * float(np.finfo(np.float64).eps)
"""The share of the greatest value below which no span can close. Only high powers of the age come near it."""


@dataclass(frozen=True, eq=False)
class Solution:
    """`gain` is the least long-run weighted cost of the truncated problem, and lies within `bounds`.

    With a discount it is (1 − discount) times the least discounted cost from the start.
    `regret[s_1, ..., s_K, Δ_1 − 1, ..., Δ_K − 1, a]` is how much worse action a is than the best one. One
    more action at the end stands for a poll that is surely lost.
    """

    gain: float
    bounds: tuple[float, float]
    iterations: int
    regret: Floats


def solve(
    model: Model,
    max_age: int,
    discount: float | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    progress: Progress = quietly,
) -> Solution:
    """Solve, or fetch the solution of a model with the same numbers from the cache."""
    check_solvable(model, max_age)
    starts = [(source.start, source.age) for source in model.sources]
    key = (model.digest, starts, max_age, discount, tolerance, max_iterations)
    found = cached(
        "values", key, lambda: iterate(model, max_age, discount, tolerance, max_iterations, progress)
    )
    low, high = map(float, found["bounds"])
    sizes = [len(source.states) for source in model.sources]
    shape = sizes + [max_age] * len(sizes)
    regret = found["regret"]
    if len(shape) < 64:  # NumPy allows no more axes.
        regret = regret.reshape(*shape, -1)
    return Solution(
        gain=(low + high) / 2,
        bounds=(low, high),
        iterations=int(found["iterations"]),
        regret=regret,
    )


def _joint_distribution(distributions: Iterable[Floats]) -> Floats:
    """Give the distribution over the joint states of independent sources."""
    return reduce(lambda a, b: np.outer(a, b).ravel(), distributions)


class _Classes:
    """The recurrent classes of the joint motion. No policy can leave one, and each has a gain of its own."""

    def __init__(self, model: Model) -> None:
        self.initial = _joint_distribution(model.initial)
        distinct_motions = [model.sources[k].motion for k in model.leaders]
        self.ergodic = all(map(is_ergodic, distinct_motions))
        self._labels: Ints = np.zeros(len(self.initial), dtype=np.int64)
        self._chances = np.ones(1)
        self._motions = [source.motion for source in model.sources]
        if not self.ergodic:
            joint = self._joint()
            self._labels = recurrent_classes(joint)
            self._chances = absorption(joint, self._labels, self.initial)
            self._chances /= self._chances.sum()  # Rounding shows where states are left very slowly.

    def _joint(self) -> sparse.csr_array:
        motions = map(sparse.csr_array, self._motions)
        return reduce(lambda a, b: sparse.csr_array(sparse.kron(a, b)), motions)

    def long_run(self) -> Floats:
        """Give the share of time in each joint state, from the start."""
        if self.ergodic:
            return _joint_distribution(map(stationary, self._motions))
        joint = self._joint()
        shares = np.zeros(len(self.initial))
        for number in np.flatnonzero(self._chances):
            members = np.flatnonzero(self._labels == number)
            within = joint[members][:, members]
            shares[members] = self._chances[number] * stationary(within)
        return shares

    def span_after(self, changes: Floats, damping: float, iterations: int) -> float:
        """Give what will be left of the span, if `changes` are level over the ages and only motion mixes."""
        later = after_steps(self._motions, changes, damping, iterations)
        return self.bounds(later, later)[1]

    def bounds(self, low: Floats, high: Floats) -> tuple[Floats, float]:
        """Give the bounds on the gain from the start, and the widest span that has still to close."""
        within = self._labels >= 0
        least = np.full(len(self._chances), np.inf)
        most = np.full(len(self._chances), -np.inf)
        np.minimum.at(least, self._labels[within], low[within])
        np.maximum.at(most, self._labels[within], high[within])
        widest_class = (most - least).max()
        widest_state = (high - low).max()
        bounds = np.array([self._chances @ least, self._chances @ most])
        return bounds, float(max(widest_class, widest_state))


def _damping(discount: float | None, is_ergodic: bool) -> float:
    """Give the damping that keeps the iteration from cycling. Ages alone can cycle, as under round robin."""
    if discount:
        return 1.0
    return 0.95 if is_ergodic else 0.5


def _first_joint_age(model: Model, max_age: int) -> int:
    """Give the column of a value array that has the sources' ages in slot 0."""
    column = 0
    for source in model.sources:
        age = min(source.age, max_age)
        column = column * max_age + age - 1
    return column


def iterate(
    model: Model,
    max_age: int,
    discount: float | None,
    tolerance: float,
    max_iterations: int,
    progress: Progress,
) -> Arrays:
    """Iterate until Th − h is level over all states, or else over the ages of each joint state s.

    Level over s takes as long as the motion takes to mix. It is not needed: no action changes the motion R,
    so adding c(s) to h leaves every regret as it is, and adds (Rc − c)(s) to Th − h. Some c thus turns
    the least and the greatest Th − h of each s into their long-run means, which therefore bound the gain.
    """
    classes = _Classes(model)
    step = Step(discount=discount or 1.0, damping=_damping(discount, classes.ergodic), shift=0.0)
    problem = pose(model, max_age, step)
    joint_ages = max_age ** len(model.sources)
    values = np.zeros((len(classes.initial), joint_ages))
    buffers = (np.empty_like(values), np.empty_like(values))
    extremes = np.zeros((2, len(values)))
    lows, highs = extremes  # Of Th − h in each joint state.

    def sweep(regret: Floats) -> None:
        moved = values
        before = 1
        for source in model.sources:
            size = len(source.states)
            if size > 1:
                target = buffers[1] if moved is buffers[0] else buffers[0]
                shape = (before, size, -1)
                apply_motion(source.motion, moved.reshape(shape), target.reshape(shape))
                moved = target
                before *= size
        back_up(problem, moved, values, extremes, regret)

    first_span = 0.0
    is_worth_waiting = False
    for iteration in range(1, max_iterations + 1):
        sweep(np.empty((0, 0)))
        bounds, span = classes.bounds(lows, highs)
        if discount:
            span = float(highs.max() - lows.min())
            column = _first_joint_age(model, max_age)
            at_start = classes.initial @ values[:, column] + step.shift
            changes = np.array([lows.min(), highs.max()])
            bounds = (1 - discount) * at_start + discount * changes
        if model.has_costs:
            tolerance = max(tolerance, _ROUNDING * float(values.max()))
        if span < tolerance:
            break
        is_due = iteration == max_iterations or (iteration >= _PATIENCE and not is_worth_waiting)
        if is_due and not discount and (highs - lows).max() < tolerance:
            left = max_iterations - iteration
            is_worth_waiting = left > 0 and classes.span_after(highs, step.damping, left) < 2 * tolerance
            if not is_worth_waiting:
                bounds = extremes @ classes.long_run()
                break
        step.shift = lows.min()
        first_span = max(first_span, span)
        whole_way = math.log(max(first_span / tolerance, 2))
        closed = math.log(first_span / span) / whole_way
        progress(f"solving: iteration {iteration}, span {span:.1e}", closed)
    else:
        raise NotConverged(
            f"value iteration did not converge in {max_iterations:,} iterations: the gain lies between "
            f"{bounds[0]:.6g} and {bounds[1]:.6g}; allow more iterations or a larger tolerance"
        )
    regret = np.empty((values.size, len(model.actions) + 1))
    sweep(regret)
    least = reduce(np.minimum, regret.T[:-1]).copy()
    regret -= least[:, None]
    return {"bounds": bounds, "iterations": np.array(iteration), "regret": regret}
