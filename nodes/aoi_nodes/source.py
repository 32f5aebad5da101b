"""A source: a Markov chain that publishes its states ahead, in blocks."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from aoi_nodes.draws import uniforms
from aoi_nodes.protocol.messages import COORDINATOR, NO_STATE, Block, Message, Want
from aoi_nodes.protocol.port import Port
from aoi_nodes.protocol.state_buffer import pack_states, unpack_states


class SourceConfig(NamedTuple):
    """Row `s` lists where state `s` can lead and the cumulative probabilities; the last row is the start.

    A source with a `track` (packed states, one a slot) follows that instead. Each of `changes` is a slot,
    and the targets and thresholds for the moves from that slot on.
    """

    key: int
    targets: list[list[int]]
    thresholds: list[list[float]]
    track: bytes = b""
    changes: Sequence[tuple[int, list[list[int]], list[list[float]]]] = ()


class Source:
    def __init__(self, port: Port, config: SourceConfig) -> None:
        self._port = port
        self._config = config
        self._track = unpack_states(config.track)
        port.env.process(port.serve(self._handle))

    def _handle(self, sender: str, message: Message) -> None:
        if isinstance(message, Want):
            states = self._replay(message) if self._track else self._walk(message)
            self._port.send(COORDINATOR, Block(message.first, pack_states(states)))

    def _walk(self, want: Want) -> list[int]:
        key, targets, thresholds, _, changes = self._config
        if len(targets) == 2:  # One state, and the start.
            return [0] * want.length
        ahead = list(reversed(changes))
        state = want.state if want.known >= 0 else len(targets) - 1
        slot = want.known + 1
        end = want.first + want.length
        states: list[int] = []
        while slot < end:
            while ahead and ahead[-1][0] < slot:
                _, targets, thresholds = ahead.pop()
            count = min(end - slot, want.length, ahead[-1][0] + 1 - slot if ahead else end)
            states = states[-want.length :]
            for u in uniforms(key, slot, count):
                state = targets[state][bisect_right(thresholds[state], u)]
                states.append(state)
            slot += count
        return states[-want.length :]

    def _replay(self, want: Want) -> list[int]:
        states = self._track[want.first : want.first + want.length].tolist()
        return states + [NO_STATE] * (want.length - len(states))
