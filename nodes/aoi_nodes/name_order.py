"""The order in which people expect numbered names."""

import re


def in_natural_order(name: object) -> list[tuple[int, str]]:
    """The sorting key that puts 2 before 10."""
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if part.isdecimal() else (0, part)
        for part in re.split(r"(\d+)", str(name).casefold())
    ]
