"""How far a fitted chain can be trusted: on slots that it has not seen, and by how long vehicles stay."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_scheduler.arrays import Flags, Floats, Ints
from testbed.tracks.chain import count_moves, plausible_moves, smoothed

_FITTED_SHARE = 0.7
_ANYWHERE = 1e-3
"""Every model gives this chance to any state at all, so that no surprise is infinite."""
_NOTICEABLE = 0.05
_ENOUGH = 20  # held-out slots, or stays
_CHAIN_WEIGHT = 10
"""The model with two slots of memory starts from this many imagined moves by the chain."""


class _Triples(NamedTuple):
    """The known states a, b, c that come in a row, each coded as (a · size + b) · size + c."""

    codes: Ints  # sorted
    counts: Floats

    def between(self, low: Ints, high: Ints) -> Floats:
        """The count of all codes from each `low` to just below its `high`."""
        totals = np.append(0, np.cumsum(self.counts))
        below_high = totals[np.searchsorted(self.codes, high)]
        below_low = totals[np.searchsorted(self.codes, low)]
        found: Floats = below_high - below_low
        return found


def _triples(paths: Sequence[Ints], size: int) -> _Triples:
    codes = []
    counts = []
    for path in paths:
        changes = path[1:] != path[:-1]
        is_new = changes[1:].copy()  # Only these differ from the triple before.
        is_new |= changes[:-1]
        is_new[1:] |= changes[:-2]
        is_new[:1] = True
        starts = np.flatnonzero(is_new)
        a = path[starts].astype(np.int64)
        b = path[starts + 1].astype(np.int64)
        c = path[starts + 2].astype(np.int64)
        is_known = (a >= 0) & (b >= 0) & (c >= 0)
        code = (a * size + b) * size + c
        repeats = np.diff(starts, append=len(is_new))
        codes.append(code[is_known])
        counts.append(repeats[is_known])
    distinct, which = np.unique(np.concatenate(codes), return_inverse=True)
    totals = np.bincount(which, np.concatenate(counts))
    return _Triples(distinct, totals.astype(float))


def _with_two_slots(seen: _Triples, codes: Ints, chain: Floats, size: int) -> Floats:
    """The probability (n(a, b, c) + w P(b, c)) / (n(a, b) + w) of c after a and b, for each of the `codes`.

    Here n counts what was `seen`, P is `chain`, and w is `_CHAIN_WEIGHT`.
    """
    first_of_pair = codes - codes % size
    triples = seen.between(codes, codes + 1)
    pairs = seen.between(first_of_pair, first_of_pair + size)
    return (triples + _CHAIN_WEIGHT * chain) / (pairs + _CHAIN_WEIGHT)


def _by_staying(counts: Floats, has_stayed: Flags) -> Floats:
    """The probability of each move, by a model that knows only how often vehicles stay where they are."""
    size = len(counts)
    imagined_leaves = 1 if size > 1 else 0
    stayed = np.trace(counts) + 1
    moves = counts.sum() + 1 + imagined_leaves
    stay = stayed / moves
    leave = (1 - stay) / max(size - 1, 1)
    probabilities: Floats = np.where(has_stayed, stay, leave)
    return probabilities


def _held_out(paths: Sequence[Ints], size: int, grid: tuple[int, int] | None) -> dict[str, Any]:
    """Fit each model to the first 70% of each path, and have it predict every next slot of the rest.

    A model's surprise is the mean of −log2 p, where p is the probability that it gave to what happened.
    """
    early = []
    late = []
    for path in paths:
        cut = int(_FITTED_SHARE * len(path))
        early.append(path[:cut])
        late.append(path[cut:])
    codes, weights = _triples(late, size)
    if weights.sum() < _ENOUGH:
        return {"bits_per_slot": None, "held_out": None}

    def mean(values: Floats | Flags) -> float:
        return float(np.average(values, weights=weights))

    def surprise(probabilities: Floats) -> float:
        hedged = (1 - _ANYWHERE) * probabilities + _ANYWHERE / size
        return mean(-np.log2(hedged))

    here = codes // size % size
    there = codes % size
    counts = count_moves(early, size)
    motion = smoothed(counts, plausible_moves(counts, grid))
    chain = motion[here, there]
    occupancy = (counts.sum(axis=0) + 1) / (counts.sum() + size)
    two_slots = _with_two_slots(_triples(early, size), codes, chain, size)
    bits = {
        "no_memory": surprise(occupancy[there]),
        "markov": surprise(chain),
        "two_slots": surprise(two_slots),
    }
    staying = surprise(_by_staying(counts, here == there))
    likeliest = (motion + 1e-12 * np.eye(size)).argmax(axis=1)
    against_staying = {
        "slots": int(weights.sum()),
        "staying_bits": staying,
        "chain_right": mean(likeliest[here] == there),
        "staying_right": mean(here == there),
        "beats_staying": bits["markov"] < (1 - _NOTICEABLE) * staying,
    }
    return {"bits_per_slot": bits, "held_out": against_staying}


def _dwells(paths: Sequence[Ints]) -> tuple[Ints, Ints]:
    """The state and the length of each stay whose start and end were both seen."""
    states = []
    lengths = []
    for path in paths:
        is_change = path[1:] != path[:-1]
        changes = np.flatnonzero(is_change) + 1
        starts = changes[:-1]
        ends = changes[1:]
        is_whole = path[starts] >= 0
        is_whole &= path[starts - 1] >= 0
        is_whole &= path[ends] >= 0
        states.append(path[starts][is_whole])
        lengths.append((ends - starts)[is_whole])
    return np.concatenate(states), np.concatenate(lengths)


def _dwell_times(paths: Sequence[Ints], size: int) -> dict[str, Any]:
    """Compare how long vehicles stay in a state with a chain's dwell times, which are geometric.

    With a `mean` of m those have the variance m (m − 1), and a share (1 − 1/m)^(n − 1) lasts n `slots`.
    The spread is the stays' standard deviation as a share of the geometric one, over all states.
    """
    state, length = _dwells(paths)
    visits = np.bincount(state, minlength=size)
    total_length = np.bincount(state, length, minlength=size)
    mean = np.maximum(total_length / np.maximum(visits, 1), 1)
    geometric_squares = (visits - 1) * mean * (mean - 1)
    expected = float(geometric_squares.sum())
    if len(state) < _ENOUGH or not expected:
        return {"stay_spread": None, "stays": None}
    squares = (length - mean[state]) ** 2
    spread = float(np.sqrt(squares.sum() / expected))
    spaced = np.linspace(1, length.max(), 60)
    slots = np.unique(spaced.round().astype(np.int64))
    shorter = np.searchsorted(np.sort(length), slots)
    share_lasting = 1 - shorter / len(length)
    survival = (1 - 1 / mean) ** (slots[:, None] - 1)  # by (slots, state)
    geometric_share = survival @ visits / len(length)
    curves = {
        "count": len(state),
        "look_geometric": 0.8 < spread < 1.25,
        "slots": slots.tolist(),
        "share_lasting": share_lasting.tolist(),
        "geometric_share": geometric_share.tolist(),
    }
    return {"stay_spread": spread, "stays": curves}


def _verdict(metrics: dict[str, Any]) -> str:
    bits = metrics["bits_per_slot"]
    if not bits:
        return "there is too little data to judge the fit"
    faults = []
    staying_bits = metrics["held_out"]["staying_bits"]
    if bits["markov"] > (1 + _NOTICEABLE) * staying_bits + 0.01:
        faults.append("it predicts worse than 'stays where it is'")
    if bits["two_slots"] < (1 - _NOTICEABLE) * bits["markov"]:
        faults.append("where a vehicle came from helps to tell where it goes")
    if metrics["stays"] and not metrics["stays"]["look_geometric"]:
        how = "more" if metrics["stay_spread"] < 1 else "less"
        faults.append(f"stays are {how} regular than a chain's")
    if not faults:
        return "a Markov chain fits well"
    return f"a Markov chain is only a rough fit: {', and '.join(faults)}"


def judge(paths: Sequence[Ints], size: int, grid: tuple[int, int] | None) -> dict[str, Any]:
    """Test a chain on held-out slots and on dwell times, and give the metrics of both with a verdict."""
    metrics = _held_out(paths, size, grid) | _dwell_times(paths, size)
    return metrics | {"verdict": _verdict(metrics)}
