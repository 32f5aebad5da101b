from itertools import pairwise

import numpy as np
import pytest

import testbed
from testbed.results.learned import learned_files
from testbed.results.ledger import Rows
from testbed.results.metrics.means import Ages
from testbed.results.metrics.quantiles import Histogram
from testbed.results.statistics import Statistics
from testbed.results.sweep_folder import POINT_COLUMNS, RUN_COLUMNS
from testbed.scenario.scenario import spec_of

SLOTS = 5000
WEIGHTS = np.array([1, 2, 5]) / 8
SOURCES = [
    {"name": "a", "cost": {"power": 1.5}},
    {"name": "b", "weight": 2, "cost": {"deadline": 20}},
    {"name": "c", "weight": 5},
]


def rows_of(ages, usable_ages):
    sensors = np.zeros((len(ages), 1), dtype=np.int64)
    sightings = np.zeros((len(ages), 1, 3), dtype=bool)
    return Rows(0, sensors, sensors > 0, sightings, ages, usable_ages, ages.astype(np.int16), ages[:, :0])


def counted(*parts):
    sensors = [{"name": "all", "sees": {"a": 1, "b": 1, "c": 1}}]
    statistics = Statistics(testbed.Scenario({"sources": SOURCES, "sensors": sensors}).model)
    for part in parts:
        statistics.add(part)
    return statistics


def drawn_ages():
    """Ages, and usable ages that differ from slot 1,000 on. The last source comes in slot 2,000."""
    rng = np.random.default_rng(1)
    ages = rng.integers(1, 30, (SLOTS, 3))
    usable = ages + rng.integers(0, 9, ages.shape)
    usable[:1000] = ages[:1000]
    ages[:2000, 2] = usable[:2000, 2] = 0
    return ages, usable


def test_the_usable_metrics_are_their_definitions():
    ages, usable = drawn_ages()
    statistics = counted(rows_of(ages[:1000], ages[:1000]), rows_of(ages[1000:], usable[1000:]))
    costs = np.stack([usable[:, 0] ** 1.5, usable[:, 1] > 20, usable[:, 2]], axis=1)
    present = (ages > 0).sum(axis=0)
    metrics = statistics.metrics(slot_ms=10)
    assert metrics["weighted_usable_aoi"] == pytest.approx(usable.sum(axis=0) @ WEIGHTS / (present @ WEIGHTS))
    assert metrics["mean_cost"] == pytest.approx(costs.sum(axis=0) @ WEIGHTS / (present @ WEIGHTS))
    assert "mean_cost_ms" not in metrics
    by_source = [statistics.metrics(None, k)["mean_cost"] for k in range(3)]
    assert by_source == pytest.approx(costs.sum(axis=0) / present)
    assert statistics[Histogram].usable.counts[1:, 0].tolist() == np.bincount(usable[:, 0])[1:].tolist()
    as_plain = counted(rows_of(usable, usable)).metrics(None)
    assert metrics["usable_ci95"] == as_plain["ci95"]
    assert metrics["weighted_usable_ci95"] == as_plain["weighted_ci95"]


def test_a_cost_is_the_same_to_the_bit_however_the_slots_are_cut():
    rows = rows_of(*drawn_ages())
    cuts = [0, 1, 700, 1024, 1025, 3001, SLOTS]
    parts = [rows.part(begin, end) for begin, end in pairwise(cuts)]
    assert counted(*parts).metrics(None) == counted(rows).metrics(None)


def test_equal_ages_are_counted_once():
    ages, _ = drawn_ages()
    statistics = counted(rows_of(ages, ages).part(10, None))
    assert statistics[Ages].usable is statistics[Ages].series
    assert statistics[Histogram].usable is statistics[Histogram]


def test_new_columns_of_a_sweep_come_last():
    assert POINT_COLUMNS.index("lower_bound") == 18
    assert RUN_COLUMNS.index("mean_aoii_ci95") == 13
    assert {"usable_ci95", "weighted_usable_aoi", "mean_cost", "cost_ci95"} <= set(POINT_COLUMNS[19:])


@pytest.mark.parametrize("scale", [1.0, 0.5])
@pytest.mark.parametrize("pushes", [False, True])
def test_the_learned_scenario_keeps_the_load(tmp_path, scale, pushes):
    (tmp_path / "wifi.trace").write_text("1\n2\n2\n5\n")
    sending = {"size": "3 kB", "work": 2, "server": "edge"}
    tiles = {"name": "t", "tile": 1, "p": 0.8, **sending}
    pair = {"name": "c", "count": 2, "sees": {"s": 0.6}, "samples": {"every": 3}, "retry": True}
    if pushes:
        tiles["push"] = pair["push"] = {"chance": 0.1}
    else:
        tiles["modes"] = {"small": {"p": 0.4, "size": 1}, "large": {}}
        pair["modes"] = {"far": None, "near": {"sees": {"s": 0.9}, "work": 3}}
    data = {
        "sources": [{"name": "s", "count": 2, "motion": {"grid": [1, 2], "stay": 0.5}, "cost": {"power": 2}}],
        "sensors": [tiles, pair],
        "servers": [{"name": "edge", "queue": {"order": "fcfs", "length": 4}}],
        "channel": {"trace": str(tmp_path / "wifi.trace")},
    }
    spec = spec_of(testbed.Scenario(data))
    estimates = {"learn": ["sight"], "sight": [scale] * 4, "chains": {}}
    files = learned_files(spec, estimates)
    (tmp_path / "wifi.trace").unlink()
    (tmp_path / "files").mkdir()
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    learned = spec_of(testbed.load(tmp_path / "learned.yaml"))
    assert learned.setup.load == spec.setup.load
    assert learned.model.actions == spec.model.actions
    for source, stated in zip(learned.model.sources, spec.model.sources, strict=True):
        assert source.detection == pytest.approx(stated.detection * scale)
        assert source.cost == stated.cost
