import numpy as np
import pytest

from aoi_scheduler.chains import long_run
from aoi_scheduler.theory.closed_forms import AgeLaw
from aoi_scheduler.theory.fluctuation import fluctuation


def cumulants_of_the_sum(motion, refresh, slots, top=150):
    """The variance and third cumulant of the sum of ages, by carrying its powers along the chain."""
    older = np.eye(top, k=1)
    older[-1, -1] = 1
    fresh = np.zeros((top, top))
    fresh[:, 0] = 1
    step = np.kron(refresh[:, None] * motion, fresh) + np.kron((1 - refresh[:, None]) * motion, older)
    start = np.linalg.matrix_power(step, 4096)[0]
    age = np.tile(np.arange(1.0, top + 1), len(motion))
    age -= start @ age
    mass = start
    first = 0 * start
    second = 0 * start
    third = 0 * start
    for _ in range(slots):
        third = (third + 3 * second * age + 3 * first * age**2 + mass * age**3) @ step
        second = (second + 2 * first * age + mass * age**2) @ step
        first = (first + mass * age) @ step
    return second.sum(), third.sum()


@pytest.mark.parametrize("seed", range(4))
def test_it_matches_the_written_out_chain(seed):
    rng = np.random.default_rng(seed)
    motion = rng.dirichlet(np.ones(3) * 2, 3)
    refresh = np.array([0.0, 0.5, 0.9])
    found = fluctuation(AgeLaw(motion, long_run(motion, None), refresh))
    (variance, skew), (_, later_skew) = (cumulants_of_the_sum(motion, refresh, n) for n in (300, 301))
    assert 300 * found.variance - found.memory == pytest.approx(variance, rel=1e-6)
    assert found.skew == pytest.approx(later_skew - skew, rel=1e-5)
