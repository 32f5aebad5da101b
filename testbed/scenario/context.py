"""Reads what all other values of a scenario depend on."""

from typing import Any

from testbed.formats.words import Invalid
from testbed.scenario.schema import VERSION, read_slot_length
from testbed.scenario.text.document import lookup
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import Context, under


def read_context(data: dict[str, Any], context: Context) -> None:
    """Check the scenario's version, and read its params and the length of a slot into the context."""
    version = lookup(data, "version") or VERSION
    if str(version) not in (str(VERSION), f"{VERSION}.0"):
        raise Invalid(f"this release reads version {VERSION}, not {version}; upgrade aoi-testbed", "version")
    params = lookup(data, "params") or {}
    if not isinstance(params, dict):
        raise Invalid("expected a mapping such as {p: 0.8}", "params")
    for name, value in params.items():
        if not name.isidentifier():
            remedy = "put a space after the colon" if ":" in name else "use letters, digits and _, as in p_1"
            raise Invalid(f"'{name}' cannot be used in arithmetic; {remedy}", "params", name)
        with under("params", name):
            context.params[name] = quantities.number(value, context.params)
    slot = lookup(lookup(data, "run"), "slot")
    if slot is not None:
        with under("run", "slot"):
            context.slot = read_slot_length(slot, context)
