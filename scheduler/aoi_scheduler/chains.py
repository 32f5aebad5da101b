"""The long-run behaviour of Markov chains, periodic and reducible ones included."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.sparse.linalg import spsolve

from aoi_scheduler.arrays import Floats, Ints


def recurrent_classes(motion: Any) -> Ints:
    """For each state the number of its recurrent class, counted from 0, or -1 if it is transient."""
    graph = sparse.coo_array(motion > 0)
    count, labels = connected_components(graph, connection="strong")
    closed = np.ones(count, dtype=bool)
    closed[labels[graph.row[labels[graph.row] != labels[graph.col]]]] = False
    classes: Ints = np.where(closed, np.cumsum(closed) - 1, -1)[labels]
    return classes


def absorption(motion: Any, classes: Ints, initial: Floats) -> Floats:
    """The chance of ending in each recurrent class."""
    transient = classes < 0
    arrivals = initial
    if initial[transient].any():
        leaving = sparse.csr_array(motion)[transient]
        stay = sparse.eye_array(int(transient.sum())) - leaving[:, transient]
        visits = np.atleast_1d(spsolve(sparse.csc_array(stay.T), initial[transient]))
        arrivals = initial + leaving.T @ visits
    return np.bincount(classes[~transient], weights=arrivals[~transient]).astype(float)


def long_run(motion: Floats, start: int | None) -> Floats:
    """The long-run share of time in each state. Without a `start` the chain begins anywhere."""
    size = len(motion)
    classes = recurrent_classes(motion)
    initial = np.full(size, 1 / size) if start is None else (np.arange(size) == start) * 1.0
    shares = np.zeros(size)
    for number, chance in enumerate(absorption(motion, classes, initial)):
        if chance > 0:
            members = np.flatnonzero(classes == number)
            shares[members] = chance * _stationary(motion[np.ix_(members, members)])
    return shares / float(shares.sum())


def _stationary(motion: Floats) -> Floats:
    """For an irreducible chain: the visits to each state between two visits to state 0, normalised."""
    visits = np.ones(len(motion))
    if not np.allclose(motion.sum(axis=0), 1, rtol=0, atol=1e-14):
        stay = sparse.csc_array(np.eye(len(motion) - 1) - motion[1:, 1:].T)
        visits[1:] = np.maximum(spsolve(stay, motion[0, 1:]), 0)
    return visits / float(visits.sum())


def is_ergodic(motion: Floats) -> bool:
    """Whether the chain is irreducible and aperiodic."""
    if recurrent_classes(motion).any():
        return False
    graph = sparse.coo_array(motion > 0)
    depth = shortest_path(graph.tocsr(), unweighted=True, indices=0).astype(np.int64)
    return int(np.gcd.reduce(depth[graph.row] + 1 - depth[graph.col])) == 1


def cumulative_rows(motion: Floats, initial: Floats) -> tuple[list[list[int]], list[list[float]]]:
    """For each state, then for the start: the possible next states and their cumulative probabilities."""
    targets = []
    thresholds = []
    for row in (*motion, initial):
        possible = np.flatnonzero(row)
        targets.append(possible.tolist())
        thresholds.append([*np.cumsum(row[possible])[:-1].tolist(), 1.0])
    return targets, thresholds
