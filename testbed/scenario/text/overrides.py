"""Changing one value of a scenario, as `--set` does."""

from collections.abc import Mapping
from typing import Any

from aoi_nodes.credentials import masked
from aoi_nodes.errors import InputError
from testbed.formats.words import Where, match, suggestion
from testbed.scenario.text.document import Document, plain

SHORT_NAMES = {
    **dict.fromkeys(("policy", "observe", "tau", "max_age", "learn", "assumes"), "scheduler"),
    **dict.fromkeys(("polls", "budget", "options", "cost"), "scheduler"),
    **dict.fromkeys(("slots", "warmup", "seed", "slot", "clock", "updates"), "run"),
    "loss": "link",
    "rate": "channel",
    **dict.fromkeys(("size", "work"), "sensors.*"),
}
_SECTIONS = (
    "params",
    "sources",
    "sensors",
    "link",
    "channel",
    "servers",
    "scheduler",
    "run",
    "events",
    "fitted",
    "floor",
    "replay",
)
_WITH_USERS_NAMES = {"params", "sees", "assumes", "options", "modes"}
"""Under these keys stand the user's own names, which differ by letter case. Keywords do not."""


def path_of(name: str, data: dict[str, Any]) -> list[str]:
    """The keys that a param, a short name or a dotted key stands for."""
    params = data.get(match("params", data) or "")
    params = params if isinstance(params, dict) else {}
    if name in params:
        return ["params", name]
    if short := match(name, SHORT_NAMES):
        return [*SHORT_NAMES[short].split("."), short]
    keys = name.split(".")
    if len(keys) > 1 and match(keys[0], ["cost"]):
        return ["scheduler", *keys]
    within = keys[1:] if match(keys[0], ["scheduler"]) else keys
    if len(within) > 1 and match(within[0], ["assumes"]):  # Its keys are dotted keys themselves.
        return ["scheduler", "assumes", ".".join(within[1:])]
    if len(keys) > 1 and match(keys[0], ["options"]):
        return ["scheduler", *keys]
    if not match(keys[0], _SECTIONS):
        known = _SECTIONS if len(keys) > 1 else (*params, *SHORT_NAMES)
        raise InputError(
            f"'{name}' is neither a param nor a key of the scenario; {suggestion(keys[0], known)}"
        )
    return keys


def override(document: Document, changes: Mapping[str, Any]) -> Document:
    """Make a copy of a document with these changes, whose keys are params, short names or dotted keys."""
    data = plain(document.data)
    places = dict(document.places)
    for name, value in changes.items():
        origin = masked(f"{name}={value}")
        for keys in _for_each_entry(path_of(name, data), data):
            where = assign(data, keys, plain(value), origin)
            replaced = [path for path in places if path[: len(where)] == where]
            for path in replaced:
                del places[path]
            places[where] = f"the setting {origin}"
            for length in range(1, len(where)):
                places.setdefault(where[:length], places[where])
    typed = tuple(str(value) for value in changes.values())
    return Document(document.label, data, places, document.typed + typed)


def _for_each_entry(keys: list[str], data: dict[str, Any]) -> list[list[str]]:
    """Spell out the `*` of a key such as `sensors.*.work`, unless an entry has that name."""
    section, *rest = keys
    entries = data.get(match(section, data) or "")
    if rest[:1] != ["*"] or not isinstance(entries, list):
        return [keys]
    names = [_entry_name(entry) for entry in entries]
    if "*" in names:
        return [keys]
    return [[section, name, *rest[1:]] for name in names]


def _entry_name(entry: Any) -> str:
    if not isinstance(entry, dict):
        return ""
    key = match("name", entry) or ""
    return str(entry.get(key))


def _entry_number(entries: list[Any], word: str, list_key: str, origin: str) -> int:
    """Find an entry of a list by its name, or else by its position."""
    names = [_entry_name(entry) for entry in entries]
    if word in names:
        return names.index(word)
    if word.isdecimal() and int(word) < len(entries):
        return int(word)
    remedy = suggestion(word, filter(None, names))
    raise InputError(f"the setting {origin}: {list_key} has no entry '{word}'; {remedy}")


def assign(node: Any, keys: list[str], value: Any, origin: str) -> Where:
    """Put a value under these keys, making any mapping that is missing, and tell where it went."""
    where: list[str | int] = []
    for depth, word in enumerate(keys):
        key: str | int = word
        if isinstance(node, list):
            key = _entry_number(node, word, keys[depth - 1], origin)
        else:
            is_keyword = _WITH_USERS_NAMES.isdisjoint(keys[:depth])
            if is_keyword and word not in node:
                key = match(word, node) or word
            node.setdefault(key, None)
        where.append(key)
        if depth == len(keys) - 1:
            node[key] = value
        elif not isinstance(node[key], dict | list):
            node[key] = {}
        node = node[key]
    return tuple(where)
