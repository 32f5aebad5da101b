"""Index rules: poll the sensor with the highest expected gain, where the gain is a polynomial in the age.

    score(a) = q_a Σ_k w_k Σ_s Σ_j c_j(a, k, s) E[Δ_k^j; s]

The coefficients c_j make the policy. Kalør and Popovski's myopic rule has only c_1 = p, the age that a
detection takes away. Max-Weight has c_1 = 2 p and c_2 = p, since a detection takes (Δ + 1)² − 1 from Σ w Δ².
"""

from typing import Any

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.numerics import assume_non_negative, fill, unsigned
from aoi_scheduler.kernels.simd import four_of, load, store
from aoi_scheduler.policies.definition import Definition, Needs, Rule, Task
from aoi_scheduler.policies.workspace import Workspace, best_action


@inlined
def _term(coefficients: Floats, moments: Floats, view: Any, s: int, is_quadratic: bool, gain: float) -> float:
    """Give `gain` plus Σ_j c_j E[Δ^j; s] for one view, whose state is s."""
    gain += coefficients[1, view] * moments[1, s]
    if is_quadratic:
        constant = coefficients[0, view] * moments[0, s]
        quadratic = coefficients[2, view] * moments[2, s]
        gain += constant + quadratic
    return float(gain)


@inlined
def _find_gains(work: Workspace, coefficients: Floats, k: int, is_quadratic: bool) -> None:
    """Put in `gains` the gain of each mode that can see row k of the moments.

    Unsigned indices need no check for a minus sign.
    """
    tables = work.tables
    moments = work.predicted.moments[k]
    one = unsigned(1)
    first_view = tables.first_view[assume_non_negative(tables.kind[k])]
    first = assume_non_negative(tables.mode[tables.watchers[k, 0]])
    last = assume_non_negative(tables.mode[tables.watchers[k, 1] - 1])
    view = unsigned(first_view[first])
    for mode in range(first, last + 1):
        gain = 0.0
        end = unsigned(first_view[mode + 1])
        if end == view + one:
            gain = _term(coefficients, moments, view, tables.state[view], is_quadratic, gain)
        else:
            for each in range(view, end):
                gain = _term(coefficients, moments, each, tables.state[each], is_quadratic, gain)
        work.gains[mode] = gain
        view = end


@inlined
def write_indices(work: Workspace, coefficients: Floats) -> None:
    """Fill in the actions' scores. `coefficients` is (2 or 3, E), and with two rows c_0 is 0."""
    tables = work.tables
    scores = work.scores
    gains = work.gains
    fill(scores, 0.0, len(scores))
    for k in range(len(tables.size)):
        weight = work.row_weights[k]
        first = assume_non_negative(tables.watchers[k, 0])
        end = assume_non_negative(tables.watchers[k, 1])
        if weight == 0 or first == end:
            continue
        if len(coefficients) == 3:
            _find_gains(work, coefficients, k, True)
        else:
            _find_gains(work, coefficients, k, False)
        while tables.are_actions_modes and first + 4 <= end:
            weighted = four_of(weight) * load(gains, first)
            added = weighted * load(tables.success, first)
            store(scores, first, load(scores, first) + added)
            first += 4
        for action in range(first, end):
            if tables.asks[action, k]:
                gain = gains[tables.mode[action]]
                scores[action] += weight * gain * tables.success[action]


@inner
def highest_index(work: Workspace, coefficients: Floats, now: int) -> int:
    """Give the action with the highest score."""
    write_indices(work, coefficients)
    return best_action(work, now)


def myopic_rule(task: Task) -> Rule:
    """Give the rule that makes the expected cost in the next slot least: c_1 = p."""
    return Rule(highest_index, np.outer([0.0, 1.0], task.tables.chance))


def _max_weight_rule(task: Task) -> Rule:
    return Rule(highest_index, np.outer([0.0, 2.0, 1.0], task.tables.chance))


MYOPIC = Definition(
    "myopic",
    Needs("truth", moments=2, sums=True),
    myopic_rule,
    rule="The least next cost. It always runs with `observe: full`.",
    use="To see what perfect knowledge would give.",
)
ML_MYOPIC = Definition(
    "ml-myopic",
    Needs("likeliest", moments=2, sums=True, stationary_under_none=True),
    myopic_rule,
    rule="`myopic` on each source's most likely state and age.",
    use="To compare with the paper. It suffers much from delay.",
)
QMDP_MYOPIC = Definition(
    "qmdp-myopic",
    Needs("belief", moments=2, sums=True, stationary_under_none=True),
    myopic_rule,
    rule="The least expected next cost under the belief.",
    use="As the default without load: quick, and good at any size.",
)
MAX_WEIGHT = Definition(
    "max-weight",
    Needs("belief", moments=3, sums=True),
    _max_weight_rule,
    rule="The greatest q Σ w p E[Δ(Δ + 2)], which is the largest expected drop in Σ wΔ².",
    use="As the usual baseline of the AoI literature.",
)
