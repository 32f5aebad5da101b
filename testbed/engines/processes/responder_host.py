"""Gives a source or a sensor its sockets and its clock."""

import math
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import simpy
import zmq

from aoi_nodes.protocol.clock import RealClock
from aoi_nodes.protocol.keys import is_loopback
from aoi_nodes.protocol.messages import COORDINATOR, SCHEDULER, Message, Ready, Request, Route, Stop, Welcome
from aoi_nodes.protocol.padding import packets_of
from aoi_nodes.protocol.port import Port
from aoi_nodes.protocol.transport import BEAT, Socket, Uplink, open_socket, sender_of
from aoi_nodes.protocol.wire import BadPacket, decode, encode
from aoi_nodes.sensors.emulated import Sensor, SensorConfig
from aoi_nodes.source import Source, SourceConfig

_IDLE_MS = 1000
"""On the virtual clock, how long a node sleeps at most, for each unit of its uplink's `heartbeat_scale`."""
_AT_ONCE = int(zmq.NOBLOCK)


class ResponderHost:
    """Runs one source or sensor.

    On the virtual clock the node runs ahead, and all that one request causes goes out in one packet.
    """

    def __init__(self, uplink: Uplink, welcome: Welcome, leaving: threading.Event, allow_code: bool) -> None:
        self._uplink = uplink
        self._leaving = leaving
        self._env = simpy.Environment()
        self._env.timeout(math.inf)  # SimPy is slow to find that nothing is scheduled.
        self._clock = RealClock(welcome.slot) if welcome.clock == "real" else None
        now = self._clock.now if self._clock else None
        self._port = Port(self._env, self._transmit, now)
        self._poller = zmq.Poller()
        self._poller.register(uplink.pipe, zmq.POLLIN)
        self._line: Socket | None = None
        self._send: Callable[[bytes, int], object]  # on that line
        self._outbox: list[Message] = []
        self._over = False
        self._announce_at = math.inf
        self.close: Callable[[], None] = lambda: None
        config = dict(welcome.part)
        self._ticket = config.pop("ticket", "").encode()
        if welcome.role == "source":
            Source(self._port, SourceConfig(**config))
        elif welcome.role == "sensor":
            Sensor(self._port, SensorConfig(**config))
        else:  # Emulated nodes stay small by never loading these.
            from testbed.scenario.sensors import sensor_kind
            from testbed.scenario.sensors.kind import Hosting

            sys.setswitchinterval(0.0005)  # A detector in pure Python must not hold up the receipts.
            is_watched = config.pop("watched", False)
            hosting = Hosting(welcome.slot, bool(self._clock), allow_code, is_watched)
            self.close = sensor_kind(welcome.role).start(self._port, config, hosting)

    def run(self) -> None:
        env = self._env
        clock = self._clock
        answered = False
        idle_ms = _IDLE_MS * self._uplink.heartbeat_scale
        while not self._over and not self._leaving.is_set():
            if self._line and time.monotonic() > self._announce_at:
                self._announce_at = time.monotonic() + BEAT
                with suppress(zmq.Again):
                    self._send(encode(Ready(echo=True)), _AT_ONCE)
            # While polls are answered at once, the coordinator's messages can wait. One socket is cheaper.
            if clock or not answered or not self._hear_scheduler():
                ready = clock.wait(env, self._poller) if clock else dict(self._poller.poll(idle_ms))
                for sock in ready:
                    if sock is self._line:
                        self._hear_scheduler()
                    else:
                        self._hear_coordinator()
            if clock:
                clock.run_due(env)
            else:
                while env.peek() < math.inf:
                    env.step()
            answered = bool(self._outbox)
            if answered and self._line:
                packets = packets_of(self._outbox) if clock else (encode(*self._outbox),)
                try:
                    for packet in packets:
                        self._send(packet, _AT_ONCE)
                except zmq.Again:
                    self._uplink.dropped += 1
                self._outbox.clear()

    def _transmit(self, to: str, message: Message) -> None:
        if to == COORDINATOR:
            self._uplink.send(message)
        else:
            self._outbox.append(message)

    def _deliver(self, sender: str, message: Message) -> None:
        if self._clock:
            self._port.deliver(sender, message, self._clock.now() - self._env.now)
        else:
            self._port.hand_over(sender, message)

    def _hear_scheduler(self) -> bool:
        """Take the scheduler's next packet, and say whether one came before the socket's timeout."""
        assert self._line
        try:
            for message in decode(self._line.recv()):
                self._announce_at = math.inf
                if isinstance(message, Request):
                    self._deliver(SCHEDULER, message)
        except BadPacket:
            self._uplink.dropped += 1
        except zmq.Again:
            return False
        return True

    def _hear_coordinator(self) -> None:
        for message in self._uplink.receive():
            if isinstance(message, Stop):
                self._over = True
            elif isinstance(message, Route):
                self._connect(message)
            else:
                self._deliver(COORDINATOR, message)

    def _connect(self, route: Route) -> None:
        if self._line:
            return
        line = open_socket(self._uplink.context, zmq.DEALER, self._ticket)
        self._line = line
        line.linger = 0
        line.rcvtimeo = 250 * self._uplink.heartbeat_scale
        host = route.host or self._uplink.host
        if self._uplink.keys:
            self._uplink.keys._replace(peer=route.key).call(line)
        if not is_loopback(host):  # After a partition, a new connection is quicker than TCP's back-off.
            line.heartbeat_ivl = 3000
            line.heartbeat_timeout = 4000
            line.connect_timeout = 1000
        line.connect(f"tcp://{host}:{route.port}")
        self._send = sender_of(line)
        self._announce_at = 0.0
        self._poller.register(line, zmq.POLLIN)
