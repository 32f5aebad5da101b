"""The chances that sensors see sources, from the `sees` of their entries."""

from typing import Any

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.chains import recurrent_classes
from aoi_scheduler.model import Model
from testbed.formats.words import Invalid, suggestion
from testbed.scenario.model.entries import SensorEntry, SourceGroup, check_size
from testbed.scenario.model.motion import state_number
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import Context, at, under


def sight_tables(
    groups: list[SourceGroup], sensors: list[SensorEntry], context: Context
) -> dict[str, Floats]:
    """Each source's (N, S) table. A source's own entry beats its group's, which beats one for a state."""
    singled_out = {key for sensor in sensors for key in sensor.sees}
    owners = {name: group for group in groups for name in (group.section.name, *group.names)}
    tables: dict[str, Floats] = {}
    numbers = 0
    for name, group in owners.items():
        if name == group.section.name or name in singled_out:
            check_size(numbers := numbers + group.motion.size + len(sensors) * len(group.states), "sensors")
            tables[name] = np.zeros((len(sensors), len(group.states)))
    with_state: dict[str, list[str]] = {}
    for name in tables:
        for state in owners[name].states:
            with_state.setdefault(state, []).append(name)

    def fill(n: int, key: str, value: Any) -> None:
        if key not in owners:
            if key not in with_state:
                raise Invalid(
                    f"there is no state or source '{key}'; {suggestion(key, [*with_state, *owners])}"
                )
            chance = quantities.probability(value, context.params)
            for name in with_state[key]:
                tables[name][n, owners[name].number[key]] = chance
            return
        for name in tables.keys() & {key, *(owners[key].names if key == owners[key].section.name else ())}:
            if not isinstance(value, dict):
                tables[name][n] = quantities.probability(value, context.params)
                continue
            for state, chance in value.items():
                s = at(state, state_number, state, owners[name].number)
                tables[name][n, s] = at(state, quantities.probability, chance, context.params)

    def specificity(key: str) -> int:
        if key not in owners:
            return 0
        return 2 if key in owners[key].names else 1

    for n, sensor in enumerate(sensors):
        for key in sorted(sensor.sees, key=specificity):
            with under("sensors", sensor.position, "sees", key):
                fill(n, key, sensor.sees[key])
    return {name: tables.get(name, tables[group.section.name]) for group in groups for name in group.names}


def check_seen(model: Model, groups: list[SourceGroup]) -> None:
    """Refuse a source that can go where no sensor will ever see it again."""
    entries = [g for g, group in enumerate(groups) for _ in group.names]
    checked = set()
    for k, source in enumerate(model.sources):
        if (key := (id(source.sight), source.start)) in checked:
            continue
        checked.add(key)
        classes = recurrent_classes(source.motion)
        lasting = model.stationary[k] > 0
        if hidden := set(classes[lasting]) - set(classes[source.sight.any(axis=0)]):
            state = source.states[int(np.flatnonzero(classes == min(hidden))[0])]
            once = f" once it reaches '{state}'" if source.sight.any() else ""
            problem = f"no sensor can ever see '{source.name}'{once}, so its age would grow for ever"
            raise Invalid(
                f"{problem}; add it or one of its states to a sensor's 'sees'", "sources", entries[k]
            )
