"""A kernel's source, rewritten for the interpreter, against its machine code."""

import numpy as np
import pytest

import testbed
from aoi_scheduler.kernels import interpreter
from aoi_scheduler.kernels.decorators import kernel
from aoi_scheduler.kernels.numerics import assume_non_negative


@kernel
def _exercise(cube, empty, out):
    cube[1, assume_non_negative(2), 3] += cube[0, 1][2] * cube[1][0, -1]
    cube[0, 0, 1:][0] = 7.0
    out[0] = cube.shape[2]
    out[1] = empty.shape[1]
    out[2] = empty.shape[2]
    out[3] = 1 / cube[0, 0, 0]
    out[4] = cube[0, 0, 0] / cube[0, 0, 0]
    out[5] /= cube[0, 0, 0]


@kernel
def _first_of_a_column(table):
    return table[:, 1][0]


@pytest.mark.parametrize(("when", "most_rows"), [("first", 0), ("never", 100), ("never", 2)])
def test_arrays_are_shared_and_a_division_by_zero_gives_a_number(when, most_rows, monkeypatch):
    monkeypatch.setenv("TESTBED_COMPILE", when)
    monkeypatch.setattr(interpreter, "_MOST_ROWS", most_rows)
    cube = np.arange(24.0).reshape(2, 3, 4)
    out = np.full(6, -1.0)
    _exercise(cube, np.zeros((2, 0, 5)), out)
    assert (cube[1, 2, 3], cube[0, 0, 1]) == (23 + 6 * 15, 7)
    assert np.array_equal(out, [4, 0, 5, np.inf, np.nan, -np.inf], equal_nan=True)


def test_a_slice_that_would_mean_something_else_is_refused(monkeypatch):
    monkeypatch.setenv("TESTBED_COMPILE", "never")
    with pytest.raises(TypeError, match="may slice only an array's last axis"):
        _first_of_a_column(np.eye(2))


@pytest.mark.parametrize(
    "changes", [{"K": 3}, {"K": 2, "tau": 6}, {"K": 1, "tau": 4, "policy": "ml-myopic"}], ids=str
)
def test_the_short_cuts_for_many_states_give_the_same_trace(changes, monkeypatch):
    scenario = testbed.load("large-factory", slots=120, **changes)
    compiled = testbed.run(scenario).summary["trace_digest"]
    monkeypatch.setenv("TESTBED_COMPILE", "never")
    assert testbed.run(scenario).summary["trace_digest"] == compiled
