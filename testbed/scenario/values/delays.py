"""Durations that may be random, such as `{uniform: [1, 3]}`."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import Annotated, Any

from aoi_nodes.links.delays import Delay, Shape, pareto
from testbed.formats.words import Invalid, keyword
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import Context, at, read_duration, read_with, under

ReadAmount = Callable[[Any, Context], float]

_NUMBERS = {
    "fixed": ["mean"],
    "uniform": ["low", "high"],
    "normal": ["mean", "sd"],
    "exponential": ["mean"],
    "lognormal": ["mean", "sd"],
    "geometric": ["mean"],
    "pareto": ["least", "shape"],
}
_SUM_TOLERANCE = 0.002
"""Three chances of 0.333 make a table. Two of 0.9 and 0.09 are a slip."""


def read_delay(value: Any, context: Context, read_amount: ReadAmount = read_duration) -> Delay:
    """Read a single amount, or a distribution of such amounts. By default they are durations."""
    if not isinstance(value, dict):
        return Delay("fixed", read_amount(value, context))
    if len(value) != 1:
        raise Invalid("a random delay names one distribution, such as {uniform: [1, 3]} or {exponential: 2}")
    ((key, given),) = value.items()
    shape: Any = at(key, keyword, key, [*_NUMBERS, "table"], "distribution")
    with under(key):
        if shape == "table":
            return _table(given, context, read_amount)
        items = _items(shape, given)
        if shape == "pareto":
            return _pareto(read_amount(items[0], context), quantities.number(items[1], context.params))
        numbers = [read_amount(item, context) for item in items]
        if shape == "geometric":
            return _geometric(numbers[0])
        return _around_a_mean(shape, numbers)


def _items(shape: str, given: Any) -> list[Any]:
    """List a distribution's numbers, from a mapping, a list or a single value."""
    names = _NUMBERS[shape]
    if isinstance(given, dict):
        named = {keyword(name, names, "key"): item for name, item in given.items()}
        given = [named[name] for name in names if name in named]
    elif not isinstance(given, list):
        given = [given]
    if len(given) != len(names):
        raise Invalid(f"{shape} takes [{', '.join(names)}]; give just that")
    return list(given)


def _around_a_mean(shape: Shape, numbers: list[float]) -> Delay:
    mean = numbers[0]
    if shape == "fixed":
        return Delay("fixed", mean)
    if shape == "exponential":
        return Delay(shape, mean, 0.0) if mean > 0 else Delay("fixed", mean)
    spread = numbers[1]
    if shape == "uniform":
        low, high = numbers
        if high < low:
            raise Invalid("the range ends before it begins; swap its ends")
        mean = (low + high) / 2
        spread = (high - low) / 2
    varies = spread > 0 and (mean > 0 or shape == "normal")
    return Delay(shape, mean, spread) if varies else Delay("fixed", mean)


def _geometric(mean: float) -> Delay:
    if mean < 1:
        problem = f"a geometric time starts at 1 slot, so its mean cannot be {mean:g}"
        raise Invalid(f"{problem}; give the mean, which is 1 over the chance of ending in a slot")
    return Delay("geometric" if mean > 1 else "fixed", mean)


def _pareto(least: float, shape: float) -> Delay:
    if least <= 0 or shape < 0.01:
        raise Invalid("pareto takes [least, shape], and both must be above 0; try [1, 2.5]")
    return pareto(least, shape)


def _table(given: Any, context: Context, read_amount: ReadAmount) -> Delay:
    if not isinstance(given, dict) or not given:
        raise Invalid("a table gives each value's chance; write it as {table: {1: 0.9, 21: 0.1}}")
    chances: dict[float, float] = {}
    for key, chance in given.items():
        with under(key):
            value = read_amount(key, context)
            chances[value] = chances.get(value, 0.0) + quantities.probability(chance, context.params)
    total = math.fsum(chances.values())
    if abs(total - 1) > _SUM_TOLERANCE:
        raise Invalid(f"the chances sum to {total:.6g}; make them sum to 1")
    values = sorted(value for value, chance in chances.items() if chance > 0)
    if len(values) == 1:
        return Delay("fixed", values[0])
    shares = [chances[value] / total for value in values]
    mean = math.fsum(value * share for value, share in zip(values, shares, strict=True))
    cumulative = (*accumulate(shares[:-1]), 1.0)
    return Delay("table", mean, values=tuple(values), cumulative=cumulative)


DelayField = Annotated[Delay, read_with(read_delay, float | str | dict[str, Any])]
