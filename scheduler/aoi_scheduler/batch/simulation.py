"""Drives the compiled loop."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.batch.loop import World, loop_kernel
from aoi_scheduler.batch.paths import Paths, States
from aoi_scheduler.beliefs.tables import lay_out
from aoi_scheduler.controller import Controller
from aoi_scheduler.kernels.decorators import Bound
from aoi_scheduler.model import Model
from aoi_scheduler.network.accounts import Listing
from aoi_scheduler.network.outcomes import Outcomes, take_rows
from aoi_scheduler.step import ENOUGH_ROOM, Core


def _in_best_modes(model: Model) -> Model:
    """Give the model that the sensors' nodes go by. They know no modes, which the links emulate."""
    by_kind = [model.sources[k].sight[model.mode_sensors] for k in model.leaders]
    pairs = zip(model.sources, model.kinds.tolist(), strict=True)
    sources = tuple(replace(source, sight_by_mode=by_kind[kind]) for source, kind in pairs)
    return Model(sources, model.sensors)


class Simulation:
    """One run of a controller in the world of `model`.

    `keys` are the sources' streams for being seen. No request takes more than `longest_request` slots,
    and no sensor looks further back than `state_memory`.
    """

    def __init__(
        self,
        controller: Controller,
        model: Model,
        paths: Paths,
        keys: Sequence[int],
        longest_request: int = 0,
        sums: Literal["nothing", "ages", "costs"] = "nothing",
        state_memory: int = 0,
    ) -> None:
        self.controller = controller
        self._paths = paths
        self._longest_request = longest_request
        self._state_memory = state_memory
        plan = controller.plan
        if len(controller.core.links.mode_shares):
            model = _in_best_modes(model)
        costs = [source.cost for source in model.sources] if sums == "costs" else []
        self._world = World(
            tables=plan.tables if model is plan.scored else lay_out(model),
            in_sight=np.array(model.in_sight, order="C"),
            keys=np.array(keys, dtype=np.int64),
            sums=np.zeros(0 if sums == "nothing" else len(keys)),
            powers=np.array([cost.power for cost in costs], dtype=np.float64),
            deadlines=np.array([cost.deadline or 0 for cost in costs], dtype=np.int64),
        )
        self._bound_to: Core | None = None

    @property
    def sums(self) -> Floats:
        """(K,) each source's ages, or the costs of its usable ages, summed over the slots so far."""
        return self._world.sums.copy()

    def run(self, slots: int) -> None:
        """Go on for so many slots."""
        controller = self.controller
        first = self._oldest_needed()
        end = controller.slot + slots
        paths = self._paths.window(first, end + self._longest_request)
        while (need := self._loop(paths).call(paths, first, end)) != ENOUGH_ROOM:
            controller.make_room(need)
        controller.plan.rule.check()
        controller.slot = end

    def take_outcomes(self, until: int | None = None) -> tuple[Outcomes, Listing | None, States]:
        """Give the next slots whose updates have all landed, any new lines, and the states in those slots.

        With `until` it gives only what the loop has written, and calls no kernel. So another thread may ask
        while the loop is stuck in that slot.
        """
        buffer = self.controller.core.outcomes
        oldest = self._oldest_needed()
        first = buffer.progress.taken_slots
        outcomes, listing = self.controller.take_outcomes() if until is None else take_rows(buffer, until)
        states = self._paths.window(oldest, first + len(outcomes.sensor))
        return outcomes, listing, states[first - oldest :]

    def _oldest_needed(self) -> int:
        return max(self.controller.core.outcomes.progress.taken_slots - self._state_memory, 0)

    def _loop(self, paths: States) -> Bound:
        controller = self.controller
        if controller.core is not self._bound_to:
            fixed = [*controller.kernels.step_arguments, self._world]
            self._bound = Bound(loop_kernel(controller.kernels.step_kernel), fixed, [paths, 0, 0])
            self._bound_to = controller.core
        return self._bound
