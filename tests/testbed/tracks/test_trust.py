"""The figures about a fit, against plain loops and known processes."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from testbed.tracks.chain import count_moves, plausible_moves, smoothed
from testbed.tracks.trust import judge


@pytest.mark.parametrize("seed", range(5))
def test_the_held_out_figures_are_those_of_a_plain_loop(seed):
    draw = np.random.default_rng(seed)
    paths = [np.repeat(draw.integers(-1, 3, n), draw.integers(1, 6, n)) for n in (1, 2, 60, 90)]
    early = [p[: int(0.7 * len(p))] for p in paths]
    late = [p[int(0.7 * len(p)) :] for p in paths]
    seen, tried = (
        [tuple(p[i : i + 3]) for p in part for i in range(len(p) - 2) if min(p[i : i + 3]) >= 0]
        for part in (early, late)
    )
    counts = np.zeros((3, 3))
    for a, b in (pair for path in early for pair in pairwise(path) if min(pair) >= 0):
        counts[a, b] += 1
    assert (count_moves(early, 3) == counts).all()
    chain = smoothed(counts, plausible_moves(counts, None))
    stay = (np.trace(counts) + 1) / (counts.sum() + 2)
    triples = Counter(seen)
    pairs = Counter(triple[:2] for triple in seen)

    def bits(chance):
        return pytest.approx(np.mean([-math.log2(0.999 * chance(*triple) + 0.001 / 3) for triple in tried]))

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
    assert (circling["chain_right"], circling["staying_right"], circling["beats_staying"]) == (1, 0, True)
    turned = judge([np.append(np.arange(700) // 2 % 3, -np.arange(300) // 2 % 3)], 3, None)
    assert not turned["held_out"]["beats_staying"] and "worse than 'stays where it is'" in turned["verdict"]
