"""An emulated sensor: it sees each source with a probability that depends on the source's state."""

from collections import deque
from typing import NamedTuple

from aoi_nodes.draws import uniform
from aoi_nodes.protocol.messages import (
    SCHEDULER,
    Message,
    NoMeasurement,
    Receipt,
    Request,
    Result,
    StateBlock,
)
from aoi_nodes.protocol.padding import padding_for
from aoi_nodes.protocol.port import Port
from aoi_nodes.protocol.state_buffer import StateBuffer

_MAX_WAITING = 1024


class SensorConfig(NamedTuple):
    """For each source: its stream's key, the states in which it shows, and their detection probabilities."""

    keys: list[int]
    states: list[list[int]]
    chances: list[list[float]]


class _WatchedSource:
    """A source that the sensor can see in some state."""

    __slots__ = ("key", "number", "probabilities")

    def __init__(self, config: SensorConfig, number: int) -> None:
        self.number = number
        self.key = config.keys[number]
        states = config.states[number]
        self.probabilities = dict(zip(states, config.chances[number], strict=True))


class Sensor:
    """The node that answers each `Request` with a `Receipt`, and with a `Result` τ slots later."""

    def __init__(self, port: Port, config: SensorConfig) -> None:
        self._port = port
        numbers = [k for k, states in enumerate(config.states) if states]
        self._watched = [_WatchedSource(config, k) for k in numbers]
        self._state_buffer = StateBuffer(numbers)
        # A request can overtake the state block that it is about, because the two take different paths.
        self._waiting: deque[Request] = deque(maxlen=_MAX_WAITING)
        port.env.process(port.serve(self._handle))

    def _handle(self, sender: str, message: Message) -> None:
        if isinstance(message, Request):
            self._waiting.append(message)
        elif isinstance(message, StateBlock):
            self._state_buffer.add(message)
        while self._waiting and self._waiting[0].look < self._state_buffer.end:
            self._answer(self._waiting.popleft())

    def _answer(self, request: Request) -> None:
        slot = request.slot
        tau = request.tau
        asked = request.sources
        states = self._state_buffer.states(request.look)
        if states is None:
            self._port.send(SCHEDULER, NoMeasurement(slot))
            return
        seen = []
        seen_states = []
        for place, state in enumerate(states):
            source = self._watched[place]
            if state not in source.probabilities:
                continue
            if asked and source.number not in asked:
                continue
            if uniform(source.key, slot) < source.probabilities[state]:
                seen.append(source.number)
                seen_states.append(state)
        receipt = Receipt(slot, seen)
        if request.size:
            for padding in padding_for(slot, request.size, receipt):
                self._port.send(SCHEDULER, padding)
        self._port.send(SCHEDULER, receipt)
        self._port.send(SCHEDULER, Result(slot, tau, seen, seen_states), tau)
