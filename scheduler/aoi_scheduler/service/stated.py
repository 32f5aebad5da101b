"""The network as the scenario states it to the scheduler, on which a policy can be tuned."""

import hashlib
import math
from dataclasses import replace
from functools import cached_property

from aoi_scheduler.policies.outlook import Terms
from aoi_scheduler.service.links import LinkLayout
from aoi_scheduler.service.setup import Setup
from aoi_scheduler.service.terms import terms_of
from aoi_scheduler.wiring import Wiring

_NO_SEED_OF_A_RUN = -1
"""A run's seed is never negative, so tuning uses draws that no run does."""


class StatedNetwork:
    """The links and the load at the start of a run, with the losses that the scheduler is told."""

    def __init__(self, setup: Setup) -> None:
        links = setup.told_links or setup.links
        self._setup = replace(setup, links=links, events=(), mode_shares=(), stages=(), warmup=0)

    @cached_property
    def terms(self) -> Terms:
        return terms_of(self._setup, self._setup.links, self._setup.load)

    @property
    def key(self) -> str:
        setup = self._setup
        distinct = list({id(link): link for link in setup.links}.values())
        positions = {id(link): position for position, link in enumerate(distinct)}
        links = (distinct, [positions[id(link)] for link in setup.links])
        names = [sensor.name for sensor in setup.model.sensors]
        description = (links, setup.load, names, setup.slot, setup.timeout, setup.staleness)
        return hashlib.sha256(repr(description).encode()).hexdigest()

    @cached_property
    def longest_request(self) -> int:
        return math.ceil(max(link.request.limit for link in set(self._setup.links)))

    @property
    def state_memory(self) -> int:
        return self._setup.state_memory

    def wiring(self, seed: int) -> Wiring:
        return LinkLayout(replace(self._setup, seed=_NO_SEED_OF_A_RUN - seed)).wiring
