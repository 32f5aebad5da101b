"""Runs the estimators beside the belief, and writes what they find into a run's own copy of the tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aoi_scheduler.arrays import Flags, Floats, Ints
from aoi_scheduler.beliefs.advance import pass_a_slot, take_entry
from aoi_scheduler.beliefs.belief import Belief
from aoi_scheduler.beliefs.evidence import (
    AWAITED,
    EMPTY,
    NAMED,
    PENDING,
    Log,
    first_with,
    places_of,
)
from aoi_scheduler.beliefs.tables import Tables, lay_out, with_room_for_any_motion
from aoi_scheduler.kernels.decorators import inlined, inner, kernel
from aoi_scheduler.learning import LEARN
from aoi_scheduler.learning.deliveries import Deliveries, new_deliveries, stop_waiting
from aoi_scheduler.learning.estimator import estimator
from aoi_scheduler.learning.links import Links, foresee_delivery, likeliest_burst
from aoi_scheduler.learning.motion import Motion, add_result, close_slot, open_slot, write_chains
from aoi_scheduler.learning.sight import DetectionScales, let_scales_drift, take_sightings, write_chances
from aoi_scheduler.model import Model, Sensor

_AS_STATED = 0.04
"""Policies take an estimate this near the stated value for that. Else mere doubt would break their ties."""
_FULL_HOPE = 2000
"""After so many slots without a poll a link is taken to be as stated, whatever was learned. So it is retried.
"""
_PATIENCE = 8.0
"""For each sensor, how many slots without a poll double a sensor's yield."""
_NOTHING = Model((), ())
"""An estimator that is switched off is started on this, which leaves its arrays empty."""


class Learner(NamedTuple):
    """All that the kernels of learning work on."""

    links: Links
    deliveries: Deliveries  # what those have been told
    sight: DetectionScales
    motion: Motion
    tables: Tables  # for the belief
    stated: Floats  # (E,) the chances of seeing in those, before any learning
    stated_success: Floats  # (A,) likewise
    last_polled: Ints  # (N,)
    ranges: Ints  # (2, G, 2) the bundles of each kind's assumed motion and of its fitted one
    effective_success: (
        Floats  # (A,) for the policy, in place of q: the chance of delivery times the mean level of sight
    )
    is_failing: Flags  # (A,) not worth even a poll that is to spare, for now
    next_slot: Ints  # (1,) what a rewound belief passes again is not learned from twice


@inner
def _note_polls(learner: Learner, log: Log, begin: int, now: int) -> None:
    for slot in range(begin, now):
        for place in places_of(log, slot):
            entry = log.entries[place]
            if entry.status != EMPTY:
                learner.last_polled[learner.tables.sensor[entry.action]] = slot


@inlined
def _snapped(learned: float, stated: float) -> float:
    return stated if abs(learned - stated) < _AS_STATED * stated else learned


@inner
def _write_effective_success(learner: Learner, now: int) -> None:
    """A fitted chain can make a state look empty, which then never gets the poll that would tell. So while
    one is in use, a sensor's yield also grows with the square of the time since it was polled.
    """
    links = learner.links
    sight = learner.sight
    tables = learner.tables
    patience = np.inf
    for is_used in learner.motion.is_used:
        patience = _PATIENCE * len(learner.last_polled) if is_used else patience
    for action in range(len(learner.effective_success)):
        sensor = tables.sensor[action]
        stated = learner.stated_success[action]
        idle = now - learner.last_polled[sensor]
        if len(links.then):
            hope = stated * min(idle / _FULL_HOPE, 1.0)
            tables.success[action] = _snapped(max(links.delivery[sensor], hope), stated)
        level = _snapped(sight.mean[sensor], 1.0) if len(sight.mean) else 1.0
        neglect = idle / patience
        learner.effective_success[action] = tables.success[action] * level * (1 + neglect * neglect)
        learner.is_failing[action] = tables.success[action] < 0.05 * stated or level < 0.15


@kernel
def learn(learner: Learner, belief: Belief, log: Log, sources: Ints, now: int, is_deciding: bool) -> None:
    """Settle the belief as `advance` would, learning from each result. Then get ready for any decision."""
    links = learner.links
    sight = learner.sight
    motion = learner.motion
    tables = learner.tables
    learns_sight = len(sight.mean) > 0
    learns_motion = len(motion.size) > 0
    begin = belief.counters.slot
    _note_polls(learner, log, begin, now)
    for slot in range(begin, first_with(log, begin, now, PENDING, AWAITED)):
        is_new = slot >= learner.next_slot[0]
        if is_new and learns_motion:
            open_slot(motion, belief)
        for place in places_of(log, slot):
            entry = log.entries[place]
            is_new_result = is_new and entry.status >= NAMED
            if is_new_result and learns_sight:
                take_sightings(sight, tables, learner.stated, belief, entry, log.content[place])
            take_entry(tables, belief, log, place, sources)
            if is_new_result and learns_motion:
                level = sight.likeliest[tables.sensor[entry.action]] if learns_sight else 1.0
                add_result(motion, belief, entry, log.content[place], level)
        pass_a_slot(tables, belief, sources)
        if is_new:
            learner.next_slot[0] = slot + 1
            let_scales_drift(sight)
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
    """`believed` is what the belief follows. An estimator that was at work `before` goes on."""
    states = {}
    for name in LEARN:
        if before and name in names and name in learning(before):
            states[name] = getattr(before, name)
        else:
            states[name] = estimator(name).start(model if name in names else _NOTHING, polls)
    if "motion" in names:
        tables, ranges = with_room_for_any_motion(replace(believed, keeps_groups_apart=True))
    else:
        tables = lay_out(believed)
        ranges = np.zeros((2, 0, 2), dtype=np.int64)
    learner = Learner(
        **states,
        deliveries=before.deliveries
        if before and states["links"] is before.links
        else new_deliveries(states["links"]),
        tables=tables._replace(success=tables.success.copy()),
        stated=tables.chance.copy(),
        stated_success=tables.success,
        last_polled=before.last_polled if before else np.zeros(len(model.sensors), dtype=np.int64),
        ranges=ranges,
        effective_success=tables.success.copy(),
        is_failing=np.zeros(len(tables.success), dtype=np.bool),
        next_slot=before.next_slot if before else np.zeros(1, dtype=np.int64),
    )
    _write_tables(learner)
    return learner


def learning(learner: Learner) -> list[str]:
    """The names of the estimators that are at work."""
    sizes = len(learner.links.then), len(learner.sight.mean), len(learner.motion.size)
    return [name for name, size in zip(LEARN, sizes, strict=True) if size]


def _chains(learner: Learner, model: Model) -> dict[str, Floats]:
    """The fitted chains that are in use, by group."""
    motion = learner.motion
    return {
        source.group: motion.fitted[g, : motion.size[g], : motion.size[g]]
        for source, g in zip(model.sources, motion.group.tolist(), strict=False)
        if motion.is_used[g]
    }


def learned_model(learner: Learner, model: Model) -> Model:
    """The assumed `model` with what has been learned."""
    deliveries = dict(zip(model.sensor_of.tolist(), learner.tables.success.tolist(), strict=True))
    sensors = tuple(
        Sensor(sensor.name, deliveries[n], sensor.capacity) for n, sensor in enumerate(model.sensors)
    )
    levels = learner.sight.mean[:, None] if len(learner.sight.mean) else 1.0
    sights = [np.minimum(model.sources[k].sight * levels, 1) for k in model.leaders]
    chains = {group: chain.copy() for group, chain in _chains(learner, model).items()}
    sources = tuple(
        replace(source, sight=sights[kind], motion=chains.get(source.group, source.motion))
        for source, kind in zip(model.sources, model.kinds.tolist(), strict=True)
    )
    return model.revised(sources, sensors)


def estimates(learner: Learner, model: Model, in_full: bool) -> dict[str, Any]:
    """Plain data: each sensor's `delivery` and `sight`, and the mean chance to `stay` of each fitted chain.

    `in_full` adds the `chains` themselves, and each sensor's `burst`.
    """
    chains = _chains(learner, model)
    found: dict[str, Any] = {
        "learn": learning(learner),
        "delivery": learner.links.last_found.tolist() or [sensor.success for sensor in model.sensors],
        "sight": (learner.sight.found @ learner.sight.levels).tolist() or [1.0] * len(model.sensors),
        "stay": {group: float(chain.diagonal().mean()) for group, chain in chains.items()},
    }
    if in_full:
        found["chains"] = {group: chain.tolist() for group, chain in chains.items()}
        found["burst"] = [likeliest_burst(learner.links, n) for n in range(len(learner.links.then))]
    return found
