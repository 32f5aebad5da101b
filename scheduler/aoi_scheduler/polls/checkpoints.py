"""The one way to rewind a belief: a stack of its earlier copies.

When feedback concerns a slot that the filtered belief has passed, the belief goes back to a checkpoint and
passes the slot again. So it ends up as if the feedback had come in order. What was learned is not taken back.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_scheduler.arrays import Ints
from aoi_scheduler.beliefs.belief import Belief, Counters, copy_row
from aoi_scheduler.kernels.decorators import inlined, inner
from aoi_scheduler.kernels.records import new_records, record

_FEWEST = 3
"""With one checkpoint in each reorder window, two are kept, and a third is made before the first goes."""
_MOST = 32
_MOST_BYTES = 32_000_000


@record
class Stack:
    """The checkpoints in use. Checkpoint i lies at i mod C."""

    oldest: int
    end: int
    last_saved: int  # the slot in which the last one was made
    has_rewound: bool


class Checkpoints(NamedTuple):
    """Room for C copies of a belief in K sources."""

    rows: Belief  # with C · K sources
    counters: Sequence[Counters]  # (C,)
    sizes: Ints  # (K,) each source's states
    stack: Stack


def new_checkpoints(belief: Belief, sizes: Ints, are_sparse: bool) -> Checkpoints:
    """Give an empty stack. A dense one makes rewinding quick.

    A belief that learns passes slots again with what it has learned since. How far it goes back is then part
    of the trace, so its checkpoints must be sparse: one in each reorder window.
    """
    affordable = _MOST_BYTES // (belief.moments.nbytes + belief.age_rows.nbytes)
    capacity = _FEWEST if are_sparse else min(max(affordable, _FEWEST), _MOST)
    arrays: dict[str, Any] = {}
    for name in ("moments", "age", "age_rows", "last_seen", "age_row_count"):
        array = getattr(belief, name)
        arrays[name] = np.zeros((capacity * len(array), *array.shape[1:]), dtype=array.dtype)
    stack = Stack(oldest=0, end=0, last_saved=0, has_rewound=False)
    return Checkpoints(belief._replace(**arrays), new_records(Counters, capacity), sizes, stack)


@inlined
def _slot_of(checkpoints: Checkpoints, number: int) -> int:
    return checkpoints.counters[number % len(checkpoints.counters)].slot


@inlined
def is_due(checkpoints: Checkpoints, now: int, reorder_window: int) -> bool:
    """Say whether it is time for another checkpoint. A run that never rewinds makes as few as it may."""
    per_window = len(checkpoints.counters) - _FEWEST + 1 if checkpoints.stack.has_rewound else 1
    return (now - checkpoints.stack.last_saved) * per_window >= reorder_window


@inner
def save(checkpoints: Checkpoints, belief: Belief, now: int, reorder_window: int) -> int:
    """Add a checkpoint if there is room, and drop those out of reach. Gives the slot of the oldest."""
    stack = checkpoints.stack
    stack.last_saved = now
    if stack.end - stack.oldest < len(checkpoints.counters):
        place = stack.end % len(checkpoints.counters)
        checkpoints.counters[place].slot = belief.counters.slot
        checkpoints.counters[place].impossible = belief.counters.impossible
        sources = len(checkpoints.sizes)
        for k in range(sources):
            copy_row(belief, k, checkpoints.rows, place * sources + k, checkpoints.sizes[k])
        stack.end += 1
    while stack.oldest + 1 < stack.end and _slot_of(checkpoints, stack.oldest + 1) <= now - reorder_window:
        stack.oldest += 1
    return _slot_of(checkpoints, stack.oldest)


@inner
def rewind(checkpoints: Checkpoints, belief: Belief, slot: int) -> None:
    """Take the belief back to this slot or before, or else to the oldest checkpoint."""
    stack = checkpoints.stack
    stack.has_rewound = True
    while stack.end - 1 > stack.oldest and _slot_of(checkpoints, stack.end - 1) > slot:
        stack.end -= 1
    place = (stack.end - 1) % len(checkpoints.counters)
    belief.counters.slot = checkpoints.counters[place].slot
    belief.counters.impossible = checkpoints.counters[place].impossible
    sources = len(checkpoints.sizes)
    for k in range(sources):
        copy_row(checkpoints.rows, place * sources + k, belief, k, checkpoints.sizes[k])
