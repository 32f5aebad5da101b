"""YAML or JSON text to plain data that remembers its lines, and back.

YAML's guesses about types are not used, so a state may be called `no`, `on` or `1`. A value stays text
unless it is a plainly written number or null, and the field that it belongs to decides what it means.
"""

import io
import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ruamel.yaml import YAML, events
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from aoi_nodes.credentials import masked
from aoi_nodes.errors import InputError
from testbed.formats.files import readable
from testbed.formats.words import Invalid, Where, fold, match
from testbed.scenario import limits


@dataclass(frozen=True)
class Document:
    """A scenario's plain data, and where each of its values was written."""

    label: str
    data: dict[str, Any]
    places: dict[Where, str] = field(default_factory=dict)  # where each value came from, for messages
    typed: tuple[str, ...] = ()  # the values of overrides, as text

    def error(self, problem: Invalid) -> InputError:
        """The problem, with the file and line (or the override) that is closest to it."""
        place = self._nearest_place(problem.where)
        path = masked(_spelt_path(problem.where))
        parts = [part for part in (place, path, str(problem)) if part]
        return InputError(": ".join(parts))

    def _nearest_place(self, where: Where) -> str:
        folded = {_folded(path): place for path, place in self.places.items()}
        for length in reversed(range(len(where) + 1)):
            prefix = where[:length]
            place = self.places.get(prefix) or folded.get(_folded(prefix))
            if place:
                return place
        return self.label


def _folded(where: Where) -> Where:
    return tuple(fold(key) for key in where)


def _spelt_path(where: Where) -> str:
    """Spell a path for a message, as in `sources[0].motion`."""
    steps = [f"[{key}]" if isinstance(key, int) else f".{key}" for key in where]
    return "".join(steps).lstrip(".")


def lookup(data: Any, key: str) -> Any:
    """The value under a key in any spelling, or None."""
    if not isinstance(data, dict):
        return None
    return data.get(match(key, data) or key)


class _Anchored(NamedTuple):
    value: Any
    size: int  # how many values it holds, with aliases expanded


class _Reader:
    """Builds plain data from YAML's events, within the limits on its size."""

    def __init__(self, text: str, label: str) -> None:
        self.places: dict[Where, str] = {}
        self._label = label
        self._events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self._anchors: dict[str, _Anchored] = {}
        self._values = 0

    def read(self) -> Any:
        found: list[Any] = []
        for event in self._events:
            if not isinstance(event, events.NodeEvent):
                continue
            value = self._value(event, ())
            if value is None:
                continue
            if found:
                raise self._error(event, "a second document begins here; keep one scenario in a file")
            found.append(value)
        return found[0] if found else None

    def _place(self, event: Any) -> str:
        return f"{self._label}, line {event.start_mark.line + 1}"

    def _error(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self._place(event)}: {problem}")

    def _events_until(self, end: type) -> Iterator[Any]:
        for event in self._events:
            if isinstance(event, end):
                return
            yield event

    def _value(self, event: Any, where: Where) -> Any:
        self.places.setdefault(where, self._place(event))
        before = self._values
        self._values += 1
        if len(where) > limits.NESTING:
            raise self._error(event, f"nesting is limited to {limits.NESTING} levels; flatten this")
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(
                    event, f"*{event.anchor} has no finished anchor before it; quote it if it is text"
                )
            value, size = self._anchors[str(event.anchor)]
            self._values += size
        elif event.tag and str(event.tag) not in ("!", "tag:yaml.org,2002:str"):
            raise self._error(event, f"the tag {event.tag} is not supported; remove it")
        elif isinstance(event, events.ScalarEvent):
            value = _scalar(event.value, plain=not (event.style or event.tag))
        elif isinstance(event, events.SequenceStartEvent):
            value = self._sequence(where)
        else:
            value = self._mapping(where)
        if self._values > limits.VALUES:
            raise self._error(
                event,
                f"more than {limits.VALUES:,} values with aliases expanded; use count, tile or a CSV file",
            )
        if event.anchor and not isinstance(event, events.AliasEvent):
            self._anchors[event.anchor] = _Anchored(value, self._values - before)
        return value

    def _sequence(self, where: Where) -> list[Any]:
        items: list[Any] = []
        for event in self._events_until(events.SequenceEndEvent):
            path = (*where, len(items))
            items.append(self._value(event, path))
        return items

    def _mapping(self, where: Where) -> dict[str, Any]:
        own: dict[str, Any] = {}
        last: Any = None
        event = next(self._events)
        while not isinstance(event, events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, "a key must be a word; check the brackets and indentation")
            key = _text(event.value)
            path = (*where, key)
            item = next(self._events)
            if _is_split_number(last, key, item):
                whole = last.value
                raise self._error(event, f"'{whole},{key}' has a decimal comma; write {whole}.{key}")
            if key in own:
                first = self.places[path].rpartition(", ")[2]
                raise self._error(event, f"duplicate key '{key}', first given on {first}; remove one of them")
            self.places[path] = self._place(event)
            own[key] = self._value(item, path)
            last = item
            event = next(self._events)
        merged = own.pop("<<", [])
        bases = merged if isinstance(merged, list) else [merged]
        for base in bases:
            if not isinstance(base, dict):
                raise self._error(event, "<< merges mappings only; give it an alias of one")
            for key, value in base.items():
                own.setdefault(key, value)
        return own


def _is_split_number(last: Any, key: str, item: Any) -> bool:
    """Tell whether a key without a value is the decimals of the `last` value, as in `{p: 0,8}`."""
    if not isinstance(last, events.ScalarEvent) or not isinstance(item, events.ScalarEvent):
        return False
    has_digits_either_side = last.value[-1:].isdigit() and key[:1].isdigit()
    return has_digits_either_side and not item.value


def _text(raw: str) -> str:
    """Tidy a text, and join the two halves in which JSON writes a rare character.

    A path's odd bytes look like second halves, and stay.
    """

    def joined(halves: re.Match[str]) -> str:
        return halves[0].encode("utf-16", "surrogatepass").decode("utf-16", "replace")

    whole = re.sub("[\ud800-\udbff][\udc00-\udfff]?|[\udc00-\udc7f\udd00-\udfff]", joined, raw)
    return unicodedata.normalize("NFC", whole).strip()


def _scalar(raw: str, plain: bool) -> Any:
    if plain and raw in ("", "~", "null", "Null", "NULL"):
        return None
    if plain and re.fullmatch(r"-?\d[\d.e+-]{0,24}", raw):
        for kind in (int, float):
            with suppress(ValueError):
                if repr(kind(raw)) == raw:
                    return kind(raw)
    return _text(raw)


def _read(text: str, label: str) -> tuple[Any, dict[Where, str]]:
    text = text.replace("\xa0", " ")
    with suppress(ValueError, RecursionError):
        json.loads(text)
        text = text.replace("\t", " ")
    text = re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text)
    reader = _Reader(text, label)
    try:
        return reader.read(), reader.places
    except MarkedYAMLError as error:
        raise _syntax_error(error, text, label) from None
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        problem = str(error).splitlines()[0]
        raise InputError(f"{label}, line {line}: {problem}; remove it") from None


def _syntax_error(error: MarkedYAMLError, text: str, label: str) -> InputError:
    lines = text.split("\n")
    opening = error.context_mark
    mark = error.problem_mark or opening
    line = min(mark.line, len(lines) - 1)
    place = f"{label}, line {line + 1}"
    if "\t" in lines[line]:
        return InputError(f"{place}: a tab, which YAML does not allow here; use spaces")
    problem = str(error.problem)
    if opening and opening.line != line:
        problem += f" ({error.context} from line {opening.line + 1})"
    return InputError(f"{place}: {problem}; check the indentation, brackets and quotes")


def parse(text: str, label: str) -> Document:
    """Read a scenario's YAML or JSON. Messages call it by its `label`."""
    data, places = _read(text, label)
    if not isinstance(data, dict):
        raise InputError(
            f"{label}, line 1: a scenario is a mapping with 'sources' and 'sensors'; start from a bundled one"
        )
    return Document(label, data, places)


def parse_value(text: str, label: str) -> Any:
    """Read a value from the command line. Only what begins with a bracket or a quote is read as YAML."""
    text = text.strip()
    if text[:1] not in tuple("[{'\""):
        return _scalar(text, plain=True)
    if readable(text) != text:
        raise InputError(f"{label}: YAML must be UTF-8; give the path by itself, under its own dotted key")
    value, _ = _read(text, label)
    return value


def plain(value: Any, depth: int = 0) -> Any:
    """Convert Python's data, NumPy's and paths included, to what a file would have given."""
    if depth > limits.NESTING:
        raise InputError(f"nesting is limited to {limits.NESTING} levels; flatten the scenario")
    if hasattr(value, "tolist"):
        value = value.tolist()
    inner = depth + 1
    if isinstance(value, dict):
        return {str(key): plain(item, inner) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, inner) for item in value]
    if value is None or isinstance(value, int | float):
        return value
    return _text(str(value))


def _needs_quotes(text: str) -> bool:
    """Tell whether a text starts with a sign that YAML gives a meaning, and that ruamel leaves bare."""
    return text.startswith(("?", ":"))


def _fits_one_line(collection: dict[str, Any] | list[Any], depth: int, quoted: bool) -> bool:
    is_mapping = isinstance(collection, dict)
    items = collection.values() if isinstance(collection, dict) else collection
    is_flat = not any(isinstance(item, dict | list) for item in items)
    if is_flat and not quoted:
        return True
    length = len(repr(collection))
    if is_flat and length < 90:
        return True
    return length < 100 and (depth > 1 or is_mapping)


def _styled(value: Any, depth: int, quoted: bool) -> Any:
    """Convert plain data to ruamel's types, which say how each value is to be written."""
    node: Any
    if isinstance(value, str):
        if quoted or _needs_quotes(value):
            return DoubleQuotedScalarString(value)
        return {"true": True, "false": False}.get(value, value)
    if isinstance(value, dict):
        node = CommentedMap()
        for key, item in value.items():
            styled_key = DoubleQuotedScalarString(key) if _needs_quotes(key) else key
            node[styled_key] = _styled(item, depth + 1, quoted)
    elif isinstance(value, list):
        node = CommentedSeq(_styled(item, depth + 1, quoted) for item in value)
    else:
        return value
    if depth and _fits_one_line(value, depth, quoted):
        node.fa.set_flow_style()
    return node


def dump(data: dict[str, Any], quoted: bool = False) -> str:
    """Write YAML in which short collections stay on one line. `quoted` is for readers that guess types."""
    yaml = YAML()
    out = io.StringIO()
    yaml.width = 1 << 20
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump(_styled(data, 0, quoted), out)
    return out.getvalue()
