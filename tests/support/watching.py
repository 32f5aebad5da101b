"""Watches feeds and runs cameras in this process."""

import time
from contextlib import ExitStack, closing

import simpy

import testbed
from aoi_nodes.protocol.messages import Diagnostics, NoMeasurement, Request, Result
from aoi_nodes.protocol.port import Port
from aoi_nodes.sensors.camera.config import CameraConfig
from aoi_nodes.sensors.camera.feeds.streams import Stream
from aoi_nodes.sensors.camera.sensor import Camera
from testbed.scenario.scenario import spec_of
from tests.support.commands import until
from tests.support.scenes import moment_of


def floor(feed, slots=50, clock="real", marker_ids=(1,), **camera):
    source = {
        "name": "agv",
        "marker_ids": list(marker_ids),
        "states": ["dock", "aisle"],
        "motion": {"ring": 0.02},
    }
    sensor = {"name": "door", "sees": {"dock": 0.9, "aisle": 0.9}, "camera": {"feed": str(feed), **camera}}
    run = {"slot": "200ms", "clock": clock, "slots": slots, "warmup": 0}
    return {"sources": [source], "sensors": [sensor], "run": run}


def config_of(data):
    return CameraConfig(**next(iter(spec_of(testbed.Scenario(data)).world.real_sensors.values())).config)


def first_outcome(*feeds):
    """For each feed "a frame", or its first problem."""
    with ExitStack() as stack:
        streams = [stack.enter_context(closing(Stream(feed))) for feed in feeds]

        def outcome(stream):
            problem = stream.health.problem
            return "a frame" if stream.newest(0) else "key frame" not in problem and problem

        return [until(lambda stream=stream: outcome(stream)) for stream in streams]


def dates_and_truths(stream, count):
    """For so many frames of `numbered_scene`: when we say that each was taken, and the latest that it was."""
    found = {}

    def look():
        now = time.monotonic()
        frame = stream.newest(0)
        if frame and frame.number not in found:
            found[frame.number] = now - frame.age, moment_of(frame.pixels(), time.monotonic())
        return len(found) >= count

    until(look)
    return list(found.values())


class Polled:
    """A camera's node on the real clock, with us in the place of the scheduler and the coordinator."""

    def __init__(self, data, slot=0.05):
        self.messages = []
        self.slots = 0
        self._slot = slot
        self._began = time.monotonic()
        self._env = simpy.Environment()
        self._port = Port(self._env, lambda to, message: self.messages.append(message), self._now)
        self._camera = Camera(self._port, config_of(data), slot, True, True, False)
        until(lambda: self._run(0) or not self.of(Diagnostics)[-1].is_starting)

    def _now(self):
        return (time.monotonic() - self._began) / self._slot

    def _run(self, slots):
        end = self._now() + slots
        while True:
            self._env.run(until=max(self._now(), self._env.now + 1e-9))
            if self._now() >= end:
                return
            time.sleep(0.002)

    def of(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    def poll_until(self, condition):
        """Gives the warnings at the end."""
        while not condition(self):
            assert self.slots < 2500, self.of(Diagnostics)[-1]
            self._port.deliver("scheduler", Request(self.slots, self.slots, 0.0, []))
            self._run(1)
            self.slots += 1
        self._camera.close()
        return self.of(Diagnostics)[-1].warnings

    @property
    def lost(self):
        return len(self.of(NoMeasurement))

    @property
    def hits(self):
        return sum(bool(result.seen) for result in self.of(Result))
