"""Runs a SimPy environment against the wall clock without going deaf to its sockets."""

import time
from collections.abc import Callable

import simpy
import zmq

_LONGEST_WAIT = 0.1
_NAP = 0.0002


class RealClock:
    """Time in slots since it was made. Deadlines are absolute, so lateness never adds up to drift."""

    def __init__(self, slot: float, seconds: Callable[[], float] = time.monotonic) -> None:
        self.slot = slot
        self._seconds = seconds
        self.restart()

    def restart(self) -> None:
        self._origin = self._seconds()

    def now(self) -> float:
        """Give the time in slots since the last restart."""
        return (self._seconds() - self._origin) / self.slot

    def run_due(self, env: simpy.Environment) -> None:
        """Process the events of the next instant, if its time has come."""
        instant = env.peek()
        if instant <= self.now():
            while env.peek() == instant:
                env.step()

    def wait(self, env: simpy.Environment, poller: zmq.Poller) -> list[object]:
        """Wait a while for the next event or message, whichever is first. Gives the readable sockets."""
        left = min((env.peek() - self.now()) * self.slot, _LONGEST_WAIT)
        # ZeroMQ waits in whole milliseconds, so the last one is spent in short naps.
        ready = poller.poll(max(int(left * 1000 - 0.1), 0))
        if not ready and 0 < left < 0.0011:
            time.sleep(min(left, _NAP))
            ready = poller.poll(0)
        return [sock for sock, _ in ready]
