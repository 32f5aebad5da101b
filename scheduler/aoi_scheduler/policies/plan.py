"""A policy made ready for a model, and the beliefs and workspace that a run of it needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.beliefs.belief import Belief, BeliefSize, new_belief, state_ages
from aoi_scheduler.beliefs.evidence import Log
from aoi_scheduler.beliefs.tables import Tables
from aoi_scheduler.beliefs.window import Powers, new_window, powers_of
from aoi_scheduler.kernels.numerics import TIE
from aoi_scheduler.learning.learner import Learner, learning, new_learner
from aoi_scheduler.model import Model
from aoi_scheduler.policies.decision import Decide, decider
from aoi_scheduler.policies.definition import Basis, Needs, Rule
from aoi_scheduler.policies.lags import Lags
from aoi_scheduler.policies.outlook import Outlook
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.policies.workspace import Budget, Workspace

_CONTENDERS = 64
_CONTENDERS_UNDER_COUNT = 1024
"""How many ages can vie to be the most likely. Past this the lightest is dropped."""


def _modes(distributions: Floats) -> Ints:
    """Give (K, 1 + S) how many states tie for the highest chance in each row, and then which they are."""
    highest = distributions.max(axis=1, keepdims=True)
    are_highest = distributions >= highest * (1 - TIE)
    highest_first = np.argsort(~are_highest, axis=1, kind="stable")
    return np.column_stack([are_highest.sum(axis=1), highest_first])


@dataclass(frozen=True, eq=False)
class Plan:
    """A policy made ready for a model. All slow work is done, and nothing here depends on a run."""

    settings: Settings
    needs: Needs
    basis: Basis  # that of `needs`, or the truth under `observe: full`
    model: Model
    believed: Model  # what the belief follows: the model, or its stateless shortcut
    scored: Model  # which of the two the kernel works on
    tables: Tables  # of `scored`
    belief_tables: Tables  # of `believed`
    rule: Rule
    presence: tuple[tuple[int, int], ...] = ()  # see `Belief`

    @property
    def decide(self) -> Decide:
        """The kernel of a whole decision."""
        assert self.rule.choose, "a user's policy has no kernel"
        needs_moments = self.needs.moments > 0
        return decider(self.rule.choose, self.basis, needs_moments, self.needs.is_steered)

    def belief(self, distributions: list[Floats], ages: list[int], slot: int, open_slots: int = 0) -> Belief:
        """Give a belief with what this policy needs, which can be carried over so many `open_slots`."""
        age_rows = 0
        max_age = 0
        if self.basis == "likeliest":
            contenders = _CONTENDERS_UNDER_COUNT if self.settings.observe == "count" else _CONTENDERS
            age_rows = open_slots + contenders
        elif self.needs.values and (self.basis == "belief" or open_slots):
            age_rows = self.settings.max_age + 1
            max_age = self.settings.max_age
        size = BeliefSize(max(self.needs.moments, 2), age_rows, max_age, self._most_states)
        presence = np.array(self.presence, dtype=np.int64).reshape(-1, 2)
        on_arrival = self._padded(self.believed.initial if self.presence else ())
        return new_belief(size, distributions, ages, slot, presence, on_arrival)

    def by_state(self, rows: Floats) -> list[Floats]:
        """Give each source's row without its padding. The stateless shortcut's number is spread over β."""
        if self.believed is not self.model:
            return [row[0] * beta for row, beta in zip(rows, self.model.stationary, strict=True)]
        sizes = [len(source.states) for source in self.model.sources]
        return [row[:size] for row, size in zip(rows, sizes, strict=True)]

    def taking_over(self, before: "Plan", belief: Belief) -> Belief:
        """Make this plan's belief from another's. A new policy's starts with the ages rounded."""
        if self.settings.policy == before.settings.policy:
            return belief
        if self.believed is self.model:
            distributions = before.by_state(belief.moments[:, 0])
        else:
            distributions = list(self.believed.initial)
        expected_ages = state_ages(belief).sum(axis=1)
        ages = [max(round(age), 1) for age in expected_ages]
        own = self.belief(distributions, ages, belief.counters.slot)
        own.counters.impossible = belief.counters.impossible
        return own

    def learner(self, before: Learner | None = None) -> Learner | None:
        """Give a run's estimators, if it learns. Those that were at work `before` go on."""
        names = self.settings.learn
        polls = self.settings.polls
        return new_learner(names, self.model, self.believed, polls, before) if names else None

    def workspace(
        self,
        key: int,
        log: Log,
        budget: Budget,
        lags: Lags,
        outlook: Outlook,
        filtered: Belief | None = None,
        learner: Learner | None = None,
    ) -> Workspace:
        """Give a run's workspace, by default at its start. The log's length bounds how far it can predict."""
        sources = self.believed.sources
        initial = list(self.believed.initial)
        ages = [source.age for source in sources]
        may_sum = self.needs.sums and bool(self.model.asks.all())
        column_sums = [source.motion.sum(axis=0) for source in sources]
        spreads = np.array([sums.max() <= 1 + 1e-14 for sums in column_sums])
        tables = self.tables
        belief_tables = self.belief_tables
        if learner:
            tables = tables._replace(success=learner.effective_success)
            belief_tables = learner.tables
            outlook = outlook._replace(
                timings=learner.delay.sensors, learns_links="links" in learning(learner)
            )
            may_sum &= np.array_equal(belief_tables.kind, self.belief_tables.kind)
        powers = self._powers
        if learner and "motion" in learning(learner):
            spreads[:] = False
            powers = powers_of([np.eye(1)], 0)
        stationary = self._padded(() if self.believed is self.model else self.model.stationary)
        return Workspace(
            tables=tables,
            predicted=self.belief(initial, ages, 0, open_slots=log.rows),
            row_weights=np.zeros(len(sources)),
            states=np.zeros(len(sources), dtype=np.int64),
            ages=np.zeros(len(sources), dtype=np.int64),
            stationary=stationary,
            key=key,
            barred=np.zeros(len(self.model.actions) + 1, dtype=np.int64),
            budget=budget,
            lags=lags,
            outlook=outlook,
            minds_replies=self.needs.basis == "truth" or self.needs.usable_ages,
            chosen=np.zeros(self.settings.polls, dtype=np.int64),
            scores=np.zeros(len(self.model.actions)),
            merged_scores=np.zeros(len(self.model.actions)),
            gains=np.zeros(len(self.model.mode_sensors)),
            belief_tables=belief_tables,
            filtered=filtered or self.belief(initial, ages, 0),
            log=log,
            sources=np.arange(len(sources)),
            leaders=self.scored.leaders if may_sum else np.zeros(0, dtype=np.int64),
            weights=self.model.weights if self.rule.weights is None else self.rule.weights,
            is_failing=learner.is_failing if learner else np.zeros(0, dtype=np.bool),
            spreads=spreads,
            window=new_window(powers, len(sources)),
            modes=_modes(stationary),
        )

    @cached_property
    def _powers(self) -> Powers:
        motions = [self.believed.sources[k].motion for k in self.believed.leaders]
        has_window = self.basis == "likeliest" and self.settings.tau
        count = self.settings.tau + 2 if has_window else 0
        return powers_of(motions, count)

    @property
    def _most_states(self) -> int:
        return max(len(source.states) for source in self.model.sources)

    def _padded(self, distributions: tuple[Floats, ...]) -> Floats:
        padded = np.zeros((len(distributions), self._most_states))
        for row, beta in zip(padded, distributions, strict=True):
            row[: len(beta)] = beta
        return padded
