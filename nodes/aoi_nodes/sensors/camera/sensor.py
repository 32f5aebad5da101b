"""A camera as a sensor: the receipt goes out at once, and the result when detection has ended."""

import math
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait

from aoi_nodes.protocol.messages import (
    COORDINATOR,
    SCHEDULER,
    Diagnostics,
    Message,
    NoMeasurement,
    Preview,
    Receipt,
    Request,
    Result,
    Status,
)
from aoi_nodes.protocol.port import Port, Process
from aoi_nodes.sensors.camera.config import CameraConfig
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.readers import is_worth_waiting_for, open_feed
from aoi_nodes.sensors.camera.frames import Damaged, Frame
from aoi_nodes.sensors.camera.preview import as_jpeg, detections_of
from aoi_nodes.sensors.camera.recognizer import Recognition, Recognizer, make_detector
from aoi_nodes.sensors.camera.tally import BUSY, DAMAGED, Tally

_QUEUE = 3
"""So many frames may be with a detector that is quicker than a slot, which evens out its hiccups."""
_GLANCE = 0.0005
_REPORTING = 0.5
_PREVIEW_SIDE = 480
_PREVIEW_FINDINGS = 100


class Camera:
    """On the virtual clock detection takes no time, so that runs repeat.

    A detector that takes a slot or more has no queue. A poll that finds it busy is lost, and so the next
    frame that it gets is the newest.
    """

    def __init__(
        self, port: Port, config: CameraConfig, slot: float, real: bool, allow_code: bool, watched: bool
    ) -> None:
        self._is_watched = watched
        self._port = port
        self._config = config
        self._slot = slot
        self._real = real
        self._feed = Feed(*config.feed)
        self._recognizer = Recognizer(config, make_detector(config, allow_code))
        self._frames = open_feed(self._feed)
        self._opened = time.monotonic()
        self._tally = Tally(config, self._frames.health)
        self._worker = ThreadPoolExecutor(1)
        self._aside = ThreadPoolExecutor(1)
        self._jobs: deque[tuple[int, Future[Recognition]]] = deque(maxlen=_QUEUE)
        self._search: Future[None] | None = None
        self._last: Recognition | None = None
        self._seconds = math.inf
        self._objection = ""
        port.env.process(port.serve(self._handle))
        if real:
            port.env.process(self._report())

    def close(self) -> None:
        """End, and tell the coordinator what was found."""
        self._worker.shutdown(wait=False, cancel_futures=True)
        wait(filter(None, [self._search]), timeout=1.0)
        self._aside.shutdown(wait=False, cancel_futures=True)
        self._port.send(COORDINATOR, self._findings(is_starting=False))
        self._frames.close()

    def _handle(self, sender: str, message: Message) -> None:
        if not isinstance(message, Request):
            return
        frame = self._frames.newest((message.look + message.phase) * self._slot)
        objection = self._tally.objection(frame)
        if objection != self._objection:
            self._objection = objection
            self._port.send(COORDINATOR, Status(self._tally.explain(objection), 0.0))
        if frame is None or objection:
            self._refuse(message, objection)
            return
        is_new = not self._jobs or self._jobs[-1][0] != frame.number
        if is_new and not self._submit(frame):
            self._refuse(message, BUSY)
            return
        job = self._jobs[-1][1]
        if (job.done() or not self._real) and isinstance(job.exception(), Damaged):
            self._refuse(message, DAMAGED)
            return
        age = (frame.age + self._config.latency) / self._slot
        self._port.send(SCHEDULER, Receipt(message.slot, None, frame.number, age))
        self._port.env.process(self._conclude(message, job, is_new))

    def _refuse(self, request: Request, objection: str) -> None:
        self._tally.lose(objection)
        self._port.send(SCHEDULER, NoMeasurement(request.slot))

    def _submit(self, frame: Frame) -> bool:
        """False if there is no room."""
        room = _QUEUE if self._seconds < self._slot else 1
        if sum(not job.done() for _, job in self._jobs) >= room:
            return False
        self._jobs.append((frame.number, self._worker.submit(self._recognizer.look, frame)))
        return True

    def _conclude(self, request: Request, job: Future[Recognition], is_new: bool) -> Process:
        began = self._port.now()
        while self._real and not job.done():
            yield self._port.env.timeout(_GLANCE / self._slot)
        try:
            look = job.result()
        except Damaged:  # The receipt is out, but any result would be false.
            self._tally.lose(DAMAGED)
            return
        seen = [k for k in sorted(look.states) if not request.sources or k in request.sources]
        after = self._port.now() - began + request.tau
        result = Result(request.slot, after, seen, [look.states[k] for k in seen])
        self._port.send(SCHEDULER, result, after=request.tau)
        if is_new:
            self._learn_from(look)

    def _learn_from(self, look: Recognition) -> None:
        """While nothing has been seen, pictures 1, 2, 4, 8 and so on are searched for the reason."""
        tally = self._tally
        self._last = look
        self._seconds = look.seconds
        tally.add(look)
        if tally.hits or tally.looks.bit_count() != 1:
            return
        if not self._real:
            tally.blindness.search(look.pixels)
        elif not self._search or self._search.done():
            self._search = self._aside.submit(tally.blindness.search, look.pixels)

    def _findings(self, is_starting: bool) -> Diagnostics:
        tally = self._tally
        figures = tally.figures(timed=self._real)
        faults = list(tally.faults())
        if tally.looks and not tally.hits and not faults and self._config.in_sight:
            figures["why_unseen"] = tally.blindness.guess()
        warnings = [*faults, *tally.losses(), *tally.doubts(), *self._recognizer.detector.warnings]
        return Diagnostics(figures, warnings, is_starting)

    def _report(self) -> Process:
        """On the real clock a node may be cut off at any time, so it keeps the coordinator up to date."""
        told = None
        is_starting = self._feed.is_live
        while True:
            is_starting = is_starting and is_worth_waiting_for(self._frames, time.monotonic() - self._opened)
            if (findings := self._findings(is_starting)) != told:
                told = findings
                self._port.send(COORDINATOR, findings)
            if self._is_watched and (look := self._last):
                self._last = None
                yield from self._preview(look)
            yield self._port.env.timeout((_REPORTING / 10 if is_starting else _REPORTING) / self._slot)

    def _preview(self, look: Recognition) -> Process:
        shrinking = self._aside.submit(as_jpeg, look.pixels, _PREVIEW_SIDE)
        while not shrinking.done():
            yield self._port.env.timeout(0.02 / self._slot)
        found = {kind: items[:_PREVIEW_FINDINGS] for kind, items in detections_of(look, self._config).items()}
        size = {"width": look.pixels.shape[1], "height": look.pixels.shape[0]}
        self._port.send(COORDINATOR, Preview(shrinking.result(), found | size))
