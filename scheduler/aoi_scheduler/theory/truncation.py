"""How much of the least cost is hidden by truncating the ages."""

import math
from collections.abc import Callable


def shortfall(
    gain_at: Callable[[int], float], max_age: int, tolerance: float, small: float, least: int = 1
) -> tuple[float | None, int]:
    """Say how far the gain at `max_age` lies below the untruncated one, and at which max_age that is `small`.

    Ages have geometric tails, so the gain nears its limit geometrically. The gains at two smaller values give
    the rate (Aitken's extrapolation). Where they do not yet level off, the shortfall is unknown: None.
    No gain is asked for below the `least` max_age.
    """
    step = min(max(max_age // 6, 1), (max_age - least) // 2)
    if step < 1:
        return None, least + 5
    low = gain_at(max_age - 2 * step)
    middle = gain_at(max_age - step)
    high = gain_at(max_age)
    earlier_rise = middle - low
    rise = high - middle
    if rise <= tolerance:
        return max(rise, 0.0), max_age
    if rise > 0.95 * earlier_rise:
        return None, 3 * max_age
    rate = rise / earlier_rise
    hidden = rise * rate / (1 - rate)
    if hidden <= small:
        return hidden, max_age
    steps = math.log(small / hidden) / math.log(rate)
    return hidden, max_age + math.ceil(1.25 * steps * step)  # The slowest tail takes over in the end.
