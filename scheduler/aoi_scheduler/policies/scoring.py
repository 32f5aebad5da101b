"""Users' policies that score each sensor, and are compiled.

The user's function is compiled apart and called by its address, so no kernel of ours is compiled again for
it.
"""

import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.beliefs.belief import UNKNOWN
from aoi_scheduler.beliefs.tables import views
from aoi_scheduler.kernels.decorators import call_address, inlined, inner
from aoi_scheduler.kernels.numerics import fill, unsigned
from aoi_scheduler.policies.definition import Definition, Needs, Rule, Task
from aoi_scheduler.policies.outlook import wait_for_server
from aoi_scheduler.policies.workspace import IDLE, TAKEN, Workspace, best_of_all

SLOT, ACTION, COUNT, HAS_FAILED, SOURCES = range(5)
"""Of the integers that the user's function is handed. The sources follow."""
_SUCCESS, _DELAY, _SIZE, _WORK, SINGLE_NUMBERS = range(5)
"""Of the floats that it is handed. Four rows of one length follow."""


class Candidate(NamedTuple):
    """A poll that could be made now. The arrays have an entry for each source that the sensor might see."""

    slot: int
    """The present slot."""
    action: int
    """The poll's position in `model.actions`. Without capacities that is its sensor's."""
    success: float
    """The chance that it is delivered."""
    sources: Ints
    """Their positions in `model.sources`."""
    weights: Floats
    """Their weights, scaled so that those of all sources sum to 1."""
    chances: Floats
    """The chance that a delivered measurement holds each."""
    ages: Floats
    """The expected age of each when the sensor looks, given that the measurement holds it."""
    square_ages: Floats
    """The expected square of that age."""
    delay: float = 1.0
    """The expected slots until its result is usable, with any wait at its server."""
    size: float = 1.0
    """The mean slots for which it holds a lane."""
    work: float = 0.0
    """The mean slots for which it holds its server."""


class Scoring:
    """A function that `compiled` has marked. It can still be called."""

    def __init__(self, function: Callable[..., float | None]) -> None:
        self.function = function
        self.__name__ = getattr(function, "__name__", "score")
        self.__module__ = function.__module__

    def __call__(self, *arguments: Any, **options: Any) -> float | None:
        return self.function(*arguments, **options)

    @property
    def __wrapped__(self) -> Callable[..., float | None]:
        return self.function

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle would look the function up by its name, which now stands for this object."""
        import cloudpickle

        return _unpickled_scoring, (cloudpickle.dumps(self.function),)


def _unpickled_scoring(function: bytes) -> Scoring:
    return Scoring(pickle.loads(function))


def compiled(function: Callable[..., float | None]) -> Scoring:
    """Makes a policy of a function that scores one `Candidate`, and whose other arguments are the `options`.

    The sensor with the highest score is polled, and one that scores None is not. Numba compiles the function,
    so it runs on every engine.
    """
    return Scoring(function)


def candidate_from(integers: Ints, numbers: Floats) -> Candidate:
    """Give the candidate in the two arrays."""
    count = integers[COUNT]
    length = len(integers) - SOURCES
    rows = numbers[SINGLE_NUMBERS:]
    return Candidate(
        integers[SLOT],
        integers[ACTION],
        numbers[_SUCCESS],
        integers[SOURCES : SOURCES + count],
        rows[:count],
        rows[length : length + count],
        rows[2 * length : 2 * length + count],
        rows[3 * length : 3 * length + count],
        numbers[_DELAY],
        numbers[_SIZE],
        numbers[_WORK],
    )


class _Scorer(NamedTuple):
    address: int  # of a C function that takes the next two, and gives the score or NaN
    integers: Ints
    numbers: Floats
    first_watched: Ints  # (A + 1,) where each action's sources begin in the next
    watched: Ints
    is_believed: bool  # the predicted belief is a belief, and not the truth


@inlined
def _moment_seen(work: Workspace, k: int, action: int, j: int) -> float:
    """Give E[Δ^j; the action sees source k]."""
    tables = work.tables
    moment = work.predicted.moments[k, j]
    begin, end = views(tables, k, action)
    found = 0.0
    view = unsigned(begin)
    while view < unsigned(end):
        found += tables.chance[view] * moment[tables.state[view]]
        view += unsigned(1)
    return found


@inlined
def _detection(
    work: Workspace, k: int, action: int, now: int, is_believed: bool
) -> tuple[float, float, float]:
    """Give the chance that the action sees source k, and the expected age and square age if it does."""
    seen = _moment_seen(work, k, action, 0)
    filtered = work.filtered
    if seen <= 0:
        return 0.0, 0.0, 0.0
    is_filtered = filtered.counters.slot == now and work.lags.range.longest_ever == 0
    if is_filtered and filtered.age[k] != UNKNOWN and is_believed:
        age = float(filtered.age[k])
        return seen, age, age**2
    age = _moment_seen(work, k, action, 1) / seen
    square_age = _moment_seen(work, k, action, 2) / seen
    return seen, _whole_if_near(age), square_age


@inlined
def _give_up(work: Workspace) -> int:
    """Rule out every poll."""
    fill(work.scores, -np.inf, len(work.scores))
    return IDLE


@inner
def _highest_score(work: Workspace, scorer: _Scorer, now: int) -> int:
    tables = work.tables
    integers = scorer.integers
    numbers = scorer.numbers
    rows = numbers[SINGLE_NUMBERS:]
    length = len(work.sources)
    if integers[HAS_FAILED]:  # The candidate that it failed on stays, for the message.
        return _give_up(work)
    for action in range(len(work.scores)):
        if work.barred[action] >= TAKEN:
            work.scores[action] = -np.inf
            continue
        count = 0
        for i in range(scorer.first_watched[action], scorer.first_watched[action + 1]):
            k = scorer.watched[i]
            seen, age, square_age = _detection(work, k, action, now, scorer.is_believed)
            if seen > 0:
                integers[SOURCES + count] = k
                rows[count] = work.weights[k]
                rows[length + count] = seen
                rows[2 * length + count] = age
                rows[3 * length + count] = square_age
                count += 1
        integers[SLOT] = now
        integers[ACTION] = action
        integers[COUNT] = count
        mode = tables.mode[action]
        numbers[_SUCCESS] = tables.success[action]
        numbers[_DELAY] = work.outlook.delays[mode] + wait_for_server(work.outlook, mode)
        numbers[_SIZE] = work.outlook.terms.modes[mode].size
        numbers[_WORK] = work.outlook.terms.modes[mode].work
        integers[HAS_FAILED] = 1  # Until it returns, so that another thread can tell where it is stuck.
        work.scores[action] = call_address(scorer.address, integers, numbers)
        if np.isnan(work.scores[action]):
            return _give_up(work)
        integers[HAS_FAILED] = 0
    return best_of_all(work, now)


@inlined
def _whole_if_near(age: float) -> float:
    """Round an age that is all but whole, so that a known age misses no threshold by a rounding error."""
    whole = np.floor(age + 0.5)
    return float(whole) if abs(age - whole) < 1e-12 * whole else age


def scoring_definition(address: int, explain: Callable[[Candidate], None]) -> Definition:
    """Give the policy that calls the function at `address`. `explain` raises its error if it gave NaN."""

    def prepare(task: Task) -> Rule:
        model = task.model
        sources = len(task.model.sources)
        actions, watched = np.nonzero(model.in_sight[model.sensor_of] & model.asks)
        first_watched = np.searchsorted(actions, np.arange(len(model.actions) + 1))
        integers = np.zeros(SOURCES + sources, dtype=np.int64)
        numbers = np.zeros(SINGLE_NUMBERS + 4 * sources)

        def check() -> None:
            if integers[HAS_FAILED]:
                explain(candidate_from(integers, numbers))

        is_believed = task.basis == "belief"
        scorer = _Scorer(address, integers, numbers, first_watched, watched.copy(), is_believed)
        return Rule(_highest_score, scorer, check=check)

    return Definition(
        "compiled", Needs("belief", moments=3, is_steered=False, outlook=True), prepare, rule="", use=""
    )
