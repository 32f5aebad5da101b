"""Makes a scenario fit to be kept in another folder."""

import os
from collections.abc import Iterator
from typing import Any, get_args

from aoi_nodes.system import file_name
from testbed.formats.files import readable
from testbed.formats.words import match
from testbed.scenario.schema import ScenarioFile
from testbed.scenario.values.fields import Context, NamesFile, Section


def _parts(annotation: Any) -> Iterator[Any]:
    """A type, and all the types and marks within it."""
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _texts(data: Any, mark: NamesFile) -> Iterator[tuple[dict[str, Any], str, NamesFile]]:
    for key, value in data.items() if isinstance(data, dict) else ():
        yield from [(data, key, mark)] if isinstance(value, str) else _texts(value, mark)


def _file_fields(data: Any, section: type[Section]) -> Iterator[tuple[dict[str, Any], str, NamesFile]]:
    """The mapping and the key of each text in a field that the schema marks as naming a file."""
    if isinstance(data, list):
        for entry in data:
            yield from _file_fields(entry, section)
    for key, value in data.items() if isinstance(data, dict) else ():
        field = section.model_fields.get(match(key, section.model_fields) or "")
        for part in (*field.metadata, *_parts(field.annotation)) if field else ():
            if isinstance(part, NamesFile) and isinstance(value, str):
                yield data, key, part
            elif isinstance(part, NamesFile) and part.is_nested:
                yield from _texts(value, part)
            elif isinstance(part, type) and issubclass(part, Section):
                yield from _file_fields(value, part)


def gather_files(data: dict[str, Any], context: Context, prefix: str = "") -> dict[str, bytes]:
    """Point `data` at copies in `files/`, and give those. Footage only gets its full path."""
    copies: dict[str, str] = {}
    for mapping, key, mark in _file_fields(data, ScenarioFile):
        name, colon, attribute = mapping[key].rpartition(":") if mark.is_code else (mapping[key], "", "")
        if mark.is_copied and name in context.files:
            unnumbered = file_name(name).removesuffix(".gz").lstrip("0123456789").lstrip("-")
            copy = f"files/{prefix}{len(copies) + 1}-{readable(mark.copy_name or unnumbered)}"
            mapping[key] = copies.setdefault(name, copy) + colon + attribute
        elif not mark.is_copied and "://" not in name:
            is_a_name = mark.may_be_a_name and not os.path.exists(context.path(name))
            mapping[key] = name if is_a_name else os.path.abspath(context.path(name))
    return {copy: context.files[name] for name, copy in copies.items()}
