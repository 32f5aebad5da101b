"""What `analyze` says under its key `load`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from aoi_nodes.links.delays import Delay
from aoi_scheduler.arrays import Floats
from aoi_scheduler.model import LINEAR, Cost, Model
from aoi_scheduler.service.setup import Setup
from testbed.results.under_load.forms import Form, Law, form_of, queue_at_server
from testbed.results.under_load.offered import offered_loads
from testbed.results.under_load.traffic import Traffic, traffic_of
from testbed.results.whole_slots import is_fixed

Values = list[float | None]
"""One for each source, or None where it is unknown."""


def _whole(delays: set[Delay]) -> int | None:
    """Give the slots that all these delays take, if that is one whole number."""
    delay, *others = delays
    return int(delay.mean) if delay.is_fixed and delay.mean.is_integer() and not others else None


def _transit(setup: Setup) -> int | None:
    """Give the slots that every reply takes, if no request takes any."""
    has_instant_requests = _whole({link.request.delay for link in setup.links}) == 0
    return _whole({link.reply.delay for link in setup.links}) if has_instant_requests else None


def _usable_lag(traffic: Traffic) -> int | None:
    """Give the usable age less the age, if that is fixed. Work on an idle server adds just as τ does."""
    tau = _whole({link.tau for link in traffic.setup.links})
    works = {len(law) - 1 for law in traffic.works}
    is_one_work = len(works) == 1 and all(map(is_fixed, traffic.works))
    if tau is None or not is_one_work or not all(traffic.is_always_idle):
        return None
    return works.pop() + tau


def _later(form: Form | None, slots: int | None, count: int) -> Values:
    if form is None or slots is None:
        return [None] * count
    return [mean + slots for mean in form.means]


def _costs(model: Model, usable: Values, laws: Sequence[Law], lag: int) -> Values:
    """Give each source's mean cost, from its mean usable age or else from its law."""

    @cache
    def mean_cost(law: Law, cost: Cost) -> float | None:
        return law.mean_cost(cost, lag)

    costs: Values = []
    for k, source in enumerate(model.sources):
        if source.cost == LINEAR:
            costs.append(usable[k])
        else:
            costs.append(mean_cost(laws[k], source.cost) if laws else None)
    return costs


def _mean(values: Values, weights: Floats) -> float | None:
    return None if None in values else float(np.array(values) @ weights)


def analysis_under_load(setup: Setup) -> dict[str, Any]:
    """Give the closed forms under random polling or pushing, with None for what has none, and the loads.

    The loads are those of the scenario's own policy if that is round robin, and else of random polling.
    """
    model = setup.model
    count = len(model.sources)
    at_random = replace(setup, settings=replace(setup.settings, policy="random"))
    traffic = traffic_of(at_random)
    transit = _transit(setup)
    tau = _whole({link.tau for link in setup.links})
    lag = _usable_lag(traffic) if traffic else None

    form = None
    usable: Values = [None] * count
    costs = usable
    if traffic and transit is not None:
        form = form_of(traffic)
        if form and lag is not None:
            usable = _later(form, transit + lag, count)
            costs = _costs(model, usable, form.laws, transit + lag)
        elif tau is not None:
            usable = _later(queue_at_server(traffic), transit + tau, count)
            costs = _costs(model, usable, (), 0)
    ages = _later(form, transit, count)

    sources = {}
    for k, source in enumerate(model.sources):
        sources[source.name] = {"mean_aoi": ages[k], "mean_usable_aoi": usable[k], "mean_cost": costs[k]}
    evenly = np.full(count, 1 / count)
    loads = offered_loads(setup if setup.settings.policy == "round-robin" else at_random)
    return {
        "form": form.name if form else None,
        "mean_aoi": _mean(ages, evenly),
        "weighted_aoi": _mean(ages, model.weights),
        "mean_usable_aoi": _mean(usable, evenly),
        "weighted_usable_aoi": _mean(usable, model.weights),
        "mean_cost": _mean(costs, model.weights),
        "usable_lag": lag,
        "sources": sources,
        "offered": [load._asdict() for load in loads],
    }
