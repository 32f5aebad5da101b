"""What earlier releases computed and stored. Never regenerate these fixtures."""

import json
import shutil

import pytest

import testbed
from testbed.results.sweep_folder import read_results
from tests.support.commands import ROOT, stored

FIRST = ROOT / "tests/fixtures/format-1"
SECOND = ROOT / "tests/fixtures/fd72a2e"
CASES = [
    json.loads(line)
    for release in (FIRST, SECOND)
    for line in (release / "digests.jsonl").read_text().splitlines()
]
CORRECTED = ("1472232a",)
"""Traces that were wrong, as docs/upgrading.md tells: `myopic` with a reply delay."""
RUNS = (FIRST / "run", FIRST / "own-policy-run", FIRST / "real-clock-run", SECOND / "run")


def assert_kept(old, new):
    """Keys may be added. SciPy's releases differ in the last digits of the quantile behind an interval."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_kept(value, new[key])
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["digest"][:8])
def test_the_same_scenario_and_seed_give_the_same_trace(case):
    given = case["scenario"]
    scenario = testbed.Scenario(given) if isinstance(given, dict) else testbed.load(given, case["changes"])
    for engine in case["engines"]:
        digest = testbed.run(scenario, engine=engine).summary["trace_digest"]
        assert (digest == case["digest"]) != case["digest"].startswith(CORRECTED), engine


@pytest.mark.parametrize("folder", RUNS, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_a_stored_run_opens_and_repeats_with_all_its_keys_and_figures(folder):
    old = testbed.open_run(folder)
    assert old.ages[old.summary["warmup"] :].mean() == pytest.approx(old.mean_aoi)
    new = testbed.run(old.scenario.set(clock="virtual"), allow_code=True)
    assert (new.states == old.states).all()
    assert (new.sensor == old.sensor).all()
    same = {"trace_digest", "sensors", "ci95", *(key for key in old.summary if key.endswith("_aoi"))}
    if old.summary["clock"] == "virtual":
        same = old.summary.keys() - {"engine", "nodes", "slots_per_second", "warnings", "scenario", "version"}
        same -= {"policy"}  # A user's is now named by its copy in the run folder.
    estimators = [name for name in new.summary["learn"] if name != "delay"]  # `all` has gained that one.
    assert_kept({key: old.summary[key] for key in same}, new.summary | {"learn": estimators})


@pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda release: release.name)
def test_the_stored_scenario_file_gives_the_stored_run(release):
    digest = testbed.run(release / "scenario.yaml").summary["trace_digest"]
    assert digest == stored(release / "run", "summary")["trace_digest"]


def test_what_a_stored_run_learned_is_learned_again_and_runs(tmp_path):
    again = testbed.run(SECOND / "scenario.yaml", out=tmp_path / "again").folder
    assert (again / "learned.yaml").read_bytes() == (SECOND / "run/learned.yaml").read_bytes()
    assert testbed.run(SECOND / "run/learned.yaml").summary["status"] == "complete"


@pytest.mark.parametrize(
    ("release", "vary", "done"),
    [
        (FIRST, ["--vary=tau=0,3,5"], "4 of 6"),
        (SECOND, ["--vary=learn=none,links,all", "--vary=tau=0,3"], "8 of 12"),
    ],
    ids=["format-1", "fd72a2e"],
)
def test_the_stored_sweep_goes_on_and_all_folders_can_be_reported(cli, release, vary, done):
    old = cli.folder / shutil.copytree(release, cli.folder / "old")
    runs = [old / folder.name for folder in RUNS if folder.parent == release]
    cli("report", *runs, old / "sweep")
    page = (cli.folder / "report.html").read_text(encoding="utf-8")
    for run in runs:
        assert f"{testbed.open_run(run).mean_aoi:.3f}" in page

    more = cli("sweep", old / "scenario.yaml", *vary, "--runs", 2, "--out", old / "sweep")
    assert f"{done} runs are done already" in more.err
    before = read_results(release / "sweep")
    after = read_results(old / "sweep")
    assert len(after) == 1.5 * len(before)
    assert list(after[0])[: len(before[0])] == list(before[0])
    assert_kept(dict(enumerate(before)), after)


def test_a_stored_sweep_repeats_the_points_that_were_wrong_and_keeps_the_others(cli):
    old = cli.folder / shutil.copytree(SECOND / "delayed-sweep", cli.folder / "old")
    assert [round(row["mean_aoi"], 2) for row in read_results(old)] == [2, 5.33]
    again = cli("sweep", SECOND / "links.yaml", "--vary=link.request.delay=0,5", "--runs=1", "--out", old)
    assert "1 of 2 runs are done already" in again.err
    assert [row["mean_aoi"] for row in read_results(old)] == [2, 2]
