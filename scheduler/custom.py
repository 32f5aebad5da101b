"""The interface for users' own policies."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from scheduler.chains import Floats
from scheduler.model import Model


@dataclass(frozen=True)
class Knowledge:
    """All that the scheduler may know at the start of a slot. Lists have an entry for each source."""

    model: Model
    slot: int
    beliefs: list[Floats]  # (S,) the chance of being in each state
    ages: Floats  # (K,) the expected ages
    state_ages: list[Floats]  # (S,) E[age; state], which sums to the expected age
    _key: int = field(default=0, repr=False)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Seeded by the run's seed and the slot."""
        return np.random.default_rng([self._key, self.slot])


class Policy(Protocol):
    """A class that takes no arguments. Each run makes one instance."""

    def choose(self, knowledge: Knowledge) -> int | str:
        """A sensor's name, or its position in `knowledge.model.actions`."""
