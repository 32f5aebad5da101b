"""No state of the cache may change a result."""

import gc
import itertools
import json
import os
import resource
import sys
import weakref

import numpy as np
import pytest

import testbed
from aoi_scheduler.kernels import cache, old_entries
from aoi_scheduler.kernels.decorators import Bound
from aoi_scheduler.learning.estimator import estimator
from aoi_scheduler.learning.links import take_outcome
from aoi_scheduler.theory import solver
from tests.support.commands import stored
from tests.support.scenarios import random_changes, random_scenario

BOTH = """
import json, testbed
runs = [testbed.load("small-factory", policy=policy, slots=500) for policy in ("random", "round-robin")]
results = [testbed.run(run, engine="batch", progress=lambda *told: None) for run in runs]
print(json.dumps([result.summary["trace_digest"] for result in results]))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TESTBED_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_compiled_code_that_is_raced_for_swapped_cut_or_unwritable_only_costs_time(folder, cli):
    def start(**options):
        return cli.launch(sys.executable, "-c", BOTH, **options)

    scenario = testbed.load("small-factory", slots=500)
    right = [testbed.run(scenario.set(policy=p)).summary["trace_digest"] for p in ("random", "round-robin")]
    cli.env["TESTBED_CACHE"] = str(folder / "own")
    run = ("run", "small-factory", "--engine=batch", "--slots=500", "--policy")
    for racer in [cli.start(*run, policy) for policy in ("random", "round-robin")]:
        racer.ends()
    stamps = {path: path.stat().st_mtime_ns for path in (folder / "own").rglob("*.nbc")}
    assert json.loads(start().ends().out) == right
    assert stamps == {path: path.stat().st_mtime_ns for path in (folder / "own").rglob("*.nbc")}

    first, second = (folder / "own").rglob("loop*.nbc")
    code = first.read_bytes()
    first.write_bytes(second.read_bytes())
    second.write_bytes(code[: len(code) // 2])
    cramped = start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))).ends()
    assert json.loads(cramped.out) == right and not cramped.err and not list(folder.rglob("*.partial"))


def test_damage_to_any_byte_of_an_entry_is_noticed(folder):
    arrays = {"x": np.arange(6.0).reshape(2, 3), "y": np.array(7)}
    cache.cached("test", 1, lambda: arrays)
    cache.store_code("test", 1, b"machine code")
    for path in (*folder.rglob("*.npz"), *folder.rglob("*.nbc")):
        whole = path.read_bytes()
        for at, bit in zip(range(len(whole)), itertools.cycle((1, 8, 128))):
            path.write_bytes(whole[:at] + bytes([whole[at] ^ bit]) + whole[at + 1 :])
            np.testing.assert_equal(cache.cached("test", 1, lambda: arrays), arrays)
            assert path.suffix == ".npz" or cache.fetch_code("test", 1) is None


def test_an_entry_under_anothers_name_is_not_used(folder):
    for key in (1, 2):
        cache.cached("test", key, lambda key=key: {"x": np.array(key)})
    first, second = folder.rglob("*.npz")
    first.write_bytes(second.read_bytes())
    assert [cache.cached("test", key, lambda key=key: {"x": np.array(key)})["x"] for key in (1, 2)] == [1, 2]


def test_solutions_go_by_content(folder):
    def is_solved_anew(scenario):
        steps = []
        solver.solve(scenario.model, 8, progress=lambda *step: steps.append(step))
        return bool(steps)

    toy = testbed.load("toy-b")
    renamed = toy.set({"sensors.0.name": "other"})
    lossy = toy.set(loss=0.1)
    assert [is_solved_anew(scenario) for scenario in (toy, toy, renamed, lossy)] == [True, False, False, True]


def test_of_several_processes_one_computes(cli):
    script = (
        "import time, numpy; from aoi_scheduler.kernels.cache import cached\n"
        "def slow(): print('computed'); time.sleep(1); return {'x': numpy.arange(5)}\n"
        "print(cached('test', 1, slow)['x'].sum())"
    )
    cli.env["TESTBED_CACHE"] = str(cli.folder)
    outputs = [process.ends().out for process in [cli.launch(sys.executable, "-c", script) for _ in range(3)]]
    assert sorted(outputs) == ["10\n", "10\n", "computed\n10\n"]


def test_an_unwritable_cache_folder_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TESTBED_CACHE", str(tmp_path / "file"))
    monkeypatch.setattr(cache, "user_cache_path", lambda name: tmp_path / "file")
    assert cache.cache_folder("compiled").is_dir()


def test_entries_that_have_long_gone_unused_are_pruned_and_nothing_else(folder, monkeypatch):
    for key in ("unused", "used"):
        cache.store_code(key, key, b"code")
    earlier_release = folder / ("0" * 16) / "values" / f"values-{'0' * 32}.npz"
    for path in (earlier_release, folder / ("1" * 16) / "own" / "notes.npz"):
        path.parent.mkdir(parents=True)
        path.touch()
    for path in folder.rglob("*"):
        os.utime(path, (0, 0))
    assert cache.fetch_code("used", "used")

    def left():
        return sorted(path.stem.partition("-")[0] for path in folder.rglob("*.*"))

    old_entries.prune(folder)
    assert left() == ["notes", "unused", "used", "values"]
    monkeypatch.setattr(old_entries, "_SMALL_BYTES", 0)
    monkeypatch.setattr(cache, "_prune_once", old_entries.prune)
    cache.store_code("new", "new", b"code")
    assert left() == ["new", "notes", "used"]
    assert not (folder / ("0" * 16)).exists()


@pytest.mark.parametrize("seed", range(14))
def test_interpreted_kernels_give_the_same_results_to_the_bit(seed, monkeypatch):
    policy = ("qmdp-myopic", "max-weight", "ml-myopic", "random", "max-age", "myopic", "round-robin")[
        seed % 7
    ]
    data = random_changes(seed, random_scenario(seed, faults="all", slots=600 if seed < 2 else 150))
    scenario = testbed.Scenario(data).set(policy=policy, observe=("identity", "count", "state")[seed % 3])
    scenario = scenario.set(learn="all" if seed < 2 else "none")

    def outcome():
        beliefs = []
        testbed.run(
            scenario, policy=lambda known: beliefs.append(np.concatenate(known.state_ages).tobytes()) or 0
        )
        return beliefs, testbed.run(scenario).summary["trace_digest"]

    compiled = outcome()
    monkeypatch.setenv("TESTBED_COMPILE", "never")
    assert outcome() == compiled


def test_a_first_run_starts_uncompiled_and_changes_over(cli):
    cli.env["TESTBED_CACHE"] = str(cli.folder / "cache")
    del cli.env["TESTBED_COMPILE"]
    run, folder = cli.live("small-factory", "--engine", "inline", "--slots", "forever")
    assert not list((cli.folder / "cache").rglob("decide*.nbc"))
    run.reaches(lambda: list((cli.folder / "cache").rglob("decide*.nbc")))
    size = (folder / "trace.csv").stat().st_size
    run.reaches(lambda: (folder / "trace.csv").stat().st_size > size + 200_000)
    run.terminate()
    run.ends()
    assert (
        testbed.run(folder, engine="batch").summary["trace_digest"]
        == stored(folder, "summary")["trace_digest"]
    )


def test_a_call_keeps_alive_the_arrays_that_it_points_to():
    links = estimator("links").start(testbed.load("toy-a").model, 1)
    watched = weakref.ref(links.weight)
    call = Bound(take_outcome, [links], [0, 0, False]).call
    del links
    gc.collect()
    assert watched() is not None
    before = watched().copy()
    call(0, 0, False)
    assert (watched() != before).any()
