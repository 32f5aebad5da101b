"""Validates a sensor's answer against the scenario, before the scheduler takes it."""

from collections.abc import Sequence

from aoi_nodes.links.delays import MAX_DELAY
from aoi_nodes.protocol.messages import NO_STATE, Answer, Receipt, Result

_LONGEST_WAIT = 2 * MAX_DELAY


def objection_to(answer: Answer, state_counts: Sequence[int]) -> str | None:
    """Say what is wrong with an answer, if anything. `state_counts` has an entry for each source."""
    if isinstance(answer, Result):
        return _objection_to_result(answer, state_counts)
    if isinstance(answer, Receipt) and answer.truth:
        problem = _problem_with_sources(answer.truth, len(state_counts))
        return problem and f"a Receipt whose 'truth' {problem}"
    return None


def _objection_to_result(result: Result, state_counts: Sequence[int]) -> str | None:
    if result.after > _LONGEST_WAIT:
        return f"a Result whose 'after' is {result.after:g} slots, where {_LONGEST_WAIT:,} are allowed"
    if len(result.seen) != len(result.states):
        return f"a Result with {len(result.seen)} in 'seen' but {len(result.states)} in 'states'"
    if not result.seen:
        return None
    problem = _problem_with_sources(result.seen, len(state_counts))
    if problem:
        return f"a Result whose 'seen' {problem}"
    for place, source in enumerate(result.seen):
        state = result.states[place]
        if not NO_STATE <= state < state_counts[source]:
            known = f"source {source} has the states 0 to {state_counts[source] - 1}"
            return f"a Result whose 'states' has {state}, though {known}"
    return None


def _problem_with_sources(sources: list[int], count: int) -> str | None:
    for source in sources:
        if not 0 <= source < count:
            return f"has {source}, though the sources are 0 to {count - 1}"
    if len(set(sources)) < len(sources):
        return "has a source twice"
    return None
