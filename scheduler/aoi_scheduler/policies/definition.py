"""What makes a policy: its name, what it needs, how to prepare it, and its kernel."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple, Protocol

from aoi_scheduler.arrays import Floats
from aoi_scheduler.beliefs.tables import Tables
from aoi_scheduler.model import Model
from aoi_scheduler.policies import is_users, module_of
from aoi_scheduler.policies.outlook import Terms
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.policies.workspace import Workspace
from aoi_scheduler.progress import Progress

Basis = Literal["nothing", "belief", "likeliest", "truth"]
"""What decisions rest on: the whole belief, each source's likeliest state and age, or the true ones."""


@dataclass(frozen=True)
class Needs:
    """What is worked out for a policy before each call of its kernel.

    Under `observe: full` the truth takes the place of the belief. It comes in the same form, so that a
    kernel on moments need not know.
    """

    basis: Basis
    moments: int = 0  # E[Δ^j; s] for j below this, in `predicted.moments`; 0, 2 or 3
    sums: bool = False  # like sources may be summed into one row; a rule on two moments then reads only j = 1
    values: bool = False  # the solver's; and with a belief, its age rows up to `max_age`
    stationary_under_none: bool = False  # as the paper does for undetectable sources
    is_steered: bool = True  # away from sensors that fail; so its kernel ends with `best_action`
    outlook: bool = False  # the polls' delays and the servers' backlogs
    usable_ages: bool = False  # the belief forgets what a server drops


class Rule(NamedTuple):
    """A policy made ready for one model. `choose(workspace, parameters, slot)` gives an action."""

    choose: Callable[[Workspace, Any, int], int] | None  # None for a policy that runs in Python
    parameters: Any  # a number, an array or a named tuple of those
    weights: Floats | None = None  # (K,) in place of the sources' own
    check: Callable[[], None] = lambda: None  # raises what went wrong in the kernel, which cannot raise


class Network(Protocol):
    """The links and the load that a scenario states."""

    @property
    def terms(self) -> Terms:
        """What a policy can read of them."""

    @property
    def key(self) -> str:
        """A digest of all that they are."""

    @property
    def longest_request(self) -> int:
        """The most slots that a request can take."""

    @property
    def state_memory(self) -> int:
        """How many slots back a sensor can be asked to look."""

    def wiring(self, seed: int) -> Any:
        """Give a `Wiring` with draws of its own."""


@dataclass(frozen=True)
class Task:
    """What a policy is prepared for."""

    model: Model
    settings: Settings
    observed: str  # the mode that it really runs with
    basis: Basis  # the one that it really runs with
    tables: Tables  # as its kernel will find them
    progress: Progress
    try_out: Callable[[Rule, Sequence[int], int], float]
    """Gives the weighted sum of ages in a run of a rule, from 1 + 2 K + N keys of streams and a length."""
    network: Network
    rehearse: Callable[[Rule, int, int, float], float]
    """Gives the weighted sum of the usable ages' costs on that network, from a seed, a length and a limit.

    A run whose sum is bound to pass the limit is broken off, and gives infinity.
    """


@dataclass(frozen=True)
class Definition:
    """A policy. `rule` and `use` are its row in the manual."""

    name: str
    needs: Needs
    prepare: Callable[[Task], Rule]
    rule: str
    use: str
    unsupported_reason: Callable[[Model, Settings], str | None] = lambda model, settings: None
    """Why it cannot run, with the remedy. The text follows the policy's name."""


@cache
def definition(policy: str) -> Definition:
    """Give the definition of a built-in policy, or the one that all users' policies share."""
    module = importlib.import_module(module_of(policy))
    for found in vars(module).values():
        if isinstance(found, Definition) and (found.name == policy or is_users(policy)):
            return found
    raise LookupError(f"{module.__name__} has no Definition with the name '{policy}'; add one")


def observed(settings: Settings) -> str:
    """Give the mode of `observe` that the policy really runs with."""
    needs = definition(settings.policy).needs
    return "full" if needs.basis == "truth" else settings.observe
