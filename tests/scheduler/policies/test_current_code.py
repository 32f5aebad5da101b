"""The code that runs is the user's code as it is now, in a run, a sweep and a run folder."""

import importlib
import os
import sys
import textwrap
import threading
from pathlib import Path

import numba
import numpy as np
import pytest

import testbed
from aoi_nodes.usercode import unpickled
from aoi_nodes.usercode.imports import fresh_imports
from aoi_nodes.usercode.pickler import copy_of

LINKS = testbed.load("weighted-links", slots=40, warmup=0)


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes the user's files into the current folder. Their times never change, as within one second."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))
        os.utime(path, (1e9, 1e9))
        importlib.invalidate_caches()

    yield write
    for name, module in sys.modules.copy().items():
        if str(tmp_path) in str(getattr(module, "__dict__", {}).get("__file__")):
            del sys.modules[name]


def polled(scenario=LINKS, **named):
    return set(testbed.run(scenario, allow_code=True, **named).sensor.tolist())


def swept(policies, **named):
    rows = testbed.sweep(LINKS, {"policy": policies}, runs=2, allow_code=True, **{"workers": 1} | named)
    assert [row["error"] for row in rows] == [None] * len(rows)
    return [row["weighted_aoi"] for row in rows]


def always(sensor):
    """What a sweep of a policy that always polls one sensor must give, from a policy of ours."""
    scenario = LINKS.set({"policy": "round-robin", "scheduler.order": [LINKS.sensors[sensor]]})
    means = [testbed.run(scenario.set(seed=seed)).summary["weighted_aoi"] for seed in (1, 2)]
    return pytest.approx(np.mean(means), rel=1e-12)


def warned(result, words):
    return any(words in warning for warning in result.summary["warnings"])


# Each reaches `knobs.SENSOR` in another way.
WAYS = {
    "module": "import knobs\ndef pick(): return knobs.SENSOR",
    "function": "from knobs import read as pick",
    "nested": "def pick():\n import knobs\n return knobs.SENSOR",
    "by text": "import importlib\ndef pick(): return importlib.import_module('knobs').SENSOR",
    "package": "import kit.inner\ndef pick(): return kit.inner.deep()",
    "not yet imported": "def pick():\n import later\n return later.knobs.SENSOR",
    "class": "from knobs import Reader\npick = Reader().read",
    "cached": "from knobs import cached as pick",
}


@pytest.fixture
def knobs(write):
    write(
        "knobs.py",
        """
        import functools
        SENSOR = 0
        def read(): return SENSOR
        @functools.cache
        def cached(): return SENSOR
        class Reader:
            def read(self): return SENSOR
        """,
    )
    write("later.py", "import knobs")
    write("kit/__init__.py", "from . import inner")
    write("kit/inner.py", "import kit\ndef deep():\n from .deeper import knobs\n return knobs.SENSOR")
    write("kit/deeper.py", "import knobs")
    return importlib.import_module("knobs")


@pytest.mark.parametrize("way", WAYS)
def test_a_copy_holds_the_helpers_as_they_were_in_memory(write, knobs, way):
    write("mine.py", WAYS[way])
    pick = importlib.import_module("mine").pick
    knobs.SENSOR = 2
    content = copy_of(pick).content
    knobs.SENSOR = 1
    with fresh_imports():
        assert unpickled(content)() == 2
    assert sys.modules["knobs"] is knobs


def test_the_copies_of_a_module_and_of_its_functions_share_their_globals(write):
    write("tally.py", "COUNT = 0\ndef step():\n global COUNT\n COUNT += 1")
    tally = importlib.import_module("tally")
    step, module = unpickled(copy_of((tally.step, tally)).content)
    step()
    assert (module.COUNT, tally.COUNT) == (1, 0)


def test_sweeps_and_other_processes_see_what_has_changed_in_memory(write, knobs):
    write("named.py", "import later\ndef policy(knowledge): return later.knobs.SENSOR")
    policies = [lambda knowledge: knobs.read(), "named.py:policy", "named:policy"]
    knobs.SENSOR = 2
    assert swept(policies, workers=2) == [always(2)] * 3
    assert polled(policy="named.py:policy", engine="processes") == {2}


@pytest.mark.parametrize("name", ["named.py:policy", "named:policy"])
def test_each_run_of_named_code_reads_its_helpers_anew(write, name):
    write("named.py", "from kit import knob\ndef policy(knowledge): return knob.SENSOR")
    write("kit/__init__.py", "")
    for sensor in (0, 2):
        write("kit/knob.py", f"SENSOR = {sensor}")
        assert polled(policy=name) == {sensor}


def test_files_in_two_folders_each_get_the_helper_beside_them(write, knobs):
    for sensor in (1, 2):
        write(f"{sensor}/named.py", "import knobs\ndef policy(knowledge): return knobs.SENSOR")
        write(f"{sensor}/knobs.py", f"SENSOR = {sensor}")
        assert polled(policy=f"{Path.cwd()}/{sensor}/named.py:policy") == {sensor}
    assert sys.modules["knobs"] is knobs


def test_a_resumed_sweep_repeats_just_the_runs_whose_helper_or_data_has_changed(write):
    counting = "def policy(knowledge):\n if not knowledge.slot: open('runs', 'a').write('{}')\n return {}"
    write("on_helper.py", "import knob\nknob.USES += 1\n" + counting.format("h", "knob.SENSOR * knob.USES"))
    write("on_data.py", counting.format("d", "int(open('data.txt').read())"))
    write("on_nothing.py", counting.format("n", 0))
    policies = ["on_helper.py:policy", "on_data.py:policy", "on_nothing.py:policy"]
    for sensor in (0, 1):
        write("knob.py", f"SENSOR = {sensor}\nUSES = 0")
        write("data.txt", str(2 * sensor))
        assert swept(policies, out="sweep") == [always(sensor), always(2 * sensor), always(0)]
    assert "".join(sorted(Path("runs").read_text())) == "ddddhhhhnn"


def test_a_sweep_does_not_mix_two_versions_of_a_file(write):
    write("data.txt", "0")
    write("named.py", "SENSOR = int(open('data.txt').read())\ndef policy(knowledge): return SENSOR")

    def edit(doing, done):
        if done:
            write("data.txt", "1")

    named = {"policy": "named.py:policy", "allow_code": True, "workers": 1, "progress": edit}
    (row,) = testbed.sweep(LINKS, {"tau": [0]}, runs=4, **named)
    assert row["error"].endswith("data.txt changed during the sweep; repeat the sweep")


def test_a_sweep_folder_refuses_a_policy_whose_helper_has_changed_and_names_it(knobs):
    scenario = LINKS.set(policy=lambda knowledge: knobs.SENSOR)
    testbed.sweep(scenario, {"tau": [0]}, runs=1, workers=1, out="sweep")
    knobs.SENSOR = 1
    with pytest.raises(testbed.InputError, match="with the modules knobs"):
        testbed.sweep(scenario, {"tau": [0]}, runs=1, out="sweep")


def test_machine_code_follows_helpers_jitted_helpers_and_libraries(write, knobs, monkeypatch):
    write("jitted.py", "import knobs, numba\n@numba.njit\ndef pick(): return knobs.SENSOR")
    jitted = importlib.import_module("jitted")
    monkeypatch.setattr(numba, "SHIFT", 0, raising=False)
    policy = testbed.compiled(lambda poll: poll.action == jitted.pick() + numba.SHIFT)
    assert polled(policy=policy, engine="batch") == {jitted.pick()}
    knobs.SENSOR = 1
    assert polled(policy=policy, engine="batch") == {1}
    numba.SHIFT = 1
    assert polled(policy=policy, engine="batch") == {2}


def test_machine_code_follows_the_data_that_its_file_loads(write):
    write(
        "named.py",
        """
        import numpy, testbed
        SCORES = numpy.loadtxt("scores.txt")
        @testbed.compiled
        def policy(poll): return SCORES[poll.action]
        """,
    )
    for sensor, scores in ((0, "3 2 1"), (2, "1 2 3")):
        write("scores.txt", scores)
        assert polled(policy="named.py:policy", engine="batch") == {sensor}


def test_a_run_folder_holds_the_policy_as_it_was_when_the_run_began(knobs):
    reader = knobs.Reader()
    scenario = LINKS.set(policy=lambda knowledge: reader.read())
    knobs.SENSOR = 2
    assert not warned(testbed.run(scenario, out="run"), "run folder")
    knobs.SENSOR = 1
    assert polled("run") == {2}
    assert polled(scenario) == {1}, "loading the copy has changed the user's own class"


def test_a_run_folder_without_a_copy_of_its_policy_says_so(write):
    lock = threading.Lock()
    assert warned(testbed.run(LINKS, policy=lambda knowledge: int(lock.locked()), out="run"), "cannot repeat")
    with pytest.raises(testbed.InputError, match="no copy of it"):
        polled("run")


@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_a_run_folder_names_the_helpers_and_data_that_it_lacks(write, engine):
    write("named.py", "import knob\ndef policy(knowledge): return int(open('data.txt').read())")
    write("knob.py", "SENSOR = 0")
    write("data.txt", "1")
    result = testbed.run(LINKS, policy="named.py:policy", engine=engine, allow_code=True, out="run")
    assert warned(result, f"has read: {Path.cwd() / 'data.txt'}, {Path.cwd() / 'knob.py'};")


def test_a_helper_that_cannot_be_copied_is_imported_and_named(write):
    write("guarded.py", "import threading\nLOCK = threading.Lock()\nSENSOR = 2")
    write("single.py", "class One:\n def __reduce__(self): return 'ONE'\nONE = One()\nSENSOR = 2")
    guarded = importlib.import_module("guarded")
    single = importlib.import_module("single")
    vary = {"policy": [lambda knowledge: guarded.SENSOR, lambda knowledge: single.SENSOR]}
    rows = testbed.sweep(LINKS, vary, runs=2, workers=1)
    for name, row in zip(("guarded", "single"), rows, strict=True):
        assert row["weighted_aoi"] == always(2)
        assert f"the module {name} cannot be copied" in row["warning"]
