"""Arguments that several commands share."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from aoi_nodes.errors import InputError
from aoi_scheduler.policies import POLICIES

if TYPE_CHECKING:
    from testbed.scenario.scenario import Scenario
    from testbed.scenario.spec import RunSpec

_POLICY_LIST = textwrap.fill(f"{', '.join(POLICIES)}, or file.py:Class.", 60, break_on_hyphens=False)

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario file, a run folder or a bundled name.")
]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change a param or a dotted key. Repeatable."),
]
Policy = Annotated[str | None, Option(metavar="NAME", help=f"\b\n{_POLICY_LIST}")]
Observe = Annotated[str | None, Option(metavar="MODE", help="full, state, identity, count or none.")]
Tau = Annotated[str | None, Option(metavar="DURATION", help="The processing delay: 5 or 40ms.")]
Learn = Annotated[str | None, Option(metavar="WHAT", help="Any of links,sight,motion; or all, or none.")]
Slots = Annotated[str | None, Option(metavar="DURATION", help="A run's length: 5000 or 60s.")]
Warmup = Annotated[str | None, Option(metavar="DURATION", help="What the figures leave out.")]
Seed = Annotated[str | None, Option(metavar="N", help="Fixes every random draw.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
KeysFolder = Annotated[
    Path | None, Option("--keys", metavar="DIR", help="Encrypt with the keys from 'testbed keys'.")
]
AllowCode = Annotated[
    bool, Option("--allow-code", help="Run the policy or detector that the scenario names.")
]
Insecure = Annotated[bool, Option("--insecure", help="Go without keys off loopback.")]
Wait = Annotated[float, Option("--wait", metavar="SECONDS", min=0.1, help="How long joining may take.")]


def split_setting(setting: str, flag: str) -> tuple[str, str]:
    name, equals, value = setting.partition("=")
    if not equals or not name.strip():
        raise InputError(f"{flag} {setting}: expected NAME=VALUE; write it as in {flag} tau=5")
    return name.strip(), value


def read_changes(sets: list[str] | None, **flags: str | None) -> dict[str, Any]:
    """Turn `--set` and other flags, by their short names, into changes to a scenario.

    An empty flag counts as not given, as with an unset variable.
    """
    from testbed.scenario.text.document import parse_value
    from testbed.scenario.text.overrides import SHORT_NAMES

    pairs = [split_setting(setting, "--set") for setting in sets or []]
    for name, value in flags.items():
        if value:
            pairs.append((f"{SHORT_NAMES[name]}.{name}", value))
    return {name: parse_value(value, f"the setting {name}") for name, value in pairs}


def read_scenario(name: str, sets: list[str] | None, **flags: str | None) -> "Scenario":
    from testbed.scenario.scenario import load

    return load(name, read_changes(sets, **flags))


def read_spec(name: str, sets: list[str] | None, **flags: str | None) -> "RunSpec":
    from testbed.scenario.scenario import spec_of

    return spec_of(read_scenario(name, sets, **flags))


def read_seconds(text: str, flag: str, least: float = 0.0) -> float:
    from testbed.formats.words import Invalid
    from testbed.scenario.values.quantities import seconds

    try:
        length = seconds(text, {})
    except Invalid as problem:
        raise InputError(f"{flag}: {problem}") from None
    if length is None or not least <= length <= 86_400:
        raise InputError(
            f"{flag} {text}: expected a time from {least:g}s to 24h with its unit; write 1s or 200ms"
        )
    return length
