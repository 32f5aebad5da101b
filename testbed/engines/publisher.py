"""Gathers the sources' states ahead of time, hands them out, and joins them with the scheduler's reports."""

import math
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from aoi_nodes.errors import RunError
from aoi_nodes.protocol.messages import ABSENT, NO_STATE, Block, Report, StateBlock, Want
from aoi_nodes.protocol.port import Transmit
from aoi_nodes.protocol.state_buffer import pack_states
from aoi_scheduler.service.setup import REPORT_EVERY
from testbed.results.ledger import States
from testbed.results.recorder import Recorder, reported_polls

_SCENE_STATES = 1 << 18
"""The most states in a scene, so that it fits the packets that any sensor must accept."""


class Publisher:
    """Stays two scenes ahead of the scheduler. On the virtual clock that also bounds how far it can run.

    On the real clock a scene goes out in time even if a source has not answered. Nobody sees that source.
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
        wanted = max(math.ceil(2 / setup.slot), 4) if setup.real else min(max(setup.slots or 4096, 256), 4096)
        may_be_large = all_are_ours and not setup.real
        self._length = wanted if may_be_large else min(wanted, _SCENE_STATES // len(spec.sources))
        self._sizes = {source.name: len(source.states) for source in spec.model.sources}
        self._audience = [name for name, role in spec.roles.items() if role in ("sensor", "scheduler")]
        self._known = {name: (-1, 0) for name, role in spec.roles.items() if role == "source"}
        self._gathered: dict[str, bytes] | None = None
        self._scenes: dict[int, StateBlock] = {}
        self._absent: set[str] = set()
        self._watched = dict(zip(spec.sensors, spec.model.in_sight, strict=True))
        self.is_ours: Callable[[str], bool] = lambda name: False
        """Whether a node is of this release. Others are promised the states of all sources."""
        self.now = self._end = 0

    @property
    def is_ahead(self) -> bool:
        """States far past the last slot are gathered only if the scheduler reports that it has got there."""
        setup = self._recorder.spec.setup
        has_all = (
            not self._real and setup.slots is not None and self.now < setup.slots < self._end - REPORT_EVERY
        )
        return has_all or self._end >= self.now + 2 * self._length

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
            for scene in self._scenes.values():
                self._show(name, scene)
        elif name in self._known and self._gathered is not None and name not in self._gathered:
            self._send(name, Want(self._end, self._length, *self._known[name]))

    def take_block(self, name: str, block: Block) -> bool:
        """False if the block is stale or malformed."""
        if name not in self._known or self._gathered is None or block.first != self._end:
            return False
        states = np.frombuffer(block.states, dtype="<i2") if len(block.states) == 2 * self._length else None
        if states is None or states.min() < ABSENT or states.max() >= self._sizes[name]:
            return False
        self._gathered[name] = block.states
        self._known[name] = block.first + self._length - 1, int(states[-1])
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
        if len(polls.sensor):
            recorder.add(polls, self.states(report.first, len(polls.sensor)))
        self._scenes = {
            first: scene for first, scene in self._scenes.items() if first + self._length > recorder.slots
        }

    def states(self, first: int, count: int) -> States:
        """(count, K) the true states from slot `first`."""
        offset = first % self._length
        scenes = (self._scenes[begin] for begin in range(first - offset, first + count, self._length))
        blocks = [
            np.frombuffer(b"".join(scene.states), dtype="<i2").reshape(-1, self._length) for scene in scenes
        ]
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
        scene = StateBlock(
            self._end, self._recorder.slots, [gathered.get(name, unknown) for name in self._sizes]
        )
        self._scenes[self._end] = scene
        self._gathered = None
        self._end += self._length
        for name in self._audience:
            self._show(name, scene)

    def _show(self, name: str, scene: StateBlock) -> None:
        """One of our sensors gets only the sources that it can see, and the first, which tells the length."""
        if name in self._watched and self.is_ours(name):
            blocks = [scene.states[0], *[b""] * (len(scene.states) - 1)]
            for k in np.flatnonzero(self._watched[name]).tolist():
                blocks[k] = scene.states[k]
            scene = replace(scene, states=blocks)
        self._send(name, scene)
