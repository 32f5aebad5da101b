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
    slot: float
    overall: float
    recent: float
    usable: float
    random: float


def _mean(ages: Ints) -> float:
    """An absent source has the age 0, and does not count."""
    return float(ages.sum() / max(np.count_nonzero(ages), 1))


class State:
    """`send_change` makes a live change, and gives the slot from which it holds."""

    def __init__(self, spec: RunSpec, send_change: Callable[[Mapping[str, Any]], int]) -> None:
        self.spec = spec
        self.send_change = send_change
        self.setup = spec.true_setup
        self.learned: dict[str, Any] | None = None
        self.slots = 0
        self.health: dict[str, str] = {}
        self.marks: list[tuple[int, str]] = []
        self.moment: Moment | None = None
        self.means: list[Means] = []
        self.use = np.zeros((3, len(spec.sensors)), dtype=np.int64)
        self.ages = self._usable = np.zeros((0, len(spec.sources)), dtype=np.int64)
        self.previews: dict[str, tuple[bytes, dict[str, Any]]] = {}
        self._random = random_aoi(self.setup)
        self._ahead = list(zip(spec.events, spec.setup.events, strict=True))
        self._changes = 0
        self._beliefs: deque[tuple[int, bytes]] = deque(maxlen=256)

    def take_health(self, health: dict[str, str], changes: list[dict[str, Any]]) -> None:
        self.health = health
        for change in changes[self._changes :]:
            self._follow(change["at"])
            self._apply(change, self.spec.read_change(change))
        self._changes = len(changes)

    def take_lessons(self, learned: dict[str, Any] | None) -> None:
        self.learned = learned

    def take_preview(self, camera: str, jpeg: bytes, found: dict[str, Any]) -> None:
        self.previews[camera] = jpeg, found

    def take_belief(self, slot: int, belief: bytes) -> None:
        self._beliefs.append((slot, belief))

    def take_rows(self, columns: list[Any], mean: float, use: list[list[int]]) -> None:
        rows = Rows(columns[0], *map(np.array, columns[1:]))
        if rows.first != self.slots:  # Some news was missed.
            self.ages = self._usable = self.ages[:0]
        self.slots = rows.first + len(rows.sensor)
        self.use = np.array(use)
        self.ages = np.concatenate([self.ages, rows.ages])[-RECENT:]
        self._usable = np.concatenate([self._usable, rows.usable_ages])[-RECENT:]
        self._follow(self.slots)
        while self._beliefs and self._beliefs[0][0] < self.slots:
            slot, belief = self._beliefs.popleft()
            if (i := slot - rows.first) >= 0:
                outcome = "hit" if rows.seen[i].any() else "miss" if rows.delivered[i] else "lost"
                self.moment = Moment(
                    slot, np.frombuffer(belief, "<f4"), rows.states[i].tolist(), int(rows.sensor[i]), outcome
                )
        # The newest point moves along until it is far enough from the one before.
        if len(self.means) > 1 and self.means[-1].slot - self.means[-2].slot < self.slots / _POINTS:
            self.means.pop()
        if len(self.means) > 2 * _POINTS:
            self.means = self.means[::2]
        random = self._random if math.isfinite(self._random) else math.nan
        self.means.append(Means(self.slots, mean, _mean(self.ages), _mean(self._usable), random))

    def _follow(self, slot: int) -> None:
        while self._ahead and self._ahead[0][1].slot <= slot:
            self._apply(*self._ahead.pop(0))

    def _apply(self, entry: dict[str, Any], event: Event) -> None:
        self.setup = self.setup.after(event)
        self._random = random_aoi(self.setup)
        self.marks.append((entry["at"], describe_event(entry)))
