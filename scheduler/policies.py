"""Turns a policy's name into the rule that the kernels work on."""

import numpy as np

from scheduler import rules
from scheduler.analysis import polling_distribution
from scheduler.lookahead import tuned
from scheduler.model import Model
from scheduler.plans import Plan
from scheduler.rules import Rule
from scheduler.settings import ON_VALUES, Progress, Settings, quietly
from scheduler.solver import solve
from scheduler.tables import lay_out, stateless

_METHODS = {
    "random": rules.DRAW,
    "round-robin": rules.CYCLE,
    "myopic": rules.TRUE_POINT,
    "optimal": rules.TRUE_POINT,
    "ml": rules.LIKELY_POINT,
    "ml-myopic": rules.LIKELY_POINT,
    "qmdp": rules.EXPECT,
}
_WORTH = {"max-weight": [0.0, 2.0, 1.0]}
"""What E[Δ^j] is worth to an index policy, if not just the age. Max-weight's is Δ (Δ + 2)."""
_PAPER_BELIEF_POLICIES = ("ml", "ml-myopic", "qmdp", "qmdp-myopic")


def prepare(model: Model, settings: Settings, progress: Progress = quietly) -> Plan:
    method = _METHODS.get(settings.policy, rules.INDEX)
    if settings.observed == "full" and method not in (rules.DRAW, rules.CYCLE):
        method = rules.TRUE_POINT
    shortcut = settings.observed == "none" and settings.policy in _PAPER_BELIEF_POLICIES
    believed = stateless(model) if shortcut else model
    world = lay_out(model)
    tables = lay_out(believed) if shortcut else world

    scored = tables if method == rules.INDEX else world
    thresholds, regret = np.zeros(0), np.zeros((0, 0))
    if method == rules.DRAW:
        distribution = polling_distribution(model, settings.distribution)
        thresholds = np.cumsum(distribution)
        thresholds[np.flatnonzero(distribution)[-1] :] = 1.0
    if settings.policy in ON_VALUES:
        regret = solve(model, settings.max_age, settings.discount, progress=progress).regret
        regret = regret.reshape(-1, len(model.actions))
    stationary = np.zeros((len(model.sources) * shortcut, int(world.size.max())))
    for row, beta in zip(stationary, model.stationary, strict=False):
        row[: len(beta)] = beta
    leaders = (believed if method == rules.INDEX else model).leaders
    rule = Rule(
        method=method,
        key=0,
        samples=settings.samples,
        thresholds=thresholds,
        order=np.array(settings.order or range(len(model.actions)), dtype=np.int64),
        worth=np.outer(_WORTH.get(settings.policy, [0.0, 1.0]), scored.chance),
        regret=regret,
        max_age=settings.max_age,
        stationary=stationary,
        weight=model.weights,
        spreads=np.array([source.motion.sum(axis=0).max() <= 1 + 1e-14 for source in believed.sources]),
        everyone=np.arange(len(model.sources)),
        leaders=leaders if model.asks.all() else leaders[:0],
    )
    plan = Plan(settings, believed, world, tables, rule)
    return tuned(model, plan, progress) if settings.policy == "lookahead" else plan
