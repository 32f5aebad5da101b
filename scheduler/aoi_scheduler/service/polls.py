"""One poll's life, from its request to its entry in a report."""

from dataclasses import dataclass

from aoi_nodes.links.link import LinkOutcome
from aoi_nodes.protocol.messages import Result

NOT_YET = -1


@dataclass(slots=True)
class Poll:
    """`number` is its identity, counted over the run. On the wire it goes by its slot and its sensor."""

    number: int
    slot: int
    sensor: int
    action: int
    fate: LinkOutcome  # what the emulated link does to it
    give_up: int  # the slot from which the belief no longer waits for it
    closed: bool  # nothing more is expected of it
    look: int = NOT_YET  # the slot in which the request reaches the sensor
    hold: float = 0.0  # how long the link keeps the receipt once it is really here
    early: float = 0.0  # how much sooner than planned the sensor was told to send the result
    sent: float = 0.0  # on the real clock
    taken: int = NOT_YET  # the slot of its measurement
    arrived: int = NOT_YET  # the first slot in which the measurement counts
    usable: int = NOT_YET  # the first slot in which the result counts
    seen: list[int] | None = None
    result: Result | None = None
    is_news: bool = False  # the controller is to hear what it held, and has not yet
    was_overdue: bool = False  # it was taken for lost
    late: bool = False

    @property
    def planned_arrival(self) -> float:
        """When the receipt is due, if the link loses neither message."""
        return self.slot + self.fate.requests[0] + self.fate.replies[0]

    @property
    def planned_result(self) -> float:
        """When the result is due, likewise."""
        return self.planned_arrival + self.fate.tau


Unreported = dict[int, list[Poll]]
"""The polls of each slot that has not been reported yet. An idle or skipped slot has none."""
