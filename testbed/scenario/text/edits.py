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


def _is_word(value: Any) -> bool:
    """Tell whether a value is text that YAML takes without quotes."""
    if not isinstance(value, str) or value.lower() == "null":
        return False
    return bool(re.fullmatch(r"[^\W\d][\w-]*", value))


def _written(value: Any, is_json: bool) -> str:
    """Write a value as YAML or JSON on one line."""
    if isinstance(value, dict):
        pairs = [_pair(key, item, is_json) for key, item in value.items()]
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        items = [_written(item, is_json) for item in value]
        return "[" + ", ".join(items) + "]"
    if _is_word(value) and not is_json:
        return str(value)
    return json.dumps(value, ensure_ascii=False)


def _pair(key: str, value: Any, is_json: bool) -> str:
    return f"{_written(key, is_json)}: {_written(value, is_json)}"


def _end(node: Any) -> int:
    """Where a node's last value ends. A block's own mark lies beyond the comments that follow it."""
    if isinstance(node, ScalarNode) or node.flow_style:
        return int(node.end_mark.index)
    last = node.value[-1]
    return _pair_end(*last) if isinstance(node, MappingNode) else _end(last)


def _pair_end(key: Any, value: Any) -> int:
    is_empty = isinstance(value, ScalarNode) and value.start_mark.index == value.end_mark.index
    return key.end_mark.index + 1 if is_empty else _end(value)


def _replaced(text: str, start: int, end: int, new: str) -> str:
    """Replace a stretch of the text, and move the comments within it to the lines above."""
    line_start = text.rfind("\n", 0, start) + 1
    above = text[:line_start]
    before = text[line_start:start]
    indent = " " * (len(before) - len(before.lstrip(" ")))
    for comment in _COMMENT.findall(text[start:end]):
        if comment:
            above += f"{indent}{comment}\n"
    return above + before + new + text[end:]


def _removed(text: str, start: int, end: int, is_flow: bool) -> str:
    """Remove a stretch of the text, with its comma, or with its line if nothing else is on that."""
    before = text[:start]
    after = text[end:]
    comma_after = re.match(r"\s*, *", after)
    comma_before = re.search(r", *\Z", before)
    line_start = re.search(r"\n *\Z", before)
    if is_flow and comma_after:
        end += comma_after.end()
    elif is_flow and comma_before:
        start = comma_before.start()
    elif line_start and after[:1] in ("\n", ""):
        start = line_start.start()
    return _replaced(text, start, end, "")


def _added_in_flow(text: str, mapping: Any, pair: str) -> str:
    """Add a pair to a mapping that is written in braces."""
    if mapping.value:
        at = _pair_end(*mapping.value[-1])
        pair = ", " + pair
    else:
        at = mapping.end_mark.index - 1
    return text[:at] + pair + text[at:]


def _added_in_block(text: str, mapping: Any, key: str, value: Any, is_json: bool) -> str:
    """Add a key to a mapping that has a line for each."""
    first_key, _ = mapping.value[0]
    indent = "\n" + " " * int(first_key.start_mark.column)
    if isinstance(value, dict):
        lines = f"{indent}{_written(key, is_json)}:"
        for name, item in value.items():
            lines += f"{indent}  {_pair(name, item, is_json)}"
    else:
        lines = indent + _pair(key, value, is_json)
    at = (text + "\n").index("\n", _end(mapping) - 1)
    return text[:at] + lines + text[at:]


def _node_at(text: str, where: Where) -> Any:
    spaced = text.replace("\t", " ").replace("\xa0", " ")
    node = YAML(typ="safe", pure=True).compose(spaced)
    for step in where:
        if isinstance(step, int):
            node = node.value[step]
        else:
            children = {key.value: child for key, child in node.value}
            node = children[step]
    return node


def _spliced(text: str, where: Where, value: Any) -> str:
    mapping = _node_at(text, where[:-1])
    key = str(where[-1])
    is_json = text.lstrip().startswith("{")
    for own, old in mapping.value:
        if own.value == key:
            start = own.start_mark.index
            end = _pair_end(own, old)
            if value is None:
                return _removed(text, start, end, mapping.flow_style)
            return _replaced(text, start, end, _pair(key, value, is_json))
    if value is None:
        return text
    if mapping.flow_style:
        return _added_in_flow(text, mapping, _pair(key, value, is_json))
    return _added_in_block(text, mapping, key, value, is_json)


def _as_spelt(step: str | int, holder: Any) -> str | int:
    """Spell a section's key as the mapping that holds it does."""
    if isinstance(step, int) or step in holder:
        return step
    return match(step, holder) or step


def edited(text: str, label: str, where: Where, value: Any, is_name: bool = False) -> str:
    """The text with this value under a key, or without the key if it is None. All but the last key exist.

    `is_name` says that the last key is a name of the user's. The result is read back before it is trusted.
    """
    document = parse(text, label)
    expected = plain(document.data)
    holder = expected
    path: list[str | int] = []
    for step in where[:-1]:
        path.append(_as_spelt(step, holder))
        holder = holder[path[-1]]
    key = where[-1] if is_name else _as_spelt(where[-1], holder)
    path.append(key)
    holder.pop(key, None)
    if value is not None:
        holder[key] = value
    with suppress(InputError, KeyError):
        result = _spliced(text, tuple(path), value)
        if parse(result, label).data == expected:
            return result
    place = document.places.get(tuple(path[:-1]), label)
    raise InputError(
        f"{place}: '{key}' cannot be changed alone, as happens with * and <<; write this part out"
    )
