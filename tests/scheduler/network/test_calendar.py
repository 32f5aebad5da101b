"""The event queue against sorting."""

from typing import NamedTuple

import numpy as np
import pytest

from aoi_scheduler.kernels.decorators import Bound, kernel
from aoi_scheduler.network import calendar as calendars
from aoi_scheduler.network.calendar import NEVER, NOBODY, new_calendar


class Stand(NamedTuple):
    calendar: calendars.Calendar


@kernel
def _plan(stand, number, wake, timer):
    calendars.begin_attending(stand.calendar, number)
    calendars.wake(stand.calendar, number, wake)
    calendars.end_attending(stand.calendar, timer)


@kernel
def _first_due(stand, now):
    return calendars.first_due(stand.calendar, now)


@pytest.mark.parametrize("seed", range(4))
def test_polls_come_due_by_slot_and_then_by_number_however_far_ahead_and_often_they_were_booked(seed):
    rng = np.random.default_rng(seed)
    stand = Stand(new_calendar(256))
    plan = Bound(_plan, [stand], [0, 0, 0]).call
    first_due = Bound(_first_due, [stand], [0]).call
    due = {}
    for number in rng.integers(200, size=600).tolist():
        wake, timer = rng.choice([3, 4, 259, 515, 700, NEVER], size=2).tolist()
        plan(number, wake, timer)
        due[number] = min(wake, timer)

    taken = []
    for now in range(701):
        while (number := first_due(now)) != NOBODY:
            taken.append((now, number))
            plan(number, NEVER, NEVER)
    assert taken == sorted((slot, number) for number, slot in due.items() if slot != NEVER)
    assert stand.calendar.cursor.booked == 0
