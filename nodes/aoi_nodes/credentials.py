"""Keeps passwords out of messages."""

import re

_SECRET = re.compile(
    r"(?i)(?<=://).*@|(?:(?<=pass=)|(?<=password=)|(?<=passwd=)|(?<=pwd=))(?!\{password\}).+"
)


def masked(text: str) -> str:
    """Give the text without any credentials that were written into an address."""
    return _SECRET.sub("***", text)
