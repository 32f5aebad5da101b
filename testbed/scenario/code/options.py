"""The keyword arguments that a scenario gives to a user's code."""

from contextlib import suppress
from typing import Any

from testbed.formats.words import Invalid, fold
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import Context


def read_option(value: Any, context: Context) -> Any:
    """Read an option. Text that is a truth value, a number or arithmetic on params becomes that value."""
    if isinstance(value, list):
        return [read_option(item, context) for item in value]
    if isinstance(value, dict):
        return {key: read_option(item, context) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    if fold(value) in ("true", "false"):
        return fold(value) == "true"
    with suppress(Invalid):
        number = quantities.number(value, context.params)
        return int(number) if number.is_integer() and "." not in value else number
    return value
