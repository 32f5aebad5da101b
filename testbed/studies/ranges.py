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
        is_range = ":" in item and re.match(r"(?i)(lin|log)\s*:|[-+.\d]", item)
        try:
            if is_range:
                values += _range(item)
            else:
                values.append(parse_value(item, label))
        except Invalid as problem:
            raise InputError(f"{label}: {problem}") from None
    if not values:
        raise InputError(f"{label}: there are no values; {_FORMS}")
    return values


def _split(text: str) -> list[str]:
    """Split a list at the commas outside brackets."""
    items = [""]
    depth = 0
    for letter in text:
        if letter in "[{(":
            depth += 1
        elif letter in "]})":
            depth -= 1
        if letter == "," and depth == 0:
            items.append("")
        else:
            items[-1] += letter
    return [item.strip() for item in items if item.strip()]


def _range(text: str) -> list[float]:
    """List the values of a range, with both ends included."""
    prefix = re.match(r"(?i)(lin|log)\s*:", text)
    kind = prefix[1].lower() if prefix else ""
    numbers = text[prefix.end() :] if prefix else text
    parts = numbers.split(":")
    if len(parts) != 3:
        raise Invalid(f"'{text}' is not a range; {_FORMS}")
    first, last, third = (quantities.number(part, {}) for part in parts)
    if kind:  # The third number is a count, and not a step.
        steps = third - 1
    elif third:
        steps = (last - first) / third
    else:
        steps = -1
    if not 0 <= steps < limits.POINTS or (kind and steps != int(steps)):
        problem = f"'{text}' must give 1 to {limits.POINTS:,} values"
        raise Invalid(f"{problem}; {_FORMS}")
    count = int(steps + 1e-9) + 1
    if kind == "log":
        if min(first, last) <= 0:
            raise Invalid(f"'{text}' is logarithmic, so both ends must be above 0; change them")
        spaced = np.geomspace(first, last, count)
        values = [float(f"{value:.6g}") for value in spaced]
    else:
        spaced = np.linspace(first, last, count) if kind else first + third * np.arange(count)
        rounded = [round(value, 14) for value in spaced.tolist()]
        values = [float(f"{value:.12g}") for value in rounded]
    return [int(value) if value.is_integer() else value for value in values]
