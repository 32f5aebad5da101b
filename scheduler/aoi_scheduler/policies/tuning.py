"""Tunes `timely` by simulating the scheduler's own model on the stated network.

It starts from `lookahead`'s numbers, and tries other values for one number at a time, on common draws.
A number that nothing in the scenario bears on keeps its default, since a real network may yet need it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.kernels.cache import Arrays, cached
from aoi_scheduler.model import Model
from aoi_scheduler.policies import lookahead
from aoi_scheduler.policies.definition import Definition, Needs, Rule, Task
from aoi_scheduler.policies.timely import Knobs, choose_timely, new_timely

_PASSES = 2
_MARGIN = 0.003
"""A change must gain this share, or it is taken for noise."""
_HOPELESS = 2.0
"""A trial is broken off when its cost passes so many times the best one's."""
_FEWEST_SLOTS = 300
_EFFORT = 1.0
"""The length of a trial, as a multiple of one of `lookahead`'s that takes as long."""


class Numbers(NamedTuple):
    """One candidate. See `timely` for the knobs."""

    shape: tuple[float, ...]  # `lookahead`'s numbers a to g
    typical_age: float
    steepness: float = 1.0  # a source's weight grows with this power of its cost's slope
    overtaking: float = 1.0
    haste: float = 0.0
    caution: float = 1.0
    sharing: float = 1.0
    thrift: float = 1.0
    slack: float = 0.0
    least_age: float = 0.0
    takes_turns: bool = False


@dataclass(frozen=True)
class _Stated:
    """What a scenario has that the knobs bear on."""

    unequal_delays: bool
    bursts: bool
    unequal_demands: bool
    work: bool
    long_occupancy: bool
    unequal_costs: bool
    choice: bool

    @classmethod
    def of(cls, task: Task) -> "_Stated":
        terms = task.network.terms
        modes = terms.modes
        return cls(
            unequal_delays=len({mode.size + mode.link + mode.work + mode.tau for mode in modes}) > 1,
            bursts=any(sensor.enter for sensor in terms.sensors),
            unequal_demands=len({(mode.size, mode.work) for mode in modes}) > 1,
            work=any(mode.work for mode in modes),
            long_occupancy=any(mode.work or mode.size > 1 for mode in modes),
            unequal_costs=len({source.cost for source in task.model.sources}) > 1,
            choice=len(task.model.actions) > 1,
        )


def _slopes(model: Model, age: float) -> Floats:
    """Give (K,) how fast each source's cost rises between age 1 and a high age, relative to the fastest."""
    slopes = []
    for source in model.sources:
        ages = np.array([1.0, 1 + max(2 * age, source.cost.deadline or 0)])
        slopes.append(float(np.diff(source.cost(ages))[0] / np.diff(ages)[0]))
    relative: Floats = np.array(slopes) / max(slopes)
    return relative


def _rule(task: Task, traits: lookahead.Traits, numbers: Numbers) -> Rule:
    plain = lookahead.rule_of(task, traits, numbers.typical_age, np.array(numbers.shape))
    assert plain.weights is not None
    weights = plain.weights * _slopes(task.model, numbers.typical_age) ** numbers.steepness
    knobs = Knobs(
        overtaking=numbers.overtaking,
        haste=numbers.haste,
        caution=numbers.caution,
        sharing=numbers.sharing,
        thrift=numbers.thrift,
        slack=numbers.slack,
        least_age=numbers.least_age,
        typical_age=numbers.typical_age,
        takes_turns=numbers.takes_turns,
    )
    parameters = new_timely(knobs, plain.parameters, task.tables, task.network.terms.servers)
    return Rule(choose_timely, parameters, weights / weights.sum())


class _Search:
    """Holds the best candidate so far."""

    def __init__(self, task: Task, start: Numbers, slots: int) -> None:
        self._task = task
        self._stated = _Stated.of(task)
        self._traits = lookahead.traits_of(task.model, task.observed, task.settings.tau)
        self._slots = slots
        self._seed = 0
        self._start = start
        self.best = start

    def run(self) -> Numbers:
        for number in range(_PASSES):
            before = self.best
            for done, rivals in enumerate(self._rivals(is_first=number == 0)):
                self._task.progress("tuning timely", min((number + done / 16) / _PASSES, 1.0))
                self._race(rivals, heats=(1, 3))
            if self.best == before:
                break
        finalists = [self._start]
        if self._stated.choice and not {"links", "sight", "motion"} & set(self._task.settings.learn):
            finalists.append(self.best._replace(takes_turns=True, least_age=0.0))
        self._race(finalists, heats=(4, 16))
        return self.best

    def _rivals(self, is_first: bool) -> Iterator[list[Numbers]]:
        """Yield the candidates that differ from the best so far in one number, for each that matters."""
        stated = self._stated

        def values(name: str, *options: float) -> list[Numbers]:
            return [self.best._replace(**{name: option}) for option in options]  # type: ignore[arg-type]

        if stated.work:
            yield values("slack", 0.0, 0.3, 0.8, 1.5, math.inf)
        if stated.unequal_demands:
            yield values("thrift", -1.0, 0.0, 0.5, 1.0, 1.5, 3.0)
        if stated.unequal_demands and stated.work:
            yield values("sharing", 0.0, 0.4, 1.0, 2.0)
        if stated.bursts:
            yield values("caution", 1.0, 1.6, 2.5, 4.0, 7.0)
        if stated.unequal_delays:
            yield values("overtaking", 0.0, 0.25, 0.5, 1.0, 2.0, 4.0)
            yield values("haste", -0.4, 0.0, 0.3, 0.7, 1.5)
        if stated.unequal_costs:
            yield values("steepness", 0.0, 0.4, 0.7, 1.0, 1.3)
        if stated.long_occupancy:
            yield values("least_age", 0.0, *self._ages_to_wait_for(is_first))
        if stated.choice and self._differs_from_lookaheads():
            yield from self._other_indices(is_first)

    def _ages_to_wait_for(self, is_first: bool) -> list[float]:
        if self.best.least_age and not is_first:
            return [self.best.least_age * factor for factor in (0.7, 0.85, 1.18, 1.4)]
        modes = self._task.network.terms.modes
        occupancy = max(max(mode.size, mode.work) for mode in modes)
        return [occupancy * factor for factor in (0.7, 1.05, 1.5, 2.2, 3.3, 5.0)]

    def _differs_from_lookaheads(self) -> bool:
        """Say whether the scenario has anything that `lookahead`'s own tuning leaves out."""
        stated = self._stated
        has_samples = any(sensor.sample_chance for sensor in self._task.network.terms.sensors)
        has_load = stated.long_occupancy or has_samples
        return stated.unequal_delays or stated.bursts or has_load or self._task.model.has_costs

    def _other_indices(self, is_first: bool) -> Iterator[list[Numbers]]:
        if is_first:
            yield [self.best._replace(shape=tuple(index.tolist())) for index in lookahead.PLAIN_RULES]
        for position, step in enumerate(lookahead.STEPS.tolist()):
            if position == 0 and np.ptp(self._task.model.weights) == 0:
                continue
            rivals = []
            for change in (-step, step):
                index = list(self.best.shape)
                index[position] += change if is_first else change / 2
                rivals.append(self.best._replace(shape=tuple(index)))
            yield rivals

    def _race(self, rivals: list[Numbers], heats: tuple[int, int]) -> None:
        """Try the rivals in a short heat, and those that beat the best so far in a longer one."""
        totals = dict.fromkeys([self.best, *rivals], 0.0)
        for length in heats:
            if len(totals) == 1:
                return
            self._seed += 1
            limit = math.inf
            for numbers in totals:
                rule = _rule(self._task, self._traits, numbers)
                cost = self._task.rehearse(rule, self._seed, length * self._slots, limit)
                totals[numbers] += cost
                limit = min(limit, _HOPELESS * cost + 1)
            to_beat = totals[self.best] * (1 - _MARGIN)
            ahead = sorted(
                (numbers for numbers in totals if totals[numbers] < to_beat), key=totals.__getitem__
            )
            totals = {numbers: totals[numbers] for numbers in (self.best, *ahead[:2])}
        self.best = min(totals, key=totals.__getitem__)


def _start(task: Task) -> Numbers:
    """Give `lookahead`'s numbers. Under load, ages are longer by the slots that a poll takes."""
    modes = task.network.terms.modes
    occupancy = float(np.median([max(mode.size, mode.work) for mode in modes]))
    if len(task.model.actions) == 1:
        return Numbers(tuple(lookahead.PLAIN_RULES[0].tolist()), occupancy)
    index, typical_age = lookahead.tuned_numbers(task)
    return Numbers(tuple(index.tolist()), typical_age * occupancy)


def _slots_of_a_trial(task: Task) -> int:
    modes = task.network.terms.modes
    longest = max(mode.size + mode.link + 2 * mode.work + mode.tau for mode in modes)
    lags = len({sensor.lag for sensor in task.network.terms.sensors})
    settings = replace(task.settings, tau=round(longest - 1) * lags)
    return int(_EFFORT * lookahead.trial_slots(replace(task, settings=settings)))


def _prepare(task: Task) -> Rule:
    slots = _slots_of_a_trial(task)

    def tune() -> Arrays:
        numbers = _start(task)
        if slots >= _FEWEST_SLOTS:
            numbers = _Search(task, numbers, slots).run()
        return {"shape": np.array(numbers.shape), "others": np.array(numbers[1:], dtype=np.float64)}

    key = (lookahead.key_of(task), task.network.key, task.settings.learn)
    tuned = cached("timely", key, tune, callbacks=[task.try_out, task.network.wiring])
    *others, takes_turns = tuned["others"].tolist()
    numbers = Numbers._make([tuple(tuned["shape"].tolist()), *others, bool(takes_turns)])
    return _rule(task, lookahead.traits_of(task.model, task.observed, task.settings.tau), numbers)


TIMELY = Definition(
    "timely",
    Needs("belief", moments=3, sums=True, outlook=True, usable_ages=True),
    _prepare,
    rule="`lookahead` for the cost of the usable age, [with delays, bursts and load](#timely).",
    use="Wherever links differ or anything queues. It is the default with load, a cost or a live sensor.",
)
