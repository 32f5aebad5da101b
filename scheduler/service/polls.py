"""One poll's life, from its request to its entry in a report."""

from dataclasses import dataclass

from nodes.link import Fate
from nodes.messages import Result


@dataclass(slots=True)
class Poll:
    """Slots named `arrived` and `usable` are the first in which the thing counts, or -1 for not yet."""

    slot: int
    sensor: int
    action: int = -1
    fate: Fate = Fate((), (), 0.0)  # noqa: RUF009 (a tuple is immutable)
    look: int = -1
    hold: float = 0.0  # how long the link keeps the receipt once it is really here
    early: float = 0.0  # how much sooner than planned the sensor was told to send the result
    sent: float = 0.0
    give_up: int = 0
    taken: int = -1
    arrived: int = -1
    usable: int = -1
    seen: list[int] | None = None
    result: Result | None = None
    informs: bool = False  # the controller is waiting for its result
    late: bool = False
    closed: bool = False

    @property
    def planned_arrival(self) -> float:
        return self.slot + self.fate.requests[0] + self.fate.replies[0]
