"""Sends polls over the emulated links."""

import math

from aoi_nodes.links.faults import Patch
from aoi_nodes.links.link import Link
from aoi_nodes.protocol.messages import Request
from aoi_nodes.protocol.port import Port
from aoi_scheduler.controller import Controller
from aoi_scheduler.service.news import News
from aoi_scheduler.service.polls import Poll
from aoi_scheduler.service.setup import Setup

_HEAD_START = 0.002
"""On the real clock, up to this many seconds of real transit count toward an emulated delay.

Without it a delay that ends just before a slot boundary would always miss it.
"""


class Requests:
    """Holds every sensor's link. A poll's fate on it is drawn when the poll is made."""

    def __init__(self, port: Port, setup: Setup, controller: Controller, news: News) -> None:
        self._port = port
        self._setup = setup
        self._controller = controller
        self._news = news
        self._names = [sensor.name for sensor in setup.model.sensors]
        self._actions = [(action.sensor, list(action.sources)) for action in setup.model.actions]
        self._links = [
            Link(spec, setup.seed, name) for spec, name in zip(setup.links, self._names, strict=True)
        ]
        self._plans = list(map(setup.plans, setup.links))
        self._tell_lags()

    def change_links(self, sensors: tuple[int, ...], patch: Patch, slot: int) -> None:
        """Patch these sensors' links from `slot` on."""
        for n in sensors:
            self._links[n].change(self._links[n].spec.patched(patch), slot)
            self._plans[n] = self._setup.plans(self._links[n].spec)
        longest = math.ceil(max(link.longest for link in self._links))
        self._controller.reach = max(self._controller.reach, self._setup.reach(longest))
        self._tell_lags()

    def _tell_lags(self) -> None:
        specs = [link.spec for link in self._links]
        self._controller.expect([spec.lag for spec in specs], any(spec.is_slow for spec in specs))

    def send(self, slot: int, actions: list[int]) -> list[Poll]:
        """Make a slot's polls, and plan the checks on them."""
        return [self._send(action, slot) for action in actions]

    def _send(self, action: int, slot: int) -> Poll:
        sensor, sources = self._actions[action]
        link = self._links[sensor]
        setup = self._setup
        news = self._news
        fate = link.fate(slot)
        (look, check, give_up) = self._plans[sensor]
        number = self._controller.poll(action, slot + look)
        is_lost = not (fate.requests and fate.replies)
        poll = Poll(number, slot, sensor, action, fate, slot + give_up, is_lost)
        if fate.requests:
            self._transmit(poll, sources)
        news.plan(slot + check, news.check_arrival, poll)
        if setup.real and not poll.closed:
            news.plan(max(int(poll.planned_result) + setup.timeout_margin, poll.give_up), news.expire, poll)
        return poll

    def _transmit(self, poll: Poll, sources: list[int]) -> None:
        """The head start comes off the request's delay, then off the reply's, and then off τ."""
        requests, replies, tau, _ = poll.fate
        poll.look = poll.slot + int(requests[0])
        poll.hold = replies[0] if replies else 0.0
        ahead = 0.0
        if self._setup.real:
            head_start = _HEAD_START / self._setup.slot
            ahead = min(head_start, requests[0])
            poll.early = min(max(head_start - ahead - poll.hold, 0.0), tau)
            poll.hold -= min(head_start - ahead, poll.hold)
        request = Request(poll.slot, poll.look, tau - poll.early, sources, requests[0] % 1)
        for delay in requests:
            self._port.send(self._names[poll.sensor], request, delay - ahead)
