"""Policies that are given as objects, and compiled ones."""

import threading

import nbclient
import nbformat
import numpy as np
import pytest

import testbed

SMALL = testbed.load("small-factory", slots=300, tau=2, loss=0.2)


@testbed.compiled
def max_weight(poll):
    return poll.success * np.sum(poll.weights * poll.chances * (poll.square_ages + 2 * poll.ages))


@testbed.compiled
def threshold(poll, age=1):
    if poll.ages[0] < age:
        return None
    return 1


class Fixed:
    def __init__(self, sensor=1):
        self.sensor = sensor

    def choose(self, knowledge):
        return self.sensor


def fixed(knowledge, sensor=1):
    return sensor


def digest(scenario, **named):
    return testbed.run(scenario, **named).summary["trace_digest"]


@pytest.mark.parametrize("policy", [Fixed, Fixed(), fixed, lambda knowledge: ["C2"]])
def test_a_class_an_instance_and_a_function_all_do(policy):
    assert set(testbed.run(SMALL, policy=policy).sensor) == {1}


@pytest.mark.parametrize("policy", [Fixed, fixed])
def test_options_are_keyword_arguments(policy):
    assert set(testbed.run(SMALL.set({"scheduler.options.sensor": "K - 1"}), policy=policy).sensor) == {2}
    with pytest.raises(testbed.InputError, match="wrong"):
        testbed.run(SMALL.set(options={"wrong": 1}), policy=policy)


@pytest.mark.slow
def test_an_object_reaches_other_processes_but_its_run_folder_needs_the_opt_in(tmp_path):
    result = testbed.run(SMALL, policy=Fixed(2), engine="processes", out=tmp_path)
    assert result.summary["policy"] == "Fixed(sensor=2)" and set(testbed.open_run(tmp_path).sensor) == {2}
    assert digest(tmp_path, allow_code=True) == result.summary["trace_digest"]
    with pytest.raises(testbed.InputError, match="allow_code"):
        testbed.run(tmp_path)


def test_an_object_does_not_let_in_other_code(tmp_path):
    (tmp_path / "other.py").write_text("raise SystemExit")
    scenario = SMALL.set(events=[{"at": 5, "policy": f"{tmp_path / 'other.py'}:Other"}])
    for engine in ("inline", "processes", "batch"):
        with pytest.raises(testbed.InputError, match=r"allow_code|not marked"):
            testbed.run(scenario, policy=Fixed, engine=engine)


def test_each_run_of_a_sweep_has_its_own_seed_and_its_own_copy_of_an_instance():
    class Tiring:
        polls = 0

        def choose(self, knowledge):
            self.polls += 1
            return knowledge.slot % 3 if self.polls <= 300 else 0

    (row,) = testbed.sweep(SMALL, {"tau": [2]}, policy=Tiring(), runs=3, workers=1)
    alone = [testbed.run(SMALL.set(seed=seed), policy=Tiring()).mean_aoi for seed in (1, 2, 3)]
    assert len(set(alone)) == 3 and row["mean_aoi"] == pytest.approx(np.mean(alone), rel=1e-12)


def test_what_cannot_be_copied_runs_inline_and_is_refused_elsewhere():
    lock = threading.Lock()
    assert testbed.run(SMALL, policy=lambda knowledge: int(lock.locked())).summary["status"] == "complete"
    with pytest.raises(testbed.InputError, match="cannot be copied"):
        testbed.sweep(SMALL, {"tau": [0]}, policy=lambda knowledge: int(lock.locked()))


def test_knowledge_tells_the_last_outcome_and_the_polls_in_flight():
    told = []
    result = testbed.run(SMALL, policy=lambda knowledge: told.append(knowledge) or knowledge.slot % 3)
    for slot, knowledge in list(enumerate(told))[5:]:
        assert [poll.slot for poll in knowledge.in_flight] == [
            t for t in (slot - 2, slot - 1) if result.delivered[t]
        ]
        last = knowledge.last_outcome
        if not result.delivered[slot - 1]:
            assert last == (slot - 1, (slot - 1) % 3, SMALL.sensors[(slot - 1) % 3], False, None)
        elif result.delivered[slot - 3]:
            assert last.slot == slot - 3 and last.seen == tuple(np.flatnonzero(result.ages[slot - 2] == 1))


@pytest.mark.parametrize(
    ("choice", "message"), [([0, 1, 2], "at most"), ([0, "C1"], "twice"), ([0, 7], "no sensor")]
)
def test_a_bad_list_is_named(choice, message):
    with pytest.raises(testbed.RunError, match=message):
        testbed.run(SMALL.set(polls=2), policy=lambda knowledge: choice)


@pytest.mark.parametrize(
    "changes", [{}, {"polls": 2}, {"budget": 0.5}, {"observe": "full"}, {"observe": "count"}]
)
def test_a_compiled_max_weight_gives_the_built_in_trace(changes):
    scenario = SMALL.set(changes, slots=2000)
    found = {digest(scenario, policy=max_weight, engine=engine) for engine in ("batch", "inline")}
    assert found == {digest(scenario, policy="max-weight", engine="batch")}


def test_a_compiled_policy_takes_options_and_can_stay_idle():
    scenario = testbed.load("one-link", budget=None, options={"age": 4}, slots=200_000)
    assert testbed.run(scenario, policy=threshold, engine="batch").mean_aoi == pytest.approx(3.2, abs=0.03)


def test_what_numba_cannot_compile_gets_its_line_and_runs_inline():
    @testbed.compiled
    def plain(poll):
        threading.get_ident()
        return poll.success * np.sum(poll.weights * poll.chances * (poll.square_ages + 2 * poll.ages))

    with pytest.raises(testbed.InputError, match=r"at line \d+ \(threading.get_ident\(\)\)") as refusal:
        testbed.run(SMALL, policy=plain, engine="batch")
    assert len(str(refusal.value)) < 400 and "\n" not in str(refusal.value)
    summary = testbed.run(SMALL, policy=plain).summary
    assert summary["trace_digest"] == digest(SMALL, policy="max-weight")
    assert "cannot be compiled" in summary["warnings"][0]


@pytest.mark.parametrize("engine", ["inline", "batch"])
def test_an_error_in_compiled_code_ends_the_run_with_the_users_line(engine):
    @testbed.compiled
    def faulty(poll):
        return poll.ages[poll.slot]

    with pytest.raises(testbed.RunError, match=r"(?s)in slot 3,.*poll.ages\[poll.slot\].*IndexError"):
        testbed.run(SMALL, policy=faulty, engine=engine)


@pytest.mark.slow
def test_a_notebook_sweeps_its_own_policies_and_shows_progress_a_table_and_plots(tmp_path):
    cells = [
        "import time, testbed\n"
        "class Slow:\n    def choose(self, knowledge): time.sleep(0.01); return 0\n"
        "@testbed.compiled\ndef oldest(poll): return poll.ages[0]",
        "scenario = testbed.load('weighted-links', slots=300)\n"
        "rows = testbed.sweep(scenario, {'policy': [Slow, oldest, 'whittle']}, runs=1); rows",
        "rows.plot()",
        "testbed.run(scenario, policy=oldest).plot()",
        "print(rows.to_frame()['engine'].to_list())",
    ]
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.NotebookClient(book, resources={"metadata": {"path": tmp_path}}).execute()
    *progress, table = book.cells[1].outputs
    assert (
        "display_data" in [output.output_type for output in progress] and "oldest" in table.data["text/html"]
    )
    assert all("image/png" in cell.outputs[-1].data for cell in book.cells[2:4])
    assert book.cells[4].outputs[0].text == "['inline', 'batch', 'batch']\n"
