"""What every engine is given."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from aoi_scheduler.progress import Progress, quietly
from aoi_scheduler.service.calls import Watch
from testbed.results.recorder import Recorder


class Stopped(Exception):
    """The user stopped the run before its first slot."""


@dataclass(frozen=True)
class Job:
    recorder: Recorder
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Progress = quietly
    notice: Callable[[str], None] = lambda text: None
    allow_code: bool = False
    watch: Watch | None = None  # if signals can stop the run, and it has a user's code

    def preparing(self, doing: str, done: float) -> None:
        """The `Progress` of work that comes before the first slot, and ends if the user stops the run."""
        if self.stop.is_set():
            raise Stopped
        self.progress(doing, done)
