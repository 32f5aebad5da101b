"""Amounts of data, such as `40 kB`, and rates, such as `2 Mbit/s`."""

import re
from typing import Annotated, Any

from aoi_nodes.links.delays import MAX_DELAY
from aoi_nodes.links.load import KILOBYTE, Size
from testbed.formats.words import Invalid, fold
from testbed.scenario import limits
from testbed.scenario.values import quantities
from testbed.scenario.values.delays import read_delay
from testbed.scenario.values.fields import Context, read_duration, read_with
from testbed.scenario.values.quantities import describe

_FACTORS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_DATA = r"(?P<amount>.*[\d.)]|.*\w\s)\s*(?P<prefix>[kmg]i?)?(?P<unit>bits?|bytes?|b)"
_SIZE = re.compile(_DATA, re.IGNORECASE)
_RATE = re.compile(_DATA + r"(?P<per>\s*/\s*s(ec)?|ps)?", re.IGNORECASE)


def _found(pattern: re.Pattern[str], value: Any) -> re.Match[str] | None:
    if not isinstance(value, str) or len(value) > limits.EXPRESSION:
        return None
    return pattern.fullmatch(value.strip())


def _bytes(found: re.Match[str], context: Context) -> float:
    """Give the bytes of an amount with its unit, in which B is a byte and b is a bit."""
    amount = quantities.number(found["amount"], context.params)
    amount *= _FACTORS[(found["prefix"] or "").lower()]
    if amount <= 0:
        raise Invalid(f"'{found[0]}' must be above 0; change it")
    is_in_bits = found["unit"] == "b" or found["unit"].lower().startswith("bit")
    return amount / 8 if is_in_bits else amount


def read_rate(value: Any, context: Context) -> float:
    """Read a rate, in bytes a second. As for `tc`, `2mbit` is a rate too."""
    found = _found(_RATE, value)
    if not found or not (found["per"] or found["unit"].lower() == "bit"):
        raise Invalid(
            f"expected a rate with its unit, but found {describe(value)}; write 2 Mbit/s or 250 kB/s"
        )
    return _bytes(found, context)


def _kilobytes(value: Any, context: Context) -> float:
    found = _found(_SIZE, value)
    if not found:
        raise Invalid(f"{describe(value)} is not in bytes, as the size's other values are; write it as 40 kB")
    if found["unit"] == "b":
        raise Invalid(f"{describe(value)} could be bits or bytes; write 40 kB or 320 kbit")
    kilobytes = _bytes(found, context) / KILOBYTE
    if kilobytes > MAX_DELAY:
        raise Invalid(f"a size is at most {MAX_DELAY * KILOBYTE / 1e6:g} MB; give its air time, such as 2s")
    return kilobytes


def _has_bytes(value: Any) -> bool:
    """Say whether a size, or any number of its distribution, is an amount of data."""
    if isinstance(value, dict):
        return _has_bytes([*value, *value.values()])
    if isinstance(value, list):
        return any(map(_has_bytes, value))
    return _found(_SIZE, value) is not None


def read_size(value: Any, context: Context) -> Size:
    """Read an air time or an amount of data, either of which may be random."""
    if not _has_bytes(value):
        law = read_delay(value, context, read_duration)
        if law.limit == 0:
            raise Invalid("a transmission takes at least one slot; write 1 or more, or bytes such as 40 kB")
        return Size(law)
    if isinstance(value, dict):  # Counted in single bytes, a geometric size is an exponential one.
        value = {"exponential" if fold(key) == "geometric" else key: item for key, item in value.items()}
    return Size(read_delay(value, context, _kilobytes), is_in_bytes=True)


SizeField = Annotated[Size, read_with(read_size, float | str | dict[str, Any])]
RateField = Annotated[float, read_with(read_rate, str)]
