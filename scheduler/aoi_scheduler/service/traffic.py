"""Reads what the network has counted: the updates' outcomes and delays, the channel, and the queues."""

from typing import Any

import numpy as np

from aoi_nodes.errors import RunError
from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.network.accounts import PARTS
from aoi_scheduler.network.load import MOST_AT_SENSORS, MOST_AT_SERVERS
from aoi_scheduler.network.queues import PERIODS, Queues, QueueTally, totals
from aoi_scheduler.network.update import USED
from aoi_scheduler.service.growth import Stretch, growing_stretch
from aoi_scheduler.service.setup import Setup
from aoi_scheduler.step import Core

_MOST_DRAWN = 12
"""The queues of each kind whose sizes over time are kept for the report."""


def _offered_load(tally: QueueTally, slots: int) -> float | None:
    """Give λ / μ, where λ is the arrivals a slot and μ the departures a busy slot."""
    if not tally.served:
        return None
    return tally.joined / slots * tally.busy_slots / tally.served


def _mean_sizes(queues: Queues, slots: int) -> Floats:
    """Give (bins, Q) each queue's mean size in each bin so far."""
    width = queues.pool.bin_slots
    widths = np.diff([*range(0, slots, width), slots])[: len(queues.history)]
    means: Floats = queues.history[: len(widths)] / widths[:, None]
    return means


def _queue_figures(tally: QueueTally, slots: int) -> dict[str, Any]:
    return {
        "busy": tally.busy_slots / slots,
        "mean_queue": tally.size_sum / slots,
        "dropped": tally.dropped,
        "load": _offered_load(tally, slots),
        "grows": False,
    }


class _Reader:
    """Reads a run's queues after its warm-up, or in the warm-up if there was nothing else."""

    def __init__(self, setup: Setup, core: Core) -> None:
        assert setup.load
        self._spec = setup.load
        self._load = core.load
        self._sensors = [setup.model.sensors[n].name for n in core.load.queue_owners.tolist()]
        self._all_slots = max(core.load.channel.begun_slot, 1)
        self._period = int(self._all_slots > setup.warmup)
        self._slots = self._all_slots - self._period * setup.warmup

    def figures(self) -> dict[str, Any]:
        load = self._load
        lane_slots = self._slots * load.channel.lanes
        sensor_queues = [self._spec.senders[n].queue for n in load.queue_owners.tolist()]
        server_queues = [server.queue for server in self._spec.servers]
        servers = [server.name for server in self._spec.servers]
        found: dict[str, Any] = {"busy": int(load.busy_lanes[self._period]) / lane_slots, "history": {}}
        for kind, queues, names, specs in (
            ("sensors", load.at_sensors, self._sensors, sensor_queues),
            ("servers", load.at_servers, servers, server_queues),
        ):
            sizes = _mean_sizes(queues, self._all_slots)
            since_changes = totals(queues, self._all_slots) - queues.at_changes
            found[kind] = {}
            for q, (name, spec) in enumerate(zip(names, specs, strict=True)):
                tally = queues.tallies[q * PERIODS + self._period]
                found[kind][name] = _queue_figures(tally, self._slots)
                if not spec.is_bounded:
                    found[kind][name] |= self._growth(tally, since_changes[:, :, q], sizes[:, q])
            longest = np.argsort(-sizes.sum(axis=0), kind="stable")[:_MOST_DRAWN].tolist()
            drawn = {names[q]: sizes[:, q].round(3).tolist() for q in sorted(longest) if sizes[:, q].any()}
            found["history"][kind] = {"bin_slots": queues.pool.bin_slots, "sizes": drawn}
        return found

    def _growth(self, tally: QueueTally, since_changes: Ints, sizes: Floats) -> dict[str, Any]:
        """A queue that grows only since some change has its load since then."""
        whole = Stretch(self._slots, tally.joined, tally.served + tally.dropped, tally.busy_slots)
        stretches = map(Stretch._make, since_changes.tolist())
        latest = [stretch for stretch in stretches if 0 < stretch.slots < whole.slots]
        stretch = growing_stretch(whole, latest, sizes)
        if stretch is None or stretch is whole:
            return {"grows": stretch is whole}
        return {"grows": True, "load": stretch.load if stretch.departures else None}

    def overflow(self) -> str:
        load = self._load
        if load.at_servers.pool.unbounded > MOST_AT_SERVERS:
            kind, queues, limit = "server", load.at_servers, MOST_AT_SERVERS
            names = [server.name for server in self._spec.servers]
        else:
            kind, queues, limit = "sensor", load.at_sensors, MOST_AT_SENSORS
            names = self._sensors
        q = int(np.argmax([queue.size for queue in queues.queues]))
        offered = _offered_load(queues.tallies[q * PERIODS + self._period], self._slots)
        at_load = f"at a load of {offered:.3g}" if offered else "since it is never served"
        return (
            f"the queue of the {kind} {names[q]} grows without end, {at_load}. "
            f"In slot {self._all_slots:,} the {kind}s' queues passed the limit of {limit:,} measurements; "
            "give it a length, or send less"
        )


def traffic_figures(setup: Setup, core: Core) -> dict[str, Any]:
    """Give what the summary says of the updates, and of any load, as plain data."""
    accounts = core.outcomes.accounts
    period = int(core.outcomes.progress.made_slots > setup.warmup)
    outcomes = accounts.outcomes[period]
    used = int(outcomes[:, USED].sum())
    sums = accounts.part_sums[period].tolist()
    figures: dict[str, Any] = {
        "delay": {part: total / used if used else None for part, total in zip(PARTS, sums, strict=True)}
    }
    if setup.load:
        figures["load"] = _Reader(setup, core).figures()
        figures["load"]["outcomes"] = outcomes.tolist()
        figures["load"]["all_outcomes"] = accounts.outcomes.sum(axis=0).tolist()
    return figures


def overflow_error(setup: Setup, core: Core) -> RunError:
    """Give the error of a run whose queues have passed their limit."""
    return RunError(_Reader(setup, core).overflow())
