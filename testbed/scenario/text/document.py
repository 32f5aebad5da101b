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
from typing import Any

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
    label: str
    data: dict[str, Any]
    places: dict[Where, str] = field(default_factory=dict)  # where each value came from, for messages
    typed: tuple[str, ...] = ()  # the values of overrides, as text

    def error(self, problem: Invalid) -> InputError:
        """The problem, with the file and line (or the override) that is closest to it."""
        where = problem.where
        folded = {tuple(map(fold, path)): place for path, place in self.places.items()}
        prefixes = (where[:length] for length in range(len(where), -1, -1))
        found = (self.places.get(prefix) or folded.get(tuple(map(fold, prefix))) for prefix in prefixes)
        place = next(filter(None, found), self.label)
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in where).lstrip(".")
        return InputError(": ".join(filter(None, (place, masked(path), str(problem)))))


def lookup(data: Any, key: str) -> Any:
    """The value under a key in any spelling, or None."""
    return data.get(match(key, data) or key) if isinstance(data, dict) else None


class _Reader:
    def __init__(self, text: str, label: str) -> None:
        self.places: dict[Where, str] = {}
        self._label = label
        self._events: Iterator[Any] = YAML(typ="safe", pure=True).parse(text)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def read(self) -> Any:
        found = []
        for event in self._events:
            if isinstance(event, events.NodeEvent) and (value := self._value(event, ())) is not None:
                found.append(value)
                if len(found) > 1:
                    raise self._error(event, "a second document begins here; keep one scenario in a file")
        return found[0] if found else None

    def _error(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self._label}, line {event.start_mark.line + 1}: {problem}")

    def _value(self, event: Any, where: Where) -> Any:
        self.places.setdefault(where, f"{self._label}, line {event.start_mark.line + 1}")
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
            value = []
            while not isinstance(item := next(self._events), events.SequenceEndEvent):
                value.append(self._value(item, (*where, len(value))))
        else:
            value = self._mapping(where)
        if self._values > limits.VALUES:
            raise self._error(
                event,
                f"more than {limits.VALUES:,} values with aliases expanded; use count, tile or a CSV file",
            )
        if event.anchor and not isinstance(event, events.AliasEvent):
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _mapping(self, where: Where) -> dict[str, Any]:
        own: dict[str, Any] = {}
        last = None
        while not isinstance(event := next(self._events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, "a key must be a word; check the brackets and indentation")
            key = _text(event.value)
            item = next(self._events)
            bare = isinstance(item, events.ScalarEvent) and not item.value
            if (
                bare
                and key[:1].isdigit()
                and isinstance(last, events.ScalarEvent)
                and last.value[-1:].isdigit()
            ):
                raise self._error(
                    event, f"'{last.value},{key}' has a decimal comma; write {last.value}.{key}"
                )
            if key in own:
                first = self.places[(*where, key)].rpartition(", ")[2]
                raise self._error(event, f"duplicate key '{key}', first given on {first}; remove one of them")
            self.places[(*where, key)] = f"{self._label}, line {event.start_mark.line + 1}"
            own[key] = self._value(item, (*where, key))
            last = item
        merged = own.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise self._error(event, "<< merges mappings only; give it an alias of one")
            own |= {key: value for key, value in base.items() if key not in own}
        return own


def _text(raw: str) -> str:
    """JSON writes rare characters as two halves. A path's odd bytes look like second halves, and stay."""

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
        lines = text.split("\n")
        mark = error.problem_mark or error.context_mark
        line = min(mark.line, len(lines) - 1)
        opened = error.context_mark and error.context_mark.line != line
        context = f" ({error.context} from line {error.context_mark.line + 1})" if opened else ""
        problem = f"{error.problem}{context}"
        remedy = "check the indentation, brackets and quotes"
        if "\t" in lines[line]:
            problem = "a tab, which YAML does not allow here"
            remedy = "use spaces"
        raise InputError(f"{label}, line {line + 1}: {problem}; {remedy}") from None
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError(f"{label}, line {line}: {str(error).splitlines()[0]}; remove it") from None


def parse(text: str, label: str) -> Document:
    data, places = _read(text, label)
    if not isinstance(data, dict):
        raise InputError(
            f"{label}, line 1: a scenario is a mapping with 'sources' and 'sensors'; start from a bundled one"
        )
    return Document(label, data, places)


def parse_value(text: str, label: str) -> Any:
    """A value from the command line. Only what begins with a bracket or a quote is read as YAML."""
    text = text.strip()
    if text[:1] not in tuple("[{'\""):
        return _scalar(text, plain=True)
    if readable(text) != text:
        raise InputError(f"{label}: YAML must be UTF-8; give the path by itself, under its own dotted key")
    return _read(text, label)[0]


def plain(value: Any, depth: int = 0) -> Any:
    """Python's data, NumPy's and paths included, as a file would have given it."""
    if depth > limits.NESTING:
        raise InputError(f"nesting is limited to {limits.NESTING} levels; flatten the scenario")
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    return value if value is None or isinstance(value, int | float) else _text(str(value))


def dump(data: dict[str, Any], quoted: bool = False) -> str:
    """YAML in which short collections stay on one line. `quoted` is for readers that guess types."""

    def styled(value: Any, depth: int) -> Any:
        node: Any
        if isinstance(value, dict):
            node = CommentedMap(
                (styled(key, depth) if key.startswith(("?", ":")) else key, styled(item, depth + 1))
                for key, item in value.items()
            )
        elif isinstance(value, list):
            node = CommentedSeq(styled(item, depth + 1) for item in value)
        elif isinstance(value, str) and (quoted or value.startswith(("?", ":"))):  # ruamel leaves those bare.
            return DoubleQuotedScalarString(value)
        else:
            return {"true": True, "false": False}.get(value, value) if isinstance(value, str) else value
        flat = not any(
            isinstance(item, dict | list) for item in (node.values() if isinstance(value, dict) else node)
        )
        flat &= not quoted or len(repr(value)) < 90
        if depth and (flat or (len(repr(value)) < 100 and (depth > 1 or isinstance(value, dict)))):
            node.fa.set_flow_style()
        return node

    yaml = YAML()
    out = io.StringIO()
    yaml.width = 1 << 20
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump(styled(data, 0), out)
    return out.getvalue()
