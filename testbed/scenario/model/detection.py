"""The detection probabilities of sensors, from the `sees` of their entries."""

import math
from typing import Any

import numpy as np

from aoi_scheduler.arrays import Floats
from aoi_scheduler.chains import recurrent_classes
from aoi_scheduler.model import Model
from testbed.formats.words import Invalid, suggestion
from testbed.scenario.model.entries import SensorEntry, SourceGroup, check_size
from testbed.scenario.model.motion import state_number
from testbed.scenario.values import quantities
from testbed.scenario.values.fields import Context, under


class _Tables:
    """A (sensor, state) table for each group of sources, and for each source that a sensor singles out."""

    def __init__(self, groups: list[SourceGroup], sensors: list[SensorEntry], context: Context) -> None:
        self._params = context.params
        self._groups: dict[str, SourceGroup] = {}  # by their own names and those of their sources
        for group in groups:
            self._groups |= dict.fromkeys((group.section.name, *group.names), group)
        self.by_name = self._empty_tables(sensors)
        self._with_state: dict[str, list[str]] = {}  # the names of the tables that have each state
        for name in self.by_name:
            for state in self._groups[name].states:
                self._with_state.setdefault(state, []).append(name)

    def _empty_tables(self, sensors: list[SensorEntry]) -> dict[str, Floats]:
        singled_out = {key for sensor in sensors for key in sensor.sees}
        tables = {}
        numbers = 0
        for name, group in self._groups.items():
            if name == group.section.name or name in singled_out:
                shape = (len(sensors), len(group.states))
                numbers += group.motion.size + math.prod(shape)
                check_size(numbers, "sensors")
                tables[name] = np.zeros(shape)
        return tables

    def specificity(self, key: str) -> int:
        """Rank a key of `sees`: 0 for a state, 1 for a group of sources, and 2 for one source."""
        if key not in self._groups:
            return 0
        return 2 if key in self._groups[key].names else 1

    def fill(self, sensor: int, key: str, value: Any) -> None:
        """Enter what a sensor's `sees` has under one key."""
        if key not in self._groups:
            self._fill_state(sensor, key, value)
            return
        group = self._groups[key]
        names = {key}
        if key == group.section.name:
            names.update(group.names)
        for name in self.by_name.keys() & names:
            self._fill_row(self.by_name[name][sensor], group, value)

    def _fill_state(self, sensor: int, state: str, value: Any) -> None:
        if state not in self._with_state:
            remedy = suggestion(state, [*self._with_state, *self._groups])
            raise Invalid(f"there is no state or source '{state}'; {remedy}")
        probability = quantities.probability(value, self._params)
        for name in self._with_state[state]:
            column = self._groups[name].number[state]
            self.by_name[name][sensor, column] = probability

    def _fill_row(self, row: Floats, group: SourceGroup, value: Any) -> None:
        if not isinstance(value, dict):
            row[:] = quantities.probability(value, self._params)
            return
        for state, probability in value.items():
            with under(state):
                column = state_number(state, group.number)
                row[column] = quantities.probability(probability, self._params)


def detection_tables(
    groups: list[SourceGroup], sensors: list[SensorEntry], context: Context
) -> dict[str, Floats]:
    """Each source's detection probabilities, by (entry of `sensors`, state).

    In `sees`, a source's own entry beats its group's, which beats one for a state.
    """
    tables = _Tables(groups, sensors, context)
    for n, sensor in enumerate(sensors):
        for key in sorted(sensor.sees, key=tables.specificity):
            with under(*sensor.place, "sees", key):
                tables.fill(n, key, sensor.sees[key])
    by_source = {}
    for group in groups:
        shared = tables.by_name[group.section.name]
        for name in group.names:
            by_source[name] = tables.by_name.get(name, shared)
    return by_source


def check_seen(model: Model, groups: list[SourceGroup]) -> None:
    """Refuse a source that can go where no sensor will ever see it again."""
    entries = [g for g, group in enumerate(groups) for _ in group.names]
    checked = set()
    for k, source in enumerate(model.sources):
        key = (id(source.sight), source.start)
        if key in checked:
            continue
        checked.add(key)
        classes = recurrent_classes(source.motion)
        is_lasting = model.stationary[k] > 0
        is_seen = source.sight.any(axis=0)
        hidden = set(classes[is_lasting]) - set(classes[is_seen])
        if hidden:
            hidden_states = np.flatnonzero(classes == min(hidden))
            state = source.states[int(hidden_states[0])]
            once = f" once it reaches '{state}'" if is_seen.any() else ""
            problem = f"no sensor can ever see '{source.name}'{once}, so its age would grow for ever"
            remedy = "add it or one of its states to a sensor's 'sees'"
            raise Invalid(f"{problem}; {remedy}", "sources", entries[k])
