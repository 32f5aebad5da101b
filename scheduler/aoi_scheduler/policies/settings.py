"""The user's choice of policy, and of what it may observe."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

OBSERVE = ("full", "state", "identity", "count", "none")


@dataclass(frozen=True)
class Settings:
    """The scenario's `scheduler` section, as far as policies need it."""

    policy: str = "qmdp-myopic"
    observe: str = "identity"
    max_age: int = 20  # the paper's Q
    discount: float | None = None  # solve for discounted cost, not the long-run average
    samples: int = 0  # `qmdp` draws this many joint states; 0 sums over all
    order: tuple[int, ...] = ()  # `round-robin` cycles through these actions; empty means all
    distribution: tuple[float, ...] | Literal["uniform", "best"] = "uniform"  # over actions, for `random`
    tau: int = 0  # the usual slots from a poll to its result, for which `lookahead` is tuned
    learn: tuple[str, ...] = ()  # the names of the estimators at work
    polls: int = 1  # the most in a slot, each to another sensor
    budget: float | None = None  # the most polls a slot in the long run
    options: Mapping[str, Any] = field(default_factory=dict)  # for a user's policy

    @property
    def is_one_a_slot(self) -> bool:
        """Whether every slot has exactly one poll, as in the paper."""
        return self.polls == 1 and self.budget is None
