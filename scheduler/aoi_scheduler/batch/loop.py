"""The compiled loop. In each slot it calls `step`, and lets the polled sensors answer."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from aoi_scheduler.arrays import Flags, Floats, Ints
from aoi_scheduler.batch.paths import States
from aoi_scheduler.beliefs.evidence import UNSEEN
from aoi_scheduler.beliefs.tables import Tables, detection_probability
from aoi_scheduler.kernels.decorators import inlined, inner, kernel
from aoi_scheduler.kernels.numerics import assume_non_negative, uniform
from aoi_scheduler.network.answers import give_receipt, give_result
from aoi_scheduler.network.route import Chain
from aoi_scheduler.network.update import row_of
from aoi_scheduler.step import ENOUGH_ROOM, Core, Step


class World(NamedTuple):
    """What the emulated sensors go by, and the scheduler does not see."""

    tables: Tables  # of the true model
    in_sight: Flags  # (N, K) whether a sensor can ever see a source; the tables are slower to ask
    keys: Ints  # (K,) each source's stream for being seen
    sums: Floats  # (K,) what each source's true ages have cost so far; empty if nobody asks
    powers: Floats  # (K,) see `Cost`; empty for the plain AoI, and else the costs are of the usable ages
    deadlines: Ints  # (K,) 0 for none


@inlined
def _add_costs(core: Core, world: World, now: int) -> None:
    for k in range(len(world.sums)):
        if len(world.powers) == 0:
            world.sums[k] += now - core.last_seen[k]
            continue
        age = float(now - core.last_usable[k])
        if world.deadlines[k]:
            world.sums[k] += 1.0 if age > world.deadlines[k] else 0.0
        else:
            world.sums[k] += age if world.powers[k] == 1 else age ** world.powers[k]


@inner
def _answer(core: Core, world: World, number: int, paths: States, first: int) -> None:
    """Answer a poll as `aoi_nodes.sensors.emulated.Sensor` would. Row 0 of `paths` is slot `first`."""
    network = core.network
    row = row_of(network, number)
    update = network.updates[row]
    if update.number != number or update.is_lost or not update.is_open:
        return
    states = paths[assume_non_negative(update.look - first)]
    salt = core.links.links[assume_non_negative(update.sensor)].salt
    action = update.action
    slot = update.polled
    in_sight = world.in_sight[assume_non_negative(update.sensor)]
    for k in range(len(states)):
        if not in_sight[k]:
            continue
        chance = detection_probability(world.tables, k, action, states[k])
        if chance > 0:
            is_seen = uniform(world.keys[k] ^ salt, slot) < chance
            network.seen[row, k] = is_seen
            network.content[row, k] = states[k] if is_seen else UNSEEN
    passed_on = slot + update.request_delay + update.reply_delay
    give_receipt(network, core.links, states, number, passed_on)
    give_result(network, core.links, number, passed_on + update.tau)


@cache
def loop_kernel(step: Step) -> Callable[..., int]:
    """Give the loop for one `step`. It goes on up to slot `end`, or until it must say what room it needs."""

    def loop(
        core: Core,
        chain: Chain,
        learner: Any,
        parameters: Any,
        world: World,
        paths: States,
        first: int,
        end: int,
    ) -> int:
        progress = core.outcomes.progress
        sources = len(core.last_seen)
        for now in range(progress.made_slots, end):
            if core.sees_truth:
                for k in range(sources):
                    core.work.states[k] = paths[now - first, k]
            first_poll = progress.made_polls
            count = step(core, chain, learner, parameters, now)
            if count < 0:
                return count
            for number in range(first_poll, progress.made_polls):
                _answer(core, world, number, paths, first)
            _add_costs(core, world, now)
        return ENOUGH_ROOM

    return kernel(loop, variant=step.__name__, made_by=(loop_kernel, step))
