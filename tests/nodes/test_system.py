"""The portable way of each job, which Windows takes."""

import subprocess
import sys
import urllib.request

import pytest

import testbed
from tests.support.commands import free_port, is_running, stored, until


@pytest.fixture
def portable(cli):
    cli.env["TESTBED_PORTABLE"] = "1"
    return cli


def test_a_run_of_many_processes_gives_the_same_trace(portable):
    summary = portable.json("run", "small-factory", "--set", "K=14", "--slots", 300)
    inline = testbed.run(testbed.load("small-factory", K=14, slots=300)).summary
    assert summary["nodes"] == 18 and summary["trace_digest"] == inline["trace_digest"]


def test_the_page_is_served_and_nothing_outlives_a_killed_coordinator(portable):
    port = free_port()
    run, folder = portable.live("toy-a", "--policy", "random", "--dashboard", "--port", port)
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/", timeout=100) as page:
        assert b"AoI Testbed" in page.read()
    pids = [node["pid"] for node in stored(folder, "nodes").values()]
    run.kill()
    until(lambda: not any(map(is_running, pids)))


def test_a_sweep_runs(portable):
    rows = portable.json("sweep", "small-factory", "--vary", "tau=0,2", "--slots", 500, "--out", "s")
    assert [row["runs"] for row in rows["results"]] == [5, 5]


def test_a_path_may_have_backslashes(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/motion.csv").write_text("0.9,0.1\n0.2,0.8\n")
    (tmp_path / "floor.yaml").write_text(
        "sources: [{name: v, motion: {matrix: data\\motion.csv}}]\nsensors: [{name: c, sees: {s1: 1}}]"
    )
    run = testbed.run(testbed.load(tmp_path / "floor.yaml", slots=10), out=tmp_path / "run")
    assert testbed.load(run.folder).model.sources[0].motion[1, 0] == 0.2
    assert [path.name for path in (run.folder / "files").iterdir()] == ["1-motion.csv"]


def test_an_emulated_node_loads_nothing_heavy(cli):
    script = "import sys, testbed.engines.processes.host; print(*sys.modules)"
    assert not {"numpy", "pydantic", "numba"} & set(
        cli.launch(sys.executable, "-c", script).ends().out.split()
    )


@pytest.mark.parametrize(
    "listen", ["sys.stdin.buffer.raw.read", "lambda: input()"], ids=["returns", "raises"]
)
def test_a_busy_child_ends_when_the_pipe_from_its_parent_does(listen):
    script = f"import sys; from aoi_nodes.system import *; end_with_parent({listen})\nwhile True: pass"
    assert subprocess.run([sys.executable, "-c", script], input=b"", timeout=100).returncode == 0
