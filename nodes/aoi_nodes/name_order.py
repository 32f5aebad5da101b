"""The order in which people expect numbered names."""

import re


def in_natural_order(name: object) -> list[tuple[int, str]]:
    """The sorting key that puts 2 before 10."""
    key = []
    for piece in re.split(r"(\d+)", str(name).casefold()):
        if piece.isdecimal():
            digits = piece.lstrip("0")
            key.append((len(digits), digits))
        else:
            key.append((0, piece))
    return key
