"""The testbed within a user's own `multiprocessing`."""

import pickle
import shutil
import sys

import pytest

import testbed

SCRIPT = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
import polars, testbed

LINKS = testbed.load("weighted-links", slots=50)

@testbed.compiled
def in_turn(poll):
    return poll.action == poll.slot % 3

def means(policy):
    rows = testbed.sweep(LINKS, {"tau": [0, 1]}, policy=policy, runs=2, workers=1)
    return [row["mean_aoi"] for row in rows]

def height(scenario):
    try:
        return testbed.run(scenario).to_frame().height
    except testbed.RunError as error:
        return str(error)

fork = multiprocessing.get_context("fork")
expected = means("round-robin")
with fork.Pool(1) as pool:
    assert pool.apply(means, [in_turn]) == expected
    assert pool.apply(testbed.run, [LINKS]).ages.shape == (50, 3)
    assert pool.apply(height, [LINKS]) == 50
with ProcessPoolExecutor(1, fork) as pool:
    assert pool.submit(means, "round-robin").result() == expected

open("motion.csv", "w").write("0.5,0.5\\n0.5,0.5")
with_table = testbed.load("toy-b", {"sources.0.motion.matrix": "motion.csv"}, slots=50, policy="random")
assert height(LINKS) == 50
with fork.Pool(1) as pool:
    for scenario in (LINKS, with_table):
        assert "get_context('spawn')" in pool.apply(height, [scenario])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_forked_processes_sweep_and_refuse_only_what_would_hang(cli):
    cli.launch(sys.executable, cli.write("script.py", SCRIPT)).ends()


@pytest.mark.parametrize("has_folder", [False, True])
def test_a_pickled_result_stands_alone(tmp_path, has_folder):
    scenario = testbed.load("small-factory", slots=50, policy=lambda knowledge: knowledge.slot % 3)
    content = pickle.dumps(testbed.run(scenario, out=tmp_path if has_folder else None))
    shutil.rmtree(tmp_path)
    result = pickle.loads(content)
    assert result.sensor.tolist() == [slot % 3 for slot in range(50)]
    assert result.to_frame().equals(testbed.run(scenario).to_frame())
