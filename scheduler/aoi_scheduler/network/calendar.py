"""The event queue. It keeps the order of simultaneous events: by slot, and within a slot by poll number.

Each poll has one appointment, for the earlier of two slots: the one in which its update is to `wake`, and
the one in which its `timer` runs out. The appointments hang in sorted lists on a wheel of days.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_scheduler.arrays import Ints
from aoi_scheduler.kernels.decorators import inlined
from aoi_scheduler.kernels.numerics import assume_non_negative
from aoi_scheduler.kernels.records import new_records, record

NEVER = 1 << 62
NOBODY = -1
ROUNDING = 1e-7
"""A time this little short of a whole slot counts as that slot."""
_DAYS = 256


@record
class Appointment:
    """When a poll next needs attention."""

    wake: int
    timer: int
    is_booked: bool
    due: int  # the slot that it is booked for
    following: int  # the next poll in the day's list


@record
class Cursor:
    """Where the calendar stands."""

    earliest: int  # the first slot that can still be booked
    attending: int  # the poll that has been taken out, and is booked again afterwards
    booked: int  # how many appointments there are


class Calendar(NamedTuple):
    """Poll n has the appointment n mod R."""

    appointments: Sequence[Appointment]  # (R,) where R is a power of two
    first: Ints  # (_DAYS,) the poll at the head of each day's list
    cursor: Cursor


def new_calendar(capacity: int) -> Calendar:
    """Give an empty calendar for so many open polls."""
    first = np.full(_DAYS, NOBODY, dtype=np.int64)
    cursor = Cursor(earliest=0, attending=NOBODY, booked=0)
    return Calendar(new_records(Appointment, capacity), first, cursor)


@inlined
def slot_after(time: float) -> int:
    """Give the slot from which something that happens at `time` counts, which is ⌊time⌋ + 1."""
    return int(time + ROUNDING) + 1


@inlined
def appointment_of(calendar: Calendar, number: int) -> Appointment:
    """Give the appointment of a poll."""
    return calendar.appointments[assume_non_negative(number & (len(calendar.appointments) - 1))]


@inlined
def _cancel(calendar: Calendar, number: int) -> None:
    appointment = appointment_of(calendar, number)
    day = appointment.due & (_DAYS - 1)
    if calendar.first[day] == number:
        calendar.first[day] = appointment.following
    else:
        before = appointment_of(calendar, calendar.first[day])
        while before.following != number:
            before = appointment_of(calendar, before.following)
        before.following = appointment.following
    appointment.is_booked = False
    calendar.cursor.booked -= 1


@inlined
def _insert(calendar: Calendar, number: int, due: int) -> None:
    day = due & (_DAYS - 1)
    before = NOBODY
    after = calendar.first[day]
    while after != NOBODY:
        other = appointment_of(calendar, after)
        if other.due > due or (other.due == due and after > number):
            break
        before = after
        after = other.following
    if before == NOBODY:
        calendar.first[day] = number
    else:
        appointment_of(calendar, before).following = number
    appointment = appointment_of(calendar, number)
    appointment.following = after
    appointment.due = due
    appointment.is_booked = True
    calendar.cursor.booked += 1


@inlined
def book(calendar: Calendar, number: int) -> None:
    """Move a poll's appointment to the earlier of its `wake` and its `timer`."""
    appointment = appointment_of(calendar, number)
    due = max(min(appointment.wake, appointment.timer), calendar.cursor.earliest)
    if appointment.is_booked:
        if appointment.due == due:
            return
        _cancel(calendar, number)
    if due != NEVER:
        _insert(calendar, number, due)


@inlined
def wake(calendar: Calendar, number: int, slot: int) -> None:
    """Have the stage that holds a poll's update visit it again as `slot` begins."""
    appointment_of(calendar, number).wake = slot
    if number != calendar.cursor.attending:
        book(calendar, number)


@inlined
def first_due(calendar: Calendar, now: int) -> int:
    """Give the poll with the lowest number that is due in this slot, or NOBODY."""
    number = int(calendar.first[now & (_DAYS - 1)])
    if number != NOBODY and appointment_of(calendar, number).due <= now:
        return number
    return NOBODY


@inlined
def begin_attending(calendar: Calendar, number: int) -> None:
    """Take a poll out of the calendar, so that its slots can change at no cost."""
    if appointment_of(calendar, number).is_booked:
        _cancel(calendar, number)
    calendar.cursor.attending = number


@inlined
def end_attending(calendar: Calendar, timer: int) -> None:
    """Put the poll back, with its timer as it now stands."""
    number = calendar.cursor.attending
    calendar.cursor.attending = NOBODY
    appointment_of(calendar, number).timer = timer
    book(calendar, number)
