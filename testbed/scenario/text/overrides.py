"""Changing one value of a scenario, as `--set` does."""

from collections.abc import Mapping
from typing import Any

from aoi_nodes.credentials import masked
from aoi_nodes.errors import InputError
from testbed.formats.words import Where, match, suggestion
from testbed.scenario.text.document import Document, plain

SHORT_NAMES = {
    **dict.fromkeys(("policy", "observe", "tau", "max_age", "learn", "assumes"), "scheduler"),
    **dict.fromkeys(("polls", "budget", "options"), "scheduler"),
    **dict.fromkeys(("slots", "warmup", "seed", "slot", "clock"), "run"),
    "loss": "link",
}
_SECTIONS = (
    "params",
    "sources",
    "sensors",
    "link",
    "scheduler",
    "run",
    "events",
    "fitted",
    "floor",
    "replay",
)


def path_of(name: str, data: dict[str, Any]) -> list[str]:
    """The keys that a param, a short name or a dotted key stands for."""
    params = data.get(match("params", data) or "")
    params = params if isinstance(params, dict) else {}
    if name in params:
        return ["params", name]
    if short := match(name, SHORT_NAMES):
        return [SHORT_NAMES[short], short]
    keys = name.split(".")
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
    data = plain(document.data)
    places = dict(document.places)
    for name, value in changes.items():
        origin = masked(f"{name}={value}")
        where = assign(data, path_of(name, data), plain(value), origin)
        places = {path: place for path, place in places.items() if path[: len(where)] != where}
        places[where] = f"the setting {origin}"
        for length in range(1, len(where)):
            places.setdefault(where[:length], places[where])
    return Document(document.label, data, places, (*document.typed, *map(str, changes.values())))


def assign(node: Any, keys: list[str], value: Any, origin: str) -> Where:
    where: list[str | int] = []
    for depth, word in enumerate(keys):
        key: str | int
        if isinstance(node, list):
            names = [
                str(item.get(match("name", item) or "")) if isinstance(item, dict) else "" for item in node
            ]
            if word not in names and not (word.isdecimal() and int(word) < len(node)):
                remedy = suggestion(word, filter(None, names))
                raise InputError(f"the setting {origin}: {keys[depth - 1]} has no entry '{word}'; {remedy}")
            key = names.index(word) if word in names else int(word)
        else:
            # The user's own names differ by case; keywords do not.
            names_follow = bool({"params", "sees", "assumes", "options"} & set(keys[:depth]))
            key = word if word in node or names_follow else match(word, node) or word
            node.setdefault(key, None)
        where.append(key)
        if depth == len(keys) - 1:
            node[key] = value
        elif not isinstance(node[key], dict | list):
            node[key] = {}
        node = node[key]
    return tuple(where)
