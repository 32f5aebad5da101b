"""The most likely state and age of each source, for the ML policies."""

from scheduler.beliefs import SLOT, Belief, newborn, share_of
from scheduler.chains import Floats, Ints
from scheduler.compiled import TIE, inlined, inner, largest, total
from scheduler.evidence import ACTION, EMPTY, STATUS
from scheduler.tables import Tables, entries, move


@inlined
def _thin(t: Tables, k: int, row: Ints, vector: Floats) -> None:
    """Keep the part of `vector` that the measurements of one slot did not see."""
    for w in range(len(row)):
        if row[w, STATUS] != EMPTY:
            begin, end = entries(t, k, row[w, ACTION])
            for i in range(begin, end):
                vector[t.state[i]] *= 1 - share_of(t, row[w]) * t.chance[i]


@inner
def carry_contenders(t: Tables, belief: Belief, log: Ints, k: int, now: int, spreads: bool) -> None:
    """Carry source k's cohorts over slots of unknown content, abandoning those that cannot win.

    A cohort's entries never exceed its mass. If the motion `spreads` (no column of R sums to more than 1),
    they never exceed its largest entry either. It is abandoned once such a bound is below an entry that
    has already reached `now`.
    """
    size, first, b, mask = t.size[k], belief.tally[SLOT], belief.moments[k, 0], len(log) - 1
    for slot in range(first, now):
        young = belief.cohorts[k, newborn(belief, k, size, slot)]
        for s in range(size):
            young[s] = b[s]
        _thin(t, k, log[slot & mask], young)
        for s in range(size):
            young[s] = b[s] - young[s]
        move(t, k, b)
    best, held = 0.0, belief.held[k]
    for turn in range(held):
        c = (held - turn) % held  # The oldest and the youngest are the likely winners.
        cohort, born = belief.cohorts[k, c], belief.born[k, c]
        bar = best * (1 - 2 * TIE)
        alive = total(cohort, size) > bar
        slot = max(born, first)
        while alive and slot < now:
            if slot != born:
                _thin(t, k, log[slot & mask], cohort)
            move(t, k, cohort)
            slot += 1
            if spreads and bar > 0:
                alive = largest(cohort, size) > bar
        if alive:
            best = max(best, largest(cohort, size))
        else:
            for s in range(size):
                cohort[s] = 0.0


@inner
def pick_largest(rows: Floats, count: int, size: int, u: float) -> tuple[int, int]:
    """The row and column of the largest entry in `rows[:count, :size]`. The draw `u` breaks ties."""
    best = 0.0
    for c in range(count):
        best = max(best, largest(rows[c], size))
    bar, ties = best * (1 - TIE), 0
    for c in range(count):
        for s in range(size):
            ties += rows[c, s] >= bar
    turn = int(u * ties)
    for c in range(count):
        for s in range(size):
            if rows[c, s] >= bar:
                if turn == 0:
                    return c, s
                turn -= 1
    return 0, 0
