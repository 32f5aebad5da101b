"""Gathers the sources' states ahead of time, hands them out, and joins them with the scheduler's reports."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from aoi_nodes.errors import RunError
from aoi_nodes.protocol.messages import ABSENT, NO_STATE, Block, Report, StateBlock, Want
from aoi_nodes.protocol.port import Transmit
from aoi_nodes.protocol.state_buffer import pack_states
from aoi_scheduler.service.setup import REPORT_EVERY, Setup
from testbed.results.ledger import States
from testbed.results.recorder import Recorder, reported_listing, reported_polls

_MOST_BLOCK_STATES = 1 << 18
"""The most states in a state block, so that it fits the packets that any sensor must accept."""


class _LastKnown(NamedTuple):
    """The newest state that a source has published, from which it can go on after a restart."""

    slot: int
    state: int


def _wanted_length(setup: Setup) -> int:
    """The slots in a state block, unless that would make it too large."""
    if setup.real:
        two_seconds = math.ceil(2 / setup.slot)
        return max(two_seconds, 4)
    slots = setup.slots or 4096
    return min(max(slots, 256), 4096)


class Publisher:
    """Stays two state blocks ahead of the scheduler. On the virtual clock that bounds how far it can run.

    On the real clock a block goes out in time even if a source has not answered. Nobody sees that source.
    """

    def __init__(
        self, recorder: Recorder, send: Transmit, notice: Callable[[str], None], all_are_ours: bool
    ) -> None:
        spec = recorder.spec
        setup = recorder.spec.setup
        self._recorder = recorder
        self._send = send
        self._notice = notice
        self._real = setup.real
        self._state_memory = setup.state_memory
        self._length = _wanted_length(setup)
        if setup.real or not all_are_ours:
            self._length = min(self._length, _MOST_BLOCK_STATES // len(spec.sources))
        self._sizes = {source.name: len(source.states) for source in spec.model.sources}
        self._audience = []
        self._known = {}
        for name, role in spec.roles.items():
            if role in ("sensor", "scheduler"):
                self._audience.append(name)
            elif role == "source":
                self._known[name] = _LastKnown(slot=-1, state=0)
        self._gathered: dict[str, bytes] | None = None
        self._state_blocks: dict[int, StateBlock] = {}  # by their first slots
        self._absent: set[str] = set()
        self._watched = dict(zip(spec.sensors, spec.model.in_sight, strict=True))
        self.is_ours: Callable[[str], bool] = lambda name: False
        """Whether a node is of this release. Others are promised the states of all sources."""
        self.now = 0
        self._end = 0

    @property
    def is_ahead(self) -> bool:
        """Whether enough states are out.

        States far past the last slot are gathered only if the scheduler reports that it has got there.
        """
        if self._end >= self.now + 2 * self._length:
            return True
        slots = self._recorder.spec.setup.slots
        if self._real or slots is None:
            return False
        return self.now < slots < self._end - REPORT_EVERY

    @property
    def _oldest_needed(self) -> int:
        """The first slot that a sensor or the recorder may still ask about."""
        return max(self._recorder.slots - self._state_memory, 0)

    def gather(self) -> None:
        while not self.is_ahead and self._gathered is None:
            self._gathered = {}
            for name in self._known:
                self.welcome(name)
            if not self._known:
                self._publish()

    def welcome(self, name: str) -> None:
        """Bring a node that has just joined, or joined again, up to date."""
        if name in self._audience:
            for state_block in self._state_blocks.values():
                self._show(name, state_block)
        elif name in self._known and self._gathered is not None and name not in self._gathered:
            known = self._known[name]
            self._send(name, Want(self._end, self._length, known.slot, known.state))

    def take_block(self, name: str, block: Block) -> bool:
        """Take a source's states, and say whether they were accepted. Stale or malformed ones are not."""
        if name not in self._known or self._gathered is None or block.first != self._end:
            return False
        if len(block.states) != 2 * self._length:
            return False
        states = np.frombuffer(block.states, dtype="<i2")
        if states.min() < ABSENT or states.max() >= self._sizes[name]:
            return False
        self._gathered[name] = block.states
        last_slot = block.first + self._length - 1
        self._known[name] = _LastKnown(last_slot, int(states[-1]))
        if len(self._gathered) == len(self._known):
            self._publish()
            self.gather()
        return True

    def take_report(self, report: Report) -> None:
        recorder = self._recorder
        if report.first != recorder.slots:
            raise RunError(
                f"the scheduler's report on slot {recorder.slots} was lost on its way; check the network"
            )
        self.now = report.now
        self.gather()
        while self._real and self._end < self.now + self._length:
            self._publish()
            self.gather()
        polls = reported_polls(report, len(self._sizes), recorder.spec.setup.settings.polls)
        recorder.figures |= report.figures
        recorder.estimate_history.add(report.now, report.figures.get("learned"))
        recorder.add_updates(reported_listing(report))
        if len(polls.sensor):
            recorder.add(polls, self.states(report.first, len(polls.sensor)))
        for first in list(self._state_blocks):
            if first + self._length <= self._oldest_needed:
                del self._state_blocks[first]

    def states(self, first: int, count: int) -> States:
        """(count, K) the true states from slot `first`."""
        offset = first % self._length
        blocks = []
        for begin in range(first - offset, first + count, self._length):
            packed = b"".join(self._state_blocks[begin].states)
            blocks.append(np.frombuffer(packed, dtype="<i2").reshape(-1, self._length))
        return np.concatenate(blocks, axis=1)[:, offset : offset + count].T

    def _publish(self) -> None:
        gathered = self._gathered or {}
        unknown = pack_states([NO_STATE]) * self._length
        for name in sorted(self._known.keys() - gathered.keys() - self._absent):
            self._absent.add(name)
            self._recorder.warnings.append(
                f"source {name} was away from slot {self._end:,}, and no sensor saw it meanwhile"
            )
            self._notice(self._recorder.warnings[-1])
        states = [gathered.get(name, unknown) for name in self._sizes]
        state_block = StateBlock(self._end, self._oldest_needed, states)
        self._state_blocks[self._end] = state_block
        self._gathered = None
        self._end += self._length
        for name in self._audience:
            self._show(name, state_block)

    def _show(self, name: str, state_block: StateBlock) -> None:
        """Send a state block to a node.

        One of our sensors gets only the sources that it can see, and the first, which tells the length.
        """
        if name in self._watched and self.is_ours(name):
            watched = np.flatnonzero(self._watched[name]).tolist()
            states = [b""] * len(state_block.states)
            for k in (0, *watched):
                states[k] = state_block.states[k]
            state_block = replace(state_block, states=states)
        self._send(name, state_block)
