"""Makes a policy ready for a model."""

from collections.abc import Sequence
from dataclasses import replace

from aoi_scheduler.batch.paths import Paths
from aoi_scheduler.batch.simulation import Simulation
from aoi_scheduler.beliefs.tables import lay_out, stateless
from aoi_scheduler.controller import Controller
from aoi_scheduler.model import Model
from aoi_scheduler.network.link import BOTH, LEGS
from aoi_scheduler.policies.definition import Definition, Rule, Task, definition, observed
from aoi_scheduler.policies.plan import Plan
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.progress import Progress, quietly
from aoi_scheduler.wiring import Wiring, direct_wiring

_CHUNK = 4096


def prepare(
    model: Model, settings: Settings, progress: Progress = quietly, own: Definition | None = None
) -> Plan:
    """Do all of a policy's slow work, such as solving or tuning. A user's compiled policy has its `own`
    definition.
    """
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

    def try_out(rule: Rule, keys: Sequence[int], slots: int) -> float:
        return _weighted_age_sum(replace(draft, rule=rule, settings=replace(settings, learn=())), keys, slots)

    return replace(draft, rule=policy.prepare(Task(model, settings, mode, basis, tables, progress, try_out)))


def _lossy_wiring(plan: Plan, keys: Sequence[int]) -> Wiring:
    """Give links with the model's independent loss and the plan's τ. Each sensor has one of the `keys`."""
    wiring = direct_wiring(plan.model, plan.settings.tau)
    for n, sensor in enumerate(plan.model.sensors):
        link = wiring.links.links[n]
        link.is_flawless = sensor.success == 1
        link.salt = keys[n] if plan.settings.polls > 1 else 0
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
    wiring = _lossy_wiring(plan, loss_keys)
    controller = Controller(plan, keys[0], wiring, ages, _CHUNK, is_watched=False)
    simulation = Simulation(controller, model, Paths(model, motion_keys), detection_keys, sums_ages=True)
    while controller.slot < slots:
        simulation.run(min(_CHUNK, slots - controller.slot))
        simulation.take_outcomes()
    return float(simulation.age_sums @ model.weights)
