"""The controller owns a run's core, and calls the kernels of a slot on it. Every engine goes through it."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from aoi_scheduler.arrays import Ints
from aoi_scheduler.beliefs.belief import Belief
from aoi_scheduler.beliefs.evidence import SEEN, Log, new_log
from aoi_scheduler.bindings import Bindings
from aoi_scheduler.kernels.records import byte_rows, new_records
from aoi_scheduler.knowledge import KnowledgeReader, Truth
from aoi_scheduler.learning.learner import estimates, learned_model
from aoi_scheduler.model import Model, read_only_copy
from aoi_scheduler.network.accounts import Listing, new_accounts
from aoi_scheduler.network.load import QueueOverflow, note_change_of_load
from aoi_scheduler.network.outcomes import Outcomes, new_outcome_buffer, take_rows
from aoi_scheduler.network.route import route_through
from aoi_scheduler.network.update import LOST, NOT_YET, OPEN, UNDECIDED, Update, new_network
from aoi_scheduler.policies import is_users
from aoi_scheduler.policies.budget import afford, new_budget
from aoi_scheduler.policies.lags import change_lags, new_lags
from aoi_scheduler.policies.outlook import new_outlook
from aoi_scheduler.policies.plan import Plan
from aoi_scheduler.policies.users import Knowledge
from aoi_scheduler.policies.workspace import AVOIDED, HELD, Workspace
from aoi_scheduler.polls.checkpoints import new_checkpoints
from aoi_scheduler.polls.states import Poll
from aoi_scheduler.polls.tracker import NO_POLL, Tally, Timeouts, Tracker
from aoi_scheduler.room import with_larger_log, with_more_room
from aoi_scheduler.step import ENOUGH_ROOM, NEEDS_LINES, NEEDS_PLACES, NEEDS_ROWS, OVERFLOW, Core
from aoi_scheduler.wiring import Wiring

_MOST_TO_INTERPRET = 1000


class Controller:
    """In each slot, call `take_events`, and then `step` or `poll`. Pass on the sensors' answers as they come.

    A poll is known by its number. Its answers may come late, and in any order.
    """

    def __init__(
        self,
        plan: Plan,
        key: int,
        wiring: Wiring,
        ages: Sequence[int],
        buffered_slots: int = 512,
        may_wait: bool = False,
        is_watched: bool = True,
        warmup: int = 0,
        lists_updates: bool = False,
    ) -> None:
        """If it `may_wait`, a small model's kernels are interpreted until they have been compiled.

        Unless it `is_watched`, it keeps a belief only if its policy needs one. See `Book` for the rest.
        """
        size = int(plan.tables.size.sum()) * (plan.settings.tau + 1)
        self._may_wait = may_wait and size <= _MOST_TO_INTERPRET and not plan.needs.values
        self.plan = plan
        self.slot = 0
        self.learner = plan.learner()
        sensors = len(plan.model.sensors)
        self._stages = wiring.stages
        self._stage_states = [stage.new_state(sensors) for stage in wiring.stages]
        self._key = key
        self._budget = new_budget(plan.settings.budget, plan.settings.polls, len(wiring.load.senders) > 0)
        self._lags = new_lags(sensors, len(ages))
        self._outlook = new_outlook(wiring.terms, len(plan.model.actions))
        self._avoided: Collection[int] = ()
        self._held: Ints | None = None  # (A + 1,) marks, as in `Workspace.barred`
        self._transits = [0] * sensors
        self._stated_timeouts = wiring.timeouts
        self._reader: KnowledgeReader | None = None
        self._true_states = np.zeros(len(ages), dtype=np.int16)

        polls = plan.settings.polls
        capacity = 1 << (polls * (plan.settings.tau + 8)).bit_length()
        work = self._workspace(new_log(2 * wiring.reorder_window, len(ages), polls), None)
        believes = plan.basis in ("belief", "likeliest") or self.learner is not None
        accounts = new_accounts(sensors, len(ages), warmup, lists_updates)
        first_taken = -np.array(ages, dtype=np.int64)
        core = Core(
            work=work,
            tracker=self._new_tracker(work, capacity),
            network=new_network(capacity, len(ages)),
            links=wiring.links,
            demands=wiring.demands,
            load=wiring.load,
            outcomes=new_outcome_buffer(buffered_slots, polls, len(ages), accounts),
            last_seen=first_taken.copy(),
            last_usable=first_taken if is_watched or plan.needs.usable_ages else first_taken[:0],
            sees_truth=plan.basis == "truth",
            keeps_belief=is_watched or believes,
        )
        self._adopt(core)
        self.rewire(wiring)
        if core.keeps_belief:
            self.kernels.checkpoint.call(0)

    # A slot

    def take_events(self, now: int) -> None:
        """Take what has come due as slot `now` begins. After the last poll, that runs ahead of `slot`."""
        while (need := self.kernels.take_events.call(now)) != ENOUGH_ROOM:
            self.make_room(need)

    def step(self, states: Sequence[int] | None = None) -> list[Update]:
        """Let the policy poll, and end the slot. It needs the true `states` only under `observe: full`."""
        if states is not None:
            self.core.work.states[:] = states
        first = self._progress.made_polls
        if self._held is not None:
            self.core.work.barred[:] += self._held
        count = self.kernels.step.call(self.slot)
        if self._held is not None:
            self.core.work.barred[:] -= self._held
        assert count >= 0, "take_events has made the room"
        self.plan.rule.check()
        return self._end_slot(first)

    def poll(self, actions: list[int]) -> list[Update]:
        """In place of `step`: make polls that were chosen elsewhere, as far as budget and channel allow."""
        if self._budget.is_loaded:
            is_busy = self.core.load.cannot_be_polled
            actions = [action for action in actions if not is_busy[self.plan.model.sensor_of[action]]]
        return self._send(afford(self._budget, actions))

    def skip(self) -> list[Update]:
        """In place of `step`: end the slot with no poll, and no credit for it. Sensors may still push."""
        return self._send([])

    def _send(self, actions: list[int]) -> list[Update]:
        for turn, action in enumerate(actions):
            self.core.work.chosen[turn] = action
        first = self._progress.made_polls
        self.kernels.send.call(self.slot, len(actions))
        return self._end_slot(first)

    def _end_slot(self, first: int) -> list[Update]:
        """Gives the updates that were made, whose numbers begin at `first`."""
        self.slot += 1
        updates = []
        for number in range(first, self._progress.made_polls):
            update = self._updates[number & self._mask]
            if update.number == number:
                updates.append(update)
        return updates

    # The sensors' answers

    def open_update(self, number: int) -> Update | None:
        """Give a poll's update, unless that is closed. The record is good until the next slot begins."""
        update = self._updates[number & self._mask]
        return update if update.is_open and update.number == number else None

    def open_updates(self) -> list[Update]:
        """Give all updates that are on their way, oldest first."""
        updates = [update for update in self._updates if update.is_open]
        return sorted(updates, key=lambda update: update.number)

    def was_lost(self, number: int) -> bool:
        """Say whether the emulation is known to have lost a poll's update."""
        update = self._updates[number & self._mask]
        return update.number == number and update.is_lost

    def give_receipt(
        self, update: Update, time: float, truth: Sequence[int] | None, states: Sequence[int] | None = None
    ) -> None:
        """The link passes on the receipt at `time`. An emulated sensor tells the `truth` of what it holds.

        If sensors have modes, the emulation also needs all sources' `states` in the measurement.
        """
        update.has_truth = truth is not None
        first = (update.number & self._mask) * self._sources
        for k in truth or ():
            self._seen[first + k] = True
        if states is not None:
            self._true_states[:] = states
        self.kernels.give_receipt.call(update.number, float(time))

    def give_result(self, update: Update, time: float, seen: Sequence[int], states: Sequence[int]) -> None:
        """The link passes on the result at `time`. It held these sources, in these states (-1: unknown)."""
        first = (update.number & self._mask) * self._sources
        for place, k in enumerate(seen):
            self._content[first + k] = states[place] if states[place] >= 0 else SEEN
        self.kernels.give_result.call(update.number, float(time))

    def abandon(self, update: Update, outcome: int = LOST) -> None:
        """Wait no more for a sensor's answers. The tracker is not told, and goes by its timeouts."""
        self.kernels.abandon.call(update.number, outcome, False)

    def close_early(self, update: Update, planned_arrival: float) -> None:
        """Enter how an update with a known content will end, since the run does not wait for that."""
        if update.is_held or update.is_lost:
            self.kernels.abandon.call(update.number, OPEN, True)
            return
        if update.arrived == NOT_YET:
            update.arrived = int(max(update.receipt_time, planned_arrival)) + 1
        if update.outcome == UNDECIDED:
            result_time = update.result_time if update.result_time < math.inf else 0.0
            planned_result = planned_arrival + update.queued + update.work + update.tau
            update.usable = max(int(max(planned_result, result_time)) + 1, update.arrived)
        self.kernels.abandon.call(update.number, UNDECIDED, True)

    def extend_deadline(self, number: int, slot: int) -> None:
        """Let the belief wait for a poll's result at least until this slot."""
        poll = self.core.tracker.polls[number & self._mask]
        poll.deadline = max(poll.deadline, slot)

    def deadline_of(self, number: int) -> int:
        """Give the slot in which the belief stops waiting for a poll's result."""
        return self.core.tracker.polls[number & self._mask].deadline

    # What has come of the polls

    @property
    def counts(self) -> dict[str, int]:
        """The run's counters, by their keys in the summary."""
        return {
            "impossible_observations": self.core.work.filtered.counters.impossible,
            "given_up": self.core.tracker.tally.given_up,
            "stale_messages": self.core.network.traffic.stale_messages,
            "late_slots": self._progress.late_slots,
        }

    def take_outcomes(self) -> tuple[Outcomes, Listing | None]:
        """Give the next slots whose updates have all landed, at most a buffer of them, and any new lines."""
        while not self.kernels.write_outcomes.call():
            self.make_room(NEEDS_LINES)
        return take_rows(self.core.outcomes, self.slot)

    def end_polling(self) -> None:
        """Note that the last slot has been made. The queues then take nothing more, and so drop nothing."""
        self.core.load.channel.is_over = True

    def drain(self) -> None:
        """Take all events that are still to come, without waiting for their slots."""
        self.end_polling()
        cursor = self.core.network.calendar.cursor
        channel = self.core.load.channel
        servers = self.core.load.at_servers.pool
        self.take_events(cursor.earliest)
        while cursor.booked or channel.in_air or servers.held:
            self.take_events(cursor.earliest)

    def catch_up(self) -> None:
        """Take in all polls up to the first open one, and work out this slot's estimates."""
        if self.core.keeps_belief:
            self.kernels.catch_up.call(self.slot, True)

    def estimates(self, in_full: bool = False) -> dict[str, Any] | None:
        """Give what has been learned, if the scheduler learns."""
        return estimates(self.learner, self.plan.model, in_full) if self.learner else None

    def true_ages(self) -> list[int]:
        """Give the sources' true ages in the present slot."""
        return [max(self.slot - taken, 1) for taken in self.core.last_seen.tolist()]

    def true_usable_ages(self) -> list[int]:
        """Give the sources' true usable ages in the present slot. The controller must be watched."""
        return [max(self.slot - taken, 1) for taken in self.core.last_usable.tolist()]

    def knowledge(self, truth: Truth | None = None) -> Knowledge:
        """Give the belief for this slot; or the `truth`, in the same form."""
        if truth is None or self.learner:
            self.catch_up()
        model = learned_model(self.learner, self._users_model) if self.learner else self._users_model
        if self._reader is None:
            self._reader = KnowledgeReader(self.plan, self.core, self._may_wait)
        return self._reader.read(model, self.slot, truth)

    @cached_property
    def _users_model(self) -> Model:
        return read_only_copy(self.plan.model)

    # Changes

    def avoid(self, sensors: Collection[int]) -> None:
        """Keep our policies that score the sensors away from these."""
        self._avoided = sensors
        are_avoided = np.isin(self.plan.model.sensor_of, list(sensors))
        marks = np.where(np.append(are_avoided, are_avoided.any()), AVOIDED, 0)
        barred = self.core.work.barred
        barred[:] = barred & ~AVOIDED | marks

    def hold_back(self, sensors: Collection[int]) -> bool:
        """Forbid our policies that score the sensors to poll these, even if they must idle.

        Says whether that binds the present policy to anything.
        """
        is_ours = self.plan.needs.is_steered and not is_users(self.plan.settings.policy)
        if not sensors or not is_ours or self.plan.basis == "nothing":
            self._held = None
            return False
        are_held = np.isin(self.plan.model.sensor_of, list(sensors))
        self._held = np.where(np.append(are_held, True), HELD, 0)
        return True

    def allow_for_transit(self, sensor: int, slots: int) -> None:
        """Let a sensor's polls count as in flight for so many slots more than its stated link needs."""
        self._transits[sensor] = slots
        self.core.tracker.timeouts[sensor].receipt = self._stated_timeouts[sensor].receipt + slots
        self.core.tracker.timeouts[sensor].result = self._stated_timeouts[sensor].result + slots

    def reach_back(self, slots: int) -> None:
        """Keep the belief able to take in feedback on at least so many past slots."""
        tally = self.core.tracker.tally
        tally.reorder_window = max(tally.reorder_window, slots)

    def rewire(self, wiring: Wiring) -> None:
        """Send the polls from this slot on over other links."""
        tracker = self.core.tracker
        note_change_of_load(self.core.load, self.slot)
        change_lags(self._lags, wiring.lags, wiring.has_slow_link, wiring.has_polls_in_air)
        self._stated_timeouts = wiring.timeouts
        for sensor, slots in enumerate(self._transits):
            self.allow_for_transit(sensor, slots)
        self.reach_back(wiring.reorder_window)
        tracker.tally.keeps_margin = wiring.keeps_margin
        tracker.tally.most_places = wiring.most_places
        terms = self._outlook.terms
        byte_rows(terms.modes)[:] = byte_rows(wiring.terms.modes)
        byte_rows(terms.sensors)[:] = byte_rows(wiring.terms.sensors)
        if wiring.links is not self.core.links or wiring.demands is not self.core.demands:
            self._adopt(self.core._replace(links=wiring.links, demands=wiring.demands))

    def switch(self, plan: Plan) -> None:
        """Go on under another policy, or with other things to learn. The slot's events must be taken."""
        self.kernels.catch_up.call(self.slot, False)
        note_change_of_load(self.core.load, self.slot)
        filtered = plan.taking_over(self.plan, self.core.work.filtered)
        self.learner = plan.learner(self.learner)
        self.plan = plan
        work = self._workspace(self.core.work.log, filtered)
        checkpoints = new_checkpoints(filtered, work.belief_tables.size, self.learner is not None)
        tracker = self.core.tracker._replace(
            filtered=filtered, checkpoints=checkpoints, forgets_dropped=plan.needs.usable_ages
        )
        self._adopt(self.core._replace(work=work, tracker=tracker, sees_truth=plan.basis == "truth"))
        self.kernels.checkpoint.call(self.slot)

    # The core

    def compile(self) -> None:
        """Load all kernels now, so that no slot has to wait for one."""
        self.kernels.load_all()
        self._reader = KnowledgeReader(self.plan, self.core, self._may_wait)

    def make_room(self, need: int) -> None:
        """Enlarge what a kernel has asked for."""
        core = self.core
        if need == OVERFLOW:
            raise QueueOverflow
        if need not in (NEEDS_ROWS, NEEDS_PLACES):
            self._adopt(with_more_room(core, need))
            return
        log = with_larger_log(core, need)
        work = self._workspace(log, core.work.filtered)
        self._adopt(core._replace(work=work, tracker=core.tracker._replace(log=log)))

    def _workspace(self, log: Log, filtered: Belief | None) -> Workspace:
        return self.plan.workspace(
            self._key, log, self._budget, self._lags, self._outlook, filtered, self.learner
        )

    def _new_tracker(self, work: Workspace, capacity: int) -> Tracker:
        observe = self.plan.settings.observe
        return Tracker(
            polls=new_records(Poll, capacity),
            timeouts=new_records(Timeouts, len(self.plan.model.sensors)),
            tally=Tally(
                reorder_window=0,
                most_places=0,
                keeps_margin=False,
                oldest_logged=0,
                given_up=0,
                flights=0,
                last_ended=NO_POLL,
            ),
            log=work.log,
            filtered=work.filtered,
            checkpoints=new_checkpoints(work.filtered, work.belief_tables.size, self.learner is not None),
            reads_results=observe != "none",
            reads_names=observe != "count",
            reads_states=observe != "identity",
            forgets_dropped=self.plan.needs.usable_ages,
        )

    def _adopt(self, core: Core) -> None:
        self.core = core
        self._outlook.switch.is_on |= self.plan.needs.outlook
        visits, chain = route_through(self._stages, self._stage_states, core.load)
        self.kernels = Bindings(
            self.plan, core, visits, chain, self.learner, self._may_wait, self._true_states
        )
        self._reader = None
        if self._avoided:
            self.avoid(self._avoided)
        # Python reaches single numbers several times as fast through these views as through NumPy.
        self._seen = core.network.seen.reshape(-1).data
        self._content = core.network.content.reshape(-1).data
        self._updates = core.network.updates
        self._progress = core.outcomes.progress
        self._mask = len(self._updates) - 1
        self._sources = len(core.last_seen)
