"""What makes a metric. The summary, sweeps, tables and the manual all go by this."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from aoi_scheduler.model import Model
from testbed.results.ledger import Rows


class Accumulator(Protocol):
    """Takes a run's slots in order, in flat memory, with the same outcome however they are cut into parts."""

    def __init__(self, model: Model) -> None: ...

    def add(self, rows: Rows) -> None:
        """Take the next slots, of which there is at least one."""


def has_one_kind_of_age(rows: Rows) -> bool:
    """Whether the ages and the usable ages are the same memory, as they are until a result comes late."""
    return rows.ages.__array_interface__ == rows.usable_ages.__array_interface__


Reading = Callable[[Any, slice], float | None]
"""From an accumulator to a value, for the chosen sources together."""


@dataclass(frozen=True)
class Metric:
    """One number of a summary. Metrics that name the same accumulator share one."""

    key: str
    label: str | None  # in tables; None leaves it to the JSON
    unit: Literal["slots", "share", "cost"]  # on the real clock, one in slots has a twin in milliseconds
    meaning: str  # for the manual
    accumulator: type[Accumulator]
    value: Reading
    interval: tuple[str, Reading] | None = None  # the key and the half-width of its 95% interval
    by_source: bool = True  # each source has one too
    in_sweeps: bool = True
    in_trace: bool = True  # it can be counted from `trace.csv` alone

    @property
    def interval_key(self) -> str | None:
        """The key of the metric's interval, if it has one."""
        if not self.interval:
            return None
        key, _ = self.interval
        return key

    @property
    def readings(self) -> dict[str, Reading]:
        """How to read the metric and any interval, by their keys."""
        readings = {self.key: self.value}
        if self.interval:
            key, half_width = self.interval
            readings[key] = half_width
        return readings

    @property
    def keys(self) -> tuple[str, ...]:
        """The metric's own key, and that of any interval."""
        return tuple(self.readings)
