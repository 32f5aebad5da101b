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

_MOST_NAMED = 3


def _strays(counted: Floats | Ints, expected: Floats) -> Ints:
    """The sensors whose count is far from what was expected, by more than chance."""
    gap = np.abs(counted - expected)
    is_far = gap > _FAR * expected
    is_beyond_chance = gap > _DEVIATIONS * np.sqrt(expected + 1)
    return np.flatnonzero(is_far & is_beyond_chance)


def _advice(mismatches: list[str], estimator: str) -> str:
    """Name the first few mismatches, and the estimator that would mend them."""
    text = "; ".join(mismatches[:_MOST_NAMED])
    if len(mismatches) > _MOST_NAMED:
        text += f", and {len(mismatches) - _MOST_NAMED:,} more stray"
    return f"{text}; with --learn {estimator} the scheduler would follow that"


class ModelMismatch:
    """Compares sightings and moves with the model, where the true states are known and they could differ."""

    def __init__(self, spec: RunSpec) -> None:
        setup = spec.setup
        self._spec = spec
        self._model = setup.model
        is_wrong = self._model is not spec.model
        patches = [event.patch.get("", {}) for event in setup.events]
        is_rescaled = any("detection_scale" in patch for patch in patches)
        self._watches_sightings = is_wrong or setup.real or is_rescaled
        self._stated_success = np.array([sensor.success for sensor in self._model.sensors])
        self._sightings = np.zeros(len(spec.sensors))
        self._expected_sightings = np.zeros(len(spec.sensors))
        self._moves: dict[str, Ints] = {}  # (S, S) by group
        if is_wrong or spec.world.replayed or any(event.sources for event in setup.events):
            sizes = {source.group: len(source.states) for source in self._model.sources}
            for group, size in sizes.items():
                if size <= _MOST_STATES:
                    self._moves[group] = np.zeros((size, size), dtype=np.int64)

    def add(self, rows: Rows) -> None:
        if self._watches_sightings:
            self._count_sightings(rows)
        if self._moves:
            self._count_moves(rows)

    def _count_sightings(self, rows: Rows) -> None:
        count = len(self._model.sensors)
        for k, source in enumerate(self._model.sources):
            states = rows.states[:, k]
            is_known = states >= 0
            slots, turns = np.nonzero(rows.deliveries & is_known[:, None])
            sensors = rows.sensors[slots, turns]
            seen = rows.sightings[slots, turns, k]
            detection_probabilities = source.sight[sensors, states[slots]]
            self._sightings += np.bincount(sensors, seen, count)
            self._expected_sightings += np.bincount(sensors, detection_probabilities, count)

    def _count_moves(self, rows: Rows) -> None:
        for k, source in enumerate(self._model.sources):
            if source.group in self._moves:
                before = rows.states[:-1, k]
                after = rows.states[1:, k]
                is_known = (before >= 0) & (after >= 0)
                moves = (before[is_known], after[is_known])
                np.add.at(self._moves[source.group], moves, 1)

    def warnings(self, use: Ints, learned: list[str]) -> Iterator[str]:
        """Warn of each kind of mismatch that no estimator in `learned` follows.

        `use` (3, N) holds each sensor's polls, deliveries and hits.
        """
        polls, deliveries, _ = use
        delivery_rates = deliveries / np.maximum(polls, 1)
        strays = _strays(deliveries, polls * self._stated_success).tolist()
        bursty = [n for n in strays if self._is_explained_by_bursts(n)]
        unexplained = [n for n in strays if n not in bursty]
        if bursty and "links" not in learned:
            yield self._of_bursts(delivery_rates, bursty)
        by_estimator = {
            "links": self._of_links(delivery_rates, unexplained),
            "sight": self._of_sightings(),
            "motion": self._of_motion(),
        }
        for estimator, texts in by_estimator.items():
            if estimator in learned:
                continue
            mismatches = list(texts)
            if mismatches:
                yield _advice(mismatches, estimator)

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

    def _describe_delivery(self, delivery_rates: Floats, n: int) -> str:
        return f"{self._spec.sensors[n]} delivered {delivery_rates[n]:.0%} of its polls"

    def _of_bursts(self, delivery_rates: Floats, sensors: list[int]) -> str:
        n, *others = sensors
        likewise = f" (likewise {len(others):,} more)" if others else ""
        mismatch = (
            f"{self._describe_delivery(delivery_rates, n)}, though the model's "
            f"{self._stated_success[n]:.0%} is right in the long run{likewise}: its losses come in bursts"
        )
        policies = self._spec.setup.policies
        if all(definition(policy).needs.basis == "nothing" for policy in policies):
            return f"{mismatch}, and the polls did not meet their usual share of those"
        return (
            f"{mismatch}, but the scheduler takes them to be independent, and may poll again and again while "
            "one lasts; with --learn links it would wait a burst out"
        )

    def _of_links(self, delivery_rates: Floats, sensors: list[int]) -> Iterator[str]:
        for n in sensors:
            delivery = self._describe_delivery(delivery_rates, n)
            yield f"{delivery}, where the model says {self._stated_success[n]:.0%}"

    def _is_plain(self, n: int) -> bool:
        """Whether the trace tells all about a sensor's polls, as it does not of subsets, modes or samples."""
        sensor = self._model.sensors[n]
        load = self._spec.setup.load
        has_queue = load is not None and load.senders[n].has_queue
        return sensor.capacity is None and len(sensor.modes) <= 1 and not has_queue

    def _of_sightings(self) -> Iterator[str]:
        for n in _strays(self._sightings, self._expected_sightings):
            sensor = self._model.sensors[n]
            if self._is_plain(n):
                made = self._sightings[n]
                expected = self._expected_sightings[n]
                yield f"{sensor.name} made {made:,.0f} sightings, where the model says {expected:,.0f}"

    def _of_motion(self) -> Iterator[str]:
        """Name each group whose surprise Σ c log(c / e) is too high, for counts c and expected counts e."""
        chains = {source.group: source.motion for source in self._model.sources}
        for group, counts in self._moves.items():
            expected = counts.sum(axis=1, keepdims=True) * chains[group]
            happened = counts > 0
            ratios = counts[happened] / np.maximum(expected[happened], 1e-3)
            surprise = counts[happened] @ np.log(ratios)
            by_chance = np.minimum(expected, 1).sum() + 25
            if surprise - by_chance > _FAR_MOTION * counts.sum():
                yield f"{group} moved unlike its model"
