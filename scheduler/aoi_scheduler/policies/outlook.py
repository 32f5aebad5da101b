"""What the scheduler expects of a poll that it could make now: its delay, its luck and its server's backlog.

The *terms* are what the scenario states. The rest follows from the events that the tracker hears.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.kernels.decorators import inlined, inner, kernel
from aoi_scheduler.kernels.records import new_records, record
from aoi_scheduler.learning.delay import Timing

_LAPSE = 256
"""After so many slots without a poll, a sensor's delay is taken to be as stated. So it is measured again."""
_SILENCE = 30
"""A server that is silent for so many times its work has lost what it owed."""
_LEFTOVER = 0.25
"""The chance that a sensor which keeps a line has more after a delivery."""


@record
class ModeTerms:
    """The mean slots that a poll in one mode spends on each part of its way."""

    sensor: int
    server: int
    size: float
    link: float
    work: float
    work_scatter: float  # its variance, as a share of that of a geometric time with the same mean; at most 1
    tau: float


@record
class SensorTerms:
    """A sensor's burst chain, and when it has something to send."""

    enter: float  # 0 without bursts
    leave: float
    if_good: float  # the chance of delivering
    if_bad: float
    lag: int
    sample_chance: float  # 0 if it looks when it is asked
    sample_every: int
    keeps_line: bool
    retries: bool


class Terms(NamedTuple):
    """What is stated of M modes of N sensors."""

    modes: Sequence[ModeTerms]  # (M,)
    sensors: Sequence[SensorTerms]  # (N,)
    servers: int


@record
class SensorNews:
    """What was last heard of a sensor."""

    last_polled: int
    outcome_slot: int  # of its newest poll whose link outcome is known; negative if there is none
    bad: float  # the chance that its burst chain was bad then
    leftover: float  # the chance that its last poll left something in its queue


@record
class ServerNews:
    """The polls that a server still owes a result."""

    polls: int
    work: float  # their mean work, summed
    busy_since: float  # when it took up the first of them
    last_end: float  # when the last of them would end on an idle server
    tau: float
    work_scatter: float


@record
class Switch:
    """Whether the news are followed, which costs time in every slot."""

    is_on: bool


class Outlook(NamedTuple):
    """The terms and the news of one run with A actions and Q servers."""

    switch: Switch
    terms: Terms
    sensors: Sequence[SensorNews]  # (N,)
    servers: Sequence[ServerNews]  # (Q,)
    last_chosen: Ints  # (A,) the slot
    timings: Sequence[Timing]  # (N,), or empty if delays are not learned
    learns_links: bool
    # What `foresee` works out
    delays: Floats  # (M,) the slots from a poll until its result is usable, without any wait for its server
    backlogs: Floats  # (Q,) the slots until each server is free


def instant_terms(mode_sensors: Ints, tau: float = 0.0) -> Terms:
    """Give the terms of sensors whose polls take one slot and then τ. Each has a server of its own."""
    modes = new_records(ModeTerms, len(mode_sensors))
    for mode, sensor in zip(modes, mode_sensors.tolist(), strict=True):
        mode.sensor = sensor
        mode.server = sensor
        mode.size = 1.0
        mode.tau = tau
    sensors = int(mode_sensors[-1]) + 1
    return Terms(modes, new_records(SensorTerms, sensors), sensors)


def new_outlook(terms: Terms, actions: int) -> Outlook:
    """Give the outlook before the first poll. It is switched off."""
    sensors = new_records(SensorNews, len(terms.sensors))
    for news in sensors:
        news.last_polled = -1
        news.outcome_slot = -1
    return Outlook(
        switch=Switch(is_on=False),
        terms=terms,
        sensors=sensors,
        servers=new_records(ServerNews, terms.servers),
        last_chosen=np.arange(-actions, 0),
        timings=new_records(Timing, 0),
        learns_links=False,
        delays=np.zeros(len(terms.modes)),
        backlogs=np.zeros(terms.servers),
    )


@inner
def note_poll(outlook: Outlook, action: int, mode: int, now: int) -> float:
    """Note a new poll, and give the work that its server now owes for it."""
    terms = outlook.terms.modes[mode]
    outlook.last_chosen[action] = now
    outlook.sensors[terms.sensor].last_polled = now
    if terms.work == 0:
        return 0.0
    server = outlook.servers[terms.server]
    arrival = now + terms.size + terms.link
    if server.polls == 0:
        server.busy_since = arrival
    server.polls += 1
    server.work += terms.work
    server.last_end = arrival + terms.work
    server.tau = terms.tau
    server.work_scatter = terms.work_scatter
    return terms.work


@inner
def note_end(outlook: Outlook, mode: int, owed: float, was_served: bool, now: int) -> None:
    """Note that a poll for which its server `owed` so much work has its result, or will get none."""
    terms = outlook.terms.modes[mode]
    server = outlook.servers[terms.server]
    server.polls = max(server.polls - 1, 0)
    server.work = max(server.work - owed, 0.0) if server.polls else 0.0
    if was_served:
        server.busy_since = now - terms.tau


@inlined
def _bad_in(terms: SensorTerms, news: SensorNews, slot: int) -> float:
    """Give P(bad) in a slot. It nears its long-run share by the factor 1 − enter − leave a slot."""
    share = terms.enter / (terms.enter + terms.leave)
    if news.outcome_slot < 0:
        return share
    kept: float = (1 - terms.enter - terms.leave) ** float(max(slot - news.outcome_slot, 0))
    return share + kept * (news.bad - share)


@inner
def note_link_outcome(outlook: Outlook, mode: int, polled: int, is_delivered: bool) -> None:
    """Take in whether a poll was delivered, by Bayes' rule. News that was overtaken is left out."""
    sensor = outlook.terms.modes[mode].sensor
    terms = outlook.terms.sensors[sensor]
    news = outlook.sensors[sensor]
    slot = polled + int(outlook.terms.modes[mode].size) - 1
    if slot < news.outcome_slot:
        return
    if not is_delivered and terms.retries:
        news.leftover = 1.0
    else:
        news.leftover = _LEFTOVER if terms.keeps_line else 0.0
    if terms.enter > 0:
        bad = _bad_in(terms, news, slot)
        if_bad = bad * (terms.if_bad if is_delivered else 1 - terms.if_bad)
        if_good = (1 - bad) * (terms.if_good if is_delivered else 1 - terms.if_good)
        news.bad = if_bad / (if_bad + if_good) if if_bad + if_good > 0 else bad
    news.outcome_slot = slot


@inlined
def note_empty_queue(outlook: Outlook, sensor: int) -> None:
    """Note that a sensor had nothing to send."""
    outlook.sensors[sensor].leftover = 0.0


@inlined
def luck_of_link(outlook: Outlook, mode: int, now: int) -> float:
    """Give the chance that a poll is delivered, as a multiple of its chance in the long run."""
    sensor = outlook.terms.modes[mode].sensor
    terms = outlook.terms.sensors[sensor]
    if terms.enter == 0:
        return 1.0
    drop = terms.if_good - terms.if_bad
    bad = _bad_in(terms, outlook.sensors[sensor], now + int(outlook.terms.modes[mode].size) - 1)
    usual = terms.if_good - drop * terms.enter / (terms.enter + terms.leave)
    return (terms.if_good - drop * bad) / usual


@inlined
def chance_of_measurement(outlook: Outlook, sensor: int, now: int) -> float:
    """Give the chance that a sensor has something to send: what was left, or a sample since its last poll."""
    terms = outlook.terms.sensors[sensor]
    news = outlook.sensors[sensor]
    if terms.sample_chance == 0:
        return 1.0
    before = (news.last_polled + terms.lag) // terms.sample_every if news.last_polled >= 0 else -1
    tries = (now + terms.lag) // terms.sample_every - before
    none_taken: float = (1 - terms.sample_chance) ** float(tries)
    return 1 - none_taken * (1 - news.leftover)


@inlined
def _delay(outlook: Outlook, terms: ModeTerms, now: int) -> float:
    """Where a server has work, a result's time says little of τ, which then stays as stated."""
    link = terms.link
    tau = terms.tau
    if len(outlook.timings) and now - outlook.sensors[terms.sensor].last_polled <= _LAPSE:
        timing = outlook.timings[terms.sensor]
        if timing.receipts:
            link = timing.whole_round_trip
        if timing.results and terms.work == 0:
            tau = timing.processing
    return terms.size + link + terms.work + tau


@inlined
def _backlog(server: ServerNews, now: int) -> float:
    """Give the slots until a server is free. That it has not answered yet shows that it was busy τ ago."""
    if server.polls == 0:
        return 0.0
    first = server.work / server.polls
    known_until = now - server.tau
    if known_until - max(server.busy_since, server.last_end) > _SILENCE * (first + 1):
        server.polls = 0
        server.work = 0.0
        return 0.0
    done = max(known_until - server.busy_since, 0.0)
    left_if_fixed = max(first - done, 1.0)
    left = left_if_fixed + server.work_scatter * (first - left_if_fixed)
    free_at = server.busy_since + done + left + server.work - first
    return max(max(free_at, server.last_end) - now, 0.0)


@kernel
def foresee(outlook: Outlook, now: int) -> None:
    """Work out `delays` and `backlogs` for this slot."""
    for mode in range(len(outlook.delays)):
        outlook.delays[mode] = _delay(outlook, outlook.terms.modes[mode], now)
    for q in range(len(outlook.backlogs)):
        outlook.backlogs[q] = _backlog(outlook.servers[q], now)


@inlined
def wait_for_server(outlook: Outlook, mode: int) -> float:
    """Give the slots that a poll made now would wait at its server."""
    terms = outlook.terms.modes[mode]
    if terms.work == 0:
        return 0.0
    return float(max(outlook.backlogs[terms.server] - terms.size - terms.link, 0.0))
