"""Tracks in a scenario: who gets which, who is there when, and what a fitted motion holds for."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import testbed
from aoi_nodes.protocol.messages import ABSENT
from testbed.scenario.scenario import spec_of
from testbed.studies.fits import fit
from tests.support.logs import ROWS, text

NAMES = ("blue", "green", "red")
HALL = {
    "sources": [{"name": name, "states": ["dock", "yard"], "motion": {"stay": 0.9}} for name in NAMES],
    "sensors": [{"name": "door", "sees": {"dock": 1}}, {"name": "mast", "sees": {"yard": 1}}],
    "scheduler": {"policy": "round-robin"},
    "run": {"slot": "1s", "warmup": 0},
}


def zones(**times):
    rows = []
    for name, own_times in times.items():
        zone = "yard" if name == "red" else "dock"
        rows += [f"{time},{name},{zone}\n" for time in own_times]
    return "time,id,zone\n" + "".join(rows)


def replaying(folder, content, scenario=None, **keys):
    (folder / "log.csv").write_text(content)
    section = {"tracks": str(folder / "log.csv"), **keys}
    changes = {f"replay.{key}": value for key, value in section.items()}
    return (scenario or testbed.Scenario(HALL)).set(changes)


def paths(scenario):
    return [path.tolist() for path in spec_of(scenario).world.replayed]


def warnings(scenario):
    return "\n".join(spec_of(scenario).context.warnings)


@pytest.fixture
def floor(tmp_path):
    (tmp_path / "fitted.csv").write_text(text())
    (tmp_path / "floor.yaml").write_text(fit(tmp_path / "fitted.csv", 1.0, (2, 3))[0])
    return testbed.load(tmp_path / "floor.yaml")


@pytest.mark.slow
def test_sources_come_and_go_in_the_run_its_folder_and_on_other_hosts(tmp_path):
    red = [*range(60, 70), *range(90, 120)]
    scenario = replaying(tmp_path, zones(blue=range(30), green=range(120), red=red) + "120,NA,dock\n")
    leaves = [0] * 30 + [ABSENT] * 90
    remains = [0] * 120
    comes_late = [ABSENT] * 60 + [1] * 10 + [-1] * 20 + [1] * 30
    expected = [leaves, remains, comes_late]
    result = testbed.run(scenario, engine="inline", out=tmp_path / "run")
    ages = []
    for path in expected:
        age = 1
        for slot, state in enumerate(path):
            if state != ABSENT:
                ages.append(age)
            age = 1 if state in (ABSENT, slot % 2) else age + 1
    assert result.summary["mean_aoi"] == pytest.approx(np.mean(ages))
    (tmp_path / "log.csv").unlink()
    unpickled = pickle.loads(pickle.dumps(scenario))
    for again in (scenario.set(seed=2), unpickled, testbed.load(tmp_path / "run")):
        assert paths(again) == expected
        assert "1 without an id" in warnings(again)


def test_ragged_sampling_is_no_coming_and_going_but_a_late_start_is(tmp_path):
    ragged = zones(blue=np.arange(0, 50), green=np.arange(0.4, 50), red=np.arange(1.7, 49, 2))
    assert paths(replaying(tmp_path, ragged)) == [[0] * 47, [0] * 47, [1] * 47]
    assert paths(replaying(tmp_path, ragged, span="all"))[2][:3] == [ABSENT, ABSENT, 1]
    late = zones(blue=range(50), green=range(50), red=[20.2, 20.6])
    assert paths(replaying(tmp_path, late))[2] == [ABSENT] * 20 + [1] + [ABSENT] * 29
    assert paths(replaying(tmp_path, late, span="shared")) == [[0], [0], [1]]


def test_recorders_that_ran_for_most_of_the_time_replay_their_overlap(tmp_path):
    for last, slots in ((90, 90), (40, 100)):
        for name, length in zip(NAMES, (100, 100, last), strict=True):
            rows = "".join(f"{t},dock\n" for t in range(length))
            (tmp_path / f"{name}.csv").write_text("t,zone\n" + rows)
        scenario = testbed.Scenario(HALL | {"replay": {"tracks": str(tmp_path)}})
        assert len(paths(scenario)[0]) == slots
        assert ("span=all" in warnings(scenario)) == (slots == 90)


def test_tracks_go_by_name_and_in_order_only_if_no_name_speaks_against_it(tmp_path):
    with pytest.raises(testbed.InputError, match="no track is called 'blue', and no source 'white'"):
        replaying(tmp_path, zones(green=[0, 1], red=[0, 1], white=[0, 1]))
    assert "'blue' gets 'a'" in warnings(replaying(tmp_path, zones(a=[0, 1], b=[0, 1], c=[0, 1])))
    more = replaying(tmp_path, zones(Amber=[0, 1], BLUE=[0, 1], green=[0, 1], red=[0, 1]))
    assert paths(more) == [[0, 0], [0, 0], [1, 1]]
    assert "'Amber'" in warnings(more)


def test_a_copy_with_a_row_for_every_slot_still_opens(tmp_path):
    rows = []
    for name in NAMES:
        for t in range(3):
            zone = "" if t == 0 and name == "red" else "yard"
            rows.append(f"{t}.0,{name},{zone}\n")
    stored = "# Tracks cut into slots, 0123456789abcdef\ntime_s,id,zone\n" + "".join(rows)
    assert paths(replaying(tmp_path, stored)) == [[1, 1, 1], [1, 1, 1], [-1, 1, 1]]


def test_tracks_off_the_floor_are_refused_and_some_off_it_are_told(tmp_path, floor):
    def moved(change):
        rows = [(t, name, *change(x, y)) for t, name, x, y in ROWS]
        return replaying(tmp_path, text(rows=rows), floor)

    with pytest.raises(testbed.InputError, match=r"the floor has x from \d.* the tracks have x from -4"):
        moved(lambda x, y: (x - 500, y))
    assert "33% of the positions lie off the floor" in warnings(moved(lambda x, y: (x + 10, y)))
    assert "lie in one cell" in warnings(moved(lambda x, y: (15 + x / 100, 15 + y / 100)))
    assert not warnings(moved(lambda x, y: (x, y)))


def test_another_log_in_degrees_lands_on_the_fitted_floor(tmp_path):
    rows = [(t, name, 48 + y / 1e5, 11 + x / 1e5) for t, name, x, y in ROWS]
    (tmp_path / "all.csv").write_text(text("t,id,lat,lon", rows=rows))
    (tmp_path / "floor.yaml").write_text(fit(tmp_path / "all.csv", 1.0, (2, 3))[0])
    fitted = testbed.load(tmp_path / "floor.yaml")
    whole = paths(replaying(tmp_path, text("t,id,lat,lon", rows=rows), fitted))
    alone = text("t,id,lat,lon", rows=[row for row in rows if row[1] == "c"])
    single = fitted.set({"sources.0.count": 1})
    assert whole[2:] == [[2] * 40]
    assert paths(replaying(tmp_path, alone, single)) == whole[2:]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"slot": "5s"}, "fitted for slots of 1s"),
        ({"floor.x": [0, 90]}, r"fitted for the floor with x from \d"),
    ],
)
def test_a_fitted_motion_holds_only_for_its_slot_and_floor(floor, changes, message):
    with pytest.raises(testbed.InputError, match=message):
        floor.set(changes)
    assert floor.set(changes | {"fitted": None}).model.digest == floor.set(slot="1000ms").model.digest


@pytest.mark.slow
def test_help_nodes_and_scenarios_without_tables_do_without_polars(tmp_path):
    scenario = replaying(tmp_path, zones(blue=[0, 1], green=[0, 1], red=[0, 1]))
    code = """
import pickle, sys, testbed.cli, testbed.engines.processes.host, testbed.engines.processes.scheduler_host
testbed.cli.app(["fit", "--help"], standalone_mode=False)
print(testbed.load("small-factory"), pickle.loads(sys.stdin.buffer.read()), "polars" in sys.modules)
"""
    said = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(scenario), capture_output=True)
    assert said.stdout.endswith(b"2 sensors> False\n"), said.stderr
