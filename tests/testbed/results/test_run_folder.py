import hashlib
import resource
import shutil
import signal

import numpy as np
import pytest

import testbed
from testbed.studies.journal import read_results
from tests.support.commands import ROOT, stored, trace

FIXTURES = ROOT / "tests/fixtures/format-1"


def test_the_summary_agrees_with_a_recount_of_the_trace(tmp_path):
    scenario = testbed.load("toy-b", {"sources.0.weight": 3}, policy="random", loss=0.2, slots=30_000)
    summary, rows = testbed.run(scenario, engine="batch", out=tmp_path).summary, trace(tmp_path)[3000:]
    ages = np.array([[int(row[f"age:source-{k}"]) for k in (1, 2)] for row in rows])
    assert summary == stored(tmp_path, "summary") and summary["warmup"] == 3000
    assert summary["trace_digest"] == hashlib.sha256((tmp_path / "trace.csv").read_bytes()).hexdigest()
    expected = {
        "mean_aoi": ages.mean(),
        "weighted_aoi": ages.mean(axis=0) @ [0.75, 0.25],
        "mean_peak_aoi": ages[:-1][ages[1:] == 1].mean(),
        "p99_aoi": np.quantile(ages, 0.99, method="inverted_cdf"),
        "max_aoi": ages.max(),
    }
    assert {key: summary[key] for key in expected} == pytest.approx(expected)
    assert summary["sensors"]["sensor-1"]["lost"] == sum(
        row["sensor"] == "sensor-1" and row["delivered"] == "0" for row in rows
    )


def test_the_interval_covers_the_closed_form_about_95_times_in_100():
    scenario = testbed.load("small-factory", policy="random", slots=10_000)
    runs = [testbed.run(scenario.set(seed=seed), engine="batch").summary for seed in range(200)]
    assert 0.89 <= np.mean([abs(run["mean_aoi"] - 5.979452) < run["ci95"] for run in runs]) <= 0.99


def test_a_run_never_overwrites_another_and_an_unwritable_folder_is_named(cli):
    run = ("run", "toy-a", "--policy", "random", "--engine", "batch", "--slots", 10, "--out")
    cli(*run, "first")
    assert (
        "never overwrites" in cli.refuses(*run, "first", "--seed", 2)
        and stored(cli.folder / "first", "summary")["seed"] == 1
    )
    assert "cannot write first/trace.csv/deeper" in cli.refuses(*run, "first/trace.csv/deeper")


@pytest.mark.parametrize("engine", ["processes", "batch"])
def test_a_full_disk_is_an_error_that_leaves_whole_rows(cli, engine):
    def cramped():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    testbed.run(testbed.load("small-factory", policy="random", slots=1), engine=engine)
    said = cli(
        "run",
        "small-factory",
        "--policy",
        "random",
        "--engine",
        engine,
        "--out",
        "run",
        code=1,
        preexec_fn=cramped,
    ).err
    assert "cannot write run/trace.csv" in said and "Traceback" not in said
    result = testbed.open_run(cli.folder / "run")
    assert (cli.folder / "run/trace.csv").read_text().endswith("\n")
    assert result.summary["status"] == "failed" and result.summary["slots"] == len(result.ages) > 0


def test_the_stored_run_opens_and_repeats():
    result = testbed.open_run(FIXTURES / "run")
    assert result.ages.shape == (200, 3) and result.ages[20:].mean() == pytest.approx(result.mean_aoi)
    for scenario in (FIXTURES / "run", FIXTURES / "scenario.yaml"):
        assert testbed.run(scenario).summary["trace_digest"] == result.summary["trace_digest"]


def test_the_stored_sweep_opens_and_both_can_be_reported(cli):
    assert [row["tau"] for row in read_results(FIXTURES / "sweep")] == [0, 3]
    shutil.copytree(FIXTURES, cli.folder / "old")
    cli("report", "old/run", "old/sweep")
    assert f"{testbed.open_run(FIXTURES / 'run').mean_aoi:.3f}" in (cli.folder / "report.html").read_text(
        encoding="utf-8"
    )
