"""The metrics of a fit, against plain loops and known processes."""

import math
from collections import Counter

import numpy as np
import pytest

from testbed.tracks.chain import count_moves, plausible_moves, smoothed
from testbed.tracks.trust import judge


def known_runs(paths, length):
    """List each run of so many known states in a row."""
    runs = []
    for path in paths:
        for start in range(len(path) - length + 1):
            run = tuple(path[start : start + length])
            if min(run) >= 0:
                runs.append(run)
    return runs


@pytest.mark.parametrize("seed", range(5))
def test_the_held_out_metrics_are_those_of_a_plain_loop(seed):
    draw = np.random.default_rng(seed)
    paths = []
    early = []
    late = []
    for visits in (1, 2, 60, 90):
        states = draw.integers(-1, 3, visits)
        path = np.repeat(states, draw.integers(1, 6, visits))
        cut = int(0.7 * len(path))
        paths.append(path)
        early.append(path[:cut])
        late.append(path[cut:])
    seen = known_runs(early, 3)
    tried = known_runs(late, 3)
    counts = np.zeros((3, 3))
    for a, b in known_runs(early, 2):
        counts[a, b] += 1
    assert (count_moves(early, 3) == counts).all()
    chain = smoothed(counts, plausible_moves(counts, None))
    stay = (np.trace(counts) + 1) / (counts.sum() + 2)
    triples = Counter(seen)
    pairs = Counter(triple[:2] for triple in seen)

    def bits(chance):
        hedged = [0.999 * chance(*triple) + 0.001 / 3 for triple in tried]
        surprises = [-math.log2(probability) for probability in hedged]
        return pytest.approx(np.mean(surprises))

    found = judge(paths, 3, None)
    assert found["bits_per_slot"]["markov"] == bits(lambda a, b, c: chain[b, c])
    assert found["bits_per_slot"]["two_slots"] == bits(
        lambda a, b, c: (triples[a, b, c] + 10 * chain[b, c]) / (pairs[a, b] + 10)
    )
    assert found["held_out"]["staying_bits"] == bits(lambda a, b, c: stay if b == c else (1 - stay) / 2)
    assert found["held_out"]["staying_right"] == pytest.approx(np.mean([b == c for _, b, c in tried]))
    assert found["held_out"]["slots"] == len(tried)


def test_geometric_stays_are_told_from_regular_and_from_bursty_ones():
    draw = np.random.default_rng(0)
    states = np.arange(3000) % 4

    def stays(lengths):
        return judge([np.repeat(states, lengths)], 4, None)["stays"]

    geometric = stays(draw.geometric(0.2, 3000))
    assert geometric["look_geometric"]
    assert geometric["share_lasting"] == pytest.approx(geometric["geometric_share"], abs=0.02)
    assert not stays(draw.integers(4, 7, 3000))["look_geometric"]
    assert not stays(draw.choice([1, 1, 1, 1, 40], 3000))["look_geometric"]


def test_a_round_beats_staying_and_a_change_of_habit_does_not():
    circling = judge([np.arange(900) % 3], 3, None)["held_out"]
    assert circling["chain_right"] == 1
    assert circling["staying_right"] == 0
    assert circling["beats_staying"] is True
    forwards = np.arange(700) // 2 % 3
    backwards = -np.arange(300) // 2 % 3
    turned = judge([np.append(forwards, backwards)], 3, None)
    assert not turned["held_out"]["beats_staying"]
    assert "worse than 'stays where it is'" in turned["verdict"]
