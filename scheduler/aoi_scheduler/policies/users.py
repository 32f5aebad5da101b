"""The interface for users' own policies."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from aoi_scheduler.arrays import Flags, Floats
from aoi_scheduler.model import Model
from aoi_scheduler.policies.definition import Definition, Needs, Rule


class PollMade(NamedTuple):
    """A poll, and as much of its outcome as the scheduler may know."""

    slot: int
    action: int
    sensor: str
    delivered: bool | None = None
    seen: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Knowledge:
    """All that the scheduler may know at the start of a slot. Lists have an entry for each source."""

    model: Model
    """The sources and sensors as the scheduler takes them to be."""
    slot: int
    """The present slot, counted from 0."""
    beliefs: list[Floats]
    """(S,) the chance of being in each state, given all that `observe` and τ allow."""
    ages: Floats
    """(K,) the expected ages."""
    state_ages: list[Floats]
    """(S,) E[age; state], which sums to the expected age."""
    _key: int = field(default=0, repr=False)
    polls: int = 1
    """How many sensors may be polled in this slot. A budget or busy lanes can make it 0."""
    in_flight: tuple[PollMade, ...] = ()
    """The polls whose link outcome or result is to come. Each has a `slot`, `action`, `sensor` and
    `delivered`.
    """
    last_outcome: PollMade | None = None
    """The poll that ended last. It also has `seen`: the sources' positions, if `observe` tells them."""
    sending: tuple[int, ...] = ()
    """The positions of the sensors that are busy on the channel. A poll of one of them is not made."""
    delays: Floats = field(default_factory=lambda: np.zeros(0))
    """(A,) for each action, the expected slots until its result would be usable: 1 without any delay."""
    backlogs: Floats = field(default_factory=lambda: np.zeros(0))
    """(A,) for each action, the expected slots until its server is free."""

    @cached_property
    def present(self) -> Flags:
        """(K,) whether each source is there. In a replay they can come and go; an absent one has age 0."""
        return self.ages > 0

    @cached_property
    def rng(self) -> np.random.Generator:
        """A NumPy generator, seeded by the run's seed and the slot."""
        return np.random.default_rng([self._key, self.slot])


class Policy(Protocol):
    """A class whose keyword arguments are the scenario's `options`. Each run makes one instance."""

    def choose(self, knowledge: Knowledge) -> int | str | Sequence[int | str] | None:
        """A sensor's name or position in `knowledge.model.actions`, a list of those, or None to idle."""


USERS = Definition(
    "file.py:Class",
    Needs("belief", moments=2, outlook=True),
    lambda task: Rule(choose=None, parameters=None),
    rule="Your own.",
    use="See [Compare your policy](compare.md).",
)
