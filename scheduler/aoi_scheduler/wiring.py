"""What lies between a controller and its sensors, and what the scheduler expects of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from aoi_scheduler.model import Model
from aoi_scheduler.network.calendar import NEVER
from aoi_scheduler.network.demands import Demands, new_demands
from aoi_scheduler.network.link import Links, flawless_links
from aoi_scheduler.network.load import Load, new_load
from aoi_scheduler.network.route import Stage
from aoi_scheduler.policies.outlook import Terms, instant_terms
from aoi_scheduler.polls.tracker import Timeouts


@dataclass(frozen=True)
class Wiring:
    """The emulation reads the `links`, `stages`, `demands` and `load`. The scheduler reads the rest."""

    links: Links
    stages: Sequence[Stage]
    lags: Sequence[int]  # by sensor; see `Lags`
    timeouts: Sequence[Timeouts]  # by sensor
    has_slow_link: bool  # see `LagRange`
    terms: Terms
    reorder_window: int  # how many slots back feedback can lie
    demands: Demands = field(default_factory=lambda: new_demands(0))
    load: Load = field(default_factory=new_load)  # as it is before the first slot
    has_polls_in_air: bool = False  # see `LagRange`
    keeps_margin: bool = False  # see `Tally`
    most_places: int = NEVER  # see `Tally`


def direct_wiring(model: Model, tau: int = 0, reorder_window: int = 256) -> Wiring:
    """Give the wiring of sensors whose receipts come at once, and whose results come `tau` slots later."""
    sensors = len(model.sensors)
    window = tau + reorder_window
    return Wiring(
        links=flawless_links(sensors, len(model.sources), tau),
        stages=(),
        lags=[0] * sensors,
        timeouts=[Timeouts(receipt=1, result=window)] * sensors,
        has_slow_link=False,
        terms=instant_terms(model.mode_sensors, tau),
        reorder_window=window,
    )
