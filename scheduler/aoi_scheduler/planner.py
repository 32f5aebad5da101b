"""Makes a policy ready for a model."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aoi_scheduler.batch.paths import Paths
from aoi_scheduler.batch.simulation import Simulation
from aoi_scheduler.beliefs.tables import lay_out, stateless
from aoi_scheduler.controller import Controller
from aoi_scheduler.model import Model
from aoi_scheduler.network.link import BOTH, LEGS
from aoi_scheduler.network.load import QueueOverflow
from aoi_scheduler.policies.definition import Definition, Network, Rule, Task, definition, observed
from aoi_scheduler.policies.outlook import Terms, instant_terms
from aoi_scheduler.policies.plan import Plan
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.progress import Progress, quietly
from aoi_scheduler.wiring import Wiring, direct_wiring

_CHUNK = 4096
_FIRST_CHUNK = 1024
"""A rule that floods a queue is slow to simulate, so its cost is first looked at early."""


class _DirectNetwork:
    """Links that have only the model's losses and the settings' τ."""

    longest_request = 0
    state_memory = 0

    def __init__(self, model: Model, settings: Settings) -> None:
        self._model = model
        self._settings = settings
        self.key = ""

    @property
    def terms(self) -> Terms:
        return instant_terms(self._model.mode_sensors, self._settings.tau)

    def wiring(self, seed: int) -> Wiring:
        keys = np.random.default_rng([seed, 1]).integers(2**63, size=len(self._model.sensors))
        return _lossy_wiring(self._model, self._settings, keys.tolist())


def prepare(
    model: Model,
    settings: Settings,
    progress: Progress = quietly,
    own: Definition | None = None,
    network: Network | None = None,
) -> Plan:
    """Do all of a policy's slow work, such as solving or tuning.

    A user's compiled policy has its `own` definition. Without a `network` the links have no delay.
    """
    stated = network or _DirectNetwork(model, settings)
    policy = own or definition(settings.policy)
    mode = observed(settings)
    needs = policy.needs
    basis = "truth" if mode == "full" and needs.basis != "nothing" else needs.basis

    believed = stateless(model) if mode == "none" and needs.stationary_under_none else model
    # A point and the solver's values are about real states, even if the belief leaves them out.
    scored = believed if basis == "belief" and needs.moments else model
    belief_tables = lay_out(believed)
    tables = belief_tables if scored is believed else lay_out(scored)
    draft = Plan(settings, needs, basis, model, believed, scored, tables, belief_tables, Rule(None, None))

    trial = replace(draft, settings=replace(settings, learn=()))

    def try_out(rule: Rule, keys: Sequence[int], slots: int) -> float:
        return _weighted_age_sum(replace(trial, rule=rule), keys, slots)

    def rehearse(rule: Rule, seed: int, slots: int, limit: float) -> float:
        return _weighted_cost_sum(replace(trial, rule=rule), stated, seed, slots, limit)

    task = Task(model, settings, mode, basis, tables, progress, try_out, stated, rehearse)
    return replace(draft, rule=policy.prepare(task))


def _lossy_wiring(model: Model, settings: Settings, keys: Sequence[int]) -> Wiring:
    """Give links with the model's independent loss and the settings' τ. Each sensor has one of the `keys`."""
    wiring = direct_wiring(model, settings.tau)
    for n, sensor in enumerate(model.sensors):
        link = wiring.links.links[n]
        link.is_flawless = sensor.success == 1
        link.salt = keys[n] if settings.polls > 1 else 0
        leg = wiring.links.legs[n * LEGS + BOTH]
        leg.loss = 1 - sensor.success
        leg.loss_key = keys[n]
    return wiring


def _weighted_age_sum(plan: Plan, keys: Sequence[int], slots: int) -> float:
    """Run a plan in the world of its own model."""
    model = plan.model
    sources = len(model.sources)
    motion_keys = keys[1 : 1 + sources]
    detection_keys = keys[1 + sources : 1 + 2 * sources]
    loss_keys = keys[: 2 * sources : -1]
    ages = [source.age for source in model.sources]
    wiring = _lossy_wiring(model, plan.settings, loss_keys)
    controller = Controller(plan, keys[0], wiring, ages, _CHUNK, is_watched=False)
    simulation = Simulation(controller, model, Paths(model, motion_keys), detection_keys, sums="ages")
    while controller.slot < slots:
        simulation.run(min(_CHUNK, slots - controller.slot))
        simulation.take_outcomes()
    return float(simulation.sums @ model.weights)


def _weighted_cost_sum(plan: Plan, network: Network, seed: int, slots: int, limit: float) -> float:
    """Run a plan in the world of its own model on a network, until its cost heads for the `limit`."""
    model = plan.model
    sources = len(model.sources)
    key, *keys = np.random.default_rng(seed).integers(2**63, size=1 + 2 * sources).tolist()
    ages = [source.age for source in model.sources]
    controller = Controller(plan, key, network.wiring(seed), ages, 2 * _CHUNK, is_watched=False)
    paths = Paths(model, keys[:sources])
    simulation = Simulation(
        controller, model, paths, keys[sources:], network.longest_request, "costs", network.state_memory
    )
    chunk = _FIRST_CHUNK
    cost = 0.0
    while controller.slot < slots:
        try:
            simulation.run(min(chunk, slots - controller.slot))
        except QueueOverflow:
            return math.inf
        simulation.take_outcomes()
        chunk = _CHUNK
        cost = float(simulation.sums @ model.weights)
        if cost > limit * min(2 * controller.slot / slots, 1.0):
            return math.inf
    return cost
