"""Finds what a run's description says beyond the fields that an engine or a formula reads.

The reader lists the fields that it knows. So a new field counts as unread until someone has thought about it.
"""

from collections.abc import Iterator
from dataclasses import MISSING, Field, fields
from typing import Any

Reads = dict[type, str]
"""For each class of the description, the names of the fields that are read, with spaces between them."""

_LONG_LISTS = ("states", "chances", "values", "cumulative")
"""Fields that may hold thousands of items, and nothing to find."""


def reading(reads: Reads, owner: type, names: str) -> Reads:
    """Give `reads` with more fields of one class."""
    return reads | {owner: f"{reads[owner]} {names}"}


def _is_set(field: Field[Any], value: Any) -> bool:
    """Say whether a field differs from its default; or if it has none, whether it holds anything."""
    default = field.default if field.default_factory is MISSING else field.default_factory()
    return bool(value) if default is MISSING else bool(value != default)


def unread(value: Any, reads: Reads) -> Iterator[str]:
    """Yield the names of a description's fields that are set, but not among those in `reads`."""
    if isinstance(value, tuple):
        for item in {id(item): item for item in value}.values():
            yield from unread(item, reads)
    owner = next((base for base in type(value).__mro__ if base in reads), None)
    if owner is None:
        return
    read = reads[owner].split()
    for field in fields(value):
        content = getattr(value, field.name)
        if field.name not in read:
            if _is_set(field, content):
                yield field.name
        elif field.name not in _LONG_LISTS:
            yield from unread(content, reads)
