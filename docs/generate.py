"""Writes the parts of the manual that come from the code: `python -m docs.generate`.

Each part stands between `<!-- generated: NAME -->` and `<!-- end -->`. A test fails if one is out of date.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import testbed
from aoi_scheduler.learning import LEARN
from aoi_scheduler.learning.estimator import estimator
from aoi_scheduler.policies import POLICIES
from aoi_scheduler.policies.definition import definition
from testbed.results.metrics import METRICS

_PART = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_ATTRIBUTE = re.compile(r'^ +(?:self\.)?([a-z]\w*)(?::| =) .*\n +"""(.*)"""$', re.MULTILINE)


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    titles = list(header)
    rule = ["---"] * len(titles)
    lines = [" | ".join(row) for row in (titles, rule, *rows)]
    return "".join(f"| {line} |\n" for line in lines)


def _policies() -> str:
    rows = []
    for name in (*POLICIES, "file.py:Class"):
        policy = definition(name)
        rows.append((f"`{policy.name}`", policy.rule, policy.use))
    return _table(("`policy`", "Rule", "Choose it"), rows)


def _estimators() -> str:
    rows = []
    for name in LEARN:
        described = estimator(name)
        rows.append((f"`{name}`", described.takes, described.changes))
    return _table(("`learn`", "It takes from each poll", "It changes"), rows)


def _metrics() -> str:
    rows = []
    for metric in METRICS:
        content = metric.meaning
        if metric.interval_key:
            content += f" Its interval is ± `{metric.interval_key}`."
        rows.append((f"`{metric.key}`", content))
    return _table(("Key", "Content"), rows)


def _call(name: str, function: Callable[..., Any]) -> str:
    """The signature without types, and with a default that is no plain value left as dots."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        is_plain = parameter.default is parameter.empty or not callable(parameter.default)
        default = parameter.default if is_plain else ...
        if parameter.name != "self":
            parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    return f"{name}{inspect.Signature(parameters)}".replace("Ellipsis", "...")


def _text(thing: Any) -> str:
    if not thing.__doc__:
        raise ValueError(f"{thing!r} is public, so it needs a docstring")
    return inspect.cleandoc(thing.__doc__)


def _one_line(thing: Any) -> str:
    return " ".join(_text(thing).split())


def _members(kind: type) -> Iterator[tuple[str, str]]:
    for base in kind.__bases__:
        if base.__module__.startswith("testbed"):
            yield from _members(base)
    for name, text in _ATTRIBUTE.findall(inspect.getsource(kind)):
        yield f"`{name}`", text
    for name, member in vars(kind).items():
        if name.startswith("_") or name in getattr(kind, "_private", ()):
            continue
        if isinstance(member, property | cached_property):
            yield f"`{name}`", _one_line(member)
        elif inspect.isfunction(member):
            yield f"`{_call(name, member)}`", _one_line(member)


def _interface() -> str:
    parts = []
    for name in sorted(testbed.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(testbed, name)
        parts.append(f"## `{name}`\n")
        if not inspect.isclass(thing):
            parts.append(f"`{_call(f'testbed.{name}', thing)}`\n")
        parts.append(f"{_text(thing)}\n")
        members = list(_members(thing)) if inspect.isclass(thing) else []
        if members:
            parts.append(_table(("Member", "What it is"), members))
    return "\n".join(parts)


_PARTS = {"policies": _policies, "estimators": _estimators, "figures": _metrics, "interface": _interface}


def up_to_date(page: str) -> str:
    """A page's text with its generated parts written anew."""

    def rewritten(part: re.Match[str]) -> str:
        opening, name, closing = part.groups()
        return opening + _PARTS[name]() + closing

    return _PART.sub(rewritten, page)


if __name__ == "__main__":
    for path in Path(__file__).parent.glob("*.md"):
        path.write_text(up_to_date(path.read_text("utf-8")), "utf-8")
