"""The link stage: loss, bursts, delay and copies.

Every fault is drawn for the slot in which the poll is made. So a change of a link takes effect in an exact
slot, and all policies meet the same luck. Under load, losses are drawn for a transmission's last slot.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import assume_non_negative, uniform
from aoi_scheduler.kernels.records import new_records, record
from aoi_scheduler.network.delay_laws import Laws, draw_delay, no_laws
from aoi_scheduler.network.update import DROP, PASS, Network, Update

# The legs of a link. The last stands for the processing, and has only a delay.
BOTH = 0
REQUEST = 1
REPLY = 2
TAU = 3
LEGS = 4

LOST = -1.0
"""In place of a delay."""


@record
class Leg:
    """The faults of one direction, or of the poll as a whole, with the keys of their draws."""

    loss: float
    loss_key: int

    has_burst: bool
    enter: float
    leave: float
    bad_loss: float
    good_loss: float
    burst_key: int
    burst_loss_key: int
    known_slot: int  # the last slot whose state of the burst's chain has been worked out
    was_bad: bool  # that state

    law: int
    delay: float  # if the law is FIXED; it is on the grid already
    delay_key: int

    duplicate: float
    duplicate_key: int
    duplicate_delay_key: int

    first_recorded: int  # where its recording begins in `Links.recorded`
    recorded_length: int


@record
class Link:
    """What holds for all legs of one sensor's link."""

    is_flawless: bool  # it has nothing to draw
    is_down: bool
    detection_scale: float  # the share of the sensor's detections that its answers keep
    salt: int  # the sensor mixes it into a source's stream


class Links(NamedTuple):
    """The links of N sensors, which have M modes and watch K sources of G kinds."""

    links: Sequence[Link]  # (N,)
    legs: Sequence[Leg]  # (N · LEGS,)
    recorded: Floats  # the delays of all recordings, with LOST for a loss
    scale_keys: Ints  # (K,) each source's stream for the detection scale
    laws: Laws
    # A sensor always sees as in its best mode, and the answer keeps a share of that for the mode of the poll.
    mode_shares: Floats  # (G, M, S), or empty if no sensor has a choice
    kinds: Ints  # (K,)


def flawless_links(sensors: int, sources: int, tau: int = 0) -> Links:
    """Give links that lose nothing, and delay only the results."""
    links = new_records(Link, sensors)
    legs = new_records(Leg, sensors * LEGS)
    for sensor, link in enumerate(links):
        link.is_flawless = True
        link.detection_scale = 1.0
        legs[sensor * LEGS + TAU].delay = tau
    return Links(
        links=links,
        legs=legs,
        recorded=np.zeros(0),
        scale_keys=np.zeros(sources, dtype=np.int64),
        laws=no_laws(),
        mode_shares=np.zeros((0, 0, 0)),
        kinds=np.zeros(sources, dtype=np.int64),
    )


@inlined
def _leg_of(links: Links, sensor: int, which: int) -> Leg:
    return links.legs[assume_non_negative(sensor * LEGS + which)]


@inlined
def _is_bad(leg: Leg, slot: int) -> bool:
    """Find the burst's state without stepping through all slots since it was last known.

    The rule is bad(t) = u(t) < (1 − leave if bad(t − 1) else enter). Going back, we can stop at the first
    draw that gives the same answer from either state.
    """
    is_flipped = False
    is_bad = leg.was_bad
    for earlier in range(slot, leg.known_slot, -1):
        u = uniform(leg.burst_key, earlier)
        from_good = u < leg.enter
        from_bad = u < 1 - leg.leave
        if from_good == from_bad:
            is_bad = from_good
            break
        is_flipped = is_flipped != from_good
    leg.known_slot = slot
    leg.was_bad = is_bad != is_flipped
    return leg.was_bad


@inlined
def _is_lost(leg: Leg, slot: int) -> bool:
    if leg.loss > 0 and uniform(leg.loss_key, slot) < leg.loss:
        return True
    if not leg.has_burst:
        return False
    loss = leg.bad_loss if _is_bad(leg, slot) else leg.good_loss
    return uniform(leg.burst_loss_key, slot) < loss


@inlined
def is_lost_on_link(links: Links, sensor: int, slot: int) -> bool:
    """Draw all of a link's losses for one slot, but for those of a recording."""
    link = links.links[assume_non_negative(sensor)]
    if link.is_flawless:
        return False
    is_lost = link.is_down
    for which in range(TAU):
        is_lost |= _is_lost(_leg_of(links, sensor, which), slot)
    return is_lost


@inlined
def _delay(links: Links, leg: Leg, key: int, slot: int) -> float:
    return draw_delay(links.laws, leg.law, leg.delay, key, slot)


@inlined
def _copies(links: Links, leg: Leg, slot: int, draws_losses: bool) -> tuple[float, float]:
    """Give the delays of a message's two copies, the quicker first. One that is not there is LOST."""
    if draws_losses and _is_lost(leg, slot):
        return LOST, LOST
    recorded = 0.0
    if leg.recorded_length > 0:
        recorded = links.recorded[leg.first_recorded + slot % leg.recorded_length]
        if recorded == LOST:
            return LOST, LOST
    first = recorded + _delay(links, leg, leg.delay_key, slot)
    if leg.duplicate == 0 or uniform(leg.duplicate_key, slot) >= leg.duplicate:
        return first, LOST
    second = recorded + _delay(links, leg, leg.duplicate_delay_key, slot)
    return min(first, second), max(first, second)


@inner
def _draw_faults(links: Links, update: Update, draws_losses: bool) -> None:
    slot = update.polled
    update.is_request_lost = True
    update.is_lost = True
    is_down = links.links[update.sensor].is_down
    if draws_losses and (is_down or _is_lost(_leg_of(links, update.sensor, BOTH), slot)):
        return
    request, second_request = _copies(links, _leg_of(links, update.sensor, REQUEST), slot, draws_losses)
    if request == LOST:
        return
    processing = _leg_of(links, update.sensor, TAU)
    update.is_request_lost = False
    update.request_delay = request
    update.copy_delay = second_request
    update.tau = _delay(links, processing, processing.delay_key, slot)

    reply, second_reply = _copies(links, _leg_of(links, update.sensor, REPLY), slot, draws_losses)
    if reply == LOST:
        return
    update.is_lost = False
    update.reply_delay = reply
    if second_request != LOST:
        update.copies *= 2
    if second_reply != LOST:
        update.copies *= 2


@inlined
def send_request(links: Links, update: Update, draws_losses: bool) -> None:
    """Draw the link's outcome for a new poll, and take its update to the time at which the sensor looks."""
    link = links.links[assume_non_negative(update.sensor)]
    update.is_request_lost = False
    update.is_lost = False
    update.request_delay = 0.0
    update.copy_delay = LOST
    update.reply_delay = 0.0
    update.copies = 1
    update.tau = _leg_of(links, update.sensor, TAU).delay
    update.detection_scale = link.detection_scale
    if not link.is_flawless:
        _draw_faults(links, update, draws_losses)
    update.time = update.polled + update.request_delay
    update.taken = math.floor(update.time)
    update.look = update.taken
    update.departed = update.taken


@inlined
def carry_reply(state: int, network: Network, update: Update, now: int) -> int:
    """The stage in which the link loses or delays an update."""
    if update.is_lost:
        return DROP
    update.time += update.reply_delay
    return PASS


@inlined
def is_thinned(links: Links, update: Update) -> bool:
    """Say whether an answer may lose some of its detections."""
    return update.detection_scale < 1 or len(links.mode_shares) > 0


@inlined
def keeps_detection(links: Links, update: Update, k: int, state: int) -> bool:
    """Draw whether an answer keeps source k. Emulating that here makes it work on any sensor."""
    share = update.detection_scale
    if len(links.mode_shares) > 0 and state >= 0:
        share *= links.mode_shares[links.kinds[k], update.mode, state]
    key = links.scale_keys[k] ^ links.links[update.sensor].salt
    return uniform(key, update.polled) < share
