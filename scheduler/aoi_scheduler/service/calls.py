"""The calls of users' policies that are under way, so that one that never returns cannot hold up a stop."""

import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from aoi_nodes.errors import RunError
from aoi_nodes.usercode.ownership import is_own_path

PATIENCE = 1.0
"""How many seconds a run has to end in good order, before it gives up on a call of a user's policy."""


class Unreturned(RunError):
    """The run was stopped during a call of a user's policy. All slots before `slot` are decided."""

    _OPENING = "the run was stopped within the policy"

    def __init__(self, policy: str, slot: int, detail: str = "") -> None:
        super().__init__(policy, slot, detail)  # SimPy makes a copy from these.
        self.slot = int(slot)
        self._text = f"{self._OPENING} {policy}, which had not returned in slot {slot}{detail}"

    def __str__(self) -> str:
        return self._text

    @classmethod
    def is_told_by(cls, warning: str) -> bool:
        """Say whether a summary's warning is the text of one."""
        return warning.startswith(cls._OPENING)


def place_of(interrupt: BaseException) -> str:
    """Give the last line of the user's code that ran, as the `detail` of `Unreturned`."""
    for frame in reversed(traceback.extract_tb(interrupt.__traceback__)):
        if is_own_path(frame.filename):
            return f"; it was at line {frame.lineno} of {frame.filename}"
    return ""


class Calls:
    """The calls of one policy in one run. `under_way` gives the slot of the present one, or None.

    After each call its thread must pass the `gate`. Another thread that holds the gate can therefore wind up
    the run, even if the call returns meanwhile.
    """

    def __init__(self, policy: str, under_way: Callable[[], int | None], is_compiled: bool) -> None:
        self.policy = policy
        self.under_way = under_way
        self.is_compiled = is_compiled
        self.gate = threading.Lock()
        watch = _WATCH.get()
        if watch:
            watch.calls.append(self)


class Watch:
    """The calls of all users' policies in one run."""

    def __init__(self) -> None:
        self.calls: list[Calls] = []

    def is_in_call(self) -> bool:
        """Say whether a call is under way."""
        return any(calls.under_way() is not None for calls in self.calls)

    def give_up(self) -> Unreturned | None:
        """If a call is under way, keep its thread from ever going on, and give the error that says so."""
        for calls in self.calls:
            if not calls.gate.acquire(timeout=0.1):
                continue
            slot = calls.under_way()
            if slot is not None:
                return Unreturned(calls.policy, slot)
            calls.gate.release()
        return None

    @contextmanager
    def gathering(self) -> Iterator["Watch"]:
        """Watch the policies that this thread makes ready within the block."""
        token = _WATCH.set(self)
        try:
            yield self
        finally:
            _WATCH.reset(token)


_WATCH: ContextVar[Watch | None] = ContextVar("watch", default=None)
