"""Puts what the scheduler knows into the form that a policy in Python gets."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.beliefs.advance import PREDICT, advance
from aoi_scheduler.beliefs.belief import UNKNOWN, Counters, state_ages
from aoi_scheduler.beliefs.evidence import UNSEEN
from aoi_scheduler.kernels.decorators import Bound
from aoi_scheduler.model import Model
from aoi_scheduler.network.update import NOT_YET
from aoi_scheduler.policies.budget import allowance
from aoi_scheduler.policies.outlook import foresee
from aoi_scheduler.policies.plan import Plan
from aoi_scheduler.policies.users import Knowledge, PollMade
from aoi_scheduler.polls import states
from aoi_scheduler.polls.tracker import NO_POLL
from aoi_scheduler.step import Core


class Truth(NamedTuple):
    """Every source's state (-1: unknown) and age."""

    states: Sequence[int]
    ages: Sequence[int]


class _Prediction(NamedTuple):
    beliefs: list[Floats]
    ages: Floats
    state_ages: list[Floats]


class KnowledgeReader:
    """Reads one core, and changes nothing in it."""

    def __init__(self, plan: Plan, core: Core, may_wait: bool) -> None:
        self._plan = plan
        self._core = core
        self._mask = len(core.tracker.polls) - 1
        # No poll before this one can come into flight again.
        self._oldest = min(update.number for update in core.network.updates)
        work = core.work
        self._predicted = work.filtered._replace(
            moments=work.filtered.moments.copy(),
            age=work.filtered.age.copy(),
            age_rows=work.filtered.age_rows[:, :0].copy(),
            age_row_count=np.zeros_like(work.filtered.age_row_count),
            counters=Counters(slot=0, impossible=0),
        )
        fixed = [work.belief_tables, self._predicted, work.log, work.sources]
        self._foresee = Bound(foresee, [work.outlook], [0], may_wait)
        modes = work.outlook.terms.modes
        self._terms = np.frombuffer(cast(Any, modes), dtype=np.dtype(type(modes[0])))
        self._advance = Bound(advance, fixed, [0, PREDICT], may_wait)

    def read(self, model: Model, slot: int, truth: Truth | None) -> Knowledge:
        """Give the belief for the present slot; or the `truth`, in the same form."""
        work = self._core.work
        prediction = self._predict(slot) if truth is None else self._certainty(truth)
        ages = prediction.ages
        if self._plan.presence:
            is_present = [comes <= slot < gone for comes, gone in self._plan.presence]
            ages = np.where(is_present, ages, 0.0)
        last_ended = self._core.tracker.tally.last_ended
        delays, backlogs = self._delays_and_backlogs(slot)
        return Knowledge(
            model,
            slot,
            prediction.beliefs,
            ages,
            prediction.state_ages,
            work.key,
            polls=allowance(work.budget),
            in_flight=self._in_flight(),
            last_outcome=None if last_ended == NO_POLL else self._as_made(last_ended),
            sending=self._sending(),
            delays=delays,
            backlogs=backlogs,
        )

    def _delays_and_backlogs(self, slot: int) -> tuple[Floats, Floats]:
        """Give both by action, with `wait_for_server` added to the delays."""
        outlook = self._core.work.outlook
        self._foresee.call(slot)
        modes = self._plan.model.mode_of
        terms = self._terms[modes]
        delays = outlook.delays[modes]
        backlogs = outlook.backlogs[terms["server"]]
        if self._core.work.budget.is_loaded:
            waits = np.maximum(backlogs - terms["size"] - terms["link"], 0)
            delays += np.where(terms["work"] > 0, waits, 0)
        return delays, backlogs

    def _predict(self, slot: int) -> _Prediction:
        predicted = self._predicted
        filtered = self._core.work.filtered
        predicted.moments[:] = filtered.moments
        predicted.age[:] = filtered.age
        predicted.counters.slot = filtered.counters.slot
        self._advance.call(slot, PREDICT)
        by_state = state_ages(predicted)
        ages = np.where(predicted.age == UNKNOWN, by_state.sum(axis=1), predicted.age)
        beliefs = self._plan.by_state(predicted.moments[:, 0].copy())
        return _Prediction(beliefs, ages, self._plan.by_state(by_state))

    def _certainty(self, truth: Truth) -> _Prediction:
        ages = np.array(truth.ages, dtype=np.float64)
        beliefs = []
        for source, state in zip(self._plan.model.sources, truth.states, strict=True):
            is_there = np.arange(len(source.states)) == state
            beliefs.append(is_there.astype(np.float64))
        return _Prediction(beliefs, ages, list(map(np.multiply, beliefs, ages)))

    def _sending(self) -> tuple[int, ...]:
        load = self._core.load
        if not load.channel.in_air and not load.channel.pushers:
            return ()
        return tuple(np.flatnonzero(load.cannot_be_polled).tolist())

    def _may_be_in_flight(self, number: int) -> bool:
        """Say whether a poll is in flight, or can still come into flight by its receipt."""
        row = number & self._mask
        update = self._core.network.updates[row]
        if update.number != number:
            return False
        is_on_its_way = update.is_open and update.arrived == NOT_YET
        return is_on_its_way or self._core.tracker.polls[row].state in states.IN_FLIGHT

    def _in_flight(self) -> tuple[PollMade, ...]:
        end = self._core.outcomes.progress.made_polls
        while self._oldest < end and not self._may_be_in_flight(self._oldest):
            self._oldest += 1
        ranked = []
        for number in range(self._oldest, end):
            row = number & self._mask
            poll = self._core.tracker.polls[row]
            if poll.state in states.IN_FLIGHT and self._core.network.updates[row].number == number:
                ranked.append((poll.flight_order, number))
        return tuple(self._as_made(number) for _, number in sorted(ranked))

    def _as_made(self, number: int) -> PollMade:
        row = number & self._mask
        poll = self._core.tracker.polls[row]
        delivered = None if poll.state == states.PENDING else poll.is_delivered
        seen = None
        if poll.state == states.READ and self._core.tracker.reads_names:
            content = self._core.network.content[row].tolist()
            seen = tuple(k for k, found in enumerate(content) if found != UNSEEN)
        return PollMade(poll.made, poll.action, self._plan.model.sensors[poll.sensor].name, delivered, seen)
