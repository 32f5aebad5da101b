"""Makes a policy ready for a model."""

from collections.abc import Sequence
from dataclasses import replace

from aoi_scheduler.batch.fates import lossy_links
from aoi_scheduler.batch.paths import Paths
from aoi_scheduler.batch.simulation import Horizon, Simulation, Streams
from aoi_scheduler.beliefs.tables import lay_out, stateless
from aoi_scheduler.model import Model
from aoi_scheduler.policies.definition import Definition, Rule, Task, definition, observed
from aoi_scheduler.policies.plan import Plan
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.progress import Progress, quietly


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


def _weighted_age_sum(plan: Plan, keys: Sequence[int], slots: int) -> float:
    """In the world of the plan's own model, with independent loss."""
    model = plan.model
    sources = len(plan.model.sources)
    tau = plan.settings.tau
    sight = keys[1 + sources : 1 + 2 * sources]
    loss = keys[: 2 * sources : -1]
    streams = Streams(keys[0], sight, sight, loss if plan.settings.polls > 1 else [0] * len(loss))
    links = lossy_links([sensor.success for sensor in model.sensors], loss, tau)
    paths = Paths(model, keys[1 : 1 + sources])
    ages = [source.age for source in model.sources]
    simulation = Simulation(model, plan, paths, links, streams, Horizon(tau + 1, tau + 1), ages)
    simulation.run(slots)
    return float(simulation.age_sums @ model.weights)
