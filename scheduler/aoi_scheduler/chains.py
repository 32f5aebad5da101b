"""The long-run behaviour of Markov chains, periodic and reducible ones included."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.sparse.linalg import spsolve

from aoi_scheduler.arrays import Floats, Ints


def certain_of(state: int, size: int) -> Floats:
    """Give the distribution over `size` states that has all its mass in one."""
    distribution = np.zeros(size)
    distribution[state] = 1.0
    return distribution


def recurrent_classes(motion: Any) -> Ints:
    """Give for each state the number of its recurrent class, counted from 0, or -1 if it is transient."""
    graph = sparse.coo_array(motion > 0)
    count, labels = connected_components(graph, connection="strong")
    origins = labels[graph.row]
    leaves_its_component = origins != labels[graph.col]
    closed = np.ones(count, dtype=bool)
    closed[origins[leaves_its_component]] = False
    numbers = np.where(closed, np.cumsum(closed) - 1, -1)
    classes: Ints = numbers[labels]
    return classes


def absorption(motion: Any, classes: Ints, initial: Floats) -> Floats:
    """Give the chance of ending in each recurrent class."""
    transient = classes < 0
    arrivals = initial
    if initial[transient].any():
        leaving = sparse.csr_array(motion)[transient]
        identity = sparse.eye_array(int(transient.sum()))
        stay = identity - leaving[:, transient]
        visits = np.atleast_1d(spsolve(sparse.csc_array(stay.T), initial[transient]))
        arrivals = initial + leaving.T @ visits
    recurrent = ~transient
    return np.bincount(classes[recurrent], weights=arrivals[recurrent]).astype(float)


def long_run(motion: Floats, start: int | None) -> Floats:
    """Give the long-run share of time in each state. Without a `start` the chain begins anywhere."""
    size = len(motion)
    classes = recurrent_classes(motion)
    initial = np.full(size, 1 / size) if start is None else certain_of(start, size)
    shares = np.zeros(size)
    for number, chance in enumerate(absorption(motion, classes, initial)):
        if chance > 0:
            members = np.flatnonzero(classes == number)
            shares[members] = chance * _stationary(motion[np.ix_(members, members)])
    return shares / float(shares.sum())


def _stationary(motion: Floats) -> Floats:
    """Give an irreducible chain's visits to each state between two visits to state 0, normalised."""
    visits = np.ones(len(motion))
    if not np.allclose(motion.sum(axis=0), 1, rtol=0, atol=1e-14):
        others = motion[1:, 1:]
        stay = sparse.csc_array(np.eye(len(others)) - others.T)
        solved = spsolve(stay, motion[0, 1:])
        visits[1:] = np.maximum(solved, 0)
    return visits / float(visits.sum())


def is_ergodic(motion: Floats) -> bool:
    """Say whether the chain is irreducible and aperiodic."""
    if recurrent_classes(motion).any():
        return False
    graph = sparse.coo_array(motion > 0)
    depth = shortest_path(graph.tocsr(), unweighted=True, indices=0).astype(np.int64)
    detours = depth[graph.row] + 1 - depth[graph.col]
    period = int(np.gcd.reduce(detours))
    return period == 1


def cumulative_rows(motion: Floats, initial: Floats) -> tuple[list[list[int]], list[list[float]]]:
    """Give for each state, then for the start, the possible next states and their cumulative chances."""
    targets = []
    thresholds = []
    for row in (*motion, initial):
        possible = np.flatnonzero(row)
        targets.append(possible.tolist())
        cumulative = np.cumsum(row[possible]).tolist()
        cumulative[-1] = 1.0
        thresholds.append(cumulative)
    return targets, thresholds
