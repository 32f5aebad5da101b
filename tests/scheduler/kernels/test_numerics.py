"""The kernels that go four numbers at a time, on lengths that four does and does not divide."""

import numpy as np
import pytest

from aoi_scheduler.kernels import numerics
from aoi_scheduler.kernels.decorators import kernel


@kernel
def _use_all(values, others, size, least, to_skip, out):
    numerics.copy_to(out[0], values, size)
    numerics.scale(out[1], 0.3, size)
    numerics.add_to(out[2], values, 0.7, size)
    out[3, 0] = numerics.total(values, size)
    out[3, 1] = numerics.dot(values, others, size)
    out[3, 2] = numerics.largest(values, size)
    out[3, 3] = numerics.count_at_least(values, least, size)
    out[3, 4] = numerics.find_at_least(values, least, size, to_skip)


@kernel
def _pick(values, size, draw):
    return numerics.pick_at_least(values, 0.5, size, draw)


@pytest.mark.parametrize("when", ["first", "never"])
@pytest.mark.parametrize("size", [4, 20, 64])
def test_each_value_that_is_large_enough_gets_an_equal_share_of_the_draws(size, when, monkeypatch):
    monkeypatch.setenv("TESTBED_COMPILE", when)
    values = np.random.default_rng(size).random(68)
    values[size - 1 :] = 1
    reaching = np.flatnonzero(values[:size] >= 0.5).tolist()
    assert [_pick(values, size, (n + 0.5) / len(reaching)) for n in range(len(reaching))] == reaching


@pytest.mark.parametrize("size", range(1, 14))
def test_they_agree_with_numpy_and_give_the_same_bits_uncompiled(size, monkeypatch):
    rng = np.random.default_rng(size)
    (values, others) = rng.normal(size=(2, 16))
    before = rng.normal(size=(4, 16))
    reaching = np.flatnonzero(values[:size] >= -0.5)
    for to_skip in range(len(reaching) + 2):
        outs = {when: before.copy() for when in ("first", "never")}
        for when, out in outs.items():
            monkeypatch.setenv("TESTBED_COMPILE", when)
            _use_all(values, others, size, -0.5, to_skip, out)
        assert np.array_equal(outs["first"], outs["never"])

        expected = before.copy()
        part = values[:size]
        expected[:3, :size] = part, 0.3 * before[1, :size], before[2, :size] + 0.7 * part
        found = reaching[to_skip] if to_skip < len(reaching) else len(reaching) - to_skip - 1
        expected[3, :5] = part.sum(), part @ others[:size], part.max(), len(reaching), found
        assert outs["first"] == pytest.approx(expected, abs=1e-13)
