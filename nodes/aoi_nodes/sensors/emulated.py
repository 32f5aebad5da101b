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
from aoi_nodes.protocol.port import Port
from aoi_nodes.protocol.state_buffer import StateBuffer

_MAX_WAITING = 1024


class SensorConfig(NamedTuple):
    """For each source: its stream of draws, the states in which it can be seen, and how probably."""

    keys: list[int]
    states: list[list[int]]
    chances: list[list[float]]


class Sensor:
    def __init__(self, port: Port, config: SensorConfig) -> None:
        self._port = port
        self._watched = [
            (k, key, dict(zip(states, chances, strict=True)))
            for k, (key, states, chances) in enumerate(zip(*config, strict=True))
            if states
        ]
        self._state_buffer = StateBuffer([k for k, _, _ in self._watched])
        # A request can overtake the scene that it is about, because the two take different paths.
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
        sources = request.sources
        states = self._state_buffer.states(request.look)
        if states is None:
            self._port.send(SCHEDULER, NoMeasurement(slot))
            return
        seen = []
        found = []
        for place, state in enumerate(states):
            k, key, chances = self._watched[place]
            if state in chances and (not sources or k in sources) and uniform(key, slot) < chances[state]:
                seen.append(k)
                found.append(state)
        self._port.send(SCHEDULER, Receipt(slot, seen))
        self._port.send(SCHEDULER, Result(slot, tau, seen, found), tau)
