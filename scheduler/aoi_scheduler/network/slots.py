"""What the load does from one slot to the next, whether or not any update is due."""

from aoi_scheduler.arrays import Ints
from aoi_scheduler.kernels.decorators import inlined
from aoi_scheduler.network.channel import break_off, use_air
from aoi_scheduler.network.demands import Demands
from aoi_scheduler.network.link import Links
from aoi_scheduler.network.load import MOST_AT_SENSORS, MOST_AT_SERVERS, Load
from aoi_scheduler.network.queues import count_slot
from aoi_scheduler.network.senders import take_samples
from aoi_scheduler.network.servers import close_servers, do_work
from aoi_scheduler.network.update import OPEN, Network


@inlined
def begin_slot(load: Load, demands: Demands, links: Links, network: Network, lags: Ints, now: int) -> None:
    """End the slot before `now` in the air and at the servers, and then let the sensors sample.

    The updates that are through are woken. The links must still be as they were in that slot.
    """
    if now > 0:
        count_slot(load.at_sensors, now - 1)
        use_air(load, demands, links, network, now - 1)
        do_work(load, network, now - 1)
    period = 1 if now >= load.channel.warmup else 0
    load.at_sensors.pool.period = period
    load.at_servers.pool.period = period
    if not load.channel.is_over:
        take_samples(load, network, lags, now)


@inlined
def let_all_go(load: Load, network: Network, now: int) -> None:
    """After the run's last slot, end all that is in the air or at a server. A backlog is not worked off."""
    while load.channel.in_air > 0:
        break_off(load, network, load.on_air[0], OPEN, now)
    if load.at_servers.pool.held > 0:
        close_servers(load, network, now)


@inlined
def overflows(load: Load) -> bool:
    """Say whether the queues without a limit hold more than they may."""
    at_sensors = load.at_sensors.pool.unbounded
    at_servers = load.at_servers.pool.unbounded
    return at_sensors > MOST_AT_SENSORS or at_servers > MOST_AT_SERVERS
