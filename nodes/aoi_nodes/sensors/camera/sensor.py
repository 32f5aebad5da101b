"""A camera as a sensor: the receipt goes out at once, and the result when detection has ended."""

import math
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple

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
_PREVIEW_DETECTIONS = 100


class _Job(NamedTuple):
    """A frame that was given to the detector."""

    frame_number: int
    future: Future[Recognition]


class Camera:
    """The node that answers polls from a feed. On the virtual clock detection takes no time, so runs repeat.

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
        self._jobs: deque[_Job] = deque(maxlen=_QUEUE)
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
        self._port.send(COORDINATOR, self._diagnostics(is_starting=False))
        self._frames.close()

    def _handle(self, sender: str, message: Message) -> None:
        if not isinstance(message, Request):
            return
        seconds = (message.look + message.phase) * self._slot
        frame = self._frames.newest(seconds)
        objection = self._tally.objection(frame)
        if objection != self._objection:
            self._objection = objection
            self._port.send(COORDINATOR, Status(self._tally.explain(objection), 0.0))
        if frame is None or objection:
            self._refuse(message, objection)
            return
        is_new = not self._jobs or self._jobs[-1].frame_number != frame.number
        if is_new and not self._submit(frame):
            self._refuse(message, BUSY)
            return
        job = self._jobs[-1].future
        is_known = job.done() or not self._real  # On the virtual clock we wait for it.
        if is_known and isinstance(job.exception(), Damaged):
            self._refuse(message, DAMAGED)
            return
        age = (frame.age + self._config.latency) / self._slot
        self._port.send(SCHEDULER, Receipt(message.slot, None, frame.number, age))
        self._port.env.process(self._conclude(message, job, is_new))

    def _refuse(self, request: Request, objection: str) -> None:
        self._tally.lose(objection)
        self._port.send(SCHEDULER, NoMeasurement(request.slot))

    def _submit(self, frame: Frame) -> bool:
        """Give a frame to the detector, and say whether there was room for it."""
        room = _QUEUE if self._seconds < self._slot else 1
        unfinished = [job for job in self._jobs if not job.future.done()]
        if len(unfinished) >= room:
            return False
        future = self._worker.submit(self._recognizer.recognize, frame)
        self._jobs.append(_Job(frame.number, future))
        return True

    def _conclude(self, request: Request, job: Future[Recognition], is_new: bool) -> Process:
        """Send a poll's result once the detector has finished its frame."""
        began = self._port.now()
        while self._real and not job.done():
            yield self._port.env.timeout(_GLANCE / self._slot)
        try:
            recognition = job.result()
        except Damaged:  # The receipt is out, but any result would be false.
            self._tally.lose(DAMAGED)
            return
        seen = sorted(recognition.states)
        if request.sources:
            seen = [k for k in seen if k in request.sources]
        states = [recognition.states[k] for k in seen]
        after = self._port.now() - began + request.tau
        result = Result(request.slot, after, seen, states)
        self._port.send(SCHEDULER, result, after=request.tau)
        if is_new:
            self._learn_from(recognition)

    def _learn_from(self, recognition: Recognition) -> None:
        """Tally a picture. While nothing is seen, search pictures 1, 2, 4, 8 and so on for the reason."""
        tally = self._tally
        self._last = recognition
        self._seconds = recognition.seconds
        tally.add(recognition)
        if tally.hits or tally.pictures.bit_count() != 1:
            return
        if not self._real:
            tally.blindness.search(recognition.pixels)
        elif not self._search or self._search.done():
            self._search = self._aside.submit(tally.blindness.search, recognition.pixels)

    def _diagnostics(self, is_starting: bool) -> Diagnostics:
        tally = self._tally
        metrics = tally.metrics(timed=self._real)
        faults = list(tally.faults())
        if tally.pictures and not tally.hits and not faults and self._config.in_sight:
            metrics["why_unseen"] = tally.blindness.guess()
        detector = self._recognizer.detector
        warnings = [*faults, *tally.losses(), *tally.doubts(), *detector.warnings]
        return Diagnostics(metrics, warnings, is_starting)

    def _report(self) -> Process:
        """Keep the coordinator up to date, since on the real clock a node may be cut off at any time."""
        told = None
        is_starting = self._feed.is_live
        while True:
            if is_starting:
                waited = time.monotonic() - self._opened
                is_starting = is_worth_waiting_for(self._frames, waited)
            diagnostics = self._diagnostics(is_starting)
            if diagnostics != told:
                told = diagnostics
                self._port.send(COORDINATOR, diagnostics)
            recognition = self._last
            if self._is_watched and recognition:
                self._last = None
                yield from self._preview(recognition)
            pause = _REPORTING / 10 if is_starting else _REPORTING
            yield self._port.env.timeout(pause / self._slot)

    def _preview(self, recognition: Recognition) -> Process:
        """Send the live page a small picture with its detections."""
        shrinking = self._aside.submit(as_jpeg, recognition.pixels, _PREVIEW_SIDE)
        while not shrinking.done():
            yield self._port.env.timeout(0.02 / self._slot)
        detections = detections_of(recognition, self._config)
        shown = {kind: items[:_PREVIEW_DETECTIONS] for kind, items in detections.items()}
        height, width = recognition.pixels.shape[:2]
        content = shown | {"width": width, "height": height}
        self._port.send(COORDINATOR, Preview(shrinking.result(), content))
