"""The server stage: an update that has arrived waits for its server, which then works on it."""

import math

from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.network.calendar import NOBODY, appointment_of, slot_after, wake
from aoi_scheduler.network.load import Load, release
from aoi_scheduler.network.queues import count_slot, discard, finish, in_service, join, preempt, start_next
from aoi_scheduler.network.update import (
    DROPPED,
    HOLD,
    NOT_YET,
    OPEN,
    PASS,
    REFUSED,
    UNDECIDED,
    Network,
    Update,
    abandon,
    update_of,
)


@inlined
def _drop(network: Network, number: int, now: int) -> None:
    if number != NOBODY:
        release(network, update_of(network, number), DROPPED, now)


@inlined
def serve(load: Load, network: Network, update: Update, now: int) -> int:
    """The stage in which an update is at its server. One that is no work does not wait for that."""
    if update.work == 0:
        return PASS
    if update.joined != NOT_YET:
        return PASS if update.outcome == UNDECIDED else REFUSED
    if slot_after(update.time) > now:
        wake(network.calendar, update.number, slot_after(update.time))
        return HOLD
    if load.channel.is_over:
        update.outcome = OPEN
        return REFUSED
    update.joined = now
    update.is_held = True
    server = load.senders[update.sensor].server
    _drop(network, preempt(load.at_servers, server, update.sensor, update.taken), now)
    _drop(network, join(load.at_servers, server, update.sensor, update.number, update.taken), now)
    return HOLD


@inlined
def do_work(load: Load, network: Network, slot: int) -> None:
    """Let each server work for one slot, in which an idle one starts its next update."""
    servers = load.at_servers
    count_slot(servers, slot)
    if servers.pool.held == 0:
        return
    for q in range(len(servers.queues)):
        if servers.queues[q].size == 0:
            continue
        has_started = start_next(servers, q)
        update = update_of(network, in_service(servers, q).item)
        if has_started:
            update.queued = slot - update.joined
        if slot + 1 == update.joined + update.queued + update.work:
            finish(servers, q)
            update.time += update.queued + update.work
            release(network, update, UNDECIDED, slot + 1)


@inner
def close_servers(load: Load, network: Network, now: int) -> None:
    """Let go of all that the servers hold, since the run is over."""
    servers = load.at_servers
    for q in range(len(servers.queues)):
        while servers.queues[q].size > 0:
            start_next(servers, q)
            update = update_of(network, discard(servers, q))
            is_awaited = appointment_of(network.calendar, update.number).is_booked
            if is_awaited or update.result_time == math.inf:
                release(network, update, OPEN, now)
            else:  # Waking a long backlog all at once would take the calendar minutes.
                abandon(network, update.number, OPEN, True)
