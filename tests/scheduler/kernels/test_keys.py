"""A key of the cache changes with all that its entry is made from, and with nothing else."""

import importlib
import json
import shutil
import sys
from pathlib import Path

import pytest

import aoi_scheduler
from aoi_scheduler.kernels import decorators

PARTS = '''
from typing import NamedTuple
import numpy as np
from aoi_scheduler.kernels.decorators import inlined, inner

OFFSET = 1.0
TABLE = np.array([1.0, 2.0])
UNUSED = 1
second = "It only shares its name with a field."

class Pair(NamedTuple):
    first: float
    second: float

@inlined
def scaled(x):
    """Double it."""
    return 2.0 * x  # twice

@inner
def difference(pair):
    return scaled(pair.first) - pair.second + TABLE[1]
'''
TOP = """
import edited_parts as parts
from aoi_scheduler.kernels.decorators import kernel
from edited_parts import Pair, difference

def make(factor):
    def top(x):
        return factor * difference(Pair(x, 3.0)) + parts.OFFSET
    return kernel(top, variant="made", made_by=(make, factor))

top = make(1.0)
"""
SHOW = "import edited_top; print(edited_top.top(5.0))"


def write_kernels(folder, old="", new=""):
    assert old in PARTS + TOP
    (folder / "edited_parts.py").write_text(PARTS.replace(old, new))
    (folder / "edited_top.py").write_text(TOP.replace(old, new))


@pytest.fixture
def fingerprint_after(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(decorators, "_BY_NAME", {})

    def edit(old="", new=""):
        write_kernels(tmp_path, old, new)
        importlib.invalidate_caches()
        top = importlib.import_module("edited_top").top
        del sys.modules["edited_top"], sys.modules["edited_parts"]
        return top.fingerprint

    return edit


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("2.0 * x", "3.0 * x", True),
        ("2.0 * x", "2.0 + x", True),
        ("2.0 * x", "2 * x", True),
        ("OFFSET = 1.0", "OFFSET = 1.5", True),
        ("[1.0, 2.0]", "[1.0, 2.000000000001]", True),
        ("second: float", "second: float = 0.0", True),
        ("make(1.0)", "make(2.0)", True),
        ("@inner", "@inlined", True),
        ("It only shares", "It shares", False),
        ("# twice", "# Twice.", False),
        ("Double it.", "Give twice as much.", False),
        ("UNUSED = 1", "UNUSED = 2\n\n# Lines move.\ndef other(): pass", False),
    ],
)
def test_a_kernels_key_follows_what_it_uses(fingerprint_after, old, new, matters):
    assert (fingerprint_after(old, new) != fingerprint_after()) == matters


def test_a_kernel_that_is_only_handed_a_record_is_compiled_again_when_the_fields_swap(cli):
    cli.env["TESTBED_CACHE"] = str(cli.folder / "cache")
    write_kernels(cli.folder)
    assert float(cli.launch(sys.executable, "-Bc", SHOW).ends().out) == 2 * 5 - 3 + 2 + 1
    write_kernels(cli.folder, "first: float\n    second: float", "second: float\n    first: float")
    assert float(cli.launch(sys.executable, "-Bc", SHOW).ends().out) == 2 * 3 - 5 + 2 + 1


# It prints the keys of a kernel, a solution and a tuning, in place of making them.
KEYS = """
import json, sys, testbed
from aoi_scheduler import planner
from aoi_scheduler.kernels import cache
from aoi_scheduler.theory.bellman import back_up
from testbed.scenario.scenario import spec_of

if sys.argv[1:]:
    open(sys.argv[1], "a").write("LATE = 1")
keys = {"kernel": back_up.fingerprint}

def note(purpose, label, key, suffix):
    keys[purpose] = repr(key)
    raise StopIteration

cache._entry = note
for policy in ("optimal", "lookahead"):
    setup = spec_of(testbed.load("toy-a", policy=policy)).setup
    try:
        planner.prepare(setup.model, setup.settings)
    except StopIteration:
        pass
print(json.dumps(keys))
"""


def test_solutions_and_tunings_go_by_the_modules_that_they_import(cli):
    copy = shutil.copytree(Path(aoi_scheduler.__file__).parent, cli.folder / "aoi_scheduler")
    keys = {}

    def changed(*arguments):
        before = dict(keys)
        keys.update(json.loads(cli.launch(sys.executable, "-c", KEYS, *arguments).ends().out))
        return {name for name in keys if keys[name] != before.get(name)}

    def append(pattern, text):
        for path in copy.glob(pattern):
            path.write_text(path.read_text("utf-8") + text, "utf-8")

    assert changed() == {"kernel", "values", "lookahead"}
    append("**/*.py", '# A comment.\n"""A docstring."""\n')
    append("service/*.py", "EDITED = 1\n")
    assert changed() == set()
    append("batch/*.py", "EDITED = 1\n")
    assert changed() == {"lookahead"}
    append("kernels/struct_pointer.py", "EDITED = 1\n")
    assert changed() == {"kernel", "values", "lookahead"}
    assert "values" in changed(copy / "theory/solver.py")  # It is edited after it was imported.
    assert "values" in changed()
