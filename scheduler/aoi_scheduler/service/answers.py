"""Takes the sensors' answers through the emulated reply links, and enters them in their polls."""

import math
from typing import NamedTuple

from msgspec.structs import replace

from aoi_nodes.draws import stream, uniform
from aoi_nodes.protocol.messages import Answer, Receipt, Result
from aoi_nodes.protocol.port import Port
from aoi_scheduler.service.news import News
from aoi_scheduler.service.polls import NOT_YET, Poll, Unreported
from aoi_scheduler.service.reports import Reporter
from aoi_scheduler.service.setup import Setup

_ROUNDING = 1e-7
_FIRST_PATIENCE = 60.0
_MOST_PATIENCE = 6000
"""How many seconds a detector gets before its time has been measured, and the most slots for that."""


class _Frame(NamedTuple):
    """The last frame that a camera answered with."""

    number: int
    taken: int
    action: int


class Answers:
    """An answer may come twice, late, or before the one that it follows."""

    def __init__(self, port: Port, setup: Setup, polls: Unreported, news: News, reporter: Reporter) -> None:
        self._port = port
        self._env = port.env
        self._real = setup.real
        self._polls = polls
        self._news = news
        self._counts = reporter.counts
        self._timings = reporter.timings
        self._dimming_keys = [stream(setup.seed, "dimming", source.name) for source in setup.model.sources]
        self._setup = setup
        self._salts = setup.salts
        self._processing: dict[int, float] = {}  # each sensor's longest recent τ, as measured
        self._frames: dict[int, _Frame] = {}

    def is_misdirected(self, sensor: int, slot: int) -> bool:
        """Whether this sensor is known not to have been polled in the slot."""
        return slot in self._polls and not self._find(sensor, slot)

    def take(self, sensor: int, answer: Answer) -> None:
        """Hold each copy of an answer for as long as the link would."""
        if self._real and isinstance(answer, Result):
            self._processing[sensor] = max(answer.after, 0.98 * self._processing.get(sensor, 0.0))
        poll = self._find(sensor, answer.slot)
        if poll is None or poll.closed:
            if poll is None or poll.fate.replies:
                self._count_stale()
            return
        if poll.fate.detection_scale < 1:
            answer = self._dimmed(answer, poll)
        hold = poll.hold
        replies = poll.fate.replies
        if self._real:
            planned = poll.planned_result if isinstance(answer, Result) else poll.planned_arrival
            hold = max(hold, planned - self._env.now)
        for delay in replies:
            after = hold + (delay - replies[0])
            if after > 0:
                self._port.later(after, self._arrive, poll, answer)
            else:
                self._arrive(poll, answer)

    def _dimmed(self, answer: Answer, poll: Poll) -> Answer:
        """A `sight` event is emulated here, like a link's faults, so it works on any sensor."""

        def is_kept(k: int) -> bool:
            return (
                uniform(self._dimming_keys[k] ^ self._salts[poll.sensor], poll.slot)
                < poll.fate.detection_scale
            )

        if isinstance(answer, Receipt) and answer.truth:
            return replace(answer, truth=list(filter(is_kept, answer.truth)))
        if isinstance(answer, Result):
            kept = {k: state for k, state in zip(answer.seen, answer.states, strict=True) if is_kept(k)}
            return replace(answer, seen=list(kept), states=list(kept.values()))
        return answer

    def _find(self, sensor: int, slot: int) -> Poll | None:
        for poll in self._polls.get(slot, ()):
            if poll.sensor == sensor:
                return poll
        return None

    def _arrive(self, poll: Poll, answer: Answer) -> None:
        counts_from = int(self._env.now + _ROUNDING) + 1
        has_receipt = poll.arrived != NOT_YET
        if poll.closed or (has_receipt and not isinstance(answer, Result)):
            self._count_stale()
        elif isinstance(answer, Receipt):
            self._enter_receipt(poll, answer, counts_from)
        elif isinstance(answer, Result):
            poll.result = answer  # If it has overtaken its receipt, it waits for that.
            if has_receipt:
                self._enter_result(poll, answer, counts_from)
        else:
            poll.closed = True
            self._counts["no_measurement"] += 1
            self._count_copies(poll)

    def _count_stale(self) -> None:
        """The real clock counts such messages as they come."""
        if self._real:
            self._counts["stale_messages"] += 1

    def _count_copies(self, poll: Poll) -> None:
        """The virtual clock counts an answer's other copies with its first: a run may end before them."""
        if not self._real:
            self._counts["stale_messages"] += len(poll.fate.requests) * len(poll.fate.replies) - 1

    def _enter_receipt(self, poll: Poll, receipt: Receipt, counts_from: int) -> None:
        self._count_copies(poll)
        poll.arrived = counts_from
        poll.seen = receipt.truth
        poll.taken = poll.look
        poll.is_news = receipt.frame is None or self._date_frame(poll, receipt.frame, receipt.frame_age)
        self._news.plan(counts_from, self._news.tell_receipt, poll)
        if self._real:
            self._timings["round_trip"].add(self._port.now() - poll.sent)
            poll.late |= counts_from > poll.planned_arrival + 1
            if receipt.truth is None and not self._setup.timeout:
                poll.give_up = max(poll.give_up, counts_from + self._patience(poll))
        if poll.result:
            self._enter_result(poll, poll.result, counts_from)

    def _patience(self, poll: Poll) -> int:
        """How many slots to wait for a real sensor's result, whose τ is known only by measuring it."""
        if poll.sensor in self._processing:
            return math.ceil(3 * self._processing[poll.sensor] + poll.fate.tau) + self._setup.timeout_margin
        return min(math.ceil(_FIRST_PATIENCE / self._setup.slot), _MOST_PATIENCE) + math.ceil(poll.fate.tau)

    def _enter_result(self, poll: Poll, result: Result, counts_from: int) -> None:
        self._count_copies(poll)
        poll.usable = counts_from
        poll.closed = True
        self._news.plan(counts_from, self._news.tell_result, poll)
        is_emulated = poll.seen is not None
        if self._real:
            self._timings["processing"].add(result.after + poll.early)
            poll.late |= is_emulated and counts_from > poll.planned_result + 1
        if not is_emulated:
            poll.seen = result.seen

    def _date_frame(self, poll: Poll, frame: int, age: float) -> bool:
        """Set when a camera's frame was taken, and say whether it is news.

        The request reached the camera no sooner than planned, so the frame never looks fresher than it is.
        """
        last = self._frames.get(poll.sensor)
        if last and last.number == frame:
            poll.taken = min(last.taken, poll.look)
        else:
            poll.taken = math.floor(poll.slot + poll.fate.requests[0] - age + _ROUNDING)
        self._frames[poll.sensor] = _Frame(frame, poll.taken, poll.action)
        return not last or (last.number, last.action) != (frame, poll.action)
