"""Where the emulation meets a sensor's real answers.

An update travels by the emulation's own times. At two stages it also needs a message of the sensor's: its
receipt to arrive, and its result to be usable. So a compiled sensor, a node and a camera all look alike.
"""

import math

from aoi_scheduler.beliefs.evidence import UNSEEN, Content
from aoi_scheduler.kernels.decorators import inlined, kernel
from aoi_scheduler.network.calendar import slot_after, wake
from aoi_scheduler.network.link import Links, is_thinned, keeps_detection
from aoi_scheduler.network.update import (
    ARRIVED,
    DROP,
    HOLD,
    NO_MESSAGE,
    PASS,
    RECEIPT,
    RESULT,
    UNDECIDED,
    USABLE,
    Network,
    Update,
    believe_result,
    row_of,
)


@inlined
def _wake_for(network: Network, update: Update, message_time: float) -> None:
    update.awaits = NO_MESSAGE
    wake(network.calendar, update.number, slot_after(max(update.time, message_time)))


@kernel
def give_receipt(network: Network, links: Links, states: Content, number: int, time: float) -> None:
    """The sensor has sent its receipt, which the link passes on at `time`. `Network.seen` is filled in.

    The sources' true `states` in the measurement are needed only if sensors have modes.
    """
    row = row_of(network, number)
    update = network.updates[row]
    update.receipt_time = time
    if is_thinned(links, update):
        for k in range(network.seen.shape[1]):
            if network.seen[row, k]:
                network.seen[row, k] = keeps_detection(links, update, k, states[k])
    if update.awaits == RECEIPT:
        _wake_for(network, update, time)


@kernel
def give_result(network: Network, links: Links, number: int, time: float) -> None:
    """The sensor has sent its result, which the link passes on at `time`. `Network.content` is filled in."""
    row = row_of(network, number)
    update = network.updates[row]
    update.result_time = time
    if is_thinned(links, update):
        for k in range(network.content.shape[1]):
            state = network.content[row, k]
            if state != UNSEEN and not keeps_detection(links, update, k, state):
                network.content[row, k] = UNSEEN
    if update.awaits == RESULT:
        _wake_for(network, update, time)


@inlined
def _must_wait(network: Network, update: Update, message: int, message_time: float, now: int) -> bool:
    """Hold an update until both it and the message are there."""
    if message_time == math.inf:
        update.awaits = message
        return True
    if slot_after(max(update.time, message_time)) > now:
        _wake_for(network, update, message_time)
        return True
    return False


@inlined
def await_receipt(state: int, network: Network, update: Update, now: int) -> int:
    """The stage in which a measurement arrives."""
    if _must_wait(network, update, RECEIPT, update.receipt_time, now):
        return HOLD
    if now > slot_after(update.time) and not update.is_excused:
        update.is_late = True
    update.waited = max(update.receipt_time - update.time, 0.0)
    update.time += update.waited
    update.arrived = now
    network.traffic.stale_messages += update.copies - 1
    return ARRIVED


@inlined
def process(state: int, network: Network, update: Update, now: int) -> int:
    """The stage that takes τ. The sensor began with that when it sent its receipt, however late that came.

    But a padded answer stands for a measurement that is processed only once it has been delivered.
    """
    head_start = 0.0 if update.is_padded else update.waited
    update.time += max(update.tau - head_start, 0.0)
    return PASS


@inlined
def await_result(state: int, network: Network, update: Update, now: int) -> int:
    """The stage in which a result becomes usable."""
    if _must_wait(network, update, RESULT, update.result_time, now):
        return HOLD
    if update.outcome != UNDECIDED:  # It has come this far only for the trace, which needs what it held.
        return DROP
    update.usable = now
    network.traffic.stale_messages += update.copies - 1
    if update.has_truth:
        update.is_late |= now > slot_after(update.time) and not update.is_excused
    else:
        believe_result(network, update)
    return USABLE
