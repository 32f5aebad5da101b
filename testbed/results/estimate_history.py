"""What the scheduler has learned over a run, in flat memory."""

from typing import Any, NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats

_POINTS = 400
_MOST_DRAWN = 200
"""The history keeps the estimates of at most so many sensors."""


class _Point(NamedTuple):
    slot: int
    delivery: Floats
    detection_scale: Floats


def _by_sensor(rows: list[Floats]) -> Any:
    """Turn a row for each point into a rounded list for each sensor."""
    return np.array(rows).T.round(3).tolist()


class EstimateHistory:
    """Takes the scheduler's estimates as they come. None stands for a time in which it does not learn."""

    def __init__(self) -> None:
        self.now: dict[str, Any] | None = None
        self.last: dict[str, Any] | None = None
        self._history: list[_Point] = []

    def add(self, slot: int, estimates: dict[str, Any] | None) -> None:
        self.now = estimates
        self.last = estimates or self.last
        if not self.last:
            return
        self._make_room(slot)
        delivery = np.array(self.last["delivery"][:_MOST_DRAWN], dtype=float)
        detection_scale = np.array(self.last["sight"][:_MOST_DRAWN], dtype=float)
        if not estimates:
            delivery.fill(np.nan)
            detection_scale.fill(np.nan)
        self._history.append(_Point(slot, delivery, detection_scale))

    def _make_room(self, slot: int) -> None:
        """Thin the history out. The newest point moves along until it is far enough from the one before."""
        history = self._history
        if len(history) > 1:
            before, newest = history[-2:]
            if newest.slot - before.slot < slot / _POINTS:
                history.pop()
        if len(history) > 2 * _POINTS:
            self._history = history[::2]

    def by_sensor(self, names: tuple[str, ...]) -> dict[str, dict[str, float | None]] | None:
        """Give each sensor's last estimates, for the summary."""
        if not self.last:
            return None
        rows = zip(names, self.last["delivery"], self.last["sight"], strict=True)
        found = {
            name: {"delivery": round(delivery, 4), "sight": round(detection_scale, 4)}
            for name, delivery, detection_scale in rows
        }
        for key in ("round_trip", "processing"):
            for name, slots in zip(names, self.last.get(key, ()), strict=False):
                found[name][key] = slots and round(slots, 4)
        return found

    def overview(self) -> dict[str, Any]:
        """Give the `slots`, and each sensor's `delivery` and `sight` in them, for `overview.json`."""
        if not self.last:
            return {}
        learned = {
            "slots": [point.slot for point in self._history],
            "delivery": _by_sensor([point.delivery for point in self._history]),
            "sight": _by_sensor([point.detection_scale for point in self._history]),
            "stay": self.last["stay"],
        }
        return {"learned": learned}
