"""A node's whole view of the outside. Engines supply the sockets and the clock behind it."""

from collections import deque
from collections.abc import Callable, Generator
from typing import Any

import simpy

from aoi_nodes.protocol.messages import Message

Process = Generator[simpy.Event, Any, None]
Transmit = Callable[[str, Message], None]


class Port:
    """Sends and receives typed messages in a SimPy environment whose unit of time is the slot.

    `now` tells the true time. On the real clock the environment can lag behind it.
    """

    def __init__(
        self, env: simpy.Environment, transmit: Transmit, now: Callable[[], float] | None = None
    ) -> None:
        self.env = env
        self.now = now or (lambda: env.now)
        self._transmit = transmit
        self._inbox: deque[tuple[str, Message]] = deque()
        self._waiting: simpy.Event | None = None

    def send(self, to: str, message: Message, after: float = 0.0) -> None:
        """Send a message to the node of that name, `after` so many slots."""
        if after > 0:
            self.later(after, self._transmit, to, message)
        else:
            self._transmit(to, message)

    def later(self, after: float, action: Callable[..., None], *arguments: Any) -> None:
        """Call `action` with the arguments `after` so many slots."""
        self.env.timeout(after).callbacks.append(lambda _: action(*arguments))

    def deliver(self, sender: str, message: Message, after: float = 0.0) -> None:
        """Hand the node a message, `after` so many slots. Only the engine calls this."""
        if after > 0:
            self.later(after, self.deliver, sender, message)
            return
        self._inbox.append((sender, message))
        if self._waiting:
            self._waiting.succeed()
            self._waiting = None

    def hand_over(self, sender: str, message: Message) -> None:
        """Hand the node a message between two steps of the environment. An idle node needs no event."""
        if self._waiting:
            self._handle(sender, message)
        else:
            self.deliver(sender, message)

    def serve(self, handle: Callable[[str, Message], None]) -> Process:
        """The SimPy process that passes each sender and message to `handle`, in the order of arrival."""
        self._handle = handle
        while True:
            while self._inbox:
                handle(*self._inbox.popleft())
            self._waiting = self.env.event()
            yield self._waiting
