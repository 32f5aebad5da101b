"""What the solver cannot do, known before it is started."""

import math
import os

from aoi_scheduler.model import Model


class TooLarge(ValueError):
    """The value function would not fit in memory, or a deadline would not fit in the value function."""


class NotConverged(RuntimeError):
    """Value iteration ran out of iterations."""


def joint_states(model: Model, max_age: int) -> int:
    return math.prod(len(source.states) * max_age for source in model.sources)


def _solver_bytes(model: Model, max_age: int) -> int:
    padded: int = (max_age + 1) ** len(model.sources)
    moves = [int((source.motion > 0).sum()) for source in model.sources]
    tables = joint_states(model, max_age) * (3 + len(model.actions))
    numbers = tables + 5 * padded + 3 * math.prod(moves)
    return 8 * numbers


def least_max_age(model: Model) -> int:
    """Give the least `max_age` at which the solver sees every deadline being missed."""
    return max(source.cost.deadline or 1 for source in model.sources)


def check_solvable(model: Model, max_age: int) -> None:
    """Refuse a deadline beyond `max_age`, and a problem that needs more than TESTBED_SOLVER_GB gigabytes."""
    least = least_max_age(model)
    if max_age < least:
        raise TooLarge(
            f"the solver truncates ages at {max_age}, so it would never see the deadline of {least} missed; "
            f"set scheduler.max_age to {least} or more"
        )
    allowed = float(os.environ.get("TESTBED_SOLVER_GB") or 4)
    needed = _solver_bytes(model, max_age)
    if needed <= allowed * 1e9:
        return
    low = 1
    high = max_age
    while high - low > 1:
        middle = (low + high) // 2
        if _solver_bytes(model, middle) <= allowed * 1e9:
            low = middle
        else:
            high = middle
    smaller = "no max_age is small enough, so "
    if low >= max(least, 2):
        smaller = f"set scheduler.max_age to {low} or less, or "
    raise TooLarge(
        f"the problem is too large to solve: {_about(joint_states(model, max_age))} states at max_age "
        f"{max_age} need {_about(needed // 10**9)} GB, and the limit is {allowed:g} GB (TESTBED_SOLVER_GB); "
        f"{smaller}use a myopic policy such as qmdp-myopic"
    )


def _about(number: int) -> str:
    """Write a number for a message. It may be too large for a float, as joint state spaces are."""
    if number < 10**12:
        return f"{number:,}"
    exponent = math.log10(number)
    return f"{10 ** (exponent % 1):.1f}e{int(exponent)}"
