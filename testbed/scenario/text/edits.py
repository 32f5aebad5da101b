"""Changes single values in a scenario's text, and leaves its comments and layout as they are."""

import json
import re
from contextlib import suppress
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.nodes import MappingNode, ScalarNode

from aoi_nodes.errors import InputError
from testbed.formats.words import Where, match
from testbed.scenario.text.document import parse, plain

_COMMENT = re.compile(r"""(?m)"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|(?<!\S)(#.*)$""")


def _written(value: Any, is_json: bool) -> str:
    """On one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(_pair(key, item, is_json) for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(_written(item, is_json) for item in value) + "]"
    is_word = isinstance(value, str) and re.fullmatch(r"[^\W\d][\w-]*", value) and value.lower() != "null"
    return str(value) if is_word and not is_json else json.dumps(value, ensure_ascii=False)


def _pair(key: str, value: Any, is_json: bool) -> str:
    return f"{_written(key, is_json)}: {_written(value, is_json)}"


def _end(node: Any) -> int:
    """Where its last value ends. A block's own mark lies beyond the comments that follow it."""
    if isinstance(node, ScalarNode) or node.flow_style:
        return int(node.end_mark.index)
    return _pair_end(*node.value[-1]) if isinstance(node, MappingNode) else _end(node.value[-1])


def _pair_end(key: Any, value: Any) -> int:
    is_empty = isinstance(value, ScalarNode) and value.start_mark.index == value.end_mark.index
    return key.end_mark.index + 1 if is_empty else _end(value)


def _spelling(key: str, keys: list[str], is_name: bool) -> str | None:
    """A section's keys may be spelt in any way, but a user's names only as they are."""
    return key if key in keys else None if is_name else match(key, keys)


def _replaced(text: str, start: int, end: int, new: str) -> str:
    """Comments within the part that goes are moved to the lines above it."""
    line = text.rfind("\n", 0, start) + 1
    indent = " " * (len(text[line:start]) - len(text[line:start].lstrip(" ")))
    comments = "".join(f"{indent}{found}\n" for found in _COMMENT.findall(text[start:end]) if found)
    return text[:line] + comments + text[line:start] + new + text[end:]


def _removed(text: str, start: int, end: int, is_flow: bool) -> str:
    if is_flow and (comma := re.match(r"\s*, *", text[end:])):
        end += comma.end()
    elif is_flow and (comma := re.search(r", *\Z", text[:start])):
        start = comma.start()
    elif (line := re.search(r"\n *\Z", text[:start])) and text[end : end + 1] in ("\n", ""):
        start = line.start()
    return _replaced(text, start, end, "")


def _added(text: str, mapping: Any, key: str, value: Any, is_json: bool) -> str:
    if mapping.flow_style:
        at = _pair_end(*mapping.value[-1]) if mapping.value else mapping.end_mark.index - 1
        return text[:at] + ", " * bool(mapping.value) + _pair(key, value, is_json) + text[at:]
    indent = "\n" + " " * int(mapping.value[0][0].start_mark.column)
    lines = indent + _pair(key, value, is_json)
    if isinstance(value, dict):
        entries = (f"{indent}  {_pair(name, item, is_json)}" for name, item in value.items())
        lines = f"{indent}{_written(key, is_json)}:{''.join(entries)}"
    at = (text + "\n").index("\n", _end(mapping) - 1)
    return text[:at] + lines + text[at:]


def _spliced(text: str, where: Where, value: Any) -> str:
    node = YAML(typ="safe", pure=True).compose(text.replace("\t", " ").replace("\xa0", " "))
    for step in where[:-1]:
        node = node.value[step] if isinstance(step, int) else {k.value: v for k, v in node.value}[step]
    key = str(where[-1])
    is_json = text.lstrip().startswith("{")
    for own, old in node.value:
        if own.value == key:
            span = own.start_mark.index, _pair_end(own, old)
            if value is None:
                return _removed(text, *span, node.flow_style)
            return _replaced(text, *span, _pair(key, value, is_json))
    return text if value is None else _added(text, node, key, value, is_json)


def edited(text: str, label: str, where: Where, value: Any, is_name: bool = False) -> str:
    """The text with this value under a key, or without the key if it is None. All but the last key exist.

    `is_name` says that the last key is a name of the user's. The result is read back before it is trusted.
    """
    document = parse(text, label)
    holder = expected = plain(document.data)
    path: list[str | int] = []
    for depth, step in enumerate(where, 1):
        if isinstance(step, str):
            step = _spelling(step, list(holder), is_name and depth == len(where)) or step
        path.append(step)
        holder = holder[step] if depth < len(where) else holder
    holder.pop(path[-1], None)
    holder.update({} if value is None else {path[-1]: value})
    with suppress(InputError, KeyError):
        result = _spliced(text, tuple(path), value)
        if parse(result, label).data == expected:
            return result
    place = document.places.get(tuple(path[:-1]), label)
    raise InputError(
        f"{place}: '{path[-1]}' cannot be changed alone, as happens with * and <<; write this part out"
    )
