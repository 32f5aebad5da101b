"""The live controller: told what became of its polls, it decides whom to poll next."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from scheduler import evidence, rules
from scheduler.beliefs import FORECAST, IMPOSSIBLE, SETTLE, SLOT, UNKNOWN, Belief, advance, state_ages
from scheduler.chains import Floats
from scheduler.compiled import bind
from scheduler.custom import Knowledge
from scheduler.evidence import ACTION, CONTENT, STATUS
from scheduler.model import Model
from scheduler.plans import Plan

Truth = tuple[Sequence[int], Sequence[int]]
"""Every source's state and age."""


class Controller:
    """Each slot: pass on the news, call `choose`, then `poll`. A poll is known by the slot it was made in.

    News may come late and in any order, up to `reach` slots after the measurement was taken. When it
    concerns a slot that the belief has already passed, the belief goes back to a checkpoint and passes
    it again, and so ends up exactly as if the news had come in order.
    """

    def __init__(self, model: Model, plan: Plan, key: int, reach: int) -> None:
        self.model, self.slot, self.reach = model, 0, reach
        self._key = key
        self._polls: dict[int, tuple[int, int, int]] = {}  # poll: action, slot taken, place in its row or -1
        self._checkpoints: deque[Belief] = deque()
        self._oldest = self._checked = 0
        self._adopt(plan, plan.mind(key, evidence.new_log(16, len(model.sources))))
        self._checkpoint()

    @property
    def impossible(self) -> int:
        """How many observations the model has called impossible."""
        return int(self._mind.anchor.tally[IMPOSSIBLE])

    def choose(self, truth: Truth | None = None) -> int:
        """The policy's action for this slot. It needs the `truth` only under `observe: full`."""
        mind = self._mind
        if truth is not None:
            mind.scratch.states[:], mind.scratch.ages[:] = truth
        return self._decide(mind, self.slot)

    def poll(self, action: int | None, look: int | None = None) -> None:
        """End the slot, having polled `action` (None: nobody), whose sensor should look in slot `look`."""
        slot = self.slot
        self.slot += 1
        if action is not None:
            self._file(slot, action, slot if look is None else look, evidence.PENDING)
        elif self.slot - self._oldest >= len(self._log):
            self._make_room(self.slot, self._log.shape[1])
        if self.slot - self._checked >= self.reach:
            self._checkpoint()

    def delivered(self, poll: int, taken: int, result_follows: bool = True) -> None:
        """The poll's measurement, taken in slot `taken`, has arrived. It may have been taken for lost."""
        if poll not in self._polls:
            return
        action, expected, place = self._polls[poll]
        status = evidence.AWAITED if result_follows else evidence.BLIND
        if taken == expected and place >= 0:
            self._log[taken & self._mask, place, STATUS] = status
        else:
            self.lost(poll)
            self._file(poll, action, max(taken, self._oldest), status)
            self._rewind(taken)

    def lost(self, poll: int) -> None:
        if poll in self._polls:
            action, taken, place = self._polls[poll]
            if place >= 0:
                self._log[taken & self._mask, place, STATUS] = evidence.EMPTY
                self._polls[poll] = action, taken, -1

    def reveal(self, poll: int, seen: Sequence[int], states: Sequence[int] | None = None) -> None:
        """A delivered measurement held these sources, and perhaps showed their states (-1: unknown)."""
        if (place := self._close(poll, evidence.NAMED)) is not None:
            place[CONTENT:] = evidence.UNSEEN
            for i, k in enumerate(seen):
                place[CONTENT + k] = states[i] if states and states[i] >= 0 else evidence.SEEN

    def reveal_count(self, poll: int, count: int) -> None:
        if (place := self._close(poll, evidence.COUNTED)) is not None:
            place[CONTENT] = count

    def give_up(self, poll: int) -> None:
        """Stop waiting for a delivered measurement's result."""
        self._close(poll, evidence.BLIND)

    def knowledge(self, truth: Truth | None = None) -> Knowledge:
        """The belief for this slot; or the `truth`, in the same form."""
        if truth is not None:
            sizes, ages = (
                (len(source.states) for source in self.model.sources),
                np.array(truth[1], dtype=np.float64),
            )
            places = [
                (np.arange(size) == state).astype(np.float64)
                for size, state in zip(sizes, truth[0], strict=True)
            ]
            return Knowledge(
                self.model, self.slot, places, ages, list(map(np.multiply, places, ages)), self._key
            )
        self.catch_up()
        mind, anchor = self._mind, self._mind.anchor
        ahead = anchor._replace(
            moments=anchor.moments.copy(),
            age=anchor.age.copy(),
            cohorts=anchor.cohorts[:, :0].copy(),
            held=0 * anchor.held,
            tally=anchor.tally.copy(),
        )
        self._advance(mind.believed, ahead, mind.log, mind.rule.everyone, self.slot, FORECAST)
        places, aged = self._by_state(ahead.moments[:, 0]), state_ages(ahead)
        ages = np.where(ahead.age == UNKNOWN, aged.sum(axis=1), ahead.age)
        return Knowledge(self.model, self.slot, places, ages, self._by_state(aged), self._key)

    def catch_up(self) -> None:
        """Take in all polls up to the first that is still open."""
        mind = self._mind
        self._advance(mind.believed, mind.anchor, mind.log, mind.rule.everyone, self.slot, SETTLE)

    def switch(self, plan: Plan) -> None:
        """Go on under another policy. Its belief starts from this one's, with ages rounded to their means."""
        self.catch_up()
        old = self._mind.anchor
        keeps_states = plan.believed is self.model
        distributions = self._by_state(old.moments[:, 0]) if keeps_states else list(plan.believed.initial)
        ages = [max(round(age), 1) for age in state_ages(old).sum(axis=1)]
        anchor = plan.belief(distributions, ages, int(old.tally[SLOT]))
        anchor.tally[IMPOSSIBLE] = old.tally[IMPOSSIBLE]
        self._adopt(plan, plan.mind(self._key, self._log, anchor))
        self._checkpoints.clear()
        self._checkpoint()

    def _by_state(self, rows: Floats) -> list[Floats]:
        if self.plan.believed is not self.model:
            return [row[0] * beta for row, beta in zip(rows, self.model.stationary, strict=True)]
        return [row[: len(source.states)] for row, source in zip(rows, self.model.sources, strict=True)]

    def _adopt(self, plan: Plan, mind: rules.Mind) -> None:
        self.plan, self._mind, self._log, self._mask = plan, mind, mind.log, len(mind.log) - 1
        self._decide = bind(rules.KERNELS[plan.rule.method], mind, 0)
        self._advance = bind(advance, mind.believed, mind.anchor, mind.log, mind.rule.everyone, 0, SETTLE)

    def _file(self, poll: int, action: int, taken: int, status: int) -> None:
        if (latest := max(taken, self.slot)) - self._oldest >= len(self._log):
            self._make_room(latest, self._log.shape[1])
        place = 0
        while self._log[taken & self._mask, place, STATUS] != evidence.EMPTY:
            place += 1
            if place == self._log.shape[1]:
                self._make_room(latest, 2 * place)
        self._log[taken & self._mask, place, STATUS] = status
        self._log[taken & self._mask, place, ACTION] = action
        self._polls[poll] = action, taken, place

    def _close(self, poll: int, status: int) -> np.ndarray[tuple[int], np.dtype[np.int64]] | None:
        _, taken, place = self._polls.pop(poll, (0, 0, -1))
        if place < 0:
            return None
        entry: np.ndarray[tuple[int], np.dtype[np.int64]] = self._log[taken & self._mask, place]
        entry[STATUS] = status
        return entry

    def _make_room(self, latest: int, width: int) -> None:
        log = evidence.enlarged(self._log, self._oldest, latest - self._oldest + 1, width)
        self._adopt(self.plan, self.plan.mind(self._key, log, self._mind.anchor))

    def _checkpoint(self) -> None:
        """Save the belief, and forget the slots that no news can concern any more."""
        self.catch_up()
        anchor, saved = self._mind.anchor, self._checkpoints
        self._checked = self.slot
        held = int(anchor.held.max())
        saved.append(
            anchor._replace(
                moments=anchor.moments.copy(),
                cohorts=anchor.cohorts[:, :held].copy(),
                age=anchor.age.copy(),
                born=anchor.born.copy(),
                held=anchor.held.copy(),
                tally=anchor.tally.copy(),
            )
        )
        while len(saved) > 1 and saved[1].tally[SLOT] <= self.slot - self.reach:
            saved.popleft()
        oldest = int(saved[0].tally[SLOT])
        self._log[np.arange(self._oldest, oldest) & self._mask, :, STATUS] = evidence.EMPTY
        self._oldest = oldest
        self._polls = {
            poll: entry
            for poll, entry in self._polls.items()
            if entry[1] >= oldest or (entry[2] < 0 and poll >= self.slot - self.reach)
        }

    def _rewind(self, slot: int) -> None:
        anchor, saved = self._mind.anchor, self._checkpoints
        if anchor.tally[SLOT] <= slot:
            return
        while len(saved) > 1 and saved[-1].tally[SLOT] > slot:
            saved.pop()
        past = saved[-1]
        for name in ("moments", "age", "born", "held", "tally"):
            getattr(anchor, name)[:] = getattr(past, name)
        anchor.cohorts[:, : past.cohorts.shape[1]] = past.cohorts
