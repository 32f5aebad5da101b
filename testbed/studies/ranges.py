"""The values of `--vary`: lists, and linear and logarithmic ranges."""

import re
from typing import Any

import numpy as np

from aoi_nodes.errors import InputError
from testbed.formats.words import Invalid
from testbed.scenario import limits
from testbed.scenario.text.document import parse_value
from testbed.scenario.values import quantities

_FORMS = "write a list such as 0,5,10, or FIRST:LAST:STEP, lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT"


def read_values(text: str, label: str) -> list[Any]:
    values: list[Any] = []
    for item in _split(text):
        try:
            values += (
                _range(item)
                if ":" in item and re.match(r"(?i)(lin|log)\s*:|[-+.\d]", item)
                else [parse_value(item, label)]
            )
        except Invalid as problem:
            raise InputError(f"{label}: {problem}") from None
    if not values:
        raise InputError(f"{label}: there are no values; {_FORMS}")
    return values


def _split(text: str) -> list[str]:
    """At the commas outside brackets."""
    items = [""]
    depth = 0
    for letter in text:
        depth += (letter in "[{(") - (letter in "]})")
        if letter == "," and depth == 0:
            items.append("")
        else:
            items[-1] += letter
    return [item.strip() for item in items if item.strip()]


def _range(text: str) -> list[float]:
    """Both ends are included."""
    *kind, parts = re.split(r"(?i)^(lin|log)\s*:", text)[-2:]
    if parts.count(":") != 2:
        raise Invalid(f"'{text}' is not a range; {_FORMS}")
    first, last, third = (quantities.number(part, {}) for part in parts.split(":"))
    steps = third - 1 if kind else (last - first) / third if third else -1
    if not 0 <= steps < limits.POINTS or (kind and steps != int(steps)):
        raise Invalid(f"'{text}' must give 1 to {limits.POINTS:,} values; {_FORMS}")
    count = int(steps + 1e-9) + 1
    if kind and kind[0].lower() == "log":
        if min(first, last) <= 0:
            raise Invalid(f"'{text}' is logarithmic, so both ends must be above 0; change them")
        values = [float(f"{value:.6g}") for value in np.geomspace(first, last, count)]
    else:
        spaced = np.linspace(first, last, count) if kind else first + third * np.arange(count)
        values = [float(f"{round(value, 14):.12g}") for value in spaced.tolist()]
    return [int(value) if value.is_integer() else value for value in values]
