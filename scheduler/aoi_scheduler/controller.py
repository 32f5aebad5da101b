"""The live controller: told what became of its polls, it decides whom to poll next."""

from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.beliefs import evidence
from aoi_scheduler.beliefs.advance import FILTER, PREDICT, advance
from aoi_scheduler.beliefs.belief import IMPOSSIBLE, SLOT, UNKNOWN, Belief, restore, saved, state_ages
from aoi_scheduler.beliefs.evidence import CONTENT, STATUS
from aoi_scheduler.kernels.decorators import Bound
from aoi_scheduler.learning.deliveries import count_overdue, count_receipt
from aoi_scheduler.learning.learner import estimates, learn, learned_model
from aoi_scheduler.model import Model, read_only_copy
from aoi_scheduler.policies.budget import new_ration
from aoi_scheduler.policies.lags import change_lags, new_lags
from aoi_scheduler.policies.plan import Plan
from aoi_scheduler.policies.users import Knowledge, PollMade
from aoi_scheduler.policies.workspace import AVOIDED, BUDGET, CREDIT, Workspace

_NOWHERE = -1
_MOST_TO_INTERPRET = 1000


class Truth(NamedTuple):
    """Every source's state (-1: unknown) and age."""

    states: Sequence[int]
    ages: Sequence[int]


@dataclass(slots=True)
class _OpenPoll:
    """A poll about which news may still come."""

    made: int  # the slot
    action: int
    taken: int  # the slot under which it is filed
    place: int = _NOWHERE  # in that slot's row of the log; nowhere once it is taken for lost
    delivered: bool | None = None
    seen: Sequence[int] | None = None


class Controller:
    """Each slot: pass on the news, then call `choose`, `poll` and `end_slot`. A poll is known by its number.

    News may come late and in any order, up to `reach` slots after the measurement was taken. When it concerns
    a slot that the belief has already passed, the belief goes back to a checkpoint and passes it again, and
    so ends up exactly as if the news had come in order. What has been learned is not taken back.
    """

    def __init__(self, plan: Plan, key: int, reach: int, may_wait: bool = False) -> None:
        """If it `may_wait`, a small model's kernels are interpreted until they have been compiled."""
        size = int(plan.tables.size.sum()) * (plan.settings.tau + 1)
        self._may_wait = may_wait and size <= _MOST_TO_INTERPRET and not plan.needs.values
        self.model = plan.model
        self.slot = 0
        self.reach = reach
        self._key = key
        self._polls: dict[int, _OpenPoll] = {}
        self._next_number = 0
        self._checkpoints: deque[Belief] = deque()
        self._oldest_logged = self._last_checkpoint = 0
        self._avoided: Collection[int] = ()
        self._learner = plan.learner()
        self._ration = new_ration(plan.settings.budget)
        self._lags = new_lags(len(self.model.sensors), len(self.model.sources))
        self._in_flight: dict[int, _OpenPoll] = {}
        self._last_ended: _OpenPoll | None = None
        self._adopt(plan, evidence.new_log(16, len(self.model.sources), plan.settings.polls), None)
        self._checkpoint()

    @property
    def impossible(self) -> int:
        """How many observations the model has called impossible."""
        return int(self._work.filtered.counters[IMPOSSIBLE])

    def estimates(self, in_full: bool = False) -> dict[str, Any] | None:
        """What has been learned, if the scheduler learns."""
        return estimates(self._learner, self.model, in_full) if self._learner else None

    # A slot

    def avoid(self, sensors: Collection[int]) -> None:
        """Keep our policies that score the sensors away from these."""
        self._avoided = sensors
        barred = self._work.barred
        are_avoided = np.isin(self.model.sensor_of, list(sensors))
        barred[:] = barred & ~AVOIDED | AVOIDED * np.append(are_avoided, are_avoided.any())

    def expect(self, lags: Sequence[int], has_slow_link: bool) -> None:
        """Take in how long the links' messages take from now on; see `Lags`."""
        change_lags(self._lags, lags, has_slow_link)
        self._make_room_ahead()

    def choose(self, truth: Truth | None = None) -> list[int]:
        """The policy's actions for this slot. It needs the `truth` only under `observe: full`."""
        work = self._work
        rule = self.plan.rule
        if truth is not None:
            work.states[:], work.ages[:] = truth
        if self._learner:
            self.catch_up(is_deciding=True)
        count = self._decide.call(self.slot)
        rule.check()
        return self._chosen[:count].tolist()

    def afford(self, actions: list[int]) -> list[int]:
        """In place of `choose`, for actions chosen elsewhere: those of them that the budget allows."""
        actions = actions[: self._allowance]
        self._ration[CREDIT] += self._ration[BUDGET] - len(actions) if self._ration[BUDGET] else 0
        return actions

    @property
    def _allowance(self) -> int:
        budget = self.plan.settings.budget
        polls = self.plan.settings.polls
        return polls if budget is None else min(int(self._ration[CREDIT] + budget + 1e-9), polls)

    def poll(self, action: int, look: int | None = None) -> int:
        """Note a poll whose sensor should look in slot `look`, by default this one. Gives its number."""
        number = self._next_number
        self._next_number += 1
        self._polls[number] = poll = _OpenPoll(self.slot, action, self.slot if look is None else look)
        self._in_flight[number] = poll
        self._file(poll, evidence.PENDING)
        return number

    def end_slot(self) -> None:
        """Go on to the next slot."""
        self.slot += 1
        self._make_room_ahead()
        if self.slot - self._last_checkpoint >= self.reach:
            self._checkpoint()

    # News

    def delivered(self, number: int, taken: int, result_follows: bool = True) -> None:
        """The poll's measurement, taken in slot `taken`, has arrived. It may have been taken for lost."""
        poll = self._polls.get(number)
        if poll is None:
            return
        poll.delivered = True
        self._in_flight[number] = poll
        if not result_follows:
            self._end(number)
        status = evidence.AWAITED if result_follows else evidence.UNREAD
        if poll.place != _NOWHERE:
            is_as_expected = taken == poll.taken
            self._cells[self._entry(poll) + STATUS] = status if is_as_expected else evidence.EMPTY
            if is_as_expected:
                return
        poll.taken = max(taken, self._oldest_logged)
        self._file(poll, status)
        self._rewind(taken)

    def lost(self, number: int, is_links_fault: bool = True) -> None:
        """Nothing has come of the poll, though its measurement may yet arrive."""
        poll = self._polls.get(number)
        if poll and poll.place != _NOWHERE:
            poll.delivered = not is_links_fault
            self._end(number)
            self._cells[self._entry(poll) + STATUS] = evidence.LOST
            poll.place = _NOWHERE

    def reveal(self, number: int, seen: Sequence[int], states: Sequence[int] | None = None) -> None:
        """A delivered measurement held these sources, and perhaps showed their states (-1: unknown)."""
        if (entry := self._close(number, evidence.NAMED, seen)) is not None:
            cells = self._cells
            content = entry + CONTENT
            cells[content : content + len(self._all_unseen)] = self._all_unseen
            for i, k in enumerate(seen):
                cells[content + k] = states[i] if states and states[i] >= 0 else evidence.SEEN

    def reveal_count(self, number: int, count: int) -> None:
        """A delivered measurement held so many sources."""
        if (entry := self._close(number, evidence.COUNTED)) is not None:
            self._cells[entry + CONTENT] = count

    def give_up(self, number: int) -> None:
        """Stop waiting for a delivered measurement's result."""
        self._close(number, evidence.UNREAD)

    # The belief

    def knowledge(self, truth: Truth | None = None) -> Knowledge:
        """The belief for this slot; or the `truth`, in the same form."""
        if truth is None or self._learner:
            self.catch_up(is_deciding=True)
        where, ages, aged = self._predict() if truth is None else self._certainty(truth)
        return Knowledge(
            learned_model(self._learner, self._users_model) if self._learner else self._users_model,
            self.slot,
            where,
            ages * self._presence() if self.plan.presence else ages,
            aged,
            self._key,
            polls=self._allowance,
            in_flight=tuple(map(self._as_made, self._in_flight.values())),
            last_outcome=self._as_made(self._last_ended) if self._last_ended else None,
        )

    @cached_property
    def _users_model(self) -> Model:
        return read_only_copy(self.model)

    def _presence(self) -> list[bool]:
        return [comes <= self.slot < gone for comes, gone in self.plan.presence]

    def _as_made(self, poll: _OpenPoll) -> PollMade:
        sensor = self.model.sensors[self.model.actions[poll.action].sensor].name
        seen = None if poll.seen is None else tuple(poll.seen)
        return PollMade(poll.made, poll.action, sensor, poll.delivered, seen)

    def _certainty(self, truth: Truth) -> tuple[list[Floats], Floats, list[Floats]]:
        ages = np.array(truth.ages, dtype=np.float64)
        pairs = zip(self.model.sources, truth.states, strict=True)
        where = [(np.arange(len(source.states)) == state).astype(np.float64) for source, state in pairs]
        return where, ages, list(map(np.multiply, where, ages))

    def _predict(self) -> tuple[list[Floats], Floats, list[Floats]]:
        predicted = self._foreseen
        filtered = self._work.filtered
        predicted.moments[:] = filtered.moments
        predicted.age[:] = filtered.age
        predicted.counters[:] = filtered.counters
        self._foresee.call(self.slot, PREDICT)
        aged = state_ages(predicted)
        ages = np.where(predicted.age == UNKNOWN, aged.sum(axis=1), predicted.age)
        return self.plan.by_state(predicted.moments[:, 0].copy()), ages, self.plan.by_state(aged)

    def catch_up(self, is_deciding: bool = False) -> None:
        """Take in all polls up to the first open one. A decision needs this slot's estimates too."""
        if self._learner:
            self._learn.call(self.slot, is_deciding)
        else:
            self._filter.call(self.slot, FILTER)

    def switch(self, plan: Plan) -> None:
        """Go on under another policy, or with other things to learn."""
        self.catch_up()
        self._learner = plan.learner(self._learner)
        self._adopt(plan, self._log, plan.taking_over(self.plan, self._work.filtered))
        self._checkpoints.clear()
        self._checkpoint()

    def _adopt(self, plan: Plan, log: Ints, filtered: Belief | None) -> None:
        self.plan = plan
        self._log = log
        self._mask = len(log) - 1
        work: Workspace = plan.workspace(self._key, log, self._ration, self._lags, filtered, self._learner)
        self._work = work
        # Python reaches single numbers several times as fast through these views as through NumPy.
        self._chosen = work.chosen.data
        self._cells = log.reshape(-1).data
        self._width: int = log.shape[1]
        self._entry_size: int = log.shape[2]
        self._all_unseen = np.full(self._entry_size - CONTENT, evidence.UNSEEN, log.dtype).data
        self.avoid(self._avoided)
        bind = partial(Bound, may_wait=self._may_wait)
        self._file_poll = bind(evidence.file_poll, [log], [0, 0, 0])
        self._filter = bind(advance, [work.belief_tables, work.filtered, log, work.sources], [0, FILTER])
        self._foreseen = saved(work.filtered, with_age_rows=False)
        self._foresee = bind(advance, [work.belief_tables, self._foreseen, log, work.sources], [0, PREDICT])
        if plan.rule.choose:
            self._decide = bind(plan.decide, [work, plan.rule.parameters], [0])
        if self._learner:
            self._learn = bind(learn, [self._learner, work.filtered, log, work.sources], [0, False])
            journal = [self._learner.deliveries, self._learner.links]
            self._count_overdue = bind(count_overdue, journal, [0, 0, 0])
            self._count_receipt = bind(count_receipt, journal, [0, 0, 0, False])

    # Learning

    def learn_overdue(self, sensor: int, made: int, now: int) -> None:
        """The receipt of a poll has not come in time."""
        if "links" in self.plan.settings.learn:
            self._count_overdue.call(sensor, made, now)

    def learn_receipt(self, sensor: int, made: int, now: int, was_overdue: bool) -> None:
        """The receipt of a poll has come, even if too late for the belief."""
        if "links" in self.plan.settings.learn:
            self._count_receipt.call(sensor, made, now, was_overdue)

    # The log

    def _file(self, poll: _OpenPoll, status: int) -> None:
        latest = max(poll.taken, self.slot)
        if latest - self._oldest_logged > self._mask:
            self._enlarge_log(latest, self._width)
        while (place := self._file_poll.call(poll.taken, status, poll.action)) < 0:
            self._enlarge_log(latest, 2 * self._width)
        poll.place = place

    def _close(self, number: int, status: int, seen: Sequence[int] | None = None) -> int | None:
        """Give a delivered poll its last status. Gives its `_entry`."""
        poll = self._polls.pop(number, None)
        if poll is None or poll.place == _NOWHERE:
            return None
        poll.seen = seen
        self._end(number)
        entry = self._entry(poll)
        self._cells[entry + STATUS] = status
        return entry

    def _entry(self, poll: _OpenPoll) -> int:
        """Where the poll's entry begins among the log's cells."""
        return ((poll.taken & self._mask) * self._width + poll.place) * self._entry_size

    def _end(self, number: int) -> None:
        self._last_ended = self._in_flight.pop(number, self._last_ended)

    def _make_room_ahead(self) -> None:
        latest = self.slot + self._lags.range.longest_ever
        if latest - self._oldest_logged > self._mask:
            self._enlarge_log(latest, self._width)

    def _enlarge_log(self, latest: int, width: int) -> None:
        log = evidence.enlarged(self._log, self._oldest_logged, latest - self._oldest_logged + 1, width)
        self._adopt(self.plan, log, self._work.filtered)

    def _checkpoint(self) -> None:
        """Save the belief, and forget the slots that no news can concern any more."""
        self.catch_up()
        checkpoints = self._checkpoints
        out_of_reach = self.slot - self.reach
        self._last_checkpoint = self.slot
        checkpoints.append(saved(self._work.filtered))
        while len(checkpoints) > 1 and checkpoints[1].counters[SLOT] <= out_of_reach:
            checkpoints.popleft()
        oldest = int(checkpoints[0].counters[SLOT])
        self._log[np.arange(self._oldest_logged, oldest) & self._mask, :, STATUS] = evidence.EMPTY
        self._oldest_logged = oldest
        self._polls = {
            number: poll
            for number, poll in self._polls.items()
            if poll.taken >= oldest or (poll.place == _NOWHERE and poll.made >= out_of_reach)
        }

    def _rewind(self, slot: int) -> None:
        """Take the settled belief back to this slot or before."""
        checkpoints = self._checkpoints
        if self._work.filtered.counters[SLOT] <= slot:
            return
        while len(checkpoints) > 1 and checkpoints[-1].counters[SLOT] > slot:
            checkpoints.pop()
        restore(self._work.filtered, checkpoints[-1])
