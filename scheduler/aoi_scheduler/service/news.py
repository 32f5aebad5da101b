"""What the controller is told of its polls, and when. Nothing else passes news to it.

Whatever happens at time x is put off until slot floor(x) + 1 begins.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from operator import itemgetter

from aoi_scheduler.controller import Controller
from aoi_scheduler.service.polls import Poll
from aoi_scheduler.service.setup import Setup

Step = Callable[[Poll, int], None]
"""Is given a poll, and the slot that is beginning."""
_NUMBER = itemgetter(0)


class News:
    """Keeps a calendar of steps, and passes on only what `observe` allows."""

    def __init__(self, controller: Controller, setup: Setup, counts: Counter[str]) -> None:
        self._controller = controller
        self._observe = setup.settings.observe
        self._counts = counts
        self._calendar: defaultdict[int, list[tuple[int, Step, Poll]]] = defaultdict(list)
        self.last_seen = [-age for age in setup.first_ages]
        """The slot of each source's newest delivered measurement: the truth, for `observe: full`."""

    def plan(self, slot: int, step: Step, poll: Poll) -> None:
        """Take a step when `slot` begins."""
        self._calendar[slot].append((poll.number, step, poll))

    def begin(self, slot: int) -> None:
        """Take the steps that are due, in the order of the polls: that of arrival differs between engines."""
        for _, step, poll in sorted(self._calendar.pop(slot, ()), key=_NUMBER):
            step(poll, slot)

    def drain(self) -> None:
        """Take all the steps that are left."""
        while self._calendar:
            self.begin(min(self._calendar))

    def check_arrival(self, poll: Poll, now: int) -> None:
        """A poll whose receipt should have come by now is taken for lost."""
        if not 0 <= poll.arrived <= now:
            poll.was_overdue = True
            self._controller.learn_overdue(poll.sensor, poll.slot, now)
            self._controller.lost(poll.number)

    def tell_receipt(self, poll: Poll, now: int) -> None:
        """The measurement has arrived."""
        self._controller.learn_receipt(poll.sensor, poll.slot, now, poll.was_overdue)
        if poll.seen:
            self._note_sightings(poll.seen, poll.taken)
        if not poll.is_news or now > poll.give_up:
            self._counts["given_up"] += poll.is_news
            self._controller.lost(poll.number, is_links_fault=poll.is_news)
            poll.is_news = False
            return
        poll.is_news = self._observe != "none"
        self._controller.delivered(poll.number, poll.taken, result_follows=poll.is_news)
        if now == poll.give_up:
            self._give_up(poll, now)
        elif _is_waiting(poll):
            self.plan(poll.give_up, self._give_up, poll)

    def tell_result(self, poll: Poll, now: int) -> None:
        """Its processing has ended."""
        if poll.seen:  # A camera's receipt cannot say what it holds.
            self._note_sightings(poll.seen, poll.taken)
        if not poll.is_news or not poll.result:
            return
        poll.is_news = False
        if self._observe == "count":
            self._controller.reveal_count(poll.number, len(poll.result.seen))
        else:
            states = None if self._observe == "identity" else poll.result.states
            self._controller.reveal(poll.number, poll.result.seen, states)

    def expire(self, poll: Poll, now: int) -> None:
        """On the real clock: close a poll that has really gone unanswered."""
        if not poll.closed and poll.give_up > now:
            self.plan(poll.give_up, self.expire, poll)
        elif not poll.closed:
            poll.closed = True
            self._counts["unanswered"] += 1

    def _give_up(self, poll: Poll, now: int) -> None:
        if _is_waiting(poll):
            poll.is_news = False
            self._counts["given_up"] += 1
            self._controller.give_up(poll.number)

    def _note_sightings(self, seen: list[int], taken: int) -> None:
        for k in seen:
            self.last_seen[k] = max(self.last_seen[k], taken)


def _is_waiting(poll: Poll) -> bool:
    """Whether the controller waits for a result that has not come in time so far."""
    return poll.is_news and not 0 <= poll.usable <= poll.give_up
