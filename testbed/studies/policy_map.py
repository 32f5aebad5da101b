"""Works out a policy map."""

from collections.abc import Mapping, Sequence

import numpy as np

from aoi_nodes.errors import InputError
from aoi_scheduler.kernels.numerics import TIE
from aoi_scheduler.theory import solver
from testbed.formats.words import suggestion
from testbed.results.policy_map import PolicyMap
from testbed.scenario.scenario import Scenario, spec_of

_OPTIMAL_TIE = 1e-5
"""Regrets are only as exact as the solver's tolerance."""


def _position(name: str, known: Sequence[str], what: str) -> int:
    if name not in known:
        raise InputError(f"there is no {what} '{name}'; {suggestion(name, known)}")
    return known.index(name)


def policy_map(
    scenario: Scenario,
    pair: Sequence[str] = (),
    states: Mapping[str, str] | None = None,
    ages: int = 20,
    tolerance: float = solver.TOLERANCE,
    max_iterations: int = solver.MAX_ITERATIONS,
) -> PolicyMap:
    """Sources that `states` leaves out are in their first state, and those outside `pair` have age 1."""
    model = spec_of(scenario).model
    settings = spec_of(scenario).setup.settings
    chosen = [_position(name, scenario.sources, "source") for name in pair or scenario.sources[:2]]
    if len(chosen) != 2 or chosen[0] == chosen[1]:
        raise InputError("a policy map needs two different sources; give --source twice")
    where = [0] * len(model.sources)
    for name, state in (states or {}).items():
        k = _position(name, scenario.sources, "source")
        where[k] = _position(state, model.sources[k].states, "state")
    side = min(ages, settings.max_age)
    grid = np.zeros((len(where), side, side), dtype=np.int64)
    grid[chosen] = np.indices((side, side))
    solution = solver.solve(model, settings.max_age, settings.discount, tolerance, max_iterations)
    regret = solution.regret[(*where, *grid)][..., :-1]
    refresh = [model.weights[k] * model.sight(k)[:, s] * model.success for k, s in enumerate(where)]
    gains = np.einsum("kij,ka->ija", grid + 1, np.array(refresh))
    parts = [
        source.name + f" in {source.states[s]}" * (len(source.states) > 1) + " at age 1" * (k not in chosen)
        for k, (source, s) in enumerate(zip(model.sources, where, strict=True))
        if len(source.states) > 1 or k not in chosen
    ]
    return PolicyMap(
        (scenario.sources[chosen[0]], scenario.sources[chosen[1]]),
        [action.name for action in model.actions],
        ", ".join(parts),
        regret <= _OPTIMAL_TIE,
        gains >= gains.max(axis=2, keepdims=True) * (1 - TIE),
    )
