"""Makes a scenario fit to be kept in another folder."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

from aoi_nodes.system import file_name
from testbed.formats.files import readable
from testbed.formats.words import match
from testbed.scenario.schema import ScenarioFile
from testbed.scenario.values.fields import Context, NamesFile, Section


class _FileField(NamedTuple):
    """The place of a text that may name a file."""

    mapping: dict[str, Any]
    key: str
    mark: NamesFile


def _parts(annotation: Any) -> Iterator[Any]:
    """Yield a type, and all the types and marks within it."""
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _nested_texts(data: Any, mark: NamesFile) -> Iterator[_FileField]:
    if not isinstance(data, dict):
        return
    for key, value in data.items():
        if isinstance(value, str):
            yield _FileField(data, key, mark)
        else:
            yield from _nested_texts(value, mark)


def _file_fields(data: Any, section: type[Section]) -> Iterator[_FileField]:
    """Yield each text in a field that the schema marks as naming a file."""
    if isinstance(data, list):
        for entry in data:
            yield from _file_fields(entry, section)
    if not isinstance(data, dict):
        return
    for key, value in data.items():
        name = match(key, section.model_fields)
        if not name:
            continue
        field = section.model_fields[name]
        for part in (*field.metadata, *_parts(field.annotation)):
            if isinstance(part, NamesFile) and isinstance(value, str):
                yield _FileField(data, key, part)
            elif isinstance(part, NamesFile) and part.is_nested:
                yield from _nested_texts(value, part)
            elif isinstance(part, type) and issubclass(part, Section):
                yield from _file_fields(value, part)


def _copy_name(name: str, mark: NamesFile) -> str:
    """The name of a file's copy, without the number that it may have from being a copy itself."""
    unpacked = file_name(name).removesuffix(".gz")
    unnumbered = unpacked.lstrip("0123456789").lstrip("-")
    return readable(mark.copy_name or unnumbered)


def gather_files(data: dict[str, Any], context: Context, prefix: str = "") -> dict[str, bytes]:
    """Point `data` at copies in `files/`, and give those. Footage only gets its full path."""
    copies: dict[str, str] = {}
    for mapping, key, mark in _file_fields(data, ScenarioFile):
        name = mapping[key]
        ending = ""
        if mark.is_code:
            name, colon, attribute = name.rpartition(":")
            ending = colon + attribute
        if mark.is_copied and name in context.files:
            number = len(copies) + 1
            copy = f"files/{prefix}{number}-{_copy_name(name, mark)}"
            mapping[key] = copies.setdefault(name, copy) + ending
        elif not mark.is_copied and "://" not in name:
            path = context.path(name)
            is_a_name = mark.may_be_a_name and not os.path.exists(path)
            mapping[key] = name if is_a_name else os.path.abspath(path)
    return {copy: context.files[name] for name, copy in copies.items()}
