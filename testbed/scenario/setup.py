"""Turns the `scheduler`, `run` and `events` sections into what the scheduler service runs on."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median
from typing import Any, Protocol, runtime_checkable

import numpy as np

from aoi_nodes.links.faults import LinkSpec
from aoi_nodes.protocol.messages import ABSENT
from aoi_nodes.usercode import Code
from aoi_scheduler.arrays import Floats
from aoi_scheduler.learning.estimator import estimator
from aoi_scheduler.model import Model
from aoi_scheduler.network.route import Stage
from aoi_scheduler.policies import is_users
from aoi_scheduler.policies.definition import definition
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.service.setup import Event, Setup
from testbed.formats.words import Invalid, keyword, suggestion
from testbed.scenario import limits
from testbed.scenario.code.objects import read_policy_code
from testbed.scenario.code.options import read_option
from testbed.scenario.model.assumptions import Told
from testbed.scenario.model.load import build_patch
from testbed.scenario.model.motion import read_new_motion
from testbed.scenario.model.world import World
from testbed.scenario.schema import FOREVER, EventSection, ScenarioFile, SchedulerSection
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import Context, at, under

DEFAULT_SLOTS = 20_000
_WHEN_ALL_PUSH = "round-robin"
"""It is never asked, and needs neither a belief nor any preparing."""


@runtime_checkable
class StageSection(Protocol):
    """A section of the scenario that adds a stage to the network."""

    def stage(self) -> Stage:
        """Give the stage with this section's settings."""


def build_setup(file: ScenarioFile, world: World, told: Told, context: Context) -> Setup:
    """Give the setup of a scenario's run, in which the scheduler is `told` a model and links."""
    run = file.run
    timeout = file.scheduler.timeout
    length = run.slots or (FOREVER if run.clock == "real" else DEFAULT_SLOTS)
    slots = length if isinstance(length, int) else None
    if world.replayed:
        most = run.slots if isinstance(run.slots, int) else limits.SLOTS
        slots = min(most, len(world.replayed[0]))
    if slots and run.warmup is not None and run.warmup >= slots:
        raise Invalid(
            f"a warm-up of {run.warmup:,} leaves none of the {slots:,} slots; shorten it", "run", "warmup"
        )
    if timeout is not None and not 1 <= timeout <= 100_000:
        raise Invalid("must be from 1 to 100,000 slots; change it", "scheduler", "timeout")
    events = []
    for i, section in enumerate(file.events or []):
        with under("events", i):
            events.append(build_event(section, world, file.scheduler.observe, context))
    stalest = max((sensor.needs.staleness for sensor in world.real_sensors.values()), default=0)
    settings = at("scheduler", _settings, file, world, context)
    if world.load and world.load.is_pushed:
        settings = replace(settings, options={})
    return Setup(
        model=told.model,
        told_links=told.links,
        settings=settings,
        links=world.links,
        events=tuple(sorted(events, key=lambda event: event.slot)),
        seed=run.seed,
        slots=slots,
        slot=run.slot,
        real=run.clock == "real",
        timeout=timeout,
        code=_code(settings.policy, context),
        presence=_presence_intervals(world),
        staleness=math.ceil(stalest / run.slot),
        stages=tuple(section.stage() for _, section in file if isinstance(section, StageSection)),
        load=world.load,
        mode_shares=_mode_shares(world.model),
        warmup=(slots or 0) // 10 if run.warmup is None else run.warmup,
        lists_updates=run.clock == "real" if run.updates is None else run.updates,
    )


def _mode_shares(model: Model) -> tuple[Floats, ...]:
    """Give each source's chance in each mode, as a share of that in its sensor's best mode."""
    if len(model.mode_sensors) == len(model.sensors):
        return ()
    by_kind = []
    for k in model.leaders:
        source = model.sources[k]
        best = source.sight[model.mode_sensors]
        by_kind.append(source.detection / np.where(best > 0, best, 1))
    return tuple(by_kind[kind] for kind in model.kinds)


def _presence_intervals(world: World) -> tuple[tuple[int, int], ...]:
    """Give each replayed source's first slot and the one after its last; or nothing if none is ever away."""
    if not any((path == ABSENT).any() for path in world.replayed):
        return ()
    intervals = []
    for path in world.replayed:
        slots = np.flatnonzero(path != ABSENT).tolist()
        interval = (slots[0], slots[-1] + 1) if slots else (0, 0)
        intervals.append(interval)
    return tuple(intervals)


def _code(policy: str | None, context: Context) -> Code | None:
    return read_policy_code(policy, context) if policy and is_users(policy) else None


def build_event(section: EventSection, world: World, observe: str, context: Context) -> Event:
    _check_truth(_needs_truth(section.policy), world, "policy")
    _check_learnable(section.learn or (), world, observe)
    given = {"tau": section.tau, "down": section.down, "detection_scale": section.sight}
    own = {name: value for name, value in given.items() if value is not None}
    patch = section.link.patch() if section.link else {}
    patch = patch | {"": own}
    changes_links = any(patch.values())
    changes_scheduler = section.policy or section.learn is not None
    if not (changes_links or changes_scheduler or section.motion or section.changes_load):
        keys = "link, tau, down, sight, size, work, rate, motion, policy or learn"
        raise Invalid(f"this changes nothing; give a {keys}")
    if section.policy and world.load and world.load.is_pushed:
        raise Invalid("all sensors push, so no policy decides anything; remove this", "policy")
    sensors: Sequence[int] = range(len(world.links))
    if section.sensor:
        sensors = at("sensor", world.sensors_called, section.sensor)
    if section.size and world.load and world.load.channel.is_real:
        for name in {world.model.sensors[n].name for n in sensors} & world.real_sensors.keys():
            raise Invalid(f"{name} is a real sensor, and pads nothing; name an emulated one", "size")
    sources, motion = _new_motion(section, world, context)
    return Event(
        slot=section.at,
        sensors=tuple(sensors) if changes_links else (),
        patch=patch,
        policy=section.policy,
        code=_code(section.policy, context),
        learn=section.learn,
        sources=sources,
        motion=motion,
        load=build_patch(section, list(sensors), world.model, world.load, context),
    )


def _new_motion(
    section: EventSection, world: World, context: Context
) -> tuple[tuple[int, ...], Floats | None]:
    if not section.motion:
        if section.source:
            raise Invalid("only a motion concerns a source; give one, or name a sensor", "source")
        return (), None
    every = world.model.sources
    chosen: Sequence[int] = range(len(every))
    if section.source:
        chosen = at("source", world.sources_called, section.source)
    sources = [every[k] for k in chosen]
    if world.replayed or any(source.name in world.real_sources for source in sources):
        raise Invalid("real and replayed sources move as they really do; remove this event", "motion")
    if len({source.states for source in sources}) > 1:
        raise Invalid("the sources have different states; say which it is for, as in source: NAME", "motion")
    motion = read_new_motion(section.motion, sources[0].states, context)
    return tuple(chosen), motion


def _check_learnable(names: tuple[str, ...], world: World, observe: str) -> None:
    for name in names:
        unsupported_reason = estimator(name).unsupported_reason(world.model, observe)
        if unsupported_reason:
            raise Invalid(f"{name} cannot be learned: {unsupported_reason}", "learn")


def _has_live_sensor(world: World) -> bool:
    return any(sensor.needs.real_clock for sensor in world.real_sensors.values())


def _learn(section: SchedulerSection, world: World, times_answers: bool) -> tuple[str, ...]:
    if section.learn is not None:
        _check_learnable(section.learn, world, section.observe)
        return section.learn
    names = ["links", "sight"] if _has_live_sensor(world) else []
    if times_answers:
        names.append("delay")
    return tuple(
        name for name in names if not estimator(name).unsupported_reason(world.model, section.observe)
    )


def _needs_truth(policy: str | None) -> bool:
    return policy is not None and definition(policy).needs.basis == "truth"


def _check_truth(is_needed: bool, world: World, key: str) -> None:
    if is_needed and world.real_sensors:
        raise Invalid(
            "this needs the true states, which cameras cannot give; use qmdp-myopic with observe: state", key
        )


def _policy(file: ScenarioFile, world: World) -> str:
    """Give the policy that the scenario names, or else the default for such a scenario."""
    if file.scheduler.policy:
        return file.scheduler.policy
    has_cost = file.scheduler.cost or any(source.cost for source in file.sources)
    return "timely" if world.load or has_cost or _has_live_sensor(world) else "qmdp-myopic"


def _settings(file: ScenarioFile, world: World, context: Context) -> Settings:
    section = file.scheduler
    policy = _WHEN_ALL_PUSH if world.load and world.load.is_pushed else _policy(file, world)
    _check_truth(_needs_truth(section.policy), world, "policy")
    _check_truth(section.observe == "full", world, "observe")
    if section.discount in (0, 1):
        raise Invalid("must lie strictly between 0 and 1; leave it out for the long-run average", "discount")
    if section.polls > len(world.links):
        problem = f"a slot's polls go to distinct sensors, and there are only {len(world.links)}"
        raise Invalid(f"{problem}; use fewer polls", "polls")
    if section.budget is not None and not 1e-6 <= section.budget <= section.polls:
        problem = f"must be above 0 and at most polls, which is {section.polls}"
        raise Invalid(f"{problem}; change it, or raise scheduler.polls", "budget")
    order: list[int] = []
    for i, name in enumerate(section.order or []):
        with under("order", i):
            order += _actions(name, world)
    waits = [_usual_wait(link) for link in world.links]
    is_budget_binding = section.budget is not None and section.budget < section.polls
    return Settings(
        policy=policy,
        observe=section.observe,
        max_age=section.max_age,
        discount=section.discount,
        samples=section.samples,
        order=tuple(order),
        distribution=at("distribution", _distribution, section.distribution, world, context),
        tau=int(median(waits)),
        learn=_learn(section, world, times_answers=policy == "timely" and file.run.clock == "real"),
        polls=section.polls,
        budget=section.budget if is_budget_binding else None,
        options={name: read_option(value, context) for name, value in (section.options or {}).items()},
    )


def _usual_wait(link: LinkSpec) -> float:
    """Give the usual slots from a poll to its result."""
    return link.lag + link.tau.quantile(0.5) + link.reply.typical


def _actions(name: str, world: World) -> list[int]:
    """Give the virtual sensor with this name, or all those of a sensor or a group of tiles."""
    actions = world.model.actions
    sensors = world.model.sensors
    found = [
        a
        for a, action in enumerate(actions)
        if name in (action.name, sensors[action.sensor].name, world.sensor_groups[action.sensor])
    ]
    if not found:
        names = (action.name for action in actions)
        raise Invalid(f"there is no sensor '{name}'; {suggestion(name, names)}")
    return found


def _distribution(given: Any, world: World, context: Context) -> Any:
    actions = world.model.actions
    if not isinstance(given, dict | list):
        return keyword(given, ("uniform", "best"), "distribution")
    if isinstance(given, list):
        if len(given) != len(actions):
            raise Invalid(
                f"there are {len(actions)} sensors but {len(given)} shares; write {{sensor: share}}"
            )
        given = {action.name: share for action, share in zip(actions, given, strict=True)}
    shares = [0.0] * len(actions)
    for name, value in given.items():
        found = at(name, _actions, name, world)
        share = at(name, quantities.probability, value, context.params)
        for a in found:
            shares[a] += share / len(found)
    if abs(math.fsum(shares) - 1) > 0.02:
        raise Invalid(f"the shares sum to {math.fsum(shares):.6g}; make them sum to 1")
    return tuple(shares)
