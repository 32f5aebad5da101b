"""Tells when a policy that scores the sensors ignores something that the scenario states."""

from collections.abc import Iterator, Sequence

from aoi_nodes.links.faults import LinkSpec
from aoi_nodes.links.load import LoadSpec
from aoi_scheduler.policies import is_users
from aoi_scheduler.policies.definition import definition
from aoi_scheduler.service.setup import Setup
from aoi_scheduler.service.terms import whole_slots
from testbed.results.bursts import bursts_of

_SLIGHT = 0.5
"""Mean delays that differ by fewer slots count as equal."""


def _are_unequal(links: Sequence[LinkSpec]) -> bool:
    delays = [sum(whole_slots(link)) for link in set(links)]
    return max(delays) - min(delays) >= _SLIGHT


def _has_unequal_delays(setup: Setup) -> bool:
    """Say whether the sensors' delays differ, at the start or after the events of any slot."""
    links = list(setup.links)
    slot = 0
    for event in setup.events:
        if event.slot > slot and _are_unequal(links):
            return True
        slot = event.slot
        for n in event.sensors:
            links[n] = links[n].patched(event.patch)
    return _are_unequal(links)


def _can_be_busy(load: LoadSpec) -> bool:
    is_long = any(demand.size.is_in_bytes or demand.size.law.limit > 1 for demand in load.demands)
    has_samples = any(sender.samples for sender in load.senders)
    return is_long or load.has_work or (has_samples and len(load.senders) > 1)


def warnings_of_the_ignored(setup: Setup) -> Iterator[str]:
    """Name for each of our policies that score the sensors what it leaves out, and `timely` does not."""
    has_choice = len(setup.model.sensors) > 1 or setup.settings.budget is not None
    learns_links = "links" in setup.settings.learn
    for policy in setup.policies:
        needs = definition(policy).needs
        if is_users(policy) or needs.basis == "nothing" or needs.outlook:
            continue
        stated = {
            "the sensors' unequal delays": _has_unequal_delays(setup),
            "bursts": bursts_of(setup.told_links or setup.links) and has_choice and not learns_links,
            "the load": any(map(_can_be_busy, setup.every_load)),
            "the cost": setup.model.has_costs and not needs.values,
        }
        ignored = [what for what, is_stated in stated.items() if is_stated]
        if ignored:
            yield f"{policy} ignores {' and '.join(ignored)}; try the policy timely, which does not"
