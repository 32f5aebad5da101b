"""The Whittle index of Kadota, Sinha, Uysal-Biyikoglu, Singh and Modiano (2018).

For a source with weight w and age Δ, whose sensor refreshes it with the chance r = q p, it is

    w Δ (r Δ + 2 − r) / 2

Where the age or the state is uncertain, a poll scores its expectation over the states that the sensor can
see.
"""

import numpy as np

from aoi_scheduler.model import Model
from aoi_scheduler.policies.definition import Definition, Needs, Rule, Task
from aoi_scheduler.policies.index import highest_index
from aoi_scheduler.policies.settings import Settings


def _prepare(task: Task) -> Rule:
    """Give the Whittle index as an index rule. That multiplies by q, so its coefficients are divided by q."""
    tables = task.tables
    successes = [task.model.sensors[n].success for n in task.model.mode_sensors]
    by_mode = np.tile(successes, len(tables.first_view))
    view_counts = np.diff(tables.first_view).ravel()
    q = np.repeat(by_mode, view_counts)
    p = tables.chance
    linear = (2 - q * p) / np.maximum(2 * q, 1e-12)
    coefficients = np.array([np.zeros_like(p), linear, p / 2])
    return Rule(highest_index, coefficients)


def _unsupported_reason(model: Model, settings: Settings) -> str | None:
    can_see = model.in_sight[model.sensor_of] & model.asks
    counts = can_see.sum(axis=1)
    for a in np.flatnonzero(counts > 1):
        problem = f"is for sensors that each see one source, but {model.actions[a].name} sees {counts[a]}"
        return f"{problem}; use max-weight, which is nearly as good and has no such limit"
    return None


WHITTLE = Definition(
    "whittle",
    Needs("belief", moments=3, sums=True),
    _prepare,
    rule="The greatest Whittle index, w Δ (qpΔ + 2 − qp) / 2.",
    use="As the near-optimal baseline where each sensor sees one source. It refuses other scenarios.",
    unsupported_reason=_unsupported_reason,
)
