"""What a sensor does before it sends: it samples into its queue, and it decides to push.

A request takes its *lag* to reach the sensor, and holds no lane meanwhile. So a sensor's queue runs that many
slots ahead of the scheduler, and a poll finds it as it will be when the request comes.
"""

import math

from aoi_scheduler.arrays import Ints
from aoi_scheduler.kernels.decorators import inlined
from aoi_scheduler.kernels.numerics import uniform
from aoi_scheduler.network.calendar import NOBODY
from aoi_scheduler.network.channel import break_off
from aoi_scheduler.network.load import Load, Sender
from aoi_scheduler.network.queues import in_service, join, preempt, start_next
from aoi_scheduler.network.update import DROPPED, EMPTY, Network, Update


@inlined
def _looks(sender: Sender, slot: int) -> bool:
    if sender.sample_every > 1:
        return slot % sender.sample_every == 0
    return uniform(sender.sample_key, slot) < sender.sample_chance


@inlined
def places_for_samples(load: Load, lags: Ints, now: int) -> int:
    """Give the most measurements that can join the sensors' queues in this slot."""
    count = 0
    for sensor in load.queue_owners:
        sender = load.senders[sensor]
        count += max(now + lags[sensor] + 1 - sender.sampled_slots, 0) if sender.samples else 1
    return count


@inlined
def take_samples(load: Load, network: Network, lags: Ints, now: int) -> None:
    """Let each sensor with `samples` look, and queue the measurement."""
    for q in range(len(load.queue_owners)):
        sensor = load.queue_owners[q]
        sender = load.senders[sensor]
        while sender.samples and sender.sampled_slots <= now + lags[sensor]:
            slot = sender.sampled_slots
            sender.sampled_slots += 1
            if not _looks(sender, slot):
                continue
            has_preempted = preempt(load.at_sensors, q, sensor, slot) != NOBODY
            if has_preempted and sender.sending != NOBODY:
                break_off(load, network, sender.sending, DROPPED, now)
            join(load.at_sensors, q, sensor, slot, slot)


@inlined
def starts_to_push(load: Load, sensor: int, now: int) -> bool:
    """Draw whether a sensor begins to send unasked in this slot."""
    sender = load.senders[sensor]
    if not sender.pushes or sender.sending != NOBODY or now - sender.newest_delivered < sender.push_age:
        return False
    if sender.samples and load.at_sensors.queues[sender.queue].size == 0:
        return False
    return uniform(sender.push_key, now) < sender.push_chance


@inlined
def pick_measurement(load: Load, update: Update) -> None:
    """Give a new update the measurement that its sensor has waiting, if that does not look afresh."""
    sender = load.senders[update.sensor]
    if sender.queue == NOBODY:
        return
    queues = load.at_sensors
    if queues.queues[sender.queue].size == 0:
        if sender.samples:
            update.outcome = EMPTY
            update.is_request_lost = True
            update.is_lost = True
            update.is_void = True
            return
        join(queues, sender.queue, update.sensor, update.taken, update.taken)
    start_next(queues, sender.queue)
    update.taken = in_service(queues, sender.queue).taken
    update.look = max(update.taken, update.polled - load.channel.state_memory)
    if update.taken > update.time:  # The request was quicker than usual, and waits for the measurement.
        update.request_delay = float(update.taken - update.polled)
        if update.copy_delay >= 0:
            update.copy_delay = max(update.copy_delay, update.request_delay)
        update.time = float(update.taken)
        update.departed = math.floor(update.time)
