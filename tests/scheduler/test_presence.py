"""Sources that come and go."""

import numpy as np
import pytest

import testbed

STAYS = ((0, 150), (40, 200), (90, 120))


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    path = tmp_path_factory.mktemp("tracks") / "tracks.csv"
    rng = np.random.default_rng(1)
    zones = np.cumsum(rng.choice([-1, 0, 1], (3, 200), p=[0.1, 0.8, 0.1]), axis=1) % 4 + 1
    rows = [f"{t},agv-{k + 1},Z{zones[k, t]}" for k, stay in enumerate(STAYS) for t in range(*stay)]
    path.write_text("\n".join(["time,id,zone", *rows]))
    return testbed.load("small-factory", {"replay.tracks": path}, slot="1s", warmup=0, max_age=6)


@pytest.mark.parametrize("tau", [0, 3])
@pytest.mark.parametrize("observe", ["identity", "count", "none", "full"])
@pytest.mark.parametrize("policy", ["qmdp-myopic", "ml-myopic", "qmdp"])
def test_only_those_present_count_and_the_engines_agree(replay, policy, observe, tau):
    scenario = replay.set(policy=policy, observe=observe, tau=tau)
    inline, batch = (testbed.run(scenario, engine=engine) for engine in ("inline", "batch"))
    present = np.array([[first <= slot < end for first, end in STAYS] for slot in range(200)])
    assert inline.summary["trace_digest"] == batch.summary["trace_digest"]
    assert ((inline.ages > 0) == present).all() and inline.ages[40, 1] == inline.ages[90, 2] == 1
    assert inline.mean_aoi == pytest.approx(inline.ages[present].mean())
    assert inline.summary["p50_aoi"] == np.quantile(inline.ages[present], 0.5, method="inverted_cdf")
    assert not inline.summary["impossible_observations"]


@pytest.mark.parametrize("tau", [0, 3])
def test_the_scheduler_is_told_who_is_present(replay, tau):
    told = []
    result = testbed.run(replay.set(tau=tau), policy=lambda known: told.append(known) or known.slot % 3)
    assert (np.array([known.present for known in told]) == (result.ages > 0)).all()
    assert np.array([np.sum(known.beliefs, axis=1) for known in told]) == pytest.approx(
        1.0 * (result.ages > 0)
    )
    assert told[90].ages[2] == 1 and (tau or (np.array([known.ages for known in told]) == result.ages).all())
