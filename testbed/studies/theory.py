"""What theory says about a scenario: the closed forms for random polling, and the optimum."""

import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.links.faults import Leg, LinkSpec
from aoi_scheduler.arrays import Floats
from aoi_scheduler.progress import Progress
from aoi_scheduler.service.setup import Setup
from aoi_scheduler.theory.closed_forms import (
    best_distribution,
    polling_distribution,
)
from aoi_scheduler.theory.limits import NotConverged, TooLarge, joint_states, least_max_age
from testbed.results.bursts import bursts_of
from testbed.results.closed_form import (
    RandomLaws,
    bound_of,
    common_usable_delay,
    has_one_transit,
    random_laws,
)
from testbed.results.left_out import OF_THE_WORLD, WITHOUT_LOAD, left_out_of
from testbed.results.under_load.analysis import analysis_under_load
from testbed.scenario.scenario import Scenario, load, spec_of
from testbed.scenario.unread import reading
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
    if setup.model.has_costs:
        yield "the best distribution and the lower bound are for the weighted AoI, and not for the cost"


def _random_cost(setup: Setup, ages: RandomLaws) -> float | None:
    """Give the weighted mean cost of the usable ages, if τ and the links' delays add the same to them all."""
    lag = common_usable_delay(setup.links)
    if lag is None:
        return None
    cases = [(law, source.cost) for law, source in zip(ages.laws, setup.model.sources, strict=True)]
    known = {(law, cost): law.mean_cost(cost, lag) for law, cost in set(cases)}
    if None in known.values():
        return None
    costs = np.array([known[case] for case in cases])
    return float(costs @ setup.model.weights)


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
    """Closed forms for random polling, and the best distribution, as `testbed analyze --json` prints.

    Only what is under the key `load` allows for sizes, queues, pushing and work.
    """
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
        "random_cost": _random_cost(setup, ages),
        "has_costs": model.has_costs,
        "distribution": dict(zip(names, distribution.tolist(), strict=True)),
        "sources": {name: metrics[law] for name, law in zip(scenario.sources, ages.laws, strict=True)},
        "best_aoi": float(best_means.mean()),
        "best_weighted_aoi": float(best_means @ model.weights),
        "best_distribution": dict(zip(names, best.tolist(), strict=True)),
        "lower_bound": bound_of(setup),
        "load": analysis_under_load(setup) if setup.load else None,
        "left_out": ages.left_out + left_out_of(spec_of(scenario).world, OF_THE_WORLD),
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


def _left_out_by_solver(setup: Setup) -> list[str]:
    """Name what the gain leaves out. A cost is of the usable age, and so τ is part of it."""
    reads = WITHOUT_LOAD
    if not bursts_of(setup.links):
        reads = reading(reads, Leg, "burst")
    latest = [link.longest if setup.model.has_costs else link.round_trip for link in setup.links]
    if max(latest) < 1 or all(link.round_trip == 0 for link in setup.links):
        reads = reading(reads, Leg, "delay")
    if max(latest) < 1 or not setup.model.has_costs:
        reads = reading(reads, LinkSpec, "tau")
    return left_out_of(setup, reads)


def solve(
    scenario: Scenario | str | os.PathLike[str],
    *,
    tolerance: float = 1e-6,
    max_iterations: int = 100_000,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """The least weighted AoI, or cost, of the fully observed problem, with ages truncated at `max_age`.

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
        span = solution.bounds[1] - solution.bounds[0]
        hidden: float | None = 0.0  # Past a deadline all ages cost the same, so truncating them is exact.
        enough = settings.max_age
        if not all(source.cost.deadline for source in model.sources):
            noise = max(tolerance, span) if model.has_costs else tolerance
            hidden, enough = shortfall(
                lambda max_age: solution_at(max_age).gain, enough, noise, small, least_max_age(model)
            )
    except TooLarge as error:
        raise InputError(f"{scenario.name}: {error}") from None
    except NotConverged as error:
        raise RunError(str(error)) from None
    warnings = []
    if enough > settings.max_age:
        warnings.append(_truncation_warning(solution.gain, hidden, enough))
    if model.has_costs and span > max(small, tolerance):
        warnings.append(
            "the highest ages cost so much that rounding blurs the gain, as its bounds show; "
            "lower the power or scheduler.max_age"
        )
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
        "has_costs": model.has_costs,
        "left_out": _left_out_by_solver(setup) + left_out_of(spec_of(scenario).world, OF_THE_WORLD),
    }
