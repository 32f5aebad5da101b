"""Single numbers as people write them, and the words that stand for none."""

import math
import re
import unicodedata

MISSING = ("nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nil", "\\n", "-", "--", "?")
"""What programs write in a cell that has no value, in lower case."""


def to_number(cell: str) -> float | None:
    """A finite number, with a decimal point or comma and perhaps a percent sign, or else None."""
    try:
        value = float(cell)
    except ValueError:
        try:
            value = float(_as_python_writes(cell))
        except ValueError:
            return None
    return value if math.isfinite(value) else None


def _as_python_writes(cell: str) -> str:
    """Respell a number with a plain minus and a decimal point, and without groups or a percent sign."""
    text = unicodedata.normalize("NFKC", cell)
    text = re.sub(r"[\s'’]", "", text).replace("−", "-")
    if "," in text and "." in text:  # The last one is the decimal mark, and the other groups digits.
        grouping = "," if text.rindex(",") < text.rindex(".") else "."
        text = text.replace(grouping, "")
    return text.replace(",", ".").replace("%", "e-2")


def is_whole(cell: str) -> bool:
    """Tell whether a cell holds a whole number, such as `7`, `7.0` or `7e+00`."""
    value = to_number(cell)
    return value is not None and value.is_integer()
