"""Gives the scheduler service its sockets and its clock."""

import gc
import math
import os
import socket
import sys
import threading
import time
from collections import Counter, deque
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import simpy
import zmq
from msgspec import Struct

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.protocol.clock import RealClock
from aoi_nodes.protocol.keys import is_loopback, new_keys
from aoi_nodes.protocol.messages import (
    COORDINATOR,
    Answer,
    Bye,
    Caveat,
    Change,
    Changed,
    Dropped,
    Finished,
    Message,
    Padding,
    Ready,
    Receipt,
    Report,
    Request,
    Result,
    Route,
    Stalled,
    Start,
    Status,
    Stop,
    Welcome,
    tag_of,
)
from aoi_nodes.protocol.port import Port
from aoi_nodes.protocol.transport import Uplink, guard, open_socket, pending, sender_of, unpack
from aoi_nodes.protocol.wire import BadPacket, encode
from aoi_nodes.usercode.reads import Reads
from aoi_scheduler.kernels.fallback import compiler_warnings
from aoi_scheduler.service.calls import PATIENCE, Watch
from aoi_scheduler.service.node import Service
from aoi_scheduler.service.setup import Event
from aoi_scheduler.theory.limits import NotConverged
from testbed.engines.job import Stopped
from testbed.engines.processes.refusals import STRANGER, FirstOfEachKind
from testbed.engines.processes.validation import objection_to
from testbed.formats.files import readable
from testbed.scenario.code.objects import running_code
from testbed.scenario.scenario import from_portable, spec_of

_IN_FLIGHT = 1.0
"""How many seconds a stopped run waits for polls in flight."""
_GLANCE = 0.02
_MORE = int(zmq.SNDMORE)
_PATIENCE = 2.0
"""After this many seconds a request goes out again, since a broken connection may have lost it."""


class _Asked(Struct, gc=False):
    """On the virtual clock: a request, and as much of its answer as has come."""

    sensor: str
    request: Request
    copies: int = 1  # that are still to be answered; the link may have doubled it
    receipt: Receipt | None = None
    result: Result | None = None


class SchedulerHost:
    def __init__(self, uplink: Uplink, welcome: Welcome, leaving: threading.Event, allow_code: bool) -> None:
        self._allow_code = allow_code
        self._uplink = uplink
        self._leaving = leaving
        self._part = welcome.part
        self._spec = spec_of(from_portable(welcome.part["scenario"]))
        self._tickets: dict[str, bytes] = {
            name: ticket.encode() for name, ticket in welcome.part["tickets"].items()
        }
        self._sensors = {self._tickets[name]: n for n, name in enumerate(self._spec.sensors)}
        self._state_counts = [len(source.states) for source in self._spec.model.sources]
        self._refusers = {ticket: partial(self._drop, ticket) for ticket in self._sensors}
        self._refused = FirstOfEachKind()
        self._stray: tuple[bytes, Answer] | None = None  # the last answer in this wait that no poll wanted
        self._env = simpy.Environment()
        self._clock = RealClock(welcome.slot) if welcome.clock == "real" else None
        self._port = Port(self._env, self._transmit, self._clock.now if self._clock else None)
        self._router = open_socket(uplink.context, zmq.ROUTER)
        self._router.linger = 0
        self._router.rcvtimeo = 100
        self._weighs_answers = self._spec.setup.has_real_channel
        self._bytes_sent: Counter[int] = Counter()  # by each sensor since its last receipt
        if self._weighs_answers:
            # A sensor reconnects if it hears nothing, and its own heartbeat waits behind a large answer.
            self._router.heartbeat_ivl = 3000
            self._router.heartbeat_timeout = 0
        self._send = sender_of(self._router)
        self._poller = zmq.Poller()
        for sock in (self._router, uplink.pipe):
            self._poller.register(sock, zmq.POLLIN)
        self._asked: dict[tuple[bytes, int], _Asked] = {}  # by ticket and slot
        self._changes: deque[tuple[int, Future[Event]]] = deque()
        self._worker = ThreadPoolExecutor(1)
        self._started = False
        self._told = 0.0
        self._finish_by = math.inf
        self._watch = Watch()
        self._reads = Reads()

    def run(self) -> None:
        if not self._allow_code:
            self._run()
            return
        over = threading.Event()
        threading.Thread(target=self._leave_if_stuck, args=(over,), daemon=True).start()
        try:
            with running_code(self._spec.context) as self._reads, self._watch.gathering():
                self._run()
        finally:
            over.set()

    def _leave_if_stuck(self, over: threading.Event) -> None:
        """If a user's policy still holds the node's thread well after a stop, end the run in its place."""
        while not (self._uplink.is_stopped or self._leaving.is_set()):
            if over.wait(0.1):
                return
        pause = PATIENCE
        while not over.wait(pause):
            pause = 0.1
            if unreturned := self._watch.give_up():
                self._service.changes.warnings.append(str(unreturned))
                self._service.finish()
                self._uplink.leave(Bye())
                os._exit(1)

    def _run(self) -> None:
        keys = self._uplink.keys and new_keys(self._uplink.keys.public)
        stand_down = guard(self._uplink.context, self._router, keys)
        try:
            host = self._listening_host()
            port = self._router.bind_to_random_port(f"tcp://{host or '0.0.0.0'}")
            self._uplink.send(Route(host, port, keys.public if keys else ""))
            self._service = Service(self._port, self._spec.setup, self._tell, self._allow_code)
            self._service.watched = self._part["watched"]
            self._await_start()
            gc.freeze()  # A full collection over the compiler's objects would take several slots.
            sys.setswitchinterval(0.0005)
            self._service.start()
            if self._clock:
                self._run_real(self._clock)
            else:
                self._run_virtual()
        except Stopped:
            pass
        except NotConverged as error:
            raise RunError(str(error)) from None
        finally:
            stand_down()
            self._worker.shutdown(wait=False, cancel_futures=True)

    def _listening_host(self) -> str:
        """The address by which we reach the coordinator; or all addresses, if it is here and uses all."""
        if is_loopback(self._uplink.host):
            return "" if self._part["everywhere"] else "127.0.0.1"
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect((self._uplink.host, 9))  # This only looks up the route.
            return str(probe.getsockname()[0])

    def _tell(self, doing: str, done: float) -> None:
        if self._leaving.is_set():
            raise Stopped
        if time.monotonic() > self._told + 0.1 or not done:
            self._told = time.monotonic()
            self._uplink.send(Status(doing, max(done, 0.0)))

    def _await_start(self) -> None:
        # The coordinator names the nodes that never join, so it gets the first word.
        missing = set(self._sensors)
        deadline = time.monotonic() + self._part["wait"] + 5
        announced = False
        while not self._started:
            self._poller.poll(100)
            for ticket, *frames in pending(self._router):
                missing.discard(ticket)
                self._answers(ticket, frames)
            self._hear_coordinator()
            if self._finish_by < math.inf:
                raise Stopped
            if not missing and not announced:
                self._uplink.send(Ready())
                announced = True
            if missing and time.monotonic() > deadline:
                names = ", ".join(self._spec.sensors[self._sensors[ticket]] for ticket in missing)
                remedy = "check the firewall, and that the routing id is the ticket"
                raise RunError(f"{names} joined but cannot reach the scheduler's own port; {remedy}")
        self._env.run()

    def _transmit(self, to: str, message: Message) -> None:
        if not isinstance(message, Request):
            self._tell_coordinator(message)
            return
        ticket = self._tickets[to]
        self._send(ticket, _MORE)
        self._send(encode(message), 0)
        if self._clock:
            return
        key = (ticket, message.slot)
        if key in self._asked:
            self._asked[key].copies += 1
        else:
            self._asked[key] = _Asked(to, message)

    def _tell_coordinator(self, message: Message) -> None:
        if isinstance(message, Finished):
            for warning in compiler_warnings():
                self._uplink.send(Caveat(warning))
        if isinstance(message, Report) and self._reads.digests:
            message.figures["files_read"] = list(map(readable, self._reads.inputs))
        self._uplink.send(message)

    def _ask(self, sensor: str, message: Message) -> None:
        self._send(self._tickets[sensor], _MORE)
        self._send(encode(message), 0)

    def _answers(self, ticket: bytes, frames: list[bytes]) -> list[Answer]:
        """Give the valid answers in a packet. Anything else is dropped, counted and named."""
        sensor = self._sensors.get(ticket)
        if sensor is None:
            self._drop(ticket, "a packet to the scheduler whose routing id is no sensor's ticket")
            return []
        try:
            messages = unpack(frames, refuse=self._refusers[ticket])
        except BadPacket as error:
            self._drop(ticket, error)
            return []
        if self._weighs_answers:
            self._weigh(sensor, len(frames[0]), messages)
        answers = []
        for message in messages:
            if not isinstance(message, Answer):
                self._hear_other(ticket, message)
            elif objection := objection_to(message, self._state_counts):
                self._drop(ticket, objection)
            elif (ticket, message.slot) in self._asked:
                answers.append(message)
            elif self._service.answers.is_misdirected(sensor, message.slot):
                self._drop(ticket, f"a {tag_of(message)} for slot {message.slot}, in which it was not polled")
            else:
                answers.append(message)
        return answers

    def _weigh(self, sensor: int, size: int, messages: list[Message]) -> None:
        """Count a packet's bytes toward its sensor's next receipt. A sensor may pad in any way."""
        self._bytes_sent[sensor] += size
        receipts = [message for message in messages if isinstance(message, Receipt)]
        for receipt in receipts:
            self._service.answers.weigh(sensor, receipt.slot, self._bytes_sent[sensor])
        if receipts:
            del self._bytes_sent[sensor]

    def _hear_other(self, ticket: bytes, message: Message) -> None:
        if isinstance(message, Padding) and self._weighs_answers:
            return
        if not isinstance(message, Ready):
            self._drop(ticket, f"a {tag_of(message)} sent to the scheduler, which takes none")
        elif message.echo:
            self._ask(self._name_of(ticket), Ready())

    def _drop(self, ticket: bytes, reason: str | BadPacket) -> None:
        what = str(reason)
        self._uplink.dropped += 1
        sender = self._name_of(ticket)
        if self._refused.is_new(sender, what):
            self._uplink.send(Dropped(sender, what))

    def _name_of(self, ticket: bytes) -> str:
        return self._spec.sensors[self._sensors[ticket]] if ticket in self._sensors else STRANGER

    def _hear_coordinator(self) -> None:
        for message in self._uplink.receive():
            if isinstance(message, Start):
                self._started = True
            elif isinstance(message, Stop):
                self._leaving.set()
            elif isinstance(message, Change):
                self._changes.append((message.number, self._worker.submit(self._prepare_change, message)))
            else:
                self._port.deliver(COORDINATOR, message)
        if self._leaving.is_set() and self._finish_by == math.inf:
            self._finish_by = time.monotonic() + _IN_FLIGHT
            self._service.stop()
        while self._changes and self._changes[0][1].done():
            number, prepared = self._changes.popleft()
            try:
                self._uplink.send(Changed(number, self._service.change(prepared.result())))
            except (InputError, NotConverged) as error:
                self._uplink.send(Changed(number, -1, str(error)))

    def _prepare_change(self, change: Change) -> Event:
        """Runs in another thread, because a new policy may need solving and compiling while slots go on."""
        event = self._spec.read_change(change.event)
        with self._watch.gathering():
            self._service.changes.prepare(event)
        return event

    def _is_out_of_time(self) -> bool:
        if not self._service.finished and time.monotonic() > self._finish_by:
            self._service.finish()
        return self._service.finished

    def _run_real(self, clock: RealClock) -> None:
        env = self._env
        clock.restart()
        while not self._is_out_of_time():
            clock.run_due(env)
            ready = clock.wait(env, self._poller)
            for ticket, *frames in pending(self._router, 16) if self._router in ready else ():
                for message in self._answers(ticket, frames):
                    self._port.deliver(self._name_of(ticket), message, clock.now() - env.now)
            if self._uplink.pipe in ready or self._changes or self._leaving.is_set():
                self._hear_coordinator()

    def _run_virtual(self) -> None:
        """Time stands still until every request has its answer, and until the sources' states are known."""
        env = self._env
        service = self._service
        glance_at = 0.0
        now = env.now
        while not service.finished:
            instant = env.peek()
            if instant > now:
                if self._asked:
                    self._hear_a_sensor()
                    if self._asked:
                        self._await_answers()
                    continue
                is_starved = instant >= service.state_buffer.end
                if is_starved or time.monotonic() > glance_at:
                    self._uplink.pipe.poll(100 if is_starved else 0)
                    self._hear_coordinator()
                    glance_at = time.monotonic() + _GLANCE
                    self._is_out_of_time()
                    continue
            now = instant
            env.step()

    def _await_answers(self) -> None:
        began = sent_at = time.monotonic()
        give_up_at = began + max(self._part["wait"], 10)
        self._stray = None
        while not self._service.finished:
            self._hear_a_sensor()
            if not self._asked:
                return
            if (now := time.monotonic()) > began + _GLANCE:
                self._hear_coordinator()
                self._is_out_of_time()
            if now > give_up_at:
                give_up_at = math.inf
                self._report_stall()
            if now > sent_at + _PATIENCE:
                sent_at = now
                for asked in self._asked.values():
                    self._ask(asked.sensor, asked.request)

    def _report_stall(self) -> None:
        """The coordinator ends the run, since only it knows all that was refused."""
        if self._stray:
            ticket, answer = self._stray
            self._drop(ticket, f"a {tag_of(answer)} for slot {answer.slot}, in which it has no open poll")
        asked = next(iter(self._asked.values()))
        parts = {tag_of(Receipt): asked.receipt, tag_of(Result): asked.result}
        lacks = [tag for tag, part in parts.items() if part is None]
        self._uplink.send(Stalled(asked.sensor, asked.request.slot, lacks))

    def _hear_a_sensor(self) -> None:
        """Wait a while for a packet."""
        try:
            ticket = self._router.recv()
            frames = [self._router.recv()] if ticket in self._sensors else []
        except zmq.Again:
            return
        answers = self._answers(ticket, frames)
        # Asking ZeroMQ for further frames is slow. Any after a good one come here next, without a ticket.
        while not answers and self._router.get(zmq.RCVMORE):
            self._router.recv()
        for answer in answers:
            asked = self._asked.get((ticket, answer.slot))
            if asked is None:
                self._stray = (ticket, answer)
            elif isinstance(answer, Receipt):
                asked.receipt = answer
            elif isinstance(answer, Result):
                asked.result = answer
            else:
                self._pass_on(ticket, asked, answer)
            # A receipt and its result are passed on only together, since either may have been lost alone.
            if asked and asked.receipt and asked.result:
                self._pass_on(ticket, asked, asked.receipt, asked.result)

    def _pass_on(self, ticket: bytes, asked: _Asked, *answers: Answer) -> None:
        self._service.answers.take(self._sensors[ticket], answers, are_ahead=True)
        asked.copies -= 1
        asked.receipt = None
        asked.result = None
        if not asked.copies:
            del self._asked[ticket, asked.request.slot]
