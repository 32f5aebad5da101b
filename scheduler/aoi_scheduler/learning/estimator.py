"""What makes an estimator."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from aoi_scheduler.model import Model


@dataclass(frozen=True)
class Estimator:
    """One thing that a scheduler can learn. `takes` and `changes` are its row in the manual.

    Its module also has its kernels, which `learner` calls.
    """

    takes: str  # from a closed poll
    changes: str  # in the model
    start: Callable[[Model, int], Any]
    """Gives its state for the kernels, from the assumed model and the most polls in a slot."""
    unsupported_reason: Callable[[Model, str], str | None] = lambda model, observe: None
    """Why it cannot learn this model under this `observe`, with the remedy."""


def estimator(name: str) -> Estimator:
    """Give the estimator with one of the names in `LEARN`."""
    found: Estimator = importlib.import_module(f"{__package__}.{name}").ESTIMATOR
    return found
