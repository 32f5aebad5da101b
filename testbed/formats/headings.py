"""The words and the unit in a column's heading, as in `Vehicle ID` or `field.pose.x (mm)`."""

import re
import unicodedata
from dataclasses import dataclass

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nsecs", "nanos", "nanosec", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    "days": 86_400.0,
}
"""The units of time."""
_LENGTHS = ("m", "cm", "mm", "km", "ft", "px", "meters", "metres", "feet", "pixels", "deg", "degrees")
UNITS = (*SECONDS, *_LENGTHS, "utc", "gmt", "slot", "slots", "frames")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


@dataclass(frozen=True)
class Heading:
    """A column's heading. Its `words` are in lower case, and without the unit."""

    words: tuple[str, ...]
    unit: str = ""

    @property
    def name(self) -> str:
        """The heading's words, joined into one."""
        return "".join(self.words)

    def unit_after(self, name: str) -> str | None:
        """The unit if this heading is `name`, also where the two are written as one word, and else None."""
        if self.name == name:
            return self.unit
        rest = self.name.removeprefix(name)
        if rest != self.name and rest in UNITS and not self.unit:
            return rest
        return None


def _words(text: str) -> list[str]:
    normal = unicodedata.normalize("NFKC", text)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", normal)
    return re.findall(r"[^\W_]+", spaced.casefold())


def read_heading(cell: str) -> Heading:
    """Split a heading into words and a unit. What stands in brackets is the unit, known or not."""
    if bracketed := _BRACKETS.search(cell):
        outside = _words(_BRACKETS.sub(" ", cell))
        return Heading(tuple(outside), read_unit(bracketed[1]))
    words = _words(cell)
    unit = ""
    if len(words) > 1 and words[-1] in UNITS:
        unit = words.pop()
        if len(words) > 1 and words[-1] == "in":
            words.pop()
    return Heading(tuple(words), unit)


def read_unit(cell: str) -> str:
    """The unit in a cell such as `[ms]` or `in ms`, or else its letters."""
    words = _words(cell)
    known = [word for word in words if word in UNITS]
    if len(known) == 1 and ":" not in cell:
        return known[0]
    return "".join(words)


def is_unit_row(cells: list[str]) -> bool:
    """Whether the row under a header gives units: it has no numbers, and one cell is a unit or a dash."""
    if any(re.match(r"[-+.]?\d", cell) for cell in cells):
        return False
    return any(_is_unit(cell) for cell in cells)


def _is_unit(cell: str) -> bool:
    if cell == "-" or _BRACKETS.fullmatch(cell):
        return True
    return read_unit(cell) in UNITS
