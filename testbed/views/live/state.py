"""What the live page knows of the run. All browsers draw from the one copy."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from aoi_scheduler.arrays import Ints
from aoi_scheduler.service.setup import Event
from testbed.results.closed_form import random_aoi
from testbed.results.ledger import Rows
from testbed.scenario.spec import RunSpec
from testbed.views.tables import describe_event

RECENT = 500
"""How many slots the page counts as recent."""
_POINTS = 600


class Moment(NamedTuple):
    """One slot, as the floor shows it."""

    slot: int
    belief: np.ndarray[tuple[int], np.dtype[np.float32]]  # each source's states, one after another
    states: list[int]
    sensor: int
    outcome: str


class Means(NamedTuple):
    """The mean ages at one point of the timeline."""

    slot: float
    overall: float
    recent: float
    usable: float
    random: float


class Mark(NamedTuple):
    """A change, as the timelines show it."""

    slot: int
    text: str


class Picture(NamedTuple):
    """A camera's picture, with what its detector found in it."""

    jpeg: bytes
    detections: dict[str, Any]


class _Planned(NamedTuple):
    entry: dict[str, Any]  # as the scenario has it
    event: Event


class _Belief(NamedTuple):
    slot: int
    packed: bytes


def _moment(rows: Rows, belief: _Belief) -> Moment:
    """Join a belief with its slot's row."""
    i = belief.slot - rows.first
    if rows.seen[i].any():
        outcome = "hit"
    elif rows.delivered[i]:
        outcome = "miss"
    else:
        outcome = "lost"
    return Moment(
        slot=belief.slot,
        belief=np.frombuffer(belief.packed, "<f4"),
        states=rows.states[i].tolist(),
        sensor=int(rows.sensor[i]),
        outcome=outcome,
    )


def _mean(ages: Ints) -> float:
    """The mean age of the sources that are present. An absent one has the age 0."""
    return float(ages.sum() / max(np.count_nonzero(ages), 1))


class State:
    """The run as the page knows it. `send_change` makes a live change, and gives the slot it holds from."""

    def __init__(self, spec: RunSpec, send_change: Callable[[Mapping[str, Any]], int]) -> None:
        self.spec = spec
        self.send_change = send_change
        self.setup = spec.true_setup
        self.learned: dict[str, Any] | None = None
        self.slots = 0
        self.health: dict[str, str] = {}
        self.marks: list[Mark] = []
        self.moment: Moment | None = None
        self.means: list[Means] = []
        self.usable_mean: float | None = None  # over the whole run, and only under load
        self.use = np.zeros((3, len(spec.sensors)), dtype=np.int64)
        self.ages = np.zeros((0, len(spec.sources)), dtype=np.int64)
        self._usable = self.ages
        self.previews: dict[str, Picture] = {}
        self._random = random_aoi(self.setup)
        self._ahead = list(map(_Planned, spec.events, spec.setup.events))
        self._changes = 0
        self._beliefs: deque[_Belief] = deque(maxlen=256)

    def take_health(self, health: dict[str, str], changes: list[dict[str, Any]]) -> None:
        self.health = health
        for change in changes[self._changes :]:
            self._follow(change["at"])
            self._apply(change, self.spec.read_change(change))
        self._changes = len(changes)

    def take_estimates(self, estimates: dict[str, Any] | None) -> None:
        self.learned = estimates

    def take_preview(self, camera: str, jpeg: bytes, detections: dict[str, Any]) -> None:
        self.previews[camera] = Picture(jpeg, detections)

    def take_belief(self, slot: int, belief: bytes) -> None:
        self._beliefs.append(_Belief(slot, belief))

    def take_rows(
        self, fields: list[Any], mean: float, usable_mean: float | None, use: list[list[int]]
    ) -> None:
        first, *columns = fields
        rows = Rows(first, *map(np.array, columns))
        if rows.first != self.slots:  # Some updates were missed.
            self.ages = self.ages[:0]
            self._usable = self.ages
        self.slots = rows.first + len(rows.sensor)
        self.use = np.array(use)
        self.ages = np.concatenate([self.ages, rows.ages])[-RECENT:]
        self._usable = np.concatenate([self._usable, rows.usable_ages])[-RECENT:]
        self._follow(self.slots)
        while self._beliefs and self._beliefs[0].slot < self.slots:
            belief = self._beliefs.popleft()
            if belief.slot >= rows.first:
                self.moment = _moment(rows, belief)
        self.usable_mean = usable_mean
        self._add_means(mean)

    def _add_means(self, overall: float) -> None:
        """Extend the timeline. The newest point moves along until it is far enough from the one before."""
        if len(self.means) > 1:
            before, newest = self.means[-2:]
            if newest.slot - before.slot < self.slots / _POINTS:
                self.means.pop()
        if len(self.means) > 2 * _POINTS:
            self.means = self.means[::2]
        point = Means(
            slot=self.slots,
            overall=overall,
            recent=_mean(self.ages),
            usable=_mean(self._usable),
            random=self._random if math.isfinite(self._random) else math.nan,
        )
        self.means.append(point)

    def _follow(self, slot: int) -> None:
        """Apply the scenario's own events up to this slot."""
        while self._ahead and self._ahead[0].event.slot <= slot:
            planned = self._ahead.pop(0)
            self._apply(planned.entry, planned.event)

    def _apply(self, entry: dict[str, Any], event: Event) -> None:
        self.setup = self.setup.after(event)
        self._random = random_aoi(self.setup)
        self.marks.append(Mark(entry["at"], describe_event(entry)))
