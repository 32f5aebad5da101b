"""The `inline` engine: all nodes in one SimPy environment, on the virtual clock."""

from contextlib import ExitStack, closing
from functools import partial

import simpy

from aoi_nodes.protocol.messages import COORDINATOR, SCHEDULER, Block, Diagnostics, Message, Report
from aoi_nodes.protocol.port import Port
from aoi_nodes.sensors.emulated import Sensor
from aoi_nodes.source import Source
from aoi_scheduler.service.calls import Unreturned
from aoi_scheduler.service.node import Service
from testbed.engines.job import Job
from testbed.engines.node_configs import sensor_config, source_config
from testbed.engines.publisher import Publisher
from testbed.engines.stops import in_thread, interrupting, result_of
from testbed.results.sensors import keep_diagnostics
from testbed.scenario.sensors import sensor_kind
from testbed.scenario.sensors.kind import Hosting


class Inline:
    """The nodes of one run, ready for the service to be started."""

    def __init__(self, job: Job) -> None:
        spec = job.recorder.spec
        self._figures = job.recorder.figures
        self.env = simpy.Environment()
        self._real_sensors = ExitStack()
        self.publisher = Publisher(
            job.recorder, partial(self.transmit, COORDINATOR), job.notice, all_are_ours=True
        )
        self._ports: dict[str, Port] = {}
        for name in spec.roles:
            self._ports[name] = Port(self.env, partial(self.transmit, name))
        for name, role in spec.roles.items():
            if role == "source":
                Source(self._ports[name], source_config(spec, name))
            elif role == "sensor":
                Sensor(self._ports[name], sensor_config(spec, name))
        hosting = Hosting(spec.setup.slot, real=False, allow_code=job.allow_code)
        for name, sensor in spec.world.real_sensors.items():
            kind = sensor_kind(sensor.role)
            stop = kind.start(self._ports[name], sensor.config, hosting)
            self._real_sensors.callback(stop)
        self.service = Service(self._ports[SCHEDULER], spec.setup, job.preparing, job.allow_code)
        self.publisher.gather()
        self.env.run()

    def close(self) -> None:
        self._real_sensors.close()

    def transmit(self, sender: str, to: str, message: Message) -> None:
        if to != COORDINATOR:
            self._ports[to].deliver(sender, message)
        elif isinstance(message, Block):
            self.publisher.take_block(sender, message)
        elif isinstance(message, Report):
            self.publisher.take_report(message)
        elif isinstance(message, Diagnostics):
            keep_diagnostics(self._figures, sender, message)


def run_inline(job: Job) -> None:
    if not job.watch:
        with closing(Inline(job)) as inline:
            _run(inline, job)
        return
    with interrupting(job.stop, is_stuck=lambda: True):
        inline = Inline(job)
    with closing(inline):
        if any(calls.is_compiled for calls in job.watch.calls):
            _run_in_thread(inline, job)
        else:
            with interrupting(job.stop, job.watch.is_in_call):
                _run(inline, job)


def _run(inline: Inline, job: Job) -> None:
    job.recorder.start()
    inline.service.start()
    while not inline.service.finished:
        inline.env.run(until=inline.env.now + 16)
        if job.stop.is_set():
            inline.service.stop()


def _run_in_thread(inline: Inline, job: Job) -> None:
    future = in_thread(partial(_run, inline, job))
    try:
        result_of(future, job)
    except Unreturned:
        if not future.done():
            inline.service.finish()
        raise
