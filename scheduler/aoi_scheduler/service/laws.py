"""Numbers a run's random delays, so that kernels can draw from them."""

import numpy as np

from aoi_nodes.links.delays import Delay
from aoi_scheduler.kernels.records import new_records
from aoi_scheduler.network.delay_laws import FIXED, SHAPES, Law, Laws, no_laws


class LawBook:
    """Holds each distinct law once."""

    def __init__(self) -> None:
        self._numbers: dict[Delay, int] = {}
        self._laws = no_laws()

    def enter(self, delay: Delay) -> tuple[int, float]:
        """Give a delay's law and its fixed value, as `draw_delay` takes them."""
        if delay.is_fixed:
            return FIXED, delay.longest
        return self._numbers.setdefault(delay, len(self._numbers) + 1), 0.0

    @property
    def laws(self) -> Laws:
        """All laws so far. It is the same object for as long as none is added."""
        if len(self._laws.laws) == len(self._numbers) + 1:
            return self._laws
        laws = new_records(Law, len(self._numbers) + 1)
        values: list[float] = []
        cumulative: list[float] = []
        for delay, number in self._numbers.items():
            law = laws[number]
            law.shape = SHAPES.index(delay.shape)
            law.mean = delay.mean
            law.spread = delay.spread
            law.first_value = len(values)
            values += delay.values
            cumulative += delay.cumulative or [1.0] * len(delay.values)
            law.end_of_values = len(values)
        self._laws = Laws(laws, np.array(values, dtype=np.float64), np.array(cumulative, dtype=np.float64))
        return self._laws
