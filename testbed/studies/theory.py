"""What theory says about a scenario: the closed forms for random polling, and the optimum."""

import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from aoi_nodes.errors import InputError, RunError
from aoi_scheduler.arrays import Floats
from aoi_scheduler.progress import Progress
from aoi_scheduler.service.setup import Setup
from aoi_scheduler.theory.closed_forms import (
    best_distribution,
    polling_distribution,
)
from aoi_scheduler.theory.limits import NotConverged, TooLarge, joint_states
from testbed.results.bursts import bursts_of
from testbed.results.closed_form import RandomLaws, bound_of, has_one_transit, left_out_of, random_laws
from testbed.scenario.scenario import Scenario, load, spec_of
from testbed.views.progress import shown

_SMALL_SHORTFALL = 1e-3
"""The share of the gain that truncation may hide without a warning."""


def _notes(setup: Setup) -> Iterator[str]:
    if bursts_of(setup.links):
        yield "the best distribution is chosen as if bursts were independent loss"
    if not has_one_transit(setup.links):
        yield "the lower bound takes each source's replies to be as quick as they can ever be"
    if not setup.settings.is_one_a_slot:
        yield "the best distribution is chosen as if there were one poll in every slot"


def _means(ages: RandomLaws) -> Floats:
    """(K,) each source's mean age."""
    means: Floats = np.array([law.mean for law in ages.laws])
    return means + ages.delay


def analyze(
    scenario: Scenario | str | os.PathLike[str],
    *,
    tails: Sequence[int] = (10, 100),
    quantiles: Sequence[float] = (0.5, 0.95, 0.99),
) -> dict[str, Any]:
    """Closed forms for random polling, and the best distribution, as `testbed analyze --json` prints."""
    scenario = load(scenario)
    are_levels = all(0 < level < 1 for level in quantiles)
    are_ages = all(0 <= age < 2**48 for age in tails)
    if not are_levels or not are_ages:
        raise InputError(
            "a quantile lies strictly between 0 and 1, and a tail's age is 0 or more; change them"
        )
    model = spec_of(scenario).model
    setup = spec_of(scenario).true_setup
    distribution = polling_distribution(model, setup.settings.distribution)
    ages = random_laws(setup, distribution)
    delay = ages.delay
    metrics = {
        law: {
            "mean_aoi": law.mean + delay,
            "quantiles": {f"{level:g}": law.quantile(level) + delay for level in quantiles},
            "tail": {str(age): law.tail(age - delay) for age in tails},
        }
        for law in set(ages.laws)
    }
    means = _means(ages)
    best = best_distribution(model)
    best_means = _means(random_laws(setup, best))
    names = [action.name for action in model.actions]
    return {
        "scenario": scenario.name,
        "random_aoi": float(means.mean()),
        "weighted_aoi": float(means @ model.weights),
        "distribution": dict(zip(names, distribution.tolist(), strict=True)),
        "sources": {name: metrics[law] for name, law in zip(scenario.sources, ages.laws, strict=True)},
        "best_aoi": float(best_means.mean()),
        "best_weighted_aoi": float(best_means @ model.weights),
        "best_distribution": dict(zip(names, best.tolist(), strict=True)),
        "lower_bound": bound_of(setup),
        "left_out": ages.left_out,
        "notes": list(_notes(setup)),
    }


def _truncation_warning(gain: float, hidden: float | None, enough: int) -> str:
    if hidden is None:
        return (
            "the gain still grows with max_age, so the true optimum may be far higher; "
            f"try a scheduler.max_age of {enough} or more"
        )
    return (
        f"truncation makes the gain too low: the true optimum is about {gain + hidden:.4g} or more; "
        f"a scheduler.max_age of about {enough} would bring it within {_SMALL_SHORTFALL:.1%}"
    )


def solve(
    scenario: Scenario | str | os.PathLike[str],
    *,
    tolerance: float = 1e-6,
    max_iterations: int = 100_000,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """The least weighted AoI of the fully observed problem, with ages truncated at `scheduler.max_age`.

    Gives what `testbed solve --json` prints.
    Truncation makes the `gain` too low, by about `truncation`. Where that matters, `warnings` says so.
    """
    from aoi_scheduler.theory import solver
    from aoi_scheduler.theory.truncation import shortfall

    scenario = load(scenario)
    if not 0 < tolerance < math.inf or max_iterations < 1:
        raise InputError("the tolerance and the number of iterations must be above 0; change them")
    setup = spec_of(scenario).true_setup
    settings = setup.settings
    model = spec_of(scenario).model
    if not settings.is_one_a_slot:
        remedy = "remove polls and budget, or see the lower_bound of 'testbed analyze'"
        raise InputError(f"{scenario.name}: the solver knows only one poll in every slot; {remedy}")

    def solution_at(max_age: int) -> solver.Solution:
        with shown(progress) as tell:
            return solver.solve(model, max_age, settings.discount, tolerance, max_iterations, tell)

    try:
        solution = solution_at(settings.max_age)
        small = _SMALL_SHORTFALL * solution.gain
        hidden, enough = shortfall(
            lambda max_age: solution_at(max_age).gain, settings.max_age, tolerance, small
        )
    except TooLarge as error:
        raise InputError(f"{scenario.name}: {error}") from None
    except NotConverged as error:
        raise RunError(str(error)) from None
    warnings = []
    if enough > settings.max_age:
        warnings.append(_truncation_warning(solution.gain, hidden, enough))
    has_bursts = bool(bursts_of(setup.links))
    has_delays = any(link.round_trip >= 1 for link in setup.links)
    return {
        "scenario": scenario.name,
        "gain": solution.gain,
        "bounds": list(solution.bounds),
        "iterations": solution.iterations,
        "states": joint_states(model, settings.max_age),
        "max_age": settings.max_age,
        "truncation": hidden,
        "max_age_needed": enough,
        "warnings": warnings,
        "discount": settings.discount,
        "left_out": left_out_of(setup, has_bursts, has_delays),
    }
