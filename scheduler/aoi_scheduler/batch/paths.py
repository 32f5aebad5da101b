"""The sources' true states, worked out ahead as their nodes do."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.chains import cumulative_rows
from aoi_scheduler.kernels.decorators import Bound, kernel
from aoi_scheduler.kernels.numerics import assume_non_negative, uniform
from aoi_scheduler.model import Model

States = NDArray[np.int16]
NewMotion = tuple[int, Sequence[int], Floats]
"""From a slot on, these sources move by this matrix."""


class _Moves(NamedTuple):
    """The possible moves of each source. Before slot 0 it is in an extra state S, and moves to its start."""

    first: Ints  # (K, S + 1) where the moves from each state begin in the next two arrays
    target: Ints
    cumulative: Floats


def _lay_out(motions: list[Floats], model: Model) -> _Moves:
    most_states = max(map(len, motions))
    first = np.zeros((len(motions), most_states + 1), dtype=np.int64)
    targets: list[int] = []
    cumulative: list[float] = []
    first_alike: dict[tuple[int, int | None], int] = {}
    for k, motion in enumerate(motions):
        twin = first_alike.setdefault((id(motion), model.sources[k].start), k)
        if twin != k:
            first[k] = first[twin]
            continue
        rows = zip(*cumulative_rows(motion, model.initial[k]), strict=True)
        for s, (row_targets, row_cumulative) in enumerate(rows):
            first[k, s] = len(targets)
            targets += row_targets
            cumulative += row_cumulative
    return _Moves(first, np.array(targets, dtype=np.int64), np.array(cumulative))


@kernel
def _walk(moves: _Moves, keys: Ints, states: Ints, first_slot: int, out: States) -> None:
    for row in range(len(out)):
        for k in range(len(states)):
            u = uniform(keys[k], first_slot + row)
            move = assume_non_negative(moves.first[k, assume_non_negative(states[k])])
            while u >= moves.cumulative[move]:
                move += 1
            states[k] = moves.target[move]
            out[row, k] = states[k]


class Paths:
    """The sources' states in each slot. With `tracks` they follow those, and are unknown after their end."""

    def __init__(
        self,
        model: Model,
        keys: Sequence[int],
        changes: Sequence[NewMotion] = (),
        tracks: Sequence[Ints] = (),
    ) -> None:
        self._model = model
        self._keys = np.array(keys, dtype=np.int64)
        self._changes = list(reversed(changes))
        self._tracks = tracks
        self._motions = [source.motion for source in model.sources]
        self._states = np.array(list(map(len, self._motions)), dtype=np.int64)
        self._first = 0
        self._known = np.zeros((0, len(keys)), dtype=np.int16)
        self._room = self._known  # the same rows, and spare ones after them
        self._lock = threading.RLock()
        self._adopt_motions()

    def _adopt_motions(self) -> None:
        moves = _lay_out(self._motions, self._model)
        self._walk = Bound(_walk, [moves, self._keys, self._states], [0, self._known])

    def window(self, begin: int, end: int) -> States:
        """Give (end − begin, K) the states in these slots. No later call may begin earlier."""
        with self._lock:
            self._known = self._known[begin - self._first :]
            self._room = self._room[begin - self._first :]
            self._first = begin
            self.work_out(end)
            return self._known[: end - begin]

    def work_out(self, end: int) -> None:
        """Work out the states up to slot `end`. Another thread may do that ahead of time."""
        with self._lock:
            while (slot := self._first + len(self._known)) < end:
                extend = self._replay if self._tracks else self._go_on
                self._append(extend(slot, end))

    def _append(self, states: States) -> None:
        """No row is ever overwritten, since a window of it may be in use. So a full array is left behind."""
        known = len(self._known)
        if len(states) > len(self._room) - known:
            self._room = np.empty((2 * known + len(states), states.shape[1]), dtype=np.int16)
            self._room[:known] = self._known
        self._room[known : known + len(states)] = states
        self._known = self._room[: known + len(states)]

    def _replay(self, begin: int, end: int) -> States:
        shape = (end - begin, len(self._tracks))
        states = np.full(shape, -1, dtype=np.int16)
        for k, track in enumerate(self._tracks):
            known = track[begin:end]
            states[: len(known), k] = known
        return states

    def _go_on(self, begin: int, end: int) -> States:
        """Give the states from `begin` up to `end` or the next change of motion."""
        while self._changes and self._changes[-1][0] < begin:
            _, sources, motion = self._changes.pop()
            for k in sources:
                self._motions[k] = motion
            self._adopt_motions()
        if self._changes:
            end = min(end, self._changes[-1][0] + 1)
        states = np.empty((end - begin, len(self._keys)), dtype=np.int16)
        self._walk.call(begin, states)
        return states
