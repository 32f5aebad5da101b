"""The `inline` engine: all nodes in one SimPy environment, on the virtual clock."""

from contextlib import ExitStack, closing
from functools import partial

import simpy

from nodes.messages import COORDINATOR, SCHEDULER, Block, Message, Report
from nodes.port import Port
from nodes.sensor import Sensor
from nodes.source import Source
from scheduler.service.node import Service
from testbed.engines.job import Job
from testbed.engines.parts import roles, sensor_part, source_part
from testbed.engines.publisher import Publisher


class Inline:
    def __init__(self, job: Job) -> None:
        scenario = job.recorder.scenario
        self.env, self._cameras = simpy.Environment(), ExitStack()
        self.publisher = Publisher(job.recorder, partial(self._transmit, COORDINATOR), job.notice)
        self._ports = {name: Port(self.env, partial(self._transmit, name)) for name in roles(scenario)}
        for name, role in roles(scenario).items():
            if role == "source":
                Source(self._ports[name], source_part(scenario, name))
            elif role == "sensor":
                Sensor(self._ports[name], sensor_part(scenario, name))
            elif role == "camera":
                from nodes.camera.sensor import Camera

                part, slot = scenario._world.cameras[name], scenario._setup.slot
                self._cameras.callback(Camera(self._ports[name], part, slot, False, job.allow_code).close)
        self.service = Service(self._ports[SCHEDULER], scenario._setup, job.preparing, job.allow_code)
        self.publisher.gather()
        self.env.run()

    def close(self) -> None:
        self._cameras.close()

    def _transmit(self, sender: str, to: str, message: Message) -> None:
        if to != COORDINATOR:
            self._ports[to].deliver(message)
        elif isinstance(message, Block):
            self.publisher.take_block(sender, message)
        elif isinstance(message, Report):
            self.publisher.take_report(message)


def run_inline(job: Job) -> None:
    with closing(Inline(job)) as inline:
        job.recorder.start()
        inline.service.start()
        while not inline.service.finished:
            inline.env.run(until=inline.env.now + 16)
            if job.stop.is_set():
                inline.service.stop()
