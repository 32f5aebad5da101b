"""Queues that grow without end are named, and no others are."""

import pytest

import testbed
from aoi_scheduler.controller import Controller
from aoi_scheduler.network.load import MOST_AT_SENSORS, MOST_AT_SERVERS
from testbed.results import updates
from tests.support.load import run_with_updates, senders, summary_of


def at_sensor(load, **queue):
    keys = {"samples": {"chance": load / 2}, "link": {"loss": 0.5}, "retry": True}
    return senders(1, queue={"order": "fcfs"} | queue, **keys).set(slots=20_000)


def at_server(load, **queue):
    keys = {"samples": {"chance": load / 4}, "work": {"geometric": 4}}
    return senders(1, queue_at_server={"order": "fcfs"} | queue, **keys).set(slots=20_000)


def growth_warnings(summary):
    return [text for text in summary["warnings"] if "grows without end" in text]


def named_share(scenario, seeds=10):
    summaries = [summary_of(scenario.set(seed=seed)) for seed in range(seeds)]
    return sum(bool(growth_warnings(summary)) for summary in summaries) / seeds


@pytest.mark.parametrize(("build", "name"), [(at_sensor, "sensor c-1"), (at_server, "server edge")])
def test_an_overloaded_queue_is_named_with_its_load_and_its_mean_has_no_interval(build, name):
    summary = summary_of(build(1.5))
    (warning,) = growth_warnings(summary)
    load = float(warning.partition(f"{name} (load ")[2].partition(")")[0])
    assert load == pytest.approx(1.5, abs=0.06)
    assert summary["converged"] is False
    assert summary["usable_ci95"] is None
    assert (summary["ci95"] is None) == (build is at_sensor)


@pytest.mark.parametrize("build", [at_sensor, at_server])
@pytest.mark.parametrize(("load", "least", "most"), [(0.5, 0, 0), (0.9, 0, 0), (1, 0.9, 1), (1.05, 1, 1)])
def test_loads_near_one(build, load, least, most):
    assert least <= named_share(build(load)) <= most


@pytest.mark.parametrize("build", [at_sensor, at_server])
def test_a_long_run_tells_a_load_just_under_one_from_one(build):
    assert named_share(build(0.97).set(slots=400_000), seeds=2) == 0


@pytest.mark.parametrize("build", [at_sensor, at_server])
@pytest.mark.parametrize(
    "queue", [{"length": 500}, {"order": "lcfs", "length": 9}, {"order": "newest"}], ids=str
)
def test_a_bounded_queue_is_not_named(build, queue):
    summary = summary_of(build(1.5, **queue))
    assert not growth_warnings(summary)
    assert summary["converged"]


def test_a_load_of_one_without_chance_is_steady():
    summary = summary_of(senders(1, queue_at_server={"order": "fcfs"}, samples={"every": 4}, work=4))
    assert not growth_warnings(summary)
    assert summary["servers"]["edge"]["load"] == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("build", [at_sensor, at_server])
def test_the_ages_settle_behind_a_growing_lcfs(build):
    summary = summary_of(build(1.5, order="lcfs"))
    (warning,) = growth_warnings(summary)
    assert "its mean length has not converged" in warning
    assert summary["usable_ci95"] < 0.05 * summary["mean_usable_aoi"]


@pytest.mark.parametrize("at", [5000, 15_000, 17_500])
def test_an_overload_that_an_event_begins_is_named(at):
    scenario = at_server(0.5).set(events=[{"at": at, "work": {"geometric": 12}}])
    assert named_share(scenario, seeds=5) == 1
    assert summary_of(scenario)["servers"]["edge"]["load"] == pytest.approx(1.5, abs=0.25)


def test_a_late_event_of_no_consequence_does_not_hide_an_overload():
    events = [{"at": 15_000, "work": {"geometric": 12}}, {"at": 19_990, "tau": 1}]
    assert named_share(at_server(0.5).set(events=events), seeds=5) == 1


def test_what_preemption_discards_is_no_backlog():
    """The work alone would make the load 1."""
    keys = {"samples": {"chance": 0.05}, "work": {"geometric": 4}}
    scenario = senders(5, queue_at_server={"order": "fcfs", "preempt": True}, **keys)
    assert named_share(scenario.set(polls=5, slots=20_000), seeds=3) == 0


@pytest.mark.parametrize("at", [5000, 12_000])
def test_a_backlog_that_has_been_worked_off_is_not_named(at):
    scenario = at_server(1.5).set(events=[{"at": at, "work": 1}], slots=21_000)
    assert named_share(scenario, seeds=3) == 0


def test_a_queue_that_is_never_served_is_named():
    (warning,) = growth_warnings(summary_of(at_sensor(0.5).set({"sensors.c.link.loss": 1})))
    assert "c-1 (never served)" in warning


@pytest.mark.parametrize("engine", ["batch", "inline", "processes"])
def test_the_sensors_queues_stop_the_run_at_their_limit(engine, tmp_path):
    scenario = senders(100, samples={"every": 1}, queue={"order": "fcfs"}, size=100).set(slots=30_000)
    with pytest.raises(
        testbed.RunError, match=f"sensor c-.* passed the limit of {MOST_AT_SENSORS:,} measurements"
    ):
        testbed.run(scenario, engine=engine, out=tmp_path)
    summary = testbed.open_run(tmp_path).summary
    assert summary["status"] == "failed"
    assert summary["slots"] == pytest.approx(MOST_AT_SENSORS / 100, abs=110)


def test_a_servers_queue_stops_the_run_at_its_limit():
    scenario = senders(1, queue_at_server={"order": "fcfs"}, work=10).set(slots=300_000)
    with pytest.raises(
        testbed.RunError, match=f"server edge .* load of 10\\. .* limit of {MOST_AT_SERVERS:,}"
    ):
        summary_of(scenario)


def stuck_in_lcfs():
    """The first updates take long. From then on each slot brings one and serves one, so the second stays."""
    return senders(1, queue_at_server={"order": "lcfs"}, work=2).set(events=[{"at": 1, "work": 1}])


def test_an_update_at_the_bottom_of_an_lcfs_holds_up_neither_rows_nor_records(monkeypatch):
    at_the_end = []
    drain = Controller.drain

    def noting(controller):
        at_the_end.append(
            (len(controller.core.network.updates), controller.core.outcomes.progress.written_slots)
        )
        drain(controller)

    monkeypatch.setattr(Controller, "drain", noting)
    summary = summary_of(stuck_in_lcfs().set(slots=100_000))
    assert summary["servers"]["edge"]["mean_queue"] == pytest.approx(2, abs=0.001)
    ((records, written_slots),) = at_the_end
    assert records <= 64
    assert written_slots > 99_990


def test_the_record_of_updates_does_not_wait_for_it_for_ever(monkeypatch, tmp_path):
    monkeypatch.setattr(updates, "_MOST_HELD_BACK", 50)
    _, rows = run_with_updates(stuck_in_lcfs().set(slots=2000), tmp_path)
    assert sorted(row["polled"] for row in rows) == list(range(2000))
    assert [row["polled"] for row in rows[:3]] == [0, 2, 3]
    assert next(row["outcome"] for row in rows if row["polled"] == 1) == "open"
