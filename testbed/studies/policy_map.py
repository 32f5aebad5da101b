"""The optimal and the myopic action over the ages of two sources."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.errors import InputError
from scheduler import solver
from scheduler.compiled import TIE
from testbed.scenario.scenario import Scenario
from testbed.scenario.words import suggestion

_OPTIMAL_TIE = 1e-5
"""Regrets are only as exact as the solver's tolerance."""


@dataclass(frozen=True)
class PolicyMap:
    sources: tuple[str, str]
    actions: list[str]
    setting: str  # the states, and the other sources' ages
    optimal: NDArray[np.bool]  # (ages, ages, A) whether an action is among the best
    myopic: NDArray[np.bool]  # likewise

    @property
    def disagree(self) -> int:
        """The pairs of ages at which no optimal action is a myopic one."""
        return int((~(self.optimal & self.myopic).any(axis=2)).sum())

    def choice(self, i: int, j: int) -> tuple[int, int]:
        """An optimal and a myopic action; the same one wherever ties allow."""
        optimal, myopic = self.optimal[i, j], self.myopic[i, j]
        if (both := optimal & myopic).any():
            optimal = myopic = both
        return int(optimal.argmax()), int(myopic.argmax())

    def rows(self) -> Iterator[dict[str, int | str]]:
        for i, j in np.ndindex(self.optimal.shape[:2]):
            optimal, myopic = (self.actions[a] for a in self.choice(i, j))
            yield {
                f"age:{self.sources[0]}": i + 1,
                f"age:{self.sources[1]}": j + 1,
                "optimal": optimal,
                "myopic": myopic,
            }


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
    model, settings = scenario.model, scenario._setup.settings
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
    regret = solver.solve(model, settings.max_age, settings.discount, tolerance, max_iterations).regret[
        (*where, *grid)
    ]
    worth = np.array([model.weights[k] * model.sight(k)[:, s] * model.success for k, s in enumerate(where)])
    gains = np.einsum("kij,ka->ija", grid + 1, worth)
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
