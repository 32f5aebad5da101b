"""Drives the compiled loop."""

from collections.abc import Sequence

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.batch.loop import World, loop_kernel
from aoi_scheduler.batch.paths import Paths, States
from aoi_scheduler.beliefs.tables import lay_out
from aoi_scheduler.controller import Controller
from aoi_scheduler.kernels.decorators import Bound
from aoi_scheduler.model import Model
from aoi_scheduler.network.outcomes import Outcomes, take_rows
from aoi_scheduler.step import ENOUGH_ROOM, Core


class Simulation:
    """One run of a controller in the world of `model`.

    `keys` are the sources' streams for being seen. No request takes more than `longest_request` slots.
    """

    def __init__(
        self,
        controller: Controller,
        model: Model,
        paths: Paths,
        keys: Sequence[int],
        longest_request: int = 0,
        sums_ages: bool = False,
    ) -> None:
        self.controller = controller
        self._paths = paths
        self._longest_request = longest_request
        plan = controller.plan
        self._world = World(
            tables=plan.tables if model is plan.scored else lay_out(model),
            keys=np.array(keys, dtype=np.int64),
            age_sums=np.zeros(len(keys) if sums_ages else 0),
        )
        self._bound_to: Core | None = None

    @property
    def age_sums(self) -> Floats:
        """(K,) each source's ages, summed over the slots so far, if it `sums_ages`."""
        return self._world.age_sums.copy()

    def run(self, slots: int) -> None:
        """Go on for so many slots."""
        controller = self.controller
        first = controller.core.outcomes.progress.taken_slots
        end = controller.slot + slots
        paths = self._paths.window(first, end + self._longest_request)
        while (need := self._loop(paths).call(paths, first, end)) != ENOUGH_ROOM:
            controller.make_room(need)
        controller.plan.rule.check()
        controller.slot = end

    def take_outcomes(self, until: int | None = None) -> tuple[Outcomes, States]:
        """Give the next slots whose polls have all ended, with the sources' states in them.

        With `until` it gives only what the loop has written, and calls no kernel. So another thread may ask
        while the loop is stuck in that slot.
        """
        buffer = self.controller.core.outcomes
        first = buffer.progress.taken_slots
        outcomes = self.controller.take_outcomes() if until is None else take_rows(buffer, until)
        return outcomes, self._paths.window(first, first + len(outcomes.sensor))

    def _loop(self, paths: States) -> Bound:
        controller = self.controller
        if controller.core is not self._bound_to:
            fixed = [*controller.kernels.step_arguments, self._world]
            self._bound = Bound(loop_kernel(controller.kernels.step_kernel), fixed, [paths, 0, 0])
            self._bound_to = controller.core
        return self._bound
