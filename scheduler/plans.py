"""A policy made ready for a model, and the beliefs and scratch space that a run of it needs."""

from dataclasses import dataclass

import numpy as np

from scheduler import rules
from scheduler.beliefs import Belief, new_belief
from scheduler.chains import Floats, Ints
from scheduler.compiled import aligned_zeros
from scheduler.model import Model
from scheduler.rules import Mind, Rule, Scratch
from scheduler.settings import Settings
from scheduler.tables import Tables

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
        world, believed = (t._replace(line=aligned_zeros(len(t.line))) for t in (self.world, self.tables))
        anchor, ahead = anchor or self.belief(initial, ages, 0), self.belief(initial, ages, 0, spare=len(log))
        return Mind(world, believed, self.rule._replace(key=key), anchor, ahead, log, scratch)
