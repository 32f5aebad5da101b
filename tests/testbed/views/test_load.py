"""What tables, plots and reports show of load."""

import csv

import numpy as np
import pytest

import testbed
from testbed.cli.terminal import print_summary
from testbed.results.result import open_stored
from testbed.results.summary import describe_scenario
from testbed.scenario.scenario import spec_of
from testbed.studies.points import Point
from testbed.studies.workers import measure
from testbed.views import load_plots, run_plots, tables
from testbed.views.load_tables import demand_rows, server_rows
from testbed.views.report import report_page
from testbed.views.results import Sweep


def cameras(count, **changes):
    """Each camera brings 3 slots of work in 25, so the server carries 8."""
    return testbed.load("edge-cameras", N=count, slots=4000, **changes)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("load")
    for count in (4, 12):
        testbed.run(cameras(count), engine="batch", out=root / str(count), updates=count == 4)
    return root


def printed(summary, capsys):
    print_summary(summary, None)
    return capsys.readouterr().out.splitlines()


def row_of(label, *scenarios):
    """Sum up a run of each scenario as one point of a sweep."""
    done = {str(i): measure(spec_of(one).portable(), i, "batch", False) for i, one in enumerate(scenarios)}
    return Point({"N": label}, dict.fromkeys(done)).row(done)


def test_the_terminal_leads_with_the_usable_aoi_and_says_where_the_delay_goes(folders, capsys):
    # Camera i of 0 to 3 is polled i slots after the first, and so waits 2 i slots for the server.
    lines = printed(testbed.open_run(folders / "4").summary, capsys)
    means = [line.split(" ±")[0] for line in lines if "AoI:" in line or "cost:" in line]
    assert means == ["Usable AoI: 20.500", "Mean AoI: 14.500", "Mean cost: 0.000"]
    assert [line.split()[2] for line in lines if line.startswith("server's queue")] == ["3.000"]
    assert [line.split()[2] for line in lines if line.startswith("server edge")] == ["48.0%"]


def test_a_servers_backlog_marks_the_usable_figures_only(folders, capsys):
    summary = testbed.open_run(folders / "12").summary
    header, rows = tables.age_rows(summary)
    for row in rows:
        marked = [title for title, text in zip(header, row, strict=True) if text.endswith("*")]
        assert marked == ["Usable AoI", "Usable 95%", "Usable 99%", "Mean cost"]
    lines = printed(summary, capsys)
    assert [line.split(":")[0] for line in lines if "(not converged" in line] == ["Usable AoI", "Mean cost"]


def test_a_sensors_backlog_marks_every_age():
    summary = testbed.run(testbed.load("sampled-queue", lam=0.8, slots=4000), engine="batch").summary
    _, *cells = tables.age_rows(summary).rows[0]
    assert {text[-1] for text in cells} == {"*"}


def test_one_growing_run_takes_the_interval_from_its_point():
    rows = Sweep([row_of(4, cameras(4), cameras(5)), row_of(12, cameras(4), cameras(12))])
    assert [row["converged"] for row in rows] == [True, False]
    assert [row["usable_ci95"] is None for row in rows] == [False, True]
    assert [row["ci95"] is None for row in rows] == [False, False]
    header, lines = tables.sweep_rows(rows)
    assert header == ["N", "Usable AoI", "Mean AoI", "Mean cost", "Runs"]
    assert lines[1][1] == f"{rows[1]['mean_usable_aoi']:,.3f}*"
    ages, costs = rows.plot().axes
    assert (ages.get_ylabel(), costs.get_ylabel()) == ("Usable AoI (slots)", "Mean cost")
    assert np.isnan(ages.lines[0].get_ydata().astype(float)).tolist() == [False, True]
    triangles = next(line for line in ages.lines if line.get_marker() == "^")
    assert np.isnan(triangles.get_ydata()).tolist() == [True, False]


def test_the_tail_is_the_share_of_the_time_above_each_age(folders):
    run = open_stored(folders / "4")
    _, tails = run_plots.age_distribution({"run": run}).axes
    usable, on_arrival = tails.lines
    ages = run.result.ages[400:]
    xs, shares = on_arrival.get_data()
    assert list(shares[1:]) == pytest.approx([(ages > x).mean() for x in xs[:-1]])
    xs, shares = usable.get_data()
    assert np.diff(xs) @ shares[1:] == pytest.approx(run.result.summary["mean_usable_aoi"])


def test_the_drawn_queue_grows_as_its_load_says(folders):
    _, servers = load_plots.queues_over_time(open_stored(folders / "12")).axes
    lengths, edges, _ = servers.patches[0].get_data()
    slope, _ = np.polyfit(edges[:-1], lengths, 1)
    assert slope == pytest.approx(12 / 25 - 1 / 3, rel=0.01)


def test_a_report_has_the_load_also_beside_a_run_without_it_and_a_killed_one(folders, tmp_path):
    testbed.run(
        testbed.load("many-links", slots=200, policy="round-robin"), engine="batch", out=tmp_path / "plain"
    )
    testbed.run(cameras(4), engine="batch", out=tmp_path / "killed")
    (tmp_path / "killed" / "summary.json").unlink()
    page = report_page([folders / "12", tmp_path / "plain", tmp_path / "killed"])
    assert page.count("<h3>Load</h3>") == 1
    assert "Where the delay goes" in page
    assert "* Not converged" in page
    assert "Where the delay goes" not in report_page([tmp_path / "plain"])


def test_updates_are_written_if_asked_for(folders):
    with (folders / "4" / "updates.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 4000
    assert not (folders / "12" / "updates.csv").exists()
    with pytest.raises(testbed.InputError, match="give out too"):
        testbed.run(cameras(4), updates=True)


def test_check_gives_sizes_and_work_in_whole_slots():
    # A slot carries 50 kB. A time that is uniform from 0 to 2 is rounded up to 1 or 2.
    modes = {"small": {"size": "51 kB", "work": {"uniform": [0, 2]}}, "large": {"size": "150 kB"}}
    scenario = testbed.load("edge-factory", {"sensors.C1.modes": modes, "sensors.C4.server": None})
    load = describe_scenario(spec_of(scenario))["load"]
    assert demand_rows(load).rows == [
        ["C1/small", "2", "uniform, mean 1.5", "edge"],
        ["C1/large", "3", "4", "edge"],
        ["C2", "2", "4", "edge"],
        ["C4", "2", "4", "its own"],
    ]
    assert server_rows(load).rows == [["edge", 2, "fcfs", 16, "no"]]
