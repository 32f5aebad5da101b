import shutil

import pytest

import testbed
from tests.support.commands import ROOT, stored

MYOPIC = """
class Mine:
    def choose(self, knowledge):
        model = knowledge.model
        gains = sum(model.sight(k) @ aged for k, aged in enumerate(knowledge.state_ages))
        return model.actions[gains.argmax()].name
"""


def test_the_example_runs_alike_on_both_engines_in_a_sweep_and_from_its_run_folder(cli):
    shutil.copy(ROOT / "examples/oldest_first.py", cli.folder)
    own = ("small-factory", "--policy", "oldest_first.py:OldestFirst", "--tau", 2, "--slots", 1500)
    assert "--allow-code" in cli.refuses("run", *own) and "--engine inline" in cli.refuses(
        "run", *own, "--engine", "batch", "--allow-code"
    )
    summary = cli.json("run", *own, "--allow-code", "--out", "run")
    (row,) = cli.json("sweep", *own, "--vary", "seed=1", "--runs", 1, "--out", "s", "--allow-code")["results"]
    written = cli(
        "compose", "small-factory", "--set", "policy=oldest_first.py:OldestFirst", "--allow-code"
    ).out
    (cli.folder / "oldest_first.py").unlink()
    assert testbed.run(cli.folder / "run", allow_code=True).summary["trace_digest"] == summary["trace_digest"]
    assert row["mean_aoi"] == summary["mean_aoi"] and written.count("--allow-code") == 1


DIARY = """
class Diary:
    def __init__(self):
        self.file, self.itself = open("diary.txt", "w"), self

    def choose(self, knowledge):
        self.file.write("x")
        return 0

    def __del__(self):
        self.file.close()
"""


def test_a_policy_that_tidies_up_only_at_the_exit_loses_nothing(cli):
    policy = cli.write("diary.py", DIARY) + ":Diary"
    cli("run", "small-factory", "--policy", policy, "--allow-code", "--engine", "inline", "--slots", 20)
    assert (cli.folder / "diary.txt").read_text() == "x" * 20


@pytest.mark.parametrize("observe", ["full", "state", "identity"])
def test_its_knowledge_is_enough_to_rebuild_the_myopic_rule(tmp_path, monkeypatch, observe):
    (tmp_path / "my_policies.py").write_text(MYOPIC)
    monkeypatch.chdir(tmp_path)
    scenario = testbed.load("toy-b", p=0.61803, policy="qmdp-myopic", observe=observe, tau=3, slots=400)
    built_in = testbed.run(scenario)
    own = testbed.run(scenario.set(policy="my_policies:Mine"), allow_code=True)
    assert (own.ages == built_in.ages).all()


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("1 / (5 - knowledge.slot) > 9", "in slot 0, chose False"),
        ("0 // (5 - knowledge.slot)", "in slot 5, raised"),
        ("3", "chose 3"),
        ("0.5", "chose 0.5"),
    ],
)
def test_an_error_or_a_bad_choice_ends_the_run_with_its_slot(tmp_path, body, said):
    (tmp_path / "bad.py").write_text(f"class Bad:\n    def choose(self, knowledge):\n        return {body}\n")
    with pytest.raises(testbed.RunError, match=said):
        testbed.run(
            testbed.load("small-factory", policy=f"{tmp_path}/bad.py:Bad"),
            allow_code=True,
            out=tmp_path / "run",
        )
    assert (stored(tmp_path / "run", "summary")["status"], stored(tmp_path / "run", "summary")["slots"]) == (
        "failed",
        5 * ("raised" in said),
    )


def test_the_users_own_traceback_comes_through_from_the_schedulers_process(cli):
    cli.write(
        "bad.py", "class Bad:\n    def choose(self, knowledge):\n        return 0 // (5 - knowledge.slot)\n"
    )
    said = cli("run", "small-factory", "--policy", "bad.py:Bad", "--allow-code", "--out", "run", code=1).err
    assert (
        "in slot 5" in said
        and 'bad.py", line 3, in choose\n    return 0 //' in said
        and said.count('File "') == 1
    )
    assert stored(cli.folder / "run", "summary")["slots"] == 5


def test_a_host_that_has_not_opted_in_runs_no_code(cli):
    cli.write("mine.py", "open('ran', 'w')\n" + MYOPIC)
    run = cli.start("run", "toy-a", "--policy", "mine.py:Mine", "--remote", "scheduler", "--allow-code")
    address = run.reaches(lambda: run.err.partition("waiting for nodes at ")[2].split())[0]
    assert (
        "--allow-code" in cli.refuses("node", "scheduler", "--connect", address)
        and "--allow-code" in run.ends(2).err
    )
    assert not (cli.folder / "ran").exists()
