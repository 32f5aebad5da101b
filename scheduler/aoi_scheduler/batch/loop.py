"""The compiled loop. In each slot it takes the news, decides, and makes the polls."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from aoi_scheduler.arrays import Flags, Floats, Ints
from aoi_scheduler.batch import calendar as news
from aoi_scheduler.batch import fates
from aoi_scheduler.batch.calendar import Calendar, earliest_move, file, next_step, plan, take_step
from aoi_scheduler.batch.fates import Links, copies_on, delay_on
from aoi_scheduler.batch.paths import States
from aoi_scheduler.beliefs import evidence
from aoi_scheduler.beliefs.advance import FILTER, advance
from aoi_scheduler.beliefs.belief import IMPOSSIBLE, SLOT, Belief, copy_belief
from aoi_scheduler.beliefs.evidence import STATUS, row_of
from aoi_scheduler.beliefs.tables import Tables, detection_probability
from aoi_scheduler.kernels.decorators import inlined, inner, kernel
from aoi_scheduler.kernels.numerics import uniform
from aoi_scheduler.learning.deliveries import count_overdue, count_receipt
from aoi_scheduler.learning.learner import learn
from aoi_scheduler.policies.decision import Decide
from aoi_scheduler.policies.workspace import Workspace

ANCHOR_LAG = 32
"""The anchor is brought forward at least once in so many slots."""


class Outcomes(NamedTuple):
    """What became of the P polls of each of n slots. -1 stands for no sensor, or for never."""

    sensor: Ints  # (n, P)
    taken: Ints  # (n, P)
    arrived: Ints  # (n, P)
    usable: Ints  # (n, P)
    seen: Flags  # (n, P, K)


class World(NamedTuple):
    """What the scheduler does not see."""

    tables: Tables  # of the true model
    links: Links
    keys: Ints  # (2, K) each source's streams for being seen, and for a sensor that has lost sight
    salts: Ints  # (N,) mixed into those
    age_sums: Floats  # (K,)
    tells_states: bool
    tells_results: bool
    tells_truth: bool
    ahead: int  # how many slots ahead a poll can be filed
    behind: int  # for how many slots a poll can stay open
    keeps_up: bool  # the belief must be settled though the policy may not need it


@inlined
def _is_seen(tables: Tables, k: int, action: int, state: int, key: int, slot: int) -> bool:
    chance = detection_probability(tables, k, action, state)
    return chance > 0 and uniform(key, slot) < chance


@inlined
def _measure(world: World, record: Ints, states: States, seen: Flags) -> None:
    slot = record[news.MADE]
    action = record[news.ACTION]
    sensor = world.tables.sensor[action]
    salt = world.salts[sensor]
    sight = world.links.sight[sensor]
    for k in range(len(states)):
        is_seen = _is_seen(world.tables, k, action, states[k], world.keys[0, k] ^ salt, slot)
        if is_seen and sight < 1:
            is_seen = uniform(world.keys[1, k] ^ salt, slot) < sight
        seen[k] = is_seen
        sighting = states[k] if world.tells_states else evidence.SEEN
        record[news.FOUND + k] = sighting if is_seen else evidence.UNSEEN


@inner
def _delays(links: Links, sensor: int, slot: int) -> tuple[float, float, float]:
    """Those of the request, of the reply and of the result. The second is LOST if either message is."""
    request = reply = tau = 0.0
    for leg in range(4):
        delay = delay_on(links, sensor, leg, slot)
        if delay == fates.LOST:
            return 0.0, fates.LOST, 0.0
        request = reply
        reply = tau
        tau = delay
    return request, reply, tau


@inlined
def _poll(
    world: World, calendar: Calendar, log: Ints, paths: States, out: Outcomes, row: int, turn: int, slot: int
) -> None:
    """The action is in `out.sensor`, and gives way to its sensor there."""
    links = world.links
    action = out.sensor[row, turn]
    out.sensor[row, turn] = sensor = world.tables.sensor[action]
    poll = calendar.counters[news.NEXT_NUMBER] & (len(calendar.records) - 1)
    calendar.counters[news.NEXT_NUMBER] += 1
    record = calendar.records[poll]
    plans = links.plans[sensor]
    record[news.MADE] = slot
    record[news.ACTION] = action
    record[news.IS_TO_MOVE] = 0
    file(calendar, log, record, slot + plans[fates.LOOK], evidence.PENDING)

    request = 0.0
    reply = 0.0
    tau = links.legs[sensor, fates.TAU, fates.MEAN]
    if not plans[fates.IS_FLAWLESS]:
        request, reply, tau = _delays(links, sensor, slot)
    check = slot + plans[fates.CHECK]
    give_up = slot + plans[fates.GIVE_UP]
    if reply == fates.LOST:
        plan(calendar, check, poll, 0, news.LOSE)
        return
    if not plans[fates.IS_FLAWLESS]:
        copies = copies_on(links, sensor, fates.REQUEST, slot) * copies_on(links, sensor, fates.REPLY, slot)
        calendar.counters[news.STALE] += 2 * (copies - 1)
    arrived = slot + int(request + reply) + 1
    usable = slot + int(request + reply + tau) + 1
    out.taken[row, turn] = record[news.TAKEN] = slot + int(request)
    out.arrived[row, turn] = arrived
    out.usable[row, turn] = usable
    _measure(world, record, paths[row + int(request)], out.seen[row, turn])

    if arrived > check:
        plan(calendar, check, poll, 0, news.LOSE)
    if arrived > give_up:
        plan(calendar, arrived, poll, 1, news.COUNT_AS_FRESH)
        calendar.counters[news.GIVEN_UP] += 1
        return
    record[news.IS_TO_MOVE] = arrived > check or record[news.TAKEN] != record[news.FILED]
    plan(calendar, arrived, poll, 1, news.DELIVER if world.tells_results else news.DELIVER_UNREAD)
    if world.tells_results:
        plan(calendar, min(usable, give_up), poll, 2, news.REVEAL if usable <= give_up else news.GIVE_UP)
        calendar.counters[news.GIVEN_UP] += usable > give_up


@inlined
def _rewind(work: Workspace, anchor: Belief, calendar: Calendar, behind: int, slot: int) -> None:
    """The *anchor* is a belief that never passes a slot under which a poll is still to be filed.

    If one has been filed behind the settled belief, that goes back to the anchor.
    """
    counters = calendar.counters
    tables = work.belief_tables
    is_behind = counters[news.REWIND_TO] < work.filtered.counters[SLOT]
    counters[news.REWIND_TO] = news.NEVER
    if is_behind or slot % ANCHOR_LAG == 0:
        safe = max(earliest_move(calendar, behind * len(work.chosen), slot), anchor.counters[SLOT])
        advance(tables, anchor, work.log, work.sources, safe, FILTER)
    if is_behind:
        copy_belief(tables, anchor, work.filtered)
        work.filtered.counters[IMPOSSIBLE] = anchor.counters[IMPOSSIBLE]


@cache
def loop_of(decide: Decide, learns: bool) -> Callable[..., int]:
    """The loop for one policy's decisions.

    It goes from slot `begin` to `end`; row 0 of `paths` and `out` is slot `first`. It gives the slot that it
    has reached, which is earlier if the log must grow. Without rows in `out` it only takes the news.
    """

    def loop(
        work: Workspace,
        parameters: Any,
        learner: Any,
        anchor: Belief,
        world: World,
        calendar: Calendar,
        paths: States,
        sensor: Ints,
        taken: Ints,
        arrived: Ints,
        usable: Ints,
        seen: Flags,
        first: int,
        begin: int,
        end: int,
    ) -> int:
        log = work.log
        out = Outcomes(sensor, taken, arrived, usable, seen)
        for slot in range(begin, end):
            while not calendar.counters[news.IS_CROWDED]:
                poll, step = next_step(calendar, slot)
                if poll == news.NOWHERE:
                    break
                record = calendar.records[poll]
                if learns and step not in (news.REVEAL, news.GIVE_UP) and len(learner.links.then):
                    polled = world.tables.sensor[record[news.ACTION]]
                    made = record[news.MADE]
                    if step == news.LOSE:
                        count_overdue(learner.deliveries, learner.links, polled, made, slot)
                    else:
                        was_overdue = record[news.PLACE] == news.NOWHERE
                        count_receipt(learner.deliveries, learner.links, polled, made, slot, was_overdue)
                take_step(calendar, log, record, step)
            if calendar.counters[news.IS_CROWDED]:
                return slot
            if calendar.spare and world.keeps_up:
                _rewind(work, anchor, calendar, world.behind, slot if len(out.sensor) else first)
            if len(out.sensor) == 0:
                continue

            row = slot - first
            fresh = log[row_of(log, slot + world.ahead)]
            for place in range(len(fresh)):
                fresh[place, STATUS] = evidence.EMPTY
            for k in range(len(work.sources)):
                world.age_sums[k] += slot - calendar.last_seen[k]
            for k in range(len(work.sources) if world.tells_truth else 0):
                work.states[k] = paths[row, k]
                work.ages[k] = max(slot - calendar.last_seen[k], 1)
            if learns:
                learn(learner, work.filtered, log, work.sources, slot, True)
            elif world.keeps_up and slot % ANCHOR_LAG == 0:
                advance(work.belief_tables, work.filtered, log, work.sources, slot, FILTER)
            for turn in range(decide(work, parameters, slot)):
                out.sensor[row, turn] = work.chosen[turn]
                _poll(world, calendar, log, paths, out, row, turn, slot)
        return end

    return kernel(loop, variant=f"{decide.__name__}_{learns}", made_by=(loop_of, decide, learns))
