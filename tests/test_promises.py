"""What an earlier release computed and stored. Never regenerate these fixtures."""

import json
import shutil

import pytest

import testbed
from testbed.results.sweep_folder import read_results
from tests.support.commands import ROOT, stored

FIXTURES = ROOT / "tests/fixtures/format-1"
CASES = [json.loads(line) for line in (FIXTURES / "digests.jsonl").read_text().splitlines()]
CORRECTED = ("1472232a",)
"""Traces that were wrong, as docs/upgrading.md tells: `myopic` with a reply delay."""
RUNS = ("run", "own-policy-run", "real-clock-run")


def assert_kept(old, new):
    """Keys may be added. SciPy's releases differ in the last digits of the quantile behind an interval."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_kept(value, new[key])
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["digest"][:8])
def test_the_same_scenario_and_seed_give_the_same_trace(case):
    scenario = testbed.load(case["scenario"], case["changes"])
    for engine in case["engines"]:
        digest = testbed.run(scenario, engine=engine).summary["trace_digest"]
        assert (digest == case["digest"]) != case["digest"].startswith(CORRECTED), engine


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_opens_and_repeats_with_all_its_keys_and_figures(name):
    old = testbed.open_run(FIXTURES / name)
    assert old.ages[old.summary["warmup"] :].mean() == pytest.approx(old.mean_aoi)
    new = testbed.run(old.scenario.set(clock="virtual"), allow_code=True)
    assert (new.states == old.states).all() and (new.sensor == old.sensor).all()
    same = {"trace_digest", "sensors", "ci95", *(key for key in old.summary if key.endswith("_aoi"))}
    if old.summary["clock"] == "virtual":
        same = old.summary.keys() - {"engine", "nodes", "slots_per_second", "warnings", "scenario", "version"}
        same -= {"policy"}  # A user's is now named by its copy in the run folder.
    assert_kept({key: old.summary[key] for key in same}, new.summary)


def test_the_stored_scenario_file_gives_the_stored_run():
    digest = testbed.run(FIXTURES / "scenario.yaml").summary["trace_digest"]
    assert digest == stored(FIXTURES / "run", "summary")["trace_digest"]


def test_the_stored_sweep_goes_on_and_all_folders_can_be_reported(cli):
    old = cli.folder / shutil.copytree(FIXTURES, cli.folder / "old")
    cli("report", *(old / name for name in (*RUNS, "sweep")))
    page = (cli.folder / "report.html").read_text(encoding="utf-8")
    assert all(f"{testbed.open_run(old / name).mean_aoi:.3f}" in page for name in RUNS)
    more = cli("sweep", old / "scenario.yaml", "--vary", "tau=0,3,5", "--runs", 2, "--out", old / "sweep")
    assert "4 of 6 runs are done already" in more.err
    before, after = (read_results(folder / "sweep") for folder in (FIXTURES, old))
    assert len(after) == 3 and list(after[0])[: len(before[0])] == list(before[0])
    assert_kept(dict(enumerate(before)), after)
