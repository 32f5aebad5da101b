"""Drives the compiled loop."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.batch import calendar as news
from aoi_scheduler.batch.fates import IS_SLOW, LOOK, Links
from aoi_scheduler.batch.loop import ANCHOR_LAG, Outcomes, World, loop_of
from aoi_scheduler.batch.paths import Paths, States
from aoi_scheduler.beliefs import evidence
from aoi_scheduler.beliefs.advance import FILTER, advance
from aoi_scheduler.beliefs.belief import IMPOSSIBLE, SLOT, Belief, restore
from aoi_scheduler.beliefs.tables import lay_out
from aoi_scheduler.kernels.decorators import Bound
from aoi_scheduler.learning.learner import estimates, learn
from aoi_scheduler.model import Model
from aoi_scheduler.policies.budget import new_ration
from aoi_scheduler.policies.lags import change_lags, new_lags
from aoi_scheduler.policies.plan import Plan


class Streams(NamedTuple):
    """The keys of a run's draws."""

    policy: int
    sight: Sequence[int]  # for each source
    dimming: Sequence[int]  # for each source
    salts: Sequence[int]  # for each sensor


@dataclass(frozen=True)
class Horizon:
    """Bounds, in slots from a poll, that hold for all links of a run."""

    open: int  # until the belief no longer waits for it
    last_news: int
    filing: int = 0  # until the slot under which it is first filed
    look: int = 0  # until its sensor looks
    may_move: bool = False  # it may be filed again, under another slot or after it was taken for lost


class Simulation:
    """One run in the world of `model`. If that or its plan `changes`, any policy keeps up the belief."""

    def __init__(
        self,
        model: Model,
        plan: Plan,
        paths: Paths,
        links: Links,
        streams: Streams,
        horizon: Horizon,
        ages: list[int],
        changes: bool = False,
    ) -> None:
        self.slot = 0
        self._paths = paths
        self._horizon = horizon
        self._changes = changes
        self._key = streams.policy
        self._ration = new_ration(plan.settings.budget)
        self._learner = plan.learner()
        observe = plan.settings.observe
        polls = plan.settings.polls
        spare = polls if horizon.may_move or horizon.filing else 0
        revealed = evidence.COUNTED if observe == "count" else evidence.NAMED
        self._calendar = news.new_calendar(horizon.last_news + 1, polls, ages, revealed, spare)
        self._world = World(
            tables=plan.tables if model is plan.scored else lay_out(model),
            links=links,
            keys=np.array([streams.sight, streams.dimming], dtype=np.int64),
            salts=np.array(streams.salts, dtype=np.int64),
            age_sums=np.zeros(len(ages)),
            tells_states=observe != "identity",
            tells_results=observe != "none",
            tells_truth=False,
            ahead=horizon.filing,
            behind=horizon.open + 1,
            keeps_up=False,
        )
        lag = 2 * ANCHOR_LAG if spare or changes else 0
        log = evidence.new_log(2 * horizon.open + horizon.filing + lag + 1, len(ages), polls + spare)
        self._bound_to: tuple[Any, ...] = (None,)
        self._lags = new_lags(len(model.sensors), len(ages))
        self._adopt(plan, log, None)
        self.change_links(links)

    def _adopt(self, plan: Plan, log: Any, filtered: Belief | None) -> None:
        self._plan = plan
        self._loop = loop_of(plan.decide, bool(self._learner))
        self._work = work = plan.workspace(self._key, log, self._ration, self._lags, filtered, self._learner)
        self._anchor = work.filtered
        if self._calendar.spare:
            self._anchor = plan.workspace(self._key, log, self._ration, self._lags).filtered
            restore(self._anchor, work.filtered)
        believes = plan.basis in ("belief", "likeliest")
        keeps_up = self._changes or (believes and bool(self._calendar.spare))
        self._world = self._world._replace(tells_truth=plan.basis == "truth", keeps_up=keeps_up)

    @property
    def counts(self) -> dict[str, int]:
        """As the service counts them."""
        return {
            "impossible_observations": int(self._work.filtered.counters[IMPOSSIBLE]),
            "given_up": int(self._calendar.counters[news.GIVEN_UP]),
            "stale_messages": int(self._calendar.counters[news.STALE]),
        }

    @property
    def age_sums(self) -> Floats:
        """(K,) each source's ages, summed over the slots so far."""
        return self._world.age_sums.copy()

    def run(self, slots: int) -> tuple[Outcomes, States]:
        """Go on for so many slots. Also gives the sources' states in them."""
        out = self._outcomes(slots)
        paths = self._paths.window(self.slot, self.slot + slots + self._horizon.look)
        self._under_way = (out, paths)
        self._go(paths, out, self.slot + slots)
        self._plan.rule.check()
        self.slot += slots
        return out, paths[:slots]

    def before(self, slot: int) -> tuple[Outcomes, States]:
        """Give the part before a slot of what `run` would have given, had it got past that slot."""
        out, paths = self._under_way
        count = slot - self.slot
        return Outcomes._make(column[:count] for column in out), paths[:count]

    def change_links(self, links: Links) -> None:
        """For the polls from this slot on."""
        self._world = self._world._replace(links=links)
        change_lags(self._lags, links.plans[:, LOOK].tolist(), bool(links.plans[:, IS_SLOW].any()))

    def take_news(self) -> None:
        """Take the news of the slot that is beginning, ahead of its decision."""
        self._go(self._paths.window(self.slot, self.slot), self._outcomes(0), self.slot + 1)

    def switch(self, plan: Plan) -> None:
        """Go on under another policy, or with other things to learn."""
        self.take_news()
        self._filter(is_last=False)
        filtered = plan.taking_over(self._plan, self._work.filtered)
        self._calendar.counters[news.FLOOR] = filtered.counters[SLOT]
        self._learner = plan.learner(self._learner)
        self._adopt(plan, self._work.log, filtered)

    def estimates(self, in_full: bool = False) -> dict[str, Any] | None:
        """What has been learned, if the scheduler learns."""
        return estimates(self._learner, self._plan.model, in_full) if self._learner else None

    def finish(self) -> None:
        """Let the last results come in."""
        if self._learner or self._world.keeps_up or self._plan.basis in ("belief", "likeliest"):
            self._go(
                self._paths.window(self.slot, self.slot),
                self._outcomes(0),
                self.slot + self._horizon.last_news + 1,
            )
            self._filter(is_last=True)

    def _filter(self, is_last: bool) -> None:
        """Take in all polls that are closed."""
        work = self._work
        if self._learner:
            learn(self._learner, work.filtered, work.log, work.sources, self.slot, is_last)
        else:
            advance(work.belief_tables, work.filtered, work.log, work.sources, self.slot, FILTER)

    def _outcomes(self, slots: int) -> Outcomes:
        shape = slots, self._plan.settings.polls
        sensor, taken, arrived, usable = np.full((4, *shape), -1, dtype=np.int64)
        return Outcomes(
            sensor, taken, arrived, usable, np.zeros((*shape, len(self._work.sources)), dtype=bool)
        )

    def _go(self, paths: States, out: Outcomes, end: int) -> None:
        slot = self.slot
        calendar = self._calendar
        while True:
            state = self._work, self._plan.rule.parameters, self._learner, self._anchor, self._world, calendar
            if not all(map(operator.is_, state, self._bound_to)):
                self._bound = Bound(self._loop, state, [paths, *out, 0, 0, 0])
                self._bound_to = state
            slot = self._bound.call(paths, *out, self.slot, slot, end)
            if not calendar.counters[news.IS_CROWDED]:
                return
            calendar.counters[news.IS_CROWDED] = 0
            wider = np.pad(self._work.log, ((0, 0), (0, calendar.spare), (0, 0)))
            self._work = self._work._replace(log=wider)
