import csv
import re
import shutil
import signal
import sys

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import testbed
from testbed.scenario.scenario import from_portable
from testbed.studies import sweeps
from testbed.studies.ranges import read_values
from testbed.studies.workers import measure
from tests.support.commands import ROOT, free_port, is_running, until

SLOW = ("sweep", "small-factory", "--vary", "tau=0:11:1", "--runs", 2, "--slots", 100_000)
NO_DASHBOARD = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def results(folder):
    with (folder / "results.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def runs_done(folder):
    journal = folder / "journal.jsonl"
    return journal.read_text().count('{"run"') if journal.exists() else 0


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    testbed.sweep(testbed.load("small-factory", slots=100_000), {"tau": range(12)}, runs=2, out=folder)
    return results(folder)


def test_a_point_is_the_mean_of_ordinary_runs_on_common_seeds():
    scenario = testbed.load("small-factory", slots=1000, seed=5)
    rows = testbed.sweep(scenario, {"p": np.array([0.5, 0.9]), "link.reply.delay": [0, 2]}, runs=3)
    assert [row["engine"] for row in rows] == ["batch"] * 4
    for row in rows:
        point = scenario.set({name: row[name] for name in ("p", "link.reply.delay")})
        means = [testbed.run(point.set(seed=seed)).mean_aoi for seed in (5, 6, 7)]
        low, high = stats.ttest_1samp(means, 0).confidence_interval()
        assert (row["mean_aoi"], row["ci95"]) == pytest.approx((np.mean(means), (high - low) / 2))


def test_each_policy_and_then_each_point_gets_a_run_before_any_gets_two(monkeypatch):
    order = []

    def in_this_process(tasks, workers):
        for run, (portable, seed, *rest) in tasks.items():
            outcome = measure(portable, seed, *rest)
            order.append((from_portable(portable).to_dict()["scheduler"], seed))
            yield run, outcome

    monkeypatch.setattr(sweeps, "on_cores", in_this_process)
    vary = {"policy": ["random", "max-weight"], "tau": [0, 1, 2]}
    rows = testbed.sweep(testbed.load("small-factory", slots=50, seed=1), vary, runs=2)
    assert {settings["policy"] for settings, _ in order[:2]} == set(vary["policy"])
    assert [seed for _, seed in order] == [1] * 6 + [2] * 6
    assert [row["runs"] for row in rows] == [2] * 6


def test_a_failed_point_loses_no_other_and_inline_is_announced(cli):
    cli.write("first.py", "def choose(knowledge):\n    return 0\n")
    vary = ("--vary", "p=0.5,1.5", "--vary", "policy=random,first.py:choose", "--allow-code")
    run = cli("sweep", "small-factory", *vary, "--slots", 300, "--out", "s", code=1)
    assert "inline engine" in run.err
    assert "2 of 4 points failed" in run.err
    rows = results(cli.folder / "s")
    assert [(bool(row["mean_aoi"]), "probability" in row["error"]) for row in rows] == [(True, False)] * 2 + [
        (False, True)
    ] * 2
    assert (cli.folder / "s/plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_goes_on_where_it_stopped(cli, undisturbed, number):
    run = cli.start(*SLOW, "--out", "s")
    folder = cli.folder / "s"
    run.reaches(lambda: runs_done(folder) >= 2)
    workers = psutil.Process(run.pid).children()
    run.send_signal(number)
    run.wait()
    until(lambda: not any(is_running(worker.pid) for worker in workers))
    kept = runs_done(folder)
    with (folder / "journal.jsonl").open("a") as journal:
        journal.write('\n{"ru')
    assert kept < 24
    assert f"{kept} of 24 runs are done already" in cli(*SLOW, "--out", "s").err
    assert runs_done(folder) == 24
    assert results(folder) == undisturbed


def test_a_killed_worker_loses_nothing(cli, undisturbed):
    run = cli.start(*SLOW, "--out", "s")
    run.reaches(lambda: runs_done(cli.folder / "s"))
    next(
        child for child in psutil.Process(run.pid).children() if "LokyProcess" in " ".join(child.cmdline())
    ).kill()
    run.ends()
    assert results(cli.folder / "s") == undisturbed


def test_weights_bring_the_weighted_aoi_and_its_interval_into_the_table(cli):
    weights = ("--set", "sources.0.weight=9", "--slots", 2000, "--runs", 3)
    table = cli("sweep", "toy-b", "--vary", "policy=random,myopic", *weights, "--out", "s").out
    scenario = testbed.load("toy-b", {"sources.0.weight": 9}, slots=2000, policy="random")
    means = [testbed.run(scenario.set(seed=seed)).summary["weighted_aoi"] for seed in (1, 2, 3)]
    low, high = stats.ttest_1samp(means, 0).confidence_interval()
    assert "Weighted AoI" in table
    assert f"{np.mean(means):.3f} ± {(high - low) / 2:.3f}" in table


def start_scheduler(cli):
    """It cannot import our package."""
    address = f"tcp://127.0.0.1:{free_port()}"
    without = "import sys, dask.cli; sys.modules['testbed'] = None; dask.cli.run_cli()"
    cli.launch(sys.executable, "-c", without, "scheduler", "--host", address, *NO_DASHBOARD)
    return address


def start_worker(cli, address, **options):
    alone = ("--host", "127.0.0.1", "--no-nanny", "--nthreads", 1, "--local-directory", cli.folder)
    worker = cli.launch(sys.executable, "-m", "dask", "worker", address, *alone, *NO_DASHBOARD, **options)
    worker.reaches(lambda: "Registered to" in worker.err)
    return worker


def test_a_cluster_without_workers_says_so_and_one_with_other_code_is_refused(cli):
    address = start_scheduler(cli)
    run = cli.start(*SLOW, "--out", "s", "--cluster", address)
    run.reaches(lambda: "has no workers" in run.err)
    copy = shutil.copytree(ROOT / "testbed", cli.folder / "other/testbed")
    with (copy / "studies/workers.py").open("a") as file:
        file.write("FIGURES += ()")
    start_worker(cli, address, cwd=copy.parent)
    here, there = re.findall(r"\d\+[\da-f]{8}", run.ends(2).err.splitlines()[-1])
    assert here != there
    assert not runs_done(cli.folder / "s")


def test_a_dask_cluster_gives_the_local_result_though_a_worker_dies(cli, undisturbed):
    address = start_scheduler(cli)
    workers = [start_worker(cli, address) for _ in range(2)]
    run = cli.start(*SLOW, "--out", "s", "--cluster", address)
    run.reaches(lambda: runs_done(cli.folder / "s"))
    workers[0].kill()
    assert runs_done(cli.folder / "s") < 24
    run.ends()
    assert results(cli.folder / "s") == undisturbed


def test_a_changed_scenario_or_side_file_is_never_mixed_in(tmp_path):
    def scenario(rows, **changes):
        (tmp_path / "m.csv").write_text(rows)
        return testbed.load(
            "toy-b", {"sources.0.motion.matrix": tmp_path / "m.csv"}, policy="random", slots=99, **changes
        )

    first = testbed.sweep(scenario("0.5,0.5\n0.5,0.5"), {"tau": [0]}, out=tmp_path / "s")
    before = results(tmp_path / "s")
    for changed in (scenario("0.5,0.5\n0.5,0.5", p=0.3), scenario("0.9,0.1\n0.5,0.5")):
        with pytest.raises(testbed.InputError, match="changed scenario"):
            testbed.sweep(changed, {"tau": [0]}, out=tmp_path / "s")
    assert results(tmp_path / "s") == before
    assert testbed.sweep(scenario("0.5,0.5\n0.5,0.5"), {"tau": [0, 1]}, out=tmp_path / "s")[:1] == first


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:20:5", [0, 5, 10, 15, 20]),
        ("0.1:0.3:0.1, 2", [0.1, 0.2, 0.3, 2]),
        ("1:0:-0.5", [1, 0.5, 0]),
        ("lin:0:1:3", [0, 0.5, 1]),
        ("LOG:0.01:1:3", [0.01, 0.1, 1]),
        (
            "random, Q-MDP,40 ms,{uniform: [1, 3]},mine.py:Mine",
            ["random", "Q-MDP", "40 ms", {"uniform": [1, 3]}, "mine.py:Mine"],
        ),
    ],
)
def test_lists_and_ranges(text, values):
    assert read_values(text, "--vary x") == values


@given(
    st.lists(st.sampled_from(["lin", "log", ":", ",", "0", "1", "-2", "0.5", "1e308", "[", "}", "x", " "]))
)
def test_any_values_are_read_or_refused(words):
    try:
        assert read_values("".join(words), "--vary x")
    except testbed.InputError as error:
        assert str(error).startswith("--vary x")
