"""Reads a channel's trace in Mahimahi's format, which has a time in ms on each line."""

import re
from typing import Any

from testbed.formats.files import decode
from testbed.formats.words import Invalid
from testbed.scenario.values.fields import Context
from testbed.scenario.values.quantities import describe

_NUMBER = re.compile(r'"?(\d{1,15}(\.\d*)?([eE]\+?\d{1,2})?)"?[\s,;]*')
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.000")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")
"""A spreadsheet's error, such as #VALUE!, is none."""
_LONGEST_START = 3_600_000
"""A trace whose first chance comes later than this many ms has wall-clock times."""


def read_mahimahi(name: Any, context: Context) -> tuple[int, ...]:
    """Give the time in ms of each chance to deliver a packet. The last is also the trace's length."""
    if not isinstance(name, str):
        raise Invalid("expected the name of a file in Mahimahi's format, with a time in ms on each line")
    lines = decode(context.file(name), name).splitlines()
    times: list[int] = []
    for number, line in enumerate(lines, 1):
        text = line.strip()
        if not text.strip('",;') or _COMMENT.fullmatch(text):
            continue
        found = _NUMBER.fullmatch(text)
        if not found or not float(found[1]).is_integer():
            problem = f"expected one time in whole ms, but found {describe(text)}"
            remedy = "give a line for each packet of 1,500 bytes; losses and delays go under link.reply.trace"
            raise Invalid(f"{name}, line {number}: {problem}; {remedy}")
        if _THOUSANDS.fullmatch(found[1]):
            problem = f"the point in {found[1]} could mark decimals or thousands"
            raise Invalid(f"{name}, line {number}: {problem}; write the ms in digits only")
        time = int(float(found[1]))
        if times and time < times[-1]:
            raise Invalid(f"{name}, line {number}: {time} comes after {times[-1]}; sort the times")
        if not times and time > _LONGEST_START:
            problem = "the first chance comes after more than an hour"
            raise Invalid(f"{name}, line {number}: {problem}; count the ms from the start of the trace")
        times.append(time)
    if not times or times[-1] == 0:
        raise Invalid(f"{name} has no time above 0, so it lasts no time; give a time in ms on each line")
    return tuple(times)
