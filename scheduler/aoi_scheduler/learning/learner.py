"""Runs the estimators beside the belief, and writes what they find into a run's own copy of the tables."""

from collections.abc import Sequence, Sized
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aoi_scheduler.arrays import Flags, Floats, Ints
from aoi_scheduler.beliefs.advance import pass_a_slot, take_entry
from aoi_scheduler.beliefs.belief import Belief
from aoi_scheduler.beliefs.evidence import (
    EMPTY,
    NAMED,
    Log,
    end_of_filtering,
    places_of,
)
from aoi_scheduler.beliefs.tables import Tables, lay_out, with_room_for_any_motion
from aoi_scheduler.kernels.decorators import inlined, inner, kernel
from aoi_scheduler.kernels.records import record
from aoi_scheduler.learning import LEARN
from aoi_scheduler.learning.delay import Timings
from aoi_scheduler.learning.deliveries import Deliveries, new_deliveries, stop_waiting
from aoi_scheduler.learning.estimator import estimator
from aoi_scheduler.learning.links import Links, foresee_delivery, likeliest_burst
from aoi_scheduler.learning.motion import Motion, add_result, close_slot, open_slot, write_chains
from aoi_scheduler.learning.sight import DetectionScales, let_scales_drift, take_detections, write_chances
from aoi_scheduler.model import Model, with_chances

_AS_STATED = 0.04
"""Policies take an estimate this near the stated value for that. Else mere doubt would break their ties."""
_FULL_HOPE = 2000
"""After so many slots without a poll a link is taken to be as stated, whatever was learned. So it is retried.
"""
_PATIENCE = 8.0
"""For each sensor, how many slots without a poll double a sensor's effective success."""
_NOTHING = Model((), ())
"""An estimator that is switched off is started on this, which leaves its arrays empty."""


@record
class Frontier:
    """How far learning has come. What a rewound belief passes again is not learned from twice."""

    next_slot: int


class Learner(NamedTuple):
    """All that the kernels of learning work on."""

    links: Links
    deliveries: Deliveries  # what those have been told
    sight: DetectionScales
    motion: Motion
    delay: Timings
    tables: Tables  # for the belief
    stated: Floats  # (E,) the detection probabilities in those, before any learning
    stated_success: Floats  # (A,) the chances of delivery, before any learning
    last_polled: Ints  # (N,)
    ranges: Ints  # (2, G, 2) the bundles of each kind's assumed motion and of its fitted one
    effective_success: Floats  # (A,) the policy's q: the chance of delivery times the mean detection scale
    is_failing: Flags  # (A,) not worth even a poll that is to spare, for now
    frontier: Frontier


@inner
def _note_polls(learner: Learner, log: Log, begin: int, now: int) -> None:
    for slot in range(begin, now):
        for place in places_of(log, slot):
            entry = log.entries[place]
            if entry.status != EMPTY:
                learner.last_polled[learner.tables.sensor[entry.action]] = slot


@inlined
def _snapped(learned: float, stated: float) -> float:
    """Give the stated value if the learned one is near it, and else the learned one."""
    is_near = abs(learned - stated) < _AS_STATED * stated
    return stated if is_near else learned


@inner
def _write_effective_success(learner: Learner, now: int) -> None:
    """Work out each action's effective success, and whether its sensor is failing.

    A fitted chain can make a state look empty, which then never gets the poll that would tell. So while one
    is in use, the effective success also grows with the square of the time since the sensor was polled.
    """
    links = learner.links
    scales = learner.sight
    tables = learner.tables
    patience = np.inf
    for is_used in learner.motion.is_used:
        if is_used:
            patience = _PATIENCE * len(learner.last_polled)
    for action in range(len(learner.effective_success)):
        sensor = tables.sensor[action]
        stated = learner.stated_success[action]
        idle = now - learner.last_polled[sensor]
        if len(links.then):
            hope = stated * min(idle / _FULL_HOPE, 1.0)
            delivery = max(links.delivery[sensor], hope)
            tables.success[action] = _snapped(delivery, stated)
        level = 1.0
        if len(scales.mean):
            level = _snapped(scales.mean[sensor], 1.0)
        success = tables.success[action]
        neglect = idle / patience
        learner.effective_success[action] = success * level * (1 + neglect * neglect)
        learner.is_failing[action] = success < 0.05 * stated or level < 0.15


@kernel
def learn(learner: Learner, belief: Belief, log: Log, sources: Ints, now: int, is_deciding: bool) -> None:
    """Filter the belief as `advance` would, learning from each result. Then get ready for any decision."""
    links = learner.links
    scales = learner.sight
    motion = learner.motion
    tables = learner.tables
    learns_scales = len(scales.mean) > 0
    learns_motion = len(motion.size) > 0
    begin = belief.counters.slot
    _note_polls(learner, log, begin, now)
    end = end_of_filtering(log, begin, now)
    for slot in range(begin, end):
        is_new = slot >= learner.frontier.next_slot
        if is_new and learns_motion:
            open_slot(motion, belief)
        for place in places_of(log, slot):
            entry = log.entries[place]
            is_new_result = is_new and entry.status >= NAMED
            if is_new_result and learns_scales:
                take_detections(scales, tables, learner.stated, belief, entry, log.content[place])
            take_entry(tables, belief, log, place, sources)
            if is_new_result and learns_motion:
                sensor = tables.sensor[entry.action]
                level = scales.likeliest[sensor] if learns_scales else 1.0
                add_result(motion, belief, entry, log.content[place], level)
        pass_a_slot(tables, belief, sources)
        if is_new:
            learner.frontier.next_slot = slot + 1
            let_scales_drift(scales)
            if learns_motion:
                close_slot(motion, tables, learner.stated, learner.ranges)

    if is_deciding:
        stop_waiting(learner.deliveries, links, now)
        foresee_delivery(links, now)
        _write_effective_success(learner, now)


@kernel
def _write_tables(learner: Learner) -> None:
    for sensor in range(len(learner.sight.mean)):
        write_chances(learner.sight, learner.tables, learner.stated, sensor)
    write_chains(learner.motion, learner.tables, learner.ranges)


def new_learner(
    names: Sequence[str], model: Model, believed: Model, polls: int = 1, before: Learner | None = None
) -> Learner:
    """Start the named estimators, or go on with those at work `before`. The belief follows `believed`."""
    states = {}
    for name in LEARN:
        if before and name in names and name in learning(before):
            states[name] = getattr(before, name)
        else:
            assumed = model if name in names else _NOTHING
            states[name] = estimator(name).start(assumed, polls)
    if "motion" in names:
        tables, ranges = with_room_for_any_motion(replace(believed, keeps_groups_apart=True))
    else:
        tables = lay_out(believed)
        ranges = np.zeros((2, 0, 2), dtype=np.int64)
    if before and states["links"] is before.links:
        deliveries = before.deliveries
    else:
        deliveries = new_deliveries(states["links"])
    if before:
        last_polled = before.last_polled
        frontier = before.frontier
    else:
        last_polled = np.zeros(len(model.sensors), dtype=np.int64)
        frontier = Frontier(next_slot=0)
    learner = Learner(
        **states,
        deliveries=deliveries,
        tables=tables._replace(success=tables.success.copy()),
        stated=tables.chance.copy(),
        stated_success=tables.success,
        last_polled=last_polled,
        ranges=ranges,
        effective_success=tables.success.copy(),
        is_failing=np.zeros(len(tables.success), dtype=np.bool),
        frontier=frontier,
    )
    _write_tables(learner)
    return learner


def learning(learner: Learner) -> list[str]:
    """Give the names of the estimators that are at work."""
    arrays: dict[str, Sized] = {
        "links": learner.links.then,
        "sight": learner.sight.mean,
        "motion": learner.motion.size,
        "delay": learner.delay.sensors,
    }
    return [name for name in LEARN if len(arrays[name])]


def _chains(learner: Learner, model: Model) -> dict[str, Floats]:
    """Give the fitted chains that are in use, by group."""
    motion = learner.motion
    chains = {}
    for source, g in zip(model.sources, motion.group.tolist(), strict=False):
        if motion.is_used[g]:
            size = motion.size[g]
            chains[source.group] = motion.fitted[g, :size, :size]
    return chains


def learned_model(learner: Learner, model: Model) -> Model:
    """Give the assumed `model` with what has been learned."""
    successes = learner.tables.success.tolist()
    deliveries = dict(zip(model.sensor_of.tolist(), successes, strict=True))
    sensors = []
    for n, sensor in enumerate(model.sensors):
        sensors.append(replace(sensor, success=deliveries[n]))

    levels = learner.sight.mean if len(learner.sight.mean) else np.ones(len(sensors))

    def scaled(detection: Floats) -> Floats:
        by_row = levels if len(detection) == len(levels) else levels[model.mode_sensors]
        return np.minimum(detection * by_row[:, None], 1)

    leaders = [with_chances(model.sources[k], scaled) for k in model.leaders]

    in_use = _chains(learner, model)
    chains = {group: chain.copy() for group, chain in in_use.items()}
    sources = []
    for source, kind in zip(model.sources, model.kinds.tolist(), strict=True):
        motion = chains.get(source.group, source.motion)
        leader = leaders[kind]
        sources.append(replace(source, sight=leader.sight, sight_by_mode=leader.sight_by_mode, motion=motion))
    return model.revised(tuple(sources), tuple(sensors))


def estimates(learner: Learner, model: Model, in_full: bool) -> dict[str, Any]:
    """Give as plain data each sensor's `delivery` and `sight`, and each fitted chain's mean chance to `stay`.

    If delays are learned, it has each sensor's `round_trip` and `processing`. `in_full` adds
    the `chains` themselves, and each sensor's `burst`.
    """
    chains = _chains(learner, model)
    delivery = learner.links.last_found.tolist()
    scales = (learner.sight.found @ learner.sight.levels).tolist()
    stay = {}
    for group, chain in chains.items():
        stay[group] = float(chain.diagonal().mean())
    found: dict[str, Any] = {
        "learn": learning(learner),
        "delivery": delivery or [sensor.success for sensor in model.sensors],
        "sight": scales or [1.0] * len(model.sensors),
        "stay": stay,
    }
    if len(learner.delay.sensors):
        timings = learner.delay.sensors
        found["round_trip"] = [timing.round_trip if timing.receipts else None for timing in timings]
        found["processing"] = [timing.processing if timing.results else None for timing in timings]
    if in_full:
        found["chains"] = {group: chain.tolist() for group, chain in chains.items()}
        sensors = range(len(learner.links.then))
        found["burst"] = [likeliest_burst(learner.links, n) for n in sensors]
    return found
