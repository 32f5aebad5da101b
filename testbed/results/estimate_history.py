"""What the scheduler has learned over a run, in flat memory."""

from typing import Any

import numpy as np

_POINTS = 400
_MOST_DRAWN = 200
"""Of the sensors."""


class EstimateHistory:
    """Takes the scheduler's findings as they come. None stands for a time in which it does not learn."""

    def __init__(self) -> None:
        self.now: dict[str, Any] | None = None
        self.last: dict[str, Any] | None = None
        self._history: list[tuple[int, Any]] = []

    def add(self, slot: int, estimates: dict[str, Any] | None) -> None:
        self.now = estimates
        self.last = estimates or self.last
        history = self._history
        if not self.last:
            return
        # The newest point moves along until it is far enough from the one before.
        if len(history) > 1 and history[-1][0] - history[-2][0] < slot / _POINTS:
            history.pop()
        if len(history) > 2 * _POINTS:
            history[:] = history[::2]
        values = np.array([self.last[key][:_MOST_DRAWN] for key in ("delivery", "sight")])
        history.append((slot, values if estimates else np.full_like(values, np.nan)))

    def by_sensor(self, names: tuple[str, ...]) -> dict[str, dict[str, float]] | None:
        """For the summary."""
        if not self.last:
            return None
        rows = zip(names, self.last["delivery"], self.last["sight"], strict=True)
        return {name: {"delivery": round(q, 4), "sight": round(level, 4)} for name, q, level in rows}

    def overview(self) -> dict[str, Any]:
        """For `overview.json`: the `slots`, and each sensor's `delivery` and `sight` in them."""
        if not self.last:
            return {}
        slots, values = zip(*self._history, strict=True)
        delivery, sight = np.array(values).transpose(1, 2, 0).round(3).tolist()
        return {"learned": {"slots": slots, "delivery": delivery, "sight": sight, "stay": self.last["stay"]}}
