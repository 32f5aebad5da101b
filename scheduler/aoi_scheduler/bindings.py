"""The kernels of a slot, bound to one run's arrays so that Python can call them quickly."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from aoi_scheduler import step
from aoi_scheduler.beliefs.evidence import Content
from aoi_scheduler.kernels.decorators import Bound
from aoi_scheduler.learning.learner import Learner
from aoi_scheduler.network.answers import give_receipt, give_result
from aoi_scheduler.network.outcomes import write_outcomes
from aoi_scheduler.network.route import Chain, Visit
from aoi_scheduler.network.update import abandon
from aoi_scheduler.policies.plan import Plan
from aoi_scheduler.step import Core, Step


@dataclass
class Bindings:
    """Each kernel is compiled or loaded when it is first used. See `Bound` for `may_wait`."""

    plan: Plan
    core: Core
    visits: tuple[Visit, ...]
    chain: Chain
    learner: Learner | None
    may_wait: bool
    true_states: Content  # (K,) for `give_receipt`

    def load_all(self) -> None:
        """Bind every kernel now, so that no slot has to wait for one."""
        for name, member in vars(Bindings).items():
            is_usable = name != "step" or self.plan.rule.choose is not None
            if isinstance(member, cached_property) and is_usable:
                getattr(self, name)

    @property
    def step_kernel(self) -> Step:
        """The kernel of a whole slot."""
        return step.step_kernel(self.plan.decide, self.visits, self._learns)

    @property
    def step_arguments(self) -> list[Any]:
        """The arguments of that kernel, but for the slot."""
        return [self.core, self.chain, self.learner, self.plan.rule.parameters]

    @cached_property
    def step(self) -> Bound:
        return self._bind(self.step_kernel, self.step_arguments, 0)

    @cached_property
    def take_events(self) -> Bound:
        kernel = step.events_kernel(self.visits, self._learns)
        return self._bind(kernel, [self.core, self.chain, self.learner], 0)

    @cached_property
    def send(self) -> Bound:
        kernel = step.send_kernel(self.visits, self._learns)
        return self._bind(kernel, [self.core, self.chain, self.learner], 0, 0)

    @cached_property
    def catch_up(self) -> Bound:
        kernel = step.catch_up_kernel(self._learns)
        return self._bind(kernel, [self.core, self.learner], 0, False)

    @cached_property
    def checkpoint(self) -> Bound:
        kernel = step.checkpoint_kernel(self._learns)
        return self._bind(kernel, [self.core, self.learner], 0)

    @cached_property
    def give_receipt(self) -> Bound:
        return self._bind(give_receipt, [self.core.network, self.core.links, self.true_states], 0, 0.0)

    @cached_property
    def give_result(self) -> Bound:
        return self._bind(give_result, [self.core.network, self.core.links], 0, 0.0)

    @cached_property
    def abandon(self) -> Bound:
        return self._bind(abandon, [self.core.network], 0, 0, False)

    @cached_property
    def write_outcomes(self) -> Bound:
        return self._bind(write_outcomes, [self.core.network, self.core.outcomes])

    @property
    def _learns(self) -> bool:
        return self.learner is not None

    def _bind(self, kernel: Any, fixed: Sequence[Any], *examples: Any) -> Bound:
        return Bound(kernel, fixed, examples, self.may_wait)
