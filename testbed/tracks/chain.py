"""Estimates a Markov chain from sequences of states."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from aoi_scheduler.arrays import Floats, Ints

_PRIOR = 1.0
"""Each row gets this many imagined moves, so that scarce counts rule nothing plausible out."""


def count_moves(paths: Sequence[Ints], size: int) -> Floats:
    """Count how often each move was made between two known slots, as an array by (from, to)."""
    counts = np.zeros((size + 1, size + 1))  # The last row and column take the unknown slots.
    for path in paths:
        starts = np.flatnonzero(np.diff(path, prepend=size))
        states = path[starts]
        lengths = np.diff(starts, append=len(path))
        np.add.at(counts, (states, states), lengths - 1.0)
        moves = (states[:-1], states[1:])
        np.add.at(counts, moves, 1.0)
    return counts[:size, :size]


def plausible_moves(counts: Floats, grid: tuple[int, int] | None) -> Floats:
    """The prior chain: stay, or go to the next cell of a grid, or to a zone that a move has joined."""
    if grid:
        rows, columns = np.indices(grid).reshape(2, -1)
        rows_apart = abs(rows[:, None] - rows)
        columns_apart = abs(columns[:, None] - columns)
        near = rows_apart + columns_apart <= 1
    else:
        near = counts + counts.T + np.eye(len(counts)) > 0
        components, _ = connected_components(near)
        if components > 1:
            near[:] = True
    prior: Floats = near / near.sum(axis=1, keepdims=True)
    return prior


def smoothed(counts: Floats, prior: Floats) -> Floats:
    """Estimate the chain P(i, j) = (n(i, j) + a Q(i, j)) / (Σ_k n(i, k) + a).

    Here n is `counts`, Q is `prior`, and a is the number of imagined moves in each row, `_PRIOR`.
    """
    totals = counts.sum(axis=1, keepdims=True)
    motion: Floats = (counts + _PRIOR * prior) / (totals + _PRIOR)
    return motion
