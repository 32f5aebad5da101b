"""A source: a Markov chain that publishes its states ahead, in blocks."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from aoi_nodes.draws import uniforms
from aoi_nodes.protocol.messages import COORDINATOR, NO_STATE, Block, Message, Want
from aoi_nodes.protocol.port import Port
from aoi_nodes.protocol.state_buffer import pack_states, unpack_states

Targets = list[list[int]]
"""Row `s` lists the states to which state `s` can lead. The last row is for the start."""
Thresholds = list[list[float]]
"""The cumulative probabilities of the `Targets`, row by row."""


class _MotionChange(NamedTuple):
    """The moves from `slot` on follow another chain."""

    slot: int
    targets: Targets
    thresholds: Thresholds


class SourceConfig(NamedTuple):
    """A source's chain, and the key of its stream of draws.

    A source with a `track` (packed states, one a slot) follows that instead. Each of `changes` is a slot,
    and the targets and thresholds for the moves from that slot on.
    """

    key: int
    targets: Targets
    thresholds: Thresholds
    track: bytes = b""
    changes: Sequence[tuple[int, Targets, Thresholds]] = ()


class Source:
    """The node that answers each `Want` with a block of its states."""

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
        """Give the states that are wanted, by running the chain on from the last one that is known."""
        config = self._config
        targets = config.targets
        thresholds = config.thresholds
        if len(targets) == 2:  # One state, and the start.
            return [0] * want.length
        ahead = [_MotionChange(*change) for change in reversed(config.changes)]
        state = want.state if want.known >= 0 else len(targets) - 1
        slot = want.known + 1
        end = want.first + want.length
        states: list[int] = []
        while slot < end:
            while ahead and ahead[-1].slot < slot:
                _, targets, thresholds = ahead.pop()
            count = min(end - slot, want.length)
            if ahead:
                count = min(count, ahead[-1].slot + 1 - slot)
            states = states[-want.length :]
            for u in uniforms(config.key, slot, count):
                state = targets[state][bisect_right(thresholds[state], u)]
                states.append(state)
            slot += count
        return states[-want.length :]

    def _replay(self, want: Want) -> list[int]:
        """Give the states that are wanted from the track, with `NO_STATE` beyond its end."""
        end = want.first + want.length
        states = self._track[want.first : end].tolist()
        missing = want.length - len(states)
        return states + [NO_STATE] * missing
