"""Delivers packets between a node and its coordinator once each and in order, though connections break.

ZeroMQ reconnects by itself, but what was on the old connection is gone. So each end numbers its packets, and
keeps them until the other end's tally covers them. Nothing here does any I/O.
"""

from collections import deque
from collections.abc import Callable

from aoi_nodes.protocol.messages import Message, Numbered, Resend, Tally
from aoi_nodes.protocol.wire import encode

Sequencing = Numbered | Tally | Resend


class Sequence:
    """One end of a numbered connection. `transmit` puts bytes on it, where they may be lost."""

    def __init__(self, transmit: Callable[[bytes], object]) -> None:
        self._transmit = transmit
        self._sent = self._received = 0
        self._unconfirmed: deque[bytes] = deque()
        self._asked_after = -1

    @property
    def is_confirmed(self) -> bool:
        """Whether the other end is known to have everything."""
        return not self._unconfirmed

    def send(self, packet: bytes) -> None:
        """Give a packet the next number, send it, and keep it until it is confirmed."""
        self._sent += 1
        self._unconfirmed.append(encode(Numbered(self._sent, packet)))
        self._transmit(self._unconfirmed[-1])

    def send_tally(self, *before: Message) -> None:
        """Tell the other end our counts. Do so now and then: no later packet reveals the loss of the last.

        Messages that need no number can go `before` it in the packet, which spares a narrow link.
        """
        self._transmit(encode(*before, Tally(self._sent, self._received)))

    def receive(self, message: Sequencing) -> bytes | None:
        """Gives the packet inside the message, if it is the next in order."""
        if isinstance(message, Numbered):
            if message.number == self._received + 1:
                self._received += 1
                return message.packet
            if message.number > self._received and self._asked_after < self._received:
                self._ask_again()
            return None
        while len(self._unconfirmed) > max(self._sent - message.received, 0):
            self._unconfirmed.popleft()
        if isinstance(message, Resend):
            for packet in self._unconfirmed:
                self._transmit(packet)
        elif message.sent > self._received:
            self._ask_again()
        return None

    def _ask_again(self) -> None:
        self._asked_after = self._received
        self._transmit(encode(Resend(self._received)))
