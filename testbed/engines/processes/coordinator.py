"""The `processes` engine, from the coordinator's side. It starts, watches and ends the nodes."""

import secrets
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.protocol.keys import Keys
from aoi_nodes.protocol.messages import (
    SCHEDULER,
    Beat,
    BeliefSnapshot,
    Block,
    Bye,
    Caveat,
    Change,
    Changed,
    Diagnostics,
    Dropped,
    Finished,
    Hello,
    Message,
    Preview,
    Ready,
    Report,
    Route,
    Stalled,
    Start,
    Status,
    Stop,
    Welcome,
    tag_of,
)
from aoi_nodes.system import CAN_FORK, allow_open_files
from testbed.deploy.network import ALL, Network
from testbed.deploy.process_groups import process_groups
from testbed.engines.job import Job
from testbed.engines.node_configs import sensor_config, source_config
from testbed.engines.processes.change_relay import ChangeRelay
from testbed.engines.processes.children import Children
from testbed.engines.processes.dashboard import Dashboard
from testbed.engines.processes.real_sensors import RealSensors
from testbed.engines.processes.refusals import STRANGER, Refusals
from testbed.engines.processes.rejoin_command import rejoin_command
from testbed.engines.processes.switchboard import SILENCE, Switchboard
from testbed.engines.publisher import Publisher
from testbed.formats.files import to_json, write_whole
from testbed.formats.words import suggestion
from testbed.results.folder import CONTROL, FORMAT, NODES
from testbed.results.link_records import LinkRecords
from testbed.scenario.spec import RunSpec

_WIND_DOWN = 2.5
_MOST_WARNINGS = 100
_BEATS = 125
"""On the virtual clock, about how many heartbeats a second we want from the nodes that we start.

A thousand would keep a core busy.
"""
_SAME_SIGNAL = 2.0
"""`docker compose down` signals all services at about the same time, in any order."""


class _Parting(NamedTuple):
    """A node that was stopped in good order, of which we have yet to warn."""

    time: float
    name: str
    text: str


def open_switchboard(spec: RunSpec, network: Network, keys: Keys | None) -> Switchboard:
    nodes = spec.roles
    for name in network.remote:
        if name != ALL and name not in nodes:
            raise InputError(f"--remote {name}: there is no such node; {suggestion(name, nodes)}")
    host, port = network.endpoint
    with suppress(OSError, UnicodeError):
        host = socket.gethostbyname(host)
    unforked = spec.world.real_sensors if CAN_FORK else nodes
    spawned = [name for name in unforked if network.is_local(name)]
    files = len(nodes) + len(spawned) + 32
    allow_open_files(files, f"a run of {len(nodes)} nodes")
    return Switchboard(nodes, host, port, keys)


def _link_records(spec: RunSpec, network: Network, folder: Path | None) -> LinkRecords | None:
    """On the real clock, record the links of the real sensors and of all that a real network may carry."""
    if not spec.setup.real or folder is None:
        return None
    are_all_real = spec.setup.has_real_channel or not network.is_local(SCHEDULER)
    real_sensors = spec.world.real_sensors
    names = [
        name for name in spec.sensors if are_all_real or name in real_sensors or not network.is_local(name)
    ]
    return LinkRecords(folder, spec.sensors, names, spec.setup.slot)


class Coordinator:
    def __init__(self, job: Job, network: Network, board: Switchboard, page: Dashboard | None) -> None:
        self._job = job
        self._network = network
        self.board = board
        self._page = page
        self._recorder = job.recorder
        self._spec = job.recorder.spec
        self._real = self._spec.setup.real
        self.publisher = Publisher(job.recorder, board.send, job.notice, all_are_ours=not network.remote)
        self.publisher.is_ours = lambda name: board.members[name].sequence is not None
        self._real_sensors = RealSensors(job, board.members, page)
        self._link_records = _link_records(self._spec, network, job.recorder.folder)
        self._refusals = Refusals(job.notice, job.recorder.warnings)
        board.on_drop = self._refusals.add
        host, _ = network.endpoint
        self._is_everywhere = host == "0.0.0.0"
        if self._is_everywhere:
            host = "127.0.0.1"
        self.address = f"{host}:{board.port}"
        self._run = secrets.token_hex(8)
        self._tickets = {name: secrets.token_hex(16) for name in self._spec.sensors}
        flags = []
        if network.keys:
            flags.append(f"--keys={network.keys}")
        if job.allow_code:
            flags.append("--allow-code")
        self._children = Children(self.address, *flags)
        self._route: Route | None = None
        self._changes = ChangeRelay(board, job.recorder)
        self._parted: list[_Parting] = []
        self._joined = False
        self._ready = False
        self._started = False
        self._finished = False
        self._failure: Exception | None = None
        self._bystanders = True
        self._end_by = float("inf")

    def run(self) -> None:
        folder = self._recorder.folder
        try:
            self._launch()
            if folder:
                keys = self._network.keys and str(self._network.keys.absolute())
                control = {"format": FORMAT, "address": self.address, "token": self.board.token, "keys": keys}
                write_whole(folder / CONTROL, to_json(control), 0o600)
            self._loop()
        finally:
            self._dismiss()
            if folder:
                (folder / CONTROL).unlink(missing_ok=True)
            if self._link_records:
                self._recorder.figures["link_files"] = self._link_records.finish(self._recorder.slots)
        # Nodes that were merely told to stop are no failure if we were told so too.
        if self._failure and not (self._bystanders and self._job.stop.wait(_SAME_SIGNAL)):
            raise self._failure

    def _launch(self) -> None:
        network = self._network
        members = self.board.members
        local = [name for name in members if network.is_local(name)]
        if len(local) < len(members):
            host, _ = network.endpoint
            self._job.notice(f"waiting for nodes at {host}:{self.board.port}")
        roles = ("source", "sensor") if self._spec.users_code else ("source", "sensor", SCHEDULER)
        ours = [name for name in local if members[name].role in roles]
        heartbeat_scale = 1
        if CAN_FORK and not self._real:
            heartbeat_scale = max(len(ours) // _BEATS, 1)
        for name in ours:
            members[name].heartbeat_scale = heartbeat_scale
        others = sorted(set(local) - set(ours))
        self._children.start(process_groups(self._spec, others), ours, heartbeat_scale)

    def _loop(self) -> None:
        join_by = time.monotonic() + self._network.wait
        check_at = 0.0
        self.publisher.gather()
        while not self._finished and time.monotonic() < self._end_by:
            for sender, message in self.board.listen(0.05, self._welcome):
                if isinstance(sender, str):
                    self._hear(sender, message)
                elif isinstance(message, Change):
                    self._changes.pass_on(sender, message, self._started)
            if self._job.stop.is_set():
                self._wind_down()
            is_set = self._joined and self._ready and not self._started and self.publisher.is_ahead
            if is_set and not self._real_sensors.hold_up_the_start():
                self._start()
            now = time.monotonic()
            if now > check_at and not self._finished:
                check_at = now + 0.2
                self._check(overdue=now > join_by)

    def _start(self) -> None:
        self._started = True
        self.board.paced = self._real
        if not self._real and self._network.is_local(SCHEDULER) and not self._spec.users_code:
            self._children.share_a_core(
                name for name, member in self.board.members.items() if member.role in (SCHEDULER, "sensor")
            )
        self._recorder.start()
        self.board.send(SCHEDULER, Start())

    def _check(self, overdue: bool) -> None:
        if self._page:
            self._page.show_health(self.board.health())
        while self._parted and time.monotonic() > self._parted[0].time + _SAME_SIGNAL:
            parting = self._parted.pop(0)
            self._warn_of_loss(parting.name, parting.text)
        for name in self.board.silent():
            seconds = SILENCE * self.board.members[name].heartbeat_scale
            self._lose(name, f"has been silent for {seconds:g} s")
        # A node that ends in good order says why, and its exit must not overtake its words.
        for name, how in self._children.failures():
            hello = self.board.members[name].hello
            if not hello or hello.pid == self._children.pids.get(name):
                self._lose(name, how)
        if overdue and not self._joined:
            self._fail(RunError(self._describe_missing()))

    def _describe_missing(self) -> str:
        members = self.board.members
        missing = ", ".join(name for name in members if not members[name].hello)
        problem = f"{missing} did not join within {self._network.wait:g} s"
        remedy = "start each with 'testbed node NAME --connect HOST:PORT', or raise --wait"
        return f"{problem}; {self._refusals.of(STRANGER) or remedy}"

    def _welcome(self, name: str) -> Welcome:
        spec = self._spec
        role = self.board.members[name].role
        config: dict[str, Any]
        if role == SCHEDULER:
            config = {
                "scenario": spec.portable(),
                "tickets": self._tickets,
                "everywhere": self._is_everywhere,
                "wait": self._network.wait,
                "watched": self._page is not None,
            }
        elif role == "source":
            config = source_config(spec, name)._asdict()
        elif role == "sensor":
            config = {**sensor_config(spec, name)._asdict(), "ticket": self._tickets[name]}
        else:
            config = {**spec.world.real_sensors[name].config, "ticket": self._tickets[name]}
            config["watched"] = self._page is not None
        return Welcome(self._run, role, "real" if self._real else "virtual", spec.setup.slot, config)

    def _hear(self, name: str, message: Message) -> None:
        member = self.board.members[name]
        if isinstance(message, Hello):
            self._greet(name)
        elif isinstance(message, Bye):
            if message.problem:
                self._lose(name, f"failed: {message.problem}", InputError if message.bad_input else RunError)
            elif not self._finished:
                self._lose(name, "was stopped", orderly=True)
        elif isinstance(message, Beat):
            if member.lost and self._real:
                member.lost = ""
                self._job.notice(f"{name} is back")
                self.publisher.welcome(name)
        elif isinstance(message, Block):
            if not self.publisher.take_block(name, message):
                self.board.count_drop()  # One may well be late. The publisher warns of what is missing.
        elif name == SCHEDULER:
            self._hear_scheduler(message)
        elif isinstance(message, Status | Diagnostics | Preview):
            self._real_sensors.hear(name, message)
        else:
            self.board.drop(name, f"a {tag_of(message)} sent to the coordinator, which takes none")

    def _greet(self, name: str) -> None:
        members = self.board.members
        if self._route and name in self._tickets:
            self.board.send(name, self._route)
        self.publisher.welcome(name)
        if self._started:
            self._job.notice(f"{name} has joined again")
            self._real_sensors.start_afresh(name)
        hellos = {name: member.hello for name, member in members.items() if member.hello}
        self._joined = len(hellos) == len(members)
        self._recorder.figures["nodes"] = len(hellos)
        if not self._started:
            joined = len(hellos)
            total = len(members)
            self._job.progress(f"{joined} of {total} nodes have joined", joined / total)
        if self._joined and self._recorder.folder:
            nodes = {
                name: {"pid": hello.pid, "host": hello.host, "role": members[name].role}
                for name, hello in hellos.items()
            }
            write_whole(self._recorder.folder / NODES, to_json(nodes))

    def _hear_scheduler(self, message: Message) -> None:
        if isinstance(message, Report):
            self._check_state_blocks(message)
            self.publisher.take_report(message)
            if self._link_records:
                self._link_records.add(message.transits, message.holds)
        elif isinstance(message, BeliefSnapshot) and self._page:
            self._page.show_belief(message)
        elif isinstance(message, Route):
            self._route = message
            for name in self._tickets:
                self.board.send(name, message)
        elif isinstance(message, Status) and not self._started:
            self._job.progress(message.doing, message.done)
        elif isinstance(message, Changed):
            self._changes.answer(message)
        elif isinstance(message, Dropped):
            self._refusals.add(message.sender, message.what)
        elif isinstance(message, Stalled):
            self._fail(RunError(self._refusals.explain(message)))
        elif isinstance(message, Caveat):
            self._recorder.warnings.append(message.text)
        elif isinstance(message, Ready):
            self._ready = True
        elif isinstance(message, Finished):
            self._finished = True
            length = self._spec.setup.slots
            if self._recorder.slots != length and self._end_by == float("inf"):
                self._lose(SCHEDULER, "was stopped", orderly=True)

    def _check_state_blocks(self, report: Report) -> None:
        """Fail if a sensor has missed a state block. One that does not number its packets cannot tell."""
        refusals = report.figures.get("no_measurement", 0)
        if self._real or refusals == self._recorder.figures.get("no_measurement", 0):
            return
        for name, member in self.board.members.items():
            if member.role == "sensor" and member.was_cut_off and not member.sequence:
                problem = f"sensor {name} missed the sources' states when its connection broke"
                raise RunError(f"{problem}; check the network, and run again")

    def _lose(self, name: str, how: str, kind: type[Exception] = RunError, orderly: bool = False) -> None:
        member = self.board.members[name]
        if member.lost:
            return
        member.lost = how
        who = "the scheduler" if name == SCHEDULER else f"{member.role} {name}"
        text = f"{who} {how}"
        if self._real and self._started and name != SCHEDULER:
            if orderly:  # We may be about to get the same signal.
                self._parted.append(_Parting(time.monotonic(), name, text))
            else:
                self._warn_of_loss(name, text)
            return
        self._fail(kind(text), orderly)
        if name == SCHEDULER:
            self._end_by = min(self._end_by, time.monotonic() + 0.2)

    def _warn_of_loss(self, name: str, text: str) -> None:
        if self._end_by < float("inf"):
            return
        if self.board.members[name].lost:
            command = rejoin_command(self._spec, self._network, name, self.address)
            self._job.notice(f"{text}\nThe run goes on. To bring {name} back: {command}")
        warnings = self._recorder.warnings
        if len(warnings) < _MOST_WARNINGS:
            warnings.append(f"at about slot {self.publisher.now:,}, {text}")

    def _fail(self, failure: Exception, orderly: bool = False) -> None:
        if self._failure is None and not self._job.stop.is_set():
            self._failure = failure
            self._bystanders = orderly
        self._wind_down()

    def _wind_down(self) -> None:
        if self._end_by == float("inf"):
            self._end_by = time.monotonic()
            if self._started:
                self._end_by += _WIND_DOWN
            self.board.send(SCHEDULER, Stop())

    def _dismiss(self) -> None:
        self.board.paced = False
        for name in self.board.members:
            self.board.send(name, Stop())
        self._see_off()
        figures = self._recorder.figures
        figures["dropped_messages"] = self.board.dropped + figures.get("dropped_messages", 0)
        self._children.end(patience=0.5 if self._failure else 2.0)

    def _owes_diagnostics(self, name: str) -> bool:
        return self._started and name in self._spec.world.real_sensors

    def _is_worth_waiting_for(self, name: str) -> bool:
        member = self.board.members[name]
        if not member.sequence or member.lost or member.has_left:
            return False
        return not self._network.is_local(name) or self._owes_diagnostics(name)

    def _see_off(self) -> None:
        """Stay for a moment, for real sensors' last diagnostics, and in case a node on another host has to
        ask for its `Stop` again.
        """
        staying = set(filter(self._is_worth_waiting_for, self.board.members))
        deadline = time.monotonic() + _WIND_DOWN
        while staying and time.monotonic() < deadline:
            for name, message in self.board.listen(0.05, None):
                if isinstance(name, str) and isinstance(message, Diagnostics):
                    self._real_sensors.hear(name, message)
                elif isinstance(name, str) and isinstance(message, Bye):
                    staying.discard(name)
        for name in sorted(filter(self._owes_diagnostics, staying)):
            self._recorder.warnings.append(
                f"{name} did not send its last diagnostics, so its faults may be untold"
            )
