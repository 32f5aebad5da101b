"""Numbers, arithmetic on params, and durations. Nothing here runs any of the user's code."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from aoi_nodes.credentials import masked
from testbed.formats.words import Invalid, suggestion
from testbed.scenario import limits

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_TOKEN = re.compile(
    r"(?P<digits>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(?P<percent>\s*%)?|(?P<name>[^\W\d]\w*)"
)
_SECONDS = {"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0}
_UNIT = re.compile(rf"(.*[\d.)]|.*\w\s)\s*({'|'.join(_SECONDS)}|slots?)", re.IGNORECASE)


class _WithUnit(NamedTuple):
    amount: str
    unit: str  # in lower case


def number(value: Any, params: Mapping[str, float]) -> float:
    """Read a number, a percentage, or arithmetic with + - * / ** and brackets on those and on params."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise Invalid(f"expected a number, but found {describe(value)}; write one such as 0.5 or 1 - p")
    try:
        result = _evaluate(value, params) if isinstance(value, str) else float(value)
    except ZeroDivisionError:
        raise Invalid(f"'{value}' divides by zero; change it or its params") from None
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise Invalid(f"'{str(value)[:40]}' is too large or undefined; use an ordinary number")
    return result


def _evaluate(text: str, params: Mapping[str, float]) -> float:
    if len(text) > limits.EXPRESSION:
        raise Invalid(
            f"arithmetic is limited to {limits.EXPRESSION} characters; move parts of it into params"
        )
    if re.search(r"\d,\d", text):
        raise Invalid(f"'{text}' has a decimal comma; write a point, as in {text.replace(',', '.')}")
    values: list[float] = []

    def stand_in(token: re.Match[str]) -> str:
        # Python never sees the user's words, so a param may be called `lambda`.
        name = token["name"]
        if name and name not in params:
            problem = f"'{text}' is not a number, and '{name}' is not in params"
            raise Invalid(f"{problem}; {suggestion(name, params)}")
        value = params[name] if name else float(token["digits"])
        if token["percent"]:
            value = round(value / 100, 15)
        values.append(value)
        return f" v{len(values) - 1} "

    def value_of(node: ast.expr) -> float:
        if isinstance(node, ast.Name):
            return values[int(node.id[1:])]
        if not isinstance(node, ast.BinOp | ast.UnaryOp) or type(node.op) not in _OPERATORS:
            raise SyntaxError
        operate = _OPERATORS[type(node.op)]
        if isinstance(node, ast.UnaryOp):
            return operate(value_of(node.operand))
        return operate(value_of(node.left), value_of(node.right))

    with_stand_ins = _TOKEN.sub(stand_in, text.replace("−", "-"))
    formula = " ".join(with_stand_ins.split())
    try:
        if not re.fullmatch(r"[v\d+\-*/() ]+", formula):
            raise SyntaxError
        return value_of(ast.parse(formula, mode="eval").body)
    except (SyntaxError, MemoryError, RecursionError):
        raise Invalid(f"'{text}' is not arithmetic; use numbers, params, + - * / ** and brackets") from None
    except ValueError:
        raise Invalid(f"'{text}' has no real value; change it or its params") from None


def whole(value: Any, params: Mapping[str, float], low: int, high: int) -> int:
    """Read a whole number from `low` to `high`."""
    amount = value if type(value) is int else number(value, params)
    is_whole = abs(amount - round(amount)) <= 1e-9
    if not is_whole or not low <= amount <= high:
        shown = str(amount)[:40]
        raise Invalid(f"must be a whole number from {low:,} to {high:,}, but it is {shown}; change it")
    return round(amount)


def probability(value: Any, params: Mapping[str, float]) -> float:
    """Read a number from 0 to 1, and clip one that only rounding has put outside."""
    amount = number(value, params)
    if not -1e-12 <= amount <= 1 + 1e-12:
        raise Invalid(f"a probability lies between 0 and 1, but this is {amount:g}; write 0.8 or 80%")
    return min(max(amount, 0.0), 1.0)


def seconds(value: Any, params: Mapping[str, float]) -> float | None:
    """The length of a duration that has a unit of time, or None if it has none."""
    found = _with_unit(value)
    if found is None or found.unit not in _SECONDS:
        return None
    return number(found.amount, params) * _SECONDS[found.unit]


def slots(value: Any, params: Mapping[str, float], slot: float) -> float:
    """A duration in slots of `slot` seconds. A bare number is in slots already."""
    length = seconds(value, params)
    if length is None:
        found = _with_unit(value)
        amount = number(found.amount if found else value, params)
    else:
        amount = length / slot
    if amount < 0:
        raise Invalid(f"a duration cannot be negative, but this is {value}; use 0 or more")
    return round(amount, 9)


def _with_unit(value: Any) -> _WithUnit | None:
    """Split a duration such as `20ms` or `3 slots`, or return None if it names no unit."""
    if not isinstance(value, str) or len(value) > limits.EXPRESSION:
        return None
    found = _UNIT.fullmatch(value.strip())
    return _WithUnit(found[1], found[2].lower()) if found else None


def describe(value: Any) -> str:
    """Show a value in a message, cut short and without any password."""
    if value is None:
        return "nothing"
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "a mapping"
    return f"'{masked(str(value))[:40]}'"
