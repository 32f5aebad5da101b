"""The coordinator's dealings with real sensors: their start, their troubles and their diagnostics."""

import time
from collections import Counter

from msgspec.structs import replace

from aoi_nodes.protocol.messages import Diagnostics, Preview, Status
from testbed.engines.job import Job
from testbed.engines.processes.dashboard import Dashboard
from testbed.engines.processes.switchboard import Member
from testbed.results.sensors import keep_diagnostics, kept_diagnostics

_MOST_NOTICES = 20
_WORTH_A_WORD = 1.0


class RealSensors:
    """Follows a run's real sensors. Those of other makers send no diagnostics, so nobody waits for them."""

    def __init__(self, job: Job, members: dict[str, Member], page: Dashboard | None) -> None:
        self._job = job
        self._members = members
        self._page = page
        self._sensors = job.recorder.spec.world.real_sensors
        self._figures = job.recorder.figures
        self._starting = {name for name, sensor in self._sensors.items() if sensor.needs.starting}
        self._waiting_since: float | None = None
        self._has_told = False
        self._notices: Counter[str] = Counter()

    def hold_up_the_start(self) -> bool:
        """Whether slot 0 should still wait for a first picture, now that all else is ready."""
        self._waiting_since = self._waiting_since or time.monotonic()
        waited = time.monotonic() - self._waiting_since
        limits = {name: self._sensors[name].needs.starting for name in sorted(self._starting)}
        awaited = []
        for name, limit in limits.items():
            if self._members[name].sequence and waited < limit:
                awaited.append(name)
        if awaited and waited > _WORTH_A_WORD and not self._has_told:
            self._has_told = True
            longest = max(limits.values())
            names = ", ".join(awaited)
            self._job.notice(f"waiting up to {longest:g} s for the first picture of {names}")
        return bool(awaited)

    def hear(self, name: str, message: Status | Diagnostics | Preview) -> None:
        """Take a message from the sensor with this name."""
        if isinstance(message, Status):
            trouble = message.doing[:300]
            self._members[name].trouble = trouble
            self._notices[name] += 1
            if self._notices[name] <= _MOST_NOTICES:
                self._job.notice(
                    f"{name} has no frames: {trouble}" if trouble else f"{name} has frames again"
                )
        elif isinstance(message, Diagnostics) and name in self._sensors:
            keep_diagnostics(self._figures, name, message)
            if not message.is_starting:
                self._starting.discard(name)
        elif isinstance(message, Preview) and name in self._sensors and self._page:
            self._page.show_preview(name, message)

    def start_afresh(self, name: str) -> None:
        """Keep the warnings of a sensor that has joined again, since it knows nothing of them any more."""
        before = kept_diagnostics(self._figures).get(name)
        if before:
            role = self._members[name].role
            for text in before.warnings:
                self._job.recorder.warnings.append(f"{role} {name}, before it left: {text}")
            keep_diagnostics(self._figures, name, replace(before, warnings=[]))
