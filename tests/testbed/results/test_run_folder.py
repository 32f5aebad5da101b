import hashlib
import os
import resource
import signal

import numpy as np
import pytest

import testbed
from testbed.results.trace import read_trace
from testbed.scenario.scenario import spec_of
from tests.support.commands import stored, trace


def test_the_summary_agrees_with_a_recount_of_the_trace(tmp_path):
    scenario = testbed.load("toy-b", {"sources.0.weight": 3}, policy="random", loss=0.2, slots=30_000)
    summary = testbed.run(scenario, engine="batch", out=tmp_path).summary
    rows = trace(tmp_path)[3000:]
    ages = np.array([[int(row[f"age:source-{k}"]) for k in (1, 2)] for row in rows])
    assert summary == stored(tmp_path, "summary")
    assert summary["warmup"] == 3000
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
    assert "never overwrites" in cli.refuses(*run, "first", "--seed", 2)
    assert stored(cli.folder / "first", "summary")["seed"] == 1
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
    assert "cannot write run/trace.csv" in said
    assert "Traceback" not in said
    result = testbed.open_run(cli.folder / "run")
    assert (cli.folder / "run/trace.csv").read_text().endswith("\n")
    assert result.summary["status"] == "failed"
    assert result.summary["slots"] == len(result.ages) > 0


def test_a_stored_trace_with_awkward_names_reads_back_in_any_chunks(tmp_path):
    states = ["a,b", '"q"', "=1+1", "'-x", "#1", "Tür", "a", "-1"]
    sources = [{"name": "v,w", "states": states, "motion": {"ring": 0.4}}, {"name": "u"}]
    sensors = [{"name": name, "sees": {"a": 0.5, "u": 0.002}} for name in ("@c", 'd "e", f')]
    scenario = testbed.Scenario({"sources": sources, "sensors": sensors}).set(policy="random", slots=3000)
    kept, stored_run = (testbed.run(scenario, engine="batch", out=out) for out in (None, tmp_path))
    for name in ("sensor", "delivered", "ages", "states"):
        assert (getattr(kept, name) == getattr(stored_run, name)).all()
    path = tmp_path / "trace.csv"
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n") + b"3000,@")
    chunks = list(read_trace(path, spec_of(scenario), chunk_bytes=1000))
    assert (np.concatenate([rows.states for rows in chunks]) == kept.states).all()
    assert len(chunks) > 50
    path.write_bytes(path.read_bytes().replace(b"#1", b"#10"))
    with pytest.raises(testbed.InputError, match="does not fit"):
        list(read_trace(path, spec_of(scenario)))


def test_folders_and_files_named_in_latin_1_and_huge_numbers_work(cli):
    name = os.fsdecode(b"caf\xe9")
    (cli.folder / name).mkdir()
    cli.write(f"{name}/{name}.csv", "0.9,0.1\n0.3,0.7\n")
    sources = [{"name": "v", "states": ["a", "b"]}]
    path = cli.write(
        f"{name}/{name}.yaml", {"sources": sources, "sensors": [{"name": "c", "sees": {"a": 1}}]}
    )
    changes = ("--set", f"sources.v.motion.matrix={name}/{name}.csv", "--set", f"params.big={10**20}")
    common = (path, *changes, "--policy", "random", "--slots", 200)
    summary = cli.json("run", *common, "--out", f"{name}/{name}")
    assert summary["scenario"] == "café"
    assert summary["nodes"] == 3
    assert testbed.run(cli.folder / name / name).summary["trace_digest"] == summary["trace_digest"]
    cli("sweep", *common, "--vary", "tau=0,1", "--runs", 1, "--out", f"{name}/s{name}")
    cli("report", f"{name}/{name}", f"{name}/s{name}")
    assert "Run café" in (cli.folder / "report.html").read_text(encoding="utf-8")
    assert "rename it" in cli.refuses("compose", path, *changes)
