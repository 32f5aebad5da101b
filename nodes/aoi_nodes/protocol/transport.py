"""ZeroMQ sockets, and a node's line to its coordinator."""

import os
import secrets
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import zmq
import zmq.backend
from zmq.utils.monitor import parse_monitor_message

from aoi_nodes.protocol.keys import Keys
from aoi_nodes.protocol.messages import Beat, Bye, Hello, Message, Refused, Stop, Welcome
from aoi_nodes.protocol.sequence import Sequence, Sequencing
from aoi_nodes.protocol.wire import (
    MAX_PACKET,
    MAX_TRUSTED_PACKET,
    BadPacket,
    Refuse,
    WrongVersion,
    decode,
    encode,
)
from aoi_nodes.system import has_ended

Socket = zmq.Socket[bytes]

BEAT = 1.0
"""Seconds between heartbeats."""
_SUSPICION = 2.5
_LAST_WORDS = 5.0
_PARTING = 3.0
_PARTING_BEAT = 0.2
"""How many seconds a leaving node waits for its last packets to be confirmed, and how often it asks."""
_MOST_FAILURES = 3
"""After so many failed handshakes in a row, the keys are taken to be wrong."""
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class CannotJoin(Exception):
    """The coordinator turned the node away (`refused`), or never answered."""

    def __init__(self, reason: str, refused: bool) -> None:
        super().__init__(reason)
        self.refused = refused


def open_socket(context: zmq.Context[Socket], kind: int, identity: bytes | None = None) -> Socket:
    """Open a ZeroMQ socket with the options that all of ours have."""
    sock = context.socket(kind)
    sock.linger = 500  # An absent peer must not hold up our exit.
    sock.maxmsgsize = MAX_TRUSTED_PACKET
    if kind == zmq.ROUTER:
        sock.router_handover = 1  # A restarted peer takes over its old identity.
        sock.backlog = 1024
    if identity:
        sock.routing_id = identity
    return sock


def guard(context: zmq.Context[Socket], router: Socket, keys: Keys | None) -> Callable[[], None]:
    """With keys, encrypt the socket and admit only their peer. Gives the function that ends this."""
    if keys is None:
        return lambda: None
    from zmq.auth.thread import ThreadAuthenticator  # It loads asyncio, which most nodes can do without.

    authenticator = ThreadAuthenticator(context)
    authenticator.start()
    authenticator.configure_curve_callback(credentials_provider=keys)
    keys.serve(router)
    return authenticator.stop


def sender_of(sock: Socket) -> Callable[[bytes, int], object]:
    """Give a socket's `send` of a frame with flags, without Python's wrapper, which takes longer than it."""
    return partial(zmq.backend.Socket.send, sock)


def pending(sock: Socket, most: int = 256) -> Iterator[list[bytes]]:
    """Yield the frames of each message that has come. A flood cannot keep the caller here."""
    for _ in range(most):
        try:
            yield sock.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return


def unpack(frames: list[bytes], limit: int = MAX_PACKET, refuse: Refuse | None = None) -> list[Message]:
    """Decode a packet as it comes from ZeroMQ."""
    if len(frames) != 1:
        raise BadPacket(f"a packet of {len(frames)} frames, where one is allowed")
    return decode(frames[0], limit, refuse)


class Uplink:
    """Joins a run, and from then on keeps in touch from a thread, so that a busy node is not taken for dead.

    The thread ends the process if the coordinator is gone, whatever the node is doing. A node with a
    `heartbeat_scale` above 1 sends its heartbeat, and expects the coordinator's, so many times less often.
    """

    def __init__(
        self,
        context: zmq.Context[Socket],
        name: str,
        host: str,
        port: int,
        keys: Keys | None,
        heartbeat_scale: int = 1,
    ) -> None:
        self.name = name
        self.host = host
        self.keys = keys
        self.dropped = 0
        self.context = context
        self.heartbeat_scale = heartbeat_scale
        self._address = (host, port)
        self._dealer = open_socket(context, zmq.DEALER, secrets.token_hex(16).encode())
        self._dealer.sndhwm = 0
        if keys:
            keys.call(self._dealer)
        self.pipe = open_socket(context, zmq.PAIR)
        self._far_end = open_socket(context, zmq.PAIR)
        self.pipe.hwm = self._far_end.hwm = 0
        inproc = f"inproc://uplink-{secrets.token_hex(8)}"
        self._far_end.bind(inproc)
        self.pipe.connect(inproc)
        self._sequence = Sequence(self._dealer.send)
        self._thread: threading.Thread | None = None
        self.is_stopped = False  # known even while the node is too busy to take its messages

    def join(self, patience: float, leaving: threading.Event) -> Welcome | None:
        """Knock until the coordinator answers. Give None if the node is told to leave, or the run is over."""
        monitor = self._dealer.get_monitor_socket(_HANDSHAKE_FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        try:
            welcome = self._knock(monitor, time.monotonic() + patience, leaving)
        finally:
            self._dealer.disable_monitor()
            monitor.close(0)
        if welcome:
            longest_silence = max(patience, 10)
            self._thread = threading.Thread(target=self._keep_in_touch, args=(longest_silence,), daemon=True)
            self._thread.start()
        return welcome

    def _knock(self, monitor: Socket, deadline: float, leaving: threading.Event) -> Welcome | None:
        where = "{}:{}".format(*self._address)
        try:
            self._dealer.connect(f"tcp://{where}")
        except zmq.ZMQError as error:
            raise CannotJoin(f"cannot connect to {where}: {error}; check the address", refused=True) from None
        poller = zmq.Poller()
        knock_at = float("inf")
        failures = 0
        poller.register(monitor, zmq.POLLIN)
        poller.register(self._dealer, zmq.POLLIN)
        while time.monotonic() < deadline and not leaving.is_set():
            ready = dict(poller.poll(200))
            events = [parse_monitor_message(frames)["event"] for frames in pending(monitor)]
            if zmq.EVENT_HANDSHAKE_SUCCEEDED in events:
                knock_at = 0.0
                failures = 0
            elif events:
                failures = self._count_failure(failures, events[-1])
            if failures >= _MOST_FAILURES:
                cause = "does not accept this key, or uses none" if self.keys else "requires a key"
                remedy = "give --keys the folder with the node.key that 'testbed keys' made for it"
                raise CannotJoin(f"the coordinator at {where} {cause}; {remedy}", refused=True)
            if time.monotonic() >= knock_at:
                hello = Hello(self.name, os.getpid(), socket.gethostname(), numbered=True)
                self._dealer.send(encode(hello))
                knock_at = time.monotonic() + BEAT
            if self._dealer in ready:
                try:
                    answer = unpack(self._dealer.recv_multipart(), MAX_TRUSTED_PACKET)[0]
                except WrongVersion as error:
                    raise CannotJoin(str(error), refused=True) from None
                except BadPacket:
                    continue
                if isinstance(answer, Refused):
                    raise CannotJoin(answer.reason, refused=True)
                if isinstance(answer, Welcome):
                    return answer
                if isinstance(answer, Stop):
                    return None
        if leaving.is_set():
            return None
        raise CannotJoin(
            f"no coordinator answered at {where}; start it, or allow more time with --wait", refused=False
        )

    def _count_failure(self, failures: int, event: int) -> int:
        """Give the count of failed handshakes, after one more has ended with this event."""
        if not self._is_greeted():  # A tunnel accepts and closes until the coordinator is up.
            return 0
        if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:  # It may just have been starting or stopping.
            return failures + 1
        return _MOST_FAILURES

    def _is_greeted(self) -> bool:
        """Whether ZeroMQ is what listens at the address. It opens with a signature of ten bytes."""
        with suppress(OSError), socket.create_connection(self._address, timeout=2) as probe:
            return probe.recv(10)[:1] == b"\xff"
        return False

    def send(self, message: Message) -> None:
        """Send the coordinator a message, by way of the thread."""
        self.pipe.send(encode(message))

    def receive(self) -> Iterator[Message]:
        """Yield what the coordinator has sent, without waiting."""
        for frames in pending(self.pipe):
            yield from unpack(frames, MAX_TRUSTED_PACKET)

    def leave(self, bye: Bye) -> None:
        """Say goodbye if the node has joined, and close the sockets."""
        if self._thread:
            self.send(bye)
            self.pipe.send(b"")
            self._thread.join()
        else:
            self._dealer.linger = 0
        for sock in (self._dealer, self.pipe, self._far_end):
            sock.close()

    def _keep_in_touch(self, patience: float) -> None:
        """Carry packets both ways and send the heartbeat, until we leave or the coordinator is gone."""
        poller = zmq.Poller()
        poller.register(self._dealer, zmq.POLLIN)
        poller.register(self._far_end, zmq.POLLIN)
        heard = time.monotonic()
        beat_at = heard
        stopped_at = float("inf")
        leaving_at = float("inf")
        last_words = 0  # packets since the `Stop`; any besides the `Bye` must still arrive
        while True:
            until_beat = max(beat_at - time.monotonic(), 0)
            ready = dict(poller.poll(int(until_beat * 1000) + 1))
            now = time.monotonic()
            outgoing = pending(self._far_end) if self._far_end in ready else ()
            for (packet,) in outgoing:
                if not packet:  # This is how `leave` tells us.
                    leaving_at = now
                    beat_at = now
                    continue
                self._sequence.send(packet)
                if now >= stopped_at:
                    last_words += 1
            incoming = pending(self._dealer) if self._dealer in ready else ()
            for frames in incoming:
                try:
                    message = self._pass_on(frames)
                except BadPacket:
                    self.dropped += 1
                    continue
                heard = now
                if isinstance(message, Stop):
                    stopped_at = min(stopped_at, now)
                    self.is_stopped = True
            is_leaving = now >= leaving_at
            is_stopped = now >= stopped_at
            has_said_all = self._sequence.is_confirmed or (is_stopped and last_words <= 1)
            if is_leaving and (has_said_all or now > leaving_at + _PARTING):
                return
            if now - stopped_at > _LAST_WORDS:
                os._exit(0)
            if now < beat_at:
                continue
            if now - beat_at > _SUSPICION:  # We were the frozen one, so the silence proves nothing.
                heard = now
            beat_at = now + (_PARTING_BEAT if is_leaving else BEAT * self.heartbeat_scale)
            self._sequence.send_tally(Beat(self.dropped))
            silence = now - heard
            if is_stopped or is_leaving or silence <= _SUSPICION * self.heartbeat_scale:
                continue
            if silence > patience or has_ended(self._address):
                self._abandon("the coordinator is gone")

    def _pass_on(self, frames: list[bytes]) -> Message | None:
        """Hand the node what is new in a packet from the coordinator, and give that message."""
        message = unpack(frames, MAX_TRUSTED_PACKET)[0]
        if isinstance(message, Refused):
            self._abandon(message.reason)
        if not isinstance(message, Sequencing):
            return None
        packet = self._sequence.receive(message)
        if not packet:
            return None
        inner = decode(packet, MAX_TRUSTED_PACKET)[0]
        self._far_end.send(packet)
        return inner

    def _abandon(self, reason: str) -> None:
        with suppress(OSError):
            print(f"{self.name}: {reason}", file=sys.stderr, flush=True)
        os._exit(1)
