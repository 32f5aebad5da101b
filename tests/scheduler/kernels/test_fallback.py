"""A release of Numba that moves or changes a private name costs only time."""

import json

import pytest

import testbed
from tests.support.scenarios import random_changes, random_scenario

# Every Python process that a test starts runs this first. It damages Numba once that has been imported.
DAMAGE = """
import importlib.abc, importlib.util, sys

class Damage(importlib.abc.MetaPathFinder):
    def find_spec(self, name, path, target=None):
        if name == "aoi_scheduler.kernels.struct_pointer":
            import numba
            {}

sys.meta_path.insert(0, Damage())
"""
MOVED_MODULE = "sys.modules['numba.core.types.containers'] = None"
POLICY = """
import testbed

@testbed.compiled
def score(candidate):
    return (candidate.chances * candidate.ages).sum()
"""


def damage_numba(cli, statement):
    cli.write("sitecustomize.py", DAMAGE.format(statement))
    cli.env["PYTHONPATH"] = str(cli.folder)
    cli.env["TESTBED_CACHE"] = str(cli.folder / "cache")


def assert_warned_once(warnings, cause):
    (warning,) = [text for text in warnings if "Numba" in text]
    assert cause in warning
    assert 'pip install "llvmlite' in warning


@pytest.mark.parametrize(
    ("engine", "statement", "cause"),
    [
        ("processes", MOVED_MODULE, "numba.core.types.containers"),
        ("inline", "del numba.core.typing.templates.infer_getattr", "infer_getattr"),
        ("inline", "for c in numba.core.caching.NullCache.__mro__[:2]: del c.save_overload", "save_overload"),
        ("batch", "del numba.core.compiler.CompileResult._reduce", "_reduce"),
        ("batch", "numba.core.serialize.dumps = lambda value, protocol: b''", "protocol"),
    ],
    ids=["module", "name", "hook", "attribute", "signature"],
)
def test_a_run_gives_the_same_trace_and_a_warning(cli, engine, statement, cause):
    damage_numba(cli, statement)
    summary = cli.json("run", "small-factory", "--slots", 200, "--tau", 2, "--engine", engine)
    usual = testbed.run(testbed.load("small-factory", slots=200, tau=2)).summary
    assert summary["trace_digest"] == usual["trace_digest"]
    assert_warned_once(summary["warnings"], cause)


def test_a_sweep_of_a_users_compiled_policy_and_a_solved_one_gives_the_same_figures(cli):
    policies = f"policy={cli.write('own.py', POLICY)}:score,optimal"
    sweep = ("sweep", "toy-a", "--set=max_age=5", "--vary", policies, "--allow-code", "--workers=1")
    sweep += ("--runs=2", "--slots=200")
    usual = cli.json(*sweep, "--out=usual")["results"]
    damage_numba(cli, MOVED_MODULE)
    rows = cli.json(*sweep, "--out=damaged")["results"]
    assert [row["mean_aoi"] for row in rows] == [row["mean_aoi"] for row in usual]
    assert [row["engine"] for row in rows] == ["batch", "batch"]
    assert all("Numba" in row["warning"] for row in rows)


def test_the_solver_gives_the_same_gain_and_a_warning(cli):
    damage_numba(cli, MOVED_MODULE)
    solved = cli("solve", "toy-b", "--set=max_age=5", "--json")
    assert json.loads(solved.out)["gain"] == testbed.solve(testbed.load("toy-b", max_age=5))["gain"]
    assert_warned_once(solved.err.splitlines(), "numba.core.types.containers")


@pytest.mark.parametrize("seed", range(6))
def test_the_interpreted_batch_loop_gives_the_same_trace(seed, monkeypatch):
    data = random_changes(seed, random_scenario(seed, faults="all", slots=200))
    scenario = testbed.Scenario(data).set(learn="links" if seed % 2 else "none")
    compiled = testbed.run(scenario, engine="batch").summary["trace_digest"]
    monkeypatch.setenv("TESTBED_COMPILE", "never")
    assert testbed.run(scenario, engine="batch").summary["trace_digest"] == compiled
