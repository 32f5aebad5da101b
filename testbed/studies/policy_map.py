"""Works out a policy map."""

from collections.abc import Mapping, Sequence

import numpy as np

from aoi_nodes.errors import InputError
from aoi_scheduler.kernels.numerics import TIE
from aoi_scheduler.model import Model
from aoi_scheduler.theory import solver
from aoi_scheduler.theory.limits import TooLarge
from testbed.formats.words import suggestion
from testbed.results.policy_map import PolicyMap
from testbed.scenario.scenario import Scenario, spec_of

_OPTIMAL_TIE = 1e-5
"""Regrets are only as exact as the solver's tolerance."""


def _position(name: str, known: Sequence[str], what: str) -> int:
    if name not in known:
        advice = suggestion(name, known)
        raise InputError(f"there is no {what} '{name}'; {advice}")
    return known.index(name)


def _describe_setting(model: Model, where: Sequence[int], chosen: Sequence[int]) -> str:
    """Say what a map holds fixed: each source's state, and the ages of those that are not `chosen`."""
    parts = []
    for k, source in enumerate(model.sources):
        fixed = ""
        if len(source.states) > 1:
            fixed += f" in {source.states[where[k]]}"
        if k not in chosen:
            fixed += " at age 1"
        if fixed:
            parts.append(source.name + fixed)
    return ", ".join(parts)


def policy_map(
    scenario: Scenario,
    pair: Sequence[str] = (),
    states: Mapping[str, str] | None = None,
    ages: int = 20,
    tolerance: float = solver.TOLERANCE,
    max_iterations: int = solver.MAX_ITERATIONS,
) -> PolicyMap:
    """Work out the optimal and the myopic actions over the ages of a `pair` of sources.

    Sources that `states` leaves out are in their first state, and those outside `pair` have age 1.
    """
    model = spec_of(scenario).model
    settings = spec_of(scenario).setup.settings
    names = pair or scenario.sources[:2]
    chosen = [_position(name, scenario.sources, "source") for name in names]
    if len(chosen) != 2 or chosen[0] == chosen[1]:
        raise InputError("a policy map needs two different sources; give --source twice")
    where = [0] * len(model.sources)
    for name, state in (states or {}).items():
        k = _position(name, scenario.sources, "source")
        where[k] = _position(state, model.sources[k].states, "state")
    side = min(ages, settings.max_age)
    grid = np.zeros((len(where), side, side), dtype=np.int64)
    grid[chosen] = np.indices((side, side))
    try:
        solution = solver.solve(model, settings.max_age, settings.discount, tolerance, max_iterations)
    except TooLarge as error:
        raise InputError(f"{scenario.name}: {error}") from None
    regret = solution.regret[(*where, *grid)]
    refresh = []
    savings = []  # of a refresh, in the next slot's cost
    for k, s in enumerate(where):
        detection_probabilities = model.sight(k)[:, s]
        refresh.append(model.weights[k] * detection_probabilities * model.success)
        cost = model.sources[k].cost
        savings.append(cost(grid[k] + 2) - cost(np.ones(1, dtype=np.int64)))
    gains = np.einsum("kij,ka->ija", np.array(savings), np.array(refresh))
    first, second = chosen
    return PolicyMap(
        sources=(scenario.sources[first], scenario.sources[second]),
        actions=[action.name for action in model.actions],
        setting=_describe_setting(model, where, chosen),
        optimal=regret[..., :-1] <= _OPTIMAL_TIE,
        myopic=gains >= gains.max(axis=2, keepdims=True) * (1 - TIE),
    )
