"""The channel stage: a transmission holds a lane, and more transmissions than lanes all fail."""

import math

from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.network.calendar import NOBODY, ROUNDING, wake
from aoi_scheduler.network.demands import Demands, bytes_in_slot
from aoi_scheduler.network.link import Links, is_lost_on_link
from aoi_scheduler.network.load import Load, release
from aoi_scheduler.network.queues import finish
from aoi_scheduler.network.update import (
    COLLIDED,
    EMPTY,
    HOLD,
    SENT,
    UNDECIDED,
    Network,
    Update,
    update_of,
)


@inlined
def transmit(load: Load, network: Network, update: Update, now: int) -> int:
    """The stage in which an update is in the air. A poll of an empty queue uses its lane for one slot."""
    if update.visits > 0:
        return SENT
    if update.outcome == EMPTY:
        wake(network.calendar, update.number, now + 1)
        return HOLD
    update.is_held = True
    load.on_air[load.channel.in_air] = update.number
    load.channel.in_air += 1
    load.senders[update.sensor].sending = update.number
    load.cannot_be_polled[update.sensor] = True
    return HOLD


@inlined
def free_lanes(load: Load) -> int:
    """Count the lanes that a policy can use in the slot that begins."""
    if load.channel.pushers == len(load.senders):
        return 0
    return max(load.channel.lanes - load.channel.in_air, 0)


@inlined
def _leave_air(load: Load, network: Network, position: int, outcome: int, now: int) -> None:
    """End the transmission at a position of `on_air`, as slot `now` begins. The last takes its place."""
    update = update_of(network, load.on_air[position])
    load.channel.in_air -= 1
    load.on_air[position] = load.on_air[load.channel.in_air]
    sender = load.senders[update.sensor]
    sender.sending = NOBODY
    load.cannot_be_polled[update.sensor] = sender.pushes
    update.air = now - update.polled
    update.time += update.air - 1
    if outcome != UNDECIDED:
        update.is_lost = True
        update.is_void = True
    release(network, update, outcome, now)


@inner
def break_off(load: Load, network: Network, number: int, outcome: int, now: int) -> None:
    """End a transmission before its time."""
    for position in range(load.channel.in_air):
        if load.on_air[position] == number:
            _leave_air(load, network, position, outcome, now)
            return


@inlined
def _complete(load: Load, links: Links, network: Network, position: int, slot: int) -> None:
    """End a transmission in its last slot. Its sender knows at once whether it got through."""
    update = update_of(network, load.on_air[position])
    update.is_lost |= is_lost_on_link(links, update.sensor, slot)
    _leave_air(load, network, position, COLLIDED if update.has_collided else UNDECIDED, slot + 1)
    sender = load.senders[update.sensor]
    if not update.is_lost:
        sender.newest_delivered = max(sender.newest_delivered, update.taken)
    goes_again = update.is_lost and sender.retries
    if sender.queue != NOBODY and not goes_again:
        finish(load.at_sensors, sender.queue)


@inlined
def use_air(load: Load, demands: Demands, links: Links, network: Network, slot: int) -> None:
    """Let all that is in the air go on for one slot."""
    channel = load.channel
    is_crowded = channel.in_air > channel.lanes
    load.busy_lanes[load.at_servers.pool.period] += min(channel.in_air, channel.lanes)
    carried = math.nan
    for position in range(channel.in_air - 1, -1, -1):
        update = update_of(network, load.on_air[position])
        update.has_collided |= is_crowded
        if update.is_in_bytes and math.isnan(carried):
            carried = bytes_in_slot(demands, slot)
        update.unsent -= carried if update.is_in_bytes else 1.0
        if update.unsent <= ROUNDING:
            _complete(load, links, network, position, slot)
