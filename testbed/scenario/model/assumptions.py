"""`scheduler.assumes`: the model that the scheduler is told, where that is not the world."""

from dataclasses import replace
from typing import Any, NamedTuple

from aoi_nodes.links.faults import LEGS, LinkSpec
from aoi_scheduler.model import Model
from testbed.formats.words import Invalid, fold, match
from testbed.scenario.context import read_context
from testbed.scenario.model.world import World, build_model
from testbed.scenario.schema import ScenarioFile
from testbed.scenario.text.document import Document, lookup
from testbed.scenario.text.overrides import override, path_of
from testbed.scenario.values.fields import Context, under

_OF_THE_MODEL = ("params", "sources", "sensors", "link")
_NOT_OF_THE_MODEL = {"tau", "delay", "duplicate", "camera", "markerids"}
_OF_THE_LOAD = {"size", "work", "server", "samples", "queue", "retry", "push"}


def assumed_data(document: Document, true: Model) -> dict[str, Any]:
    """The scenario's keys with the changes of `assumes` made."""
    changes = lookup(lookup(document.data, "scheduler"), "assumes") or {}
    for name in changes:
        with under(name):
            if not _is_of_the_model(path_of(name, document.data)):
                remedy = "give only params, and the motion, detection probabilities, weights and losses"
                raise Invalid(f"this is no part of the scheduler's model; {remedy}")
    data = override(document, changes).data
    states = {source.group: source.states for source in true.sources}
    entries = lookup(data, "sources")
    originals = lookup(document.data, "sources")
    if isinstance(entries, list):
        for entry, original in zip(entries, originals, strict=False):
            _keep_states(entry, original, states)
    return data


def _is_of_the_model(path: list[str]) -> bool:
    if not match(path[0], _OF_THE_MODEL):
        return False
    inner_keys = {fold(key) for key in path[2:]}
    return inner_keys.isdisjoint(_NOT_OF_THE_MODEL | _OF_THE_LOAD)


def _keep_states(entry: Any, original: Any, states: dict[str, tuple[str, ...]]) -> None:
    """Give a source the states that it had from the motion which was replaced."""
    motion = lookup(entry, "motion")
    if not isinstance(motion, dict) or lookup(entry, "states") or lookup(motion, "grid"):
        return
    grid = lookup(lookup(original, "motion"), "grid")
    known = states.get(str(lookup(entry, "name")))
    if grid:
        motion["grid"] = grid
    elif known:
        entry["states"] = list(known)


class Told(NamedTuple):
    """What the scheduler is told of the world."""

    model: Model
    links: tuple[LinkSpec, ...] = ()  # with the assumed losses, unless the scenario assumes nothing


def _with_losses_of(assumed: LinkSpec, true: LinkSpec) -> LinkSpec:
    legs = zip(LEGS, assumed.legs, strict=True)
    return true.patched(
        {name: {"loss": leg.loss, "burst": leg.burst, "recording": leg.recording} for name, leg in legs}
    )


def assumed_world(document: Document, world: World, context: Context) -> Told:
    """Build the scheduler's model, which has the same sources, states and sensors as the world."""
    true = world.model
    with under("scheduler", "assumes"):
        data = assumed_data(document, true)
        own = replace(context, params={})
        try:
            read_context(data, own)
            model, links = build_model(ScenarioFile.read(data, own), own)
        except Invalid as problem:
            path = ".".join(map(str, problem.where))
            raise Invalid(f"with this, {path}: {problem}") from None
        if _shape(model) != _shape(true):
            raise Invalid("this changes which sources, states or sensors there are; change only the chances")
    told = {pair: _with_losses_of(*pair) for pair in set(zip(links, world.links, strict=True))}
    return Told(model, tuple(told[pair] for pair in zip(links, world.links, strict=True)))


def _shape(model: Model) -> object:
    return [(source.name, source.states) for source in model.sources], model.actions
