"""How far a fitted chain can be trusted: on slots that it has not seen, and by how long vehicles stay."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_scheduler.arrays import Floats, Ints
from testbed.tracks.chain import count_moves, plausible_moves, smoothed

_FITTED_SHARE = 0.7
_ANYWHERE = 1e-3
"""Every model gives this chance to any state at all, so that no surprise is infinite."""
_NOTICEABLE = 0.05
_ENOUGH = 20  # held-out slots, or stays


def _triples(paths: Sequence[Ints], size: int) -> tuple[Ints, Floats]:
    """The sorted codes (a · size + b) · size + c of all known states a, b, c in a row, and their counts."""
    codes = []
    counts = []
    for path in paths:
        changes = path[1:] != path[:-1]
        is_new = changes[1:].copy()  # Only these differ from the triple before.
        is_new |= changes[:-1]
        is_new[1:] |= changes[:-2]
        is_new[:1] = True
        starts = np.flatnonzero(is_new)
        a, b, c = (path[starts + k].astype(np.int64) for k in range(3))
        is_known = (a >= 0) & (b >= 0) & (c >= 0)
        codes.append(((a * size + b) * size + c)[is_known])
        counts.append(np.diff(starts, append=len(is_new))[is_known])
    distinct, which = np.unique(np.concatenate(codes), return_inverse=True)
    return distinct, np.bincount(which, np.concatenate(counts)).astype(float)


def _between(codes: Ints, counts: Floats, low: Ints, high: Ints) -> Floats:
    """The count of all codes from each `low` to just below its `high`."""
    totals = np.append(0, np.cumsum(counts))
    found: Floats = totals[np.searchsorted(codes, high)] - totals[np.searchsorted(codes, low)]
    return found


def _held_out(paths: Sequence[Ints], size: int, grid: tuple[int, int] | None) -> dict[str, Any]:
    """Fits each model to the first 70% of each path, and has it predict every next slot of the rest.

    Surprise is the mean of −log2 of the chance that it gave to what happened.
    """
    cuts = [np.split(path, [int(_FITTED_SHARE * len(path))]) for path in paths]
    early = [cut[0] for cut in cuts]
    late, weights = _triples([cut[1] for cut in cuts], size)
    if weights.sum() < _ENOUGH:
        return {"bits_per_slot": None, "held_out": None}
    here = late // size % size
    there = late % size
    counts = count_moves(early, size)
    motion = smoothed(counts, plausible_moves(counts, grid))
    chain = motion[here, there]
    seen = _triples(early, size)
    triples = _between(*seen, late, late + 1)
    pairs = _between(*seen, late - there, late - there + size)
    stay = (np.trace(counts) + 1) / (counts.sum() + 1 + (size > 1))

    def surprise(chances: Floats) -> float:
        return float(np.average(-np.log2((1 - _ANYWHERE) * chances + _ANYWHERE / size), weights=weights))

    bits = {
        "no_memory": surprise(((counts.sum(axis=0) + 1) / (counts.sum() + size))[there]),
        "markov": surprise(chain),
        "two_slots": surprise((triples + 10 * chain) / (pairs + 10)),
    }
    staying = surprise(np.where(here == there, stay, (1 - stay) / max(size - 1, 1)))
    likeliest = (motion + 1e-12 * np.eye(size)).argmax(axis=1)
    against_staying = {
        "slots": int(weights.sum()),
        "staying_bits": staying,
        "chain_right": float(np.average(likeliest[here] == there, weights=weights)),
        "staying_right": float(np.average(here == there, weights=weights)),
        "beats_staying": bits["markov"] < (1 - _NOTICEABLE) * staying,
    }
    return {"bits_per_slot": bits, "held_out": against_staying}


def _stays(paths: Sequence[Ints]) -> tuple[Ints, Ints]:
    """The state and the length of each stay whose start and end were both seen."""
    states = []
    lengths = []
    for path in paths:
        starts = np.flatnonzero(path[1:] != path[:-1]) + 1
        whole = (path[starts[:-1] - 1] >= 0) & (path[starts[:-1]] >= 0) & (path[starts[1:]] >= 0)
        states.append(path[starts[:-1]][whole])
        lengths.append(np.diff(starts)[whole])
    return np.concatenate(states), np.concatenate(lengths)


def _dwell_times(paths: Sequence[Ints], size: int) -> dict[str, Any]:
    """A chain's stays are geometric: with mean m they vary by m (m − 1), and (1 − 1/m)^(n − 1) last n slots.

    The spread is the stays' standard deviation as a share of that one, over all states.
    """
    state, length = _stays(paths)
    stays = np.bincount(state, minlength=size)
    mean = np.maximum(np.bincount(state, length, minlength=size) / np.maximum(stays, 1), 1)
    expected = float(((stays - 1) * mean * (mean - 1)).sum())
    if len(state) < _ENOUGH or not expected:
        return {"stay_spread": None, "stays": None}
    spread = float(np.sqrt(((length - mean[state]) ** 2).sum() / expected))
    slots = np.unique(np.linspace(1, length.max(), 60).round().astype(np.int64))
    curves = {
        "count": len(state),
        "look_geometric": 0.8 < spread < 1.25,
        "slots": slots.tolist(),
        "share_lasting": (1 - np.searchsorted(np.sort(length), slots) / len(length)).tolist(),
        "geometric_share": ((1 - 1 / mean) ** (slots[:, None] - 1) @ stays / len(length)).tolist(),
    }
    return {"stay_spread": spread, "stays": curves}


def judge(paths: Sequence[Ints], size: int, grid: tuple[int, int] | None) -> dict[str, Any]:
    """The figures of both tests, and a verdict."""
    found = _held_out(paths, size, grid) | _dwell_times(paths, size)
    bits = found["bits_per_slot"]
    faults = []
    if not bits:
        return found | {"verdict": "there is too little data to judge the fit"}
    if bits["markov"] > (1 + _NOTICEABLE) * found["held_out"]["staying_bits"] + 0.01:
        faults.append("it predicts worse than 'stays where it is'")
    if bits["two_slots"] < (1 - _NOTICEABLE) * bits["markov"]:
        faults.append("where a vehicle came from helps to tell where it goes")
    if found["stays"] and not found["stays"]["look_geometric"]:
        faults.append(f"stays are {'more' if found['stay_spread'] < 1 else 'less'} regular than a chain's")
    rough = f"a Markov chain is only a rough fit: {', and '.join(faults)}"
    return found | {"verdict": rough if faults else "a Markov chain fits well"}
