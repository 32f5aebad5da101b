"""Carries live changes from their senders to the scheduler, and its answers back."""

from typing import NamedTuple

from msgspec.structs import replace

from aoi_nodes.errors import InputError
from aoi_nodes.protocol.messages import SCHEDULER, Change, Changed
from testbed.engines.processes.switchboard import Switchboard
from testbed.results.recorder import Recorder


class _Request(NamedTuple):
    sender: bytes
    change: Change


class ChangeRelay:
    """Passes each change on once, however often its sender repeats it, and records those that take effect."""

    def __init__(self, board: Switchboard, recorder: Recorder) -> None:
        self._board = board
        self._recorder = recorder
        self._requests: list[_Request] = []  # The scheduler knows each by its place here.
        self._outcomes: dict[tuple[bytes, int], Changed | None] = {}  # by the change's sender and number

    def pass_on(self, sender: bytes, change: Change, has_started: bool) -> None:
        """Validate a change, and send it to the scheduler. A repeated one gets any answer again."""
        key = (sender, change.number)
        if key in self._outcomes:
            outcome = self._outcomes[key]
            if outcome:
                self._board.reply(sender, outcome)
            return
        try:
            if not has_started:
                raise InputError("the run has not started yet; try again in a moment")
            self._recorder.spec.read_change(change.event)
        except InputError as error:
            self._board.reply(sender, Changed(change.number, -1, str(error)))
            return
        self._board.send(SCHEDULER, Change("", len(self._requests), change.event))
        self._requests.append(_Request(sender, change))
        self._outcomes[key] = None

    def answer(self, changed: Changed) -> None:
        """Give the scheduler's answer to whoever asked for the change."""
        if not 0 <= changed.number < len(self._requests):
            return
        sender, change = self._requests[changed.number]
        if not changed.problem:
            self._recorder.add_change({"at": changed.slot, **change.event})
        outcome = replace(changed, number=change.number)
        self._outcomes[sender, change.number] = outcome
        self._board.reply(sender, outcome)
