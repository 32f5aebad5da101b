"""The coordinator's socket: who has joined, who is still there, and what they say."""

import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import zmq
from zmq.utils.monitor import parse_monitor_message

from aoi_nodes.errors import InputError
from aoi_nodes.protocol.codec import ODD_BYTES
from aoi_nodes.protocol.keys import Keys
from aoi_nodes.protocol.messages import (
    SCHEDULER,
    Beat,
    Bye,
    Change,
    Hello,
    Message,
    Refused,
    Stop,
    Tally,
    Welcome,
    tag_of,
)
from aoi_nodes.protocol.sequence import Sequence, Sequencing
from aoi_nodes.protocol.transport import Socket, guard, open_socket, pending, unpack
from aoi_nodes.protocol.wire import (
    MAX_PACKET,
    MAX_TRUSTED_PACKET,
    BadPacket,
    WrongVersion,
    decode,
    encode,
)
from testbed.engines.processes.refusals import STRANGER
from testbed.formats.words import suggestion

SILENCE = 7.0
"""A node that has not been heard from for this many seconds is taken for dead."""
_VACANT = 2.5
_GAP = 0.004


@dataclass
class Member:
    role: str
    identity: bytes = b""
    hello: Hello | None = None
    heard: float = 0.0
    lost: str = ""  # how it went, if it is gone
    trouble: str = ""  # why a camera has no frames
    dropped: int = 0
    has_left: bool = False  # it has said `Bye`
    welcomed: float = 0.0
    sequence: Sequence | None = None  # None for a sensor that does not number its packets
    connection: int = -1  # the file descriptor that it joined on
    was_cut_off: bool = False  # that connection has broken
    heartbeat_scale: int = 1  # its heartbeats come so many times less often than others'


class _Rival(NamedTuple):
    """A node that asks for a name that another holds."""

    identity: bytes
    since: float


class Switchboard:
    def __init__(self, roles: dict[str, str], host: str, port: int, keys: Keys | None) -> None:
        self.members = {name: Member(role) for name, role in roles.items()}
        self.token = secrets.token_hex(16)
        self.paced = False
        """Whether to spread messages out in time. Waking a hundred nodes at once makes real slots late."""
        self.on_drop: Callable[[str, str], None] = lambda sender, what: None
        """It is told the sender of all that is dropped here, and what that was."""
        self._dropped = 0
        self._names: dict[bytes, str] = {}
        self._rivals: dict[str, _Rival] = {}
        self._queue: deque[tuple[str, Message]] = deque()
        self._next_send = 0.0
        self._last_listen = 0.0
        self._context: zmq.Context[Socket] = zmq.Context()
        self._router = open_socket(self._context, zmq.ROUTER)
        self._breaks = self._router.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._stand_down = guard(self._context, self._router, keys)
        try:
            self._router.bind(f"tcp://{host}:{port}")
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"cannot listen on {host}:{port}: {error.strerror}; choose another --listen"
            ) from None
        endpoint = self._router.getsockopt_string(zmq.LAST_ENDPOINT)
        self.port = int(endpoint.rpartition(":")[2])

    @property
    def dropped(self) -> int:
        """Malformed, oversized and uncalled-for messages, here and at the nodes."""
        return self._dropped + sum(member.dropped for member in self.members.values())

    def count_drop(self) -> None:
        """Count something that is refused."""
        self._dropped += 1

    def drop(self, sender: str, what: str) -> None:
        """Count something that is refused, and pass on what it was."""
        self.count_drop()
        self.on_drop(sender, what)

    def send(self, name: str, message: Message) -> None:
        if self.paced and name != SCHEDULER:
            self._queue.append((name, message))
        else:
            self._send_now(name, message)

    def _send_now(self, name: str, message: Message) -> None:
        member = self.members[name]
        if member.lost and not isinstance(message, Stop):  # If it comes back, it is brought up to date.
            return
        if member.sequence:
            member.sequence.send(encode(message))
        elif member.identity:
            self.reply(member.identity, message)

    def reply(self, identity: bytes, message: Message) -> None:
        """Send without a number. Whoever asked must ask again if this is lost."""
        self._transmit(identity, encode(message))

    def _transmit(self, identity: bytes, packet: bytes) -> None:
        self._router.send_multipart([identity, packet])

    def listen(
        self, seconds: float, welcome: Callable[[str], Welcome] | None
    ) -> Iterator[tuple[str | bytes, Message]]:
        """Messages from members, by name, and changes from strangers who hold the token, by identity.

        Without `welcome` nobody can join.
        """
        if self._queue and time.monotonic() >= self._next_send:
            at_once = 1 + len(self.members) // 128
            for _ in range(min(len(self._queue), at_once)):
                self._send_now(*self._queue.popleft())
            self._next_send = time.monotonic() + _GAP
        patience = _GAP if self._queue else seconds
        self._router.poll(round(1000 * patience))
        now = time.monotonic()
        if now - self._last_listen > _VACANT:  # We were the busy one, so their silence proves nothing.
            for member in self.members.values():
                member.heard = now
        self._last_listen = now
        self._note_breaks()
        for identity, connection, frames in self._arrivals():
            name = self._names.get(identity, STRANGER)
            limit = MAX_TRUSTED_PACKET if name == SCHEDULER else MAX_PACKET
            try:
                for message in unpack(frames, limit, partial(self._refuse, identity)):
                    if isinstance(message, Hello):
                        if welcome:
                            yield from self._admit(identity, connection, message, welcome)
                    elif name:
                        yield from self._from_member(name, message)
                    else:
                        yield from self._from_stranger(identity, message)
            except BadPacket as error:
                self._refuse(identity, error)

    def _refuse(self, identity: bytes, error: BadPacket) -> None:
        """Drop a bad packet, which at least shows that a member is alive.

        A node that could never join like this is told so.
        """
        name = self._names.get(identity, STRANGER)
        self.drop(name, str(error))
        if name:
            self.members[name].heard = time.monotonic()
        if isinstance(error, WrongVersion):
            self.reply(identity, Refused(str(error)))
        elif error.tag == tag_of(Hello):
            self.reply(identity, Refused(f"the coordinator cannot accept {error}"))

    def _arrivals(self, most: int = 256) -> Iterator[tuple[bytes, int, list[bytes]]]:
        """The sender, the connection and the frames of each packet that has come."""
        for _ in range(most):
            try:
                identity, *frames = self._router.recv_multipart(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return
            try:
                connection = int(frames[0].get(zmq.SRCFD))
            except zmq.ZMQError:  # Stray bytes can pass for ZeroMQ's oldest protocol, which does not tell.
                connection = -1
            yield identity.bytes, connection, [frame.bytes for frame in frames]

    def _note_breaks(self) -> None:
        broken = {parse_monitor_message(frames)["value"] for frames in pending(self._breaks)}
        if not broken:
            return
        for member in self.members.values():
            if member.connection in broken:
                member.was_cut_off = True

    def silent(self) -> list[str]:
        """Members who seemed to be there, but have not been heard from for too long."""
        return [
            name
            for name, member in self.members.items()
            if member.hello
            and not member.lost
            and member.heard < self._last_listen - SILENCE * member.heartbeat_scale
        ]

    def health(self) -> dict[str, str]:
        def state(member: Member) -> str:
            if member.lost:
                return "lost"
            if not member.hello:
                return "not joined"
            if member.heard < self._last_listen - _VACANT * member.heartbeat_scale:
                return "silent"
            return "no frames" if member.trouble else "up"

        return {name: state(member) for name, member in self.members.items()}

    def close(self) -> None:
        self._router.disable_monitor()
        self._breaks.close(0)
        self._router.close()
        self._stand_down()
        self._context.term()

    def _from_member(self, name: str, message: Message) -> Iterator[tuple[str, Message]]:
        member = self.members[name]
        member.heard = time.monotonic()
        messages = [message]
        if isinstance(message, Sequencing) and member.sequence:
            packet = member.sequence.receive(message)
            messages = decode(packet, MAX_TRUSTED_PACKET) if packet else []
            if isinstance(message, Tally):
                member.sequence.send_tally()
        for message in messages:
            if isinstance(message, Beat | Bye):
                member.dropped = max(member.dropped, message.dropped)
            if isinstance(message, Bye):
                member.has_left = True
            if isinstance(message, Beat) and not member.sequence:
                self.reply(member.identity, Beat())
            yield name, message

    def _admit(
        self, identity: bytes, connection: int, hello: Hello, welcome: Callable[[str], Welcome]
    ) -> Iterator[tuple[str, Message]]:
        now = time.monotonic()
        name = self._names.get(identity)
        if name:
            member = self.members[name]
            member.heard = now
            if now > member.welcomed + _VACANT:  # It still knocks, so the welcome was lost.
                member.welcomed = now
                self.reply(identity, welcome(name))
            return
        reason = self._objection(identity, hello.name)
        if reason:
            self.reply(identity, Refused(reason))
        elif reason is None:
            former = self.members[hello.name]
            self._names.pop(former.identity, None)
            self._names[identity] = hello.name
            self._dropped += former.dropped
            sequence = Sequence(partial(self._transmit, identity)) if hello.numbered else None
            self.reply(identity, welcome(hello.name))
            now = time.monotonic()
            self.members[hello.name] = Member(
                former.role,
                identity,
                hello,
                now,
                welcomed=now,
                sequence=sequence,
                connection=connection,
                heartbeat_scale=former.heartbeat_scale,
            )
            yield hello.name, hello

    def _from_stranger(self, identity: bytes, message: Message) -> Iterator[tuple[bytes, Message]]:
        token = message.token.encode(errors=ODD_BYTES) if isinstance(message, Change) else b""
        if secrets.compare_digest(token, self.token.encode()):
            yield identity, message
            return
        self.drop(STRANGER, f"a {tag_of(message)} without a Hello or the run's token")
        if isinstance(message, Beat | Change):
            self.reply(identity, Refused("that run is over, or another node has taken this one's name"))

    def _objection(self, identity: bytes, name: str) -> str | None:
        """Why a node may not join. The empty text makes it wait, for the name's holder may have just died."""
        member = self.members.get(name)
        now = time.monotonic()
        if member is None:
            return f"this run has no node called '{name[:100]}'; {suggestion(name, self.members)}"
        is_silent = now - member.heard > _VACANT * member.heartbeat_scale
        is_vacant = name != SCHEDULER and (member.lost or is_silent)
        if not member.hello or is_vacant:
            return None
        rival = self._rivals.get(name)
        if rival is None or rival.identity != identity:
            rival = _Rival(identity, now)
            self._rivals[name] = rival
        if name == SCHEDULER or member.heard > rival.since:
            return f"'{name}' has already joined from {member.hello.host}; stop that node first"
        return ""
