"""Turns a policy's name into the rule, beliefs and scratch space that the kernels work on."""

from dataclasses import dataclass

import numpy as np

from scheduler import rules
from scheduler.analysis import polling_distribution
from scheduler.beliefs import Belief, new_belief
from scheduler.chains import Floats, Ints
from scheduler.model import Model
from scheduler.rules import Mind, Rule, Scratch
from scheduler.settings import ON_VALUES, Progress, Settings, quietly
from scheduler.solver import solve
from scheduler.tables import Tables, lay_out, stateless

_METHODS = {
    "random": rules.DRAW,
    "round-robin": rules.CYCLE,
    "myopic": rules.TRUE_POINT,
    "optimal": rules.TRUE_POINT,
    "ml": rules.LIKELY_POINT,
    "ml-myopic": rules.LIKELY_POINT,
    "qmdp": rules.EXPECT,
    "qmdp-myopic": rules.INDEX,
}
_PAPER_BELIEF_POLICIES = ("ml", "ml-myopic", "qmdp", "qmdp-myopic")

# How many ages can vie to be the most likely. Past this the lightest is dropped.
_CONTENDERS = 1024


@dataclass(frozen=True, eq=False)
class Plan:
    """A policy made ready for a model. All slow work is done, and nothing here depends on a run."""

    settings: Settings
    believed: Model  # the model that the belief follows
    world: Tables
    tables: Tables  # of `believed`
    rule: Rule

    def belief(self, distributions: list[Floats], ages: list[int], slot: int, spare: int = 0) -> Belief:
        """A belief with what this policy needs, and room for `spare` more cohorts."""
        method, room, max_age = self.rule.method, 0, 0
        if method == rules.EXPECT:
            room, max_age = self.settings.max_age + 1, self.settings.max_age
        elif method == rules.LIKELY_POINT:
            room = spare + (_CONTENDERS if self.settings.observe == "count" else _CONTENDERS // 16)
        shape = (len(self.rule.worth), room, int(self.world.size.max()))
        return new_belief(distributions, ages, slot, shape, max_age)

    def mind(self, key: int, log: Ints, anchor: Belief | None = None) -> Mind:
        """The state of a run, by default at its start. The log's length bounds how far a forecast reaches."""
        initial, ages = list(self.believed.initial), [source.age for source in self.believed.sources]
        count = len(ages)
        pairs = int(self.world.size.max()) * (self.settings.max_age + 1) * (self.rule.method == rules.EXPECT)
        scratch = Scratch(
            scores=np.zeros(len(self.world.sensor)),
            states=np.zeros(count, dtype=np.int64),
            ages=np.zeros(count, dtype=np.int64),
            mass=np.zeros((count, pairs)),
            offset=np.zeros((count, pairs), dtype=np.int64),
            cursor=np.zeros((2, count), dtype=np.int64),
        )
        world, believed = (t._replace(line=np.zeros_like(t.line)) for t in (self.world, self.tables))
        anchor, ahead = anchor or self.belief(initial, ages, 0), self.belief(initial, ages, 0, spare=len(log))
        return Mind(world, believed, self.rule._replace(key=key), anchor, ahead, log, scratch)


def prepare(model: Model, settings: Settings, progress: Progress = quietly) -> Plan:
    method = _METHODS[settings.policy]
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
        worth=np.outer([0.0, 1.0], scored.chance),
        regret=regret,
        max_age=settings.max_age,
        stationary=stationary,
        weight=model.weights,
        spreads=np.array([source.motion.sum(axis=0).max() <= 1 + 1e-14 for source in believed.sources]),
        everyone=np.arange(len(model.sources)),
        leaders=leaders if model.asks.all() else leaders[:0],
    )
    return Plan(settings, believed, world, tables, rule)
