"""Tells when the world strays far from the scheduler's model, in a way that it does not learn."""

import math
from collections.abc import Iterator

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.policies.definition import definition
from testbed.results.ledger import Rows
from testbed.scenario.spec import RunSpec

_FAR = 0.2
"""How much of a rate must be missing or too many."""
_DEVIATIONS = 6
_FAR_MOTION = 0.05
"""The Kullback-Leibler divergence from the true moves to the assumed ones, in nats a move."""
_MOST_STATES = 400


def _strays(found: Floats | Ints, expected: Floats) -> Ints:
    """The sensors whose count is far from what was expected, by more than chance."""
    gap = np.abs(found - expected)
    return np.flatnonzero((gap > _FAR * expected) & (gap > _DEVIATIONS * np.sqrt(expected + 1)))


class ModelMismatch:
    """Compares sightings and moves with the model, where the true states are known and they could differ."""

    def __init__(self, spec: RunSpec) -> None:
        self._spec = spec
        self._model = spec.setup.model
        setup = spec.setup
        is_wrong = self._model is not spec.model
        self._watches_sight = (
            is_wrong or setup.real or any("detection_scale" in e.patch.get("", {}) for e in setup.events)
        )
        self._stated_success = np.array([sensor.success for sensor in self._model.sensors])
        self._sightings = np.zeros((2, len(spec.sensors)))  # found and expected
        self._moves: dict[str, Ints] = {}  # (S, S) by group
        if is_wrong or spec.world.replayed or any(event.sources for event in setup.events):
            sizes = {source.group: len(source.states) for source in self._model.sources}
            self._moves = {g: np.zeros((n, n), dtype=np.int64) for g, n in sizes.items() if n <= _MOST_STATES}

    def add(self, rows: Rows) -> None:
        for k, source in enumerate(self._model.sources if self._watches_sight or self._moves else ()):
            states = rows.states[:, k]
            if self._watches_sight:
                slots, turns = np.nonzero(rows.deliveries & (states >= 0)[:, None])
                sensors = rows.sensors[slots, turns]
                count = len(self._model.sensors)
                self._sightings[0] += np.bincount(sensors, rows.sightings[slots, turns, k], count)
                self._sightings[1] += np.bincount(sensors, source.sight[sensors, states[slots]], count)
            if source.group in self._moves:
                known = (states[:-1] >= 0) & (states[1:] >= 0)
                np.add.at(self._moves[source.group], (states[:-1][known], states[1:][known]), 1)

    def warnings(self, use: Ints, learned: list[str]) -> Iterator[str]:
        """`use` is each sensor's polls and deliveries. `learned` names the estimators at work."""
        strays = _strays(use[1], use[0] * self._stated_success).tolist()
        bursty = [n for n in strays if self._is_explained_by_bursts(n)]
        findings = {
            "links": self._of_links(use, [n for n in strays if n not in bursty]),
            "sight": self._of_sight(),
            "motion": self._of_motion(),
        }
        if bursty and "links" not in learned:
            yield self._of_bursts(use, bursty)
        for name, found in findings.items():
            if name not in learned and (texts := list(found)):
                more = f", and {len(texts) - 3:,} more stray" if len(texts) > 3 else ""
                yield f"{'; '.join(texts[:3])}{more}; with --learn {name} the scheduler would follow that"

    def _is_explained_by_bursts(self, n: int) -> bool:
        """Whether the sensor's losses are correlated in time, at the very rate that the model states."""
        setup = self._spec.setup
        link = setup.links[n]
        if self._spec.sensors[n] in self._spec.world.real_sensors:
            return False
        for event in setup.events:
            changed = link.patched(event.patch) if n in event.sensors else link
            if changed.down or changed.success != link.success:
                return False
        is_as_stated = math.isclose(link.success, self._stated_success[n], rel_tol=_FAR / 4)
        return is_as_stated and any(leg.burst or leg.recording for leg in link.legs)

    def _of_bursts(self, use: Ints, sensors: list[int]) -> str:
        n = sensors[0]
        others = f" (likewise {len(sensors) - 1:,} more)" if len(sensors) > 1 else ""
        finding = (
            f"{self._spec.sensors[n]} delivered {use[1, n] / use[0, n]:.0%} of its polls, though the model's "
            f"{self._stated_success[n]:.0%} is right in the long run{others}: its losses come in bursts"
        )
        policies = self._spec.setup.policies
        if all(definition(policy).needs.basis == "nothing" for policy in policies):
            return f"{finding}, and the polls did not meet their usual share of those"
        return (
            f"{finding}, but the scheduler takes them to be independent, and may poll again and again while "
            "one lasts; with --learn links it would wait a burst out"
        )

    def _of_links(self, use: Ints, sensors: list[int]) -> Iterator[str]:
        for n in sensors:
            found = f"{self._spec.sensors[n]} delivered {use[1, n] / use[0, n]:.0%} of its polls"
            yield f"{found}, where the model says {self._stated_success[n]:.0%}"

    def _of_sight(self) -> Iterator[str]:
        found, expected = self._sightings
        for n in _strays(found, expected):
            sensor = self._model.sensors[n]
            if sensor.capacity is None:  # The trace does not say whom a poll asked for.
                yield f"{sensor.name} made {found[n]:,.0f} sightings, where the model says {expected[n]:,.0f}"

    def _of_motion(self) -> Iterator[str]:
        chains = {source.group: source.motion for source in self._model.sources}
        for group, counts in self._moves.items():
            expected = counts.sum(axis=1, keepdims=True) * chains[group]
            happened = counts > 0
            surprise = counts[happened] @ np.log(counts[happened] / np.maximum(expected[happened], 1e-3))
            by_chance = np.minimum(expected, 1).sum() + 25
            if surprise - by_chance > _FAR_MOTION * counts.sum():
                yield f"{group} moved unlike its model"
