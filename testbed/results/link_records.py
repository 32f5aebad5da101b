"""`links/NAME.csv`: what a sensor's real link did in each slot, in the form that `link.reply.trace` replays.

Only a poll measures a link. A slot without one gets the outcome of the next poll: whether a poll is made can
depend on the outcome before it, but not on its own. No answer overtakes an earlier one. A slot in which the
scheduler held the sensor's polls back and idled counts as lost, since the link had no room for one. If it
polled another sensor instead, a loss would cost the replay a poll that the run did not lose.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from aoi_scheduler.service.real_links import LOST
from testbed.formats.files import writing
from testbed.results.folder import LINKS

_HEADER = "slot,lost,delay_ms,measured\n"
_LONGEST_GAP = 4096
"""Once so many held slots wait for a poll, the slots among them get the outcome of the last one."""
_BUFFERED_ROWS = 512
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def file_names(sensors: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    """Give each sensor a name that any file system takes, and that differs from all others in any case."""
    used = {name.casefold() for name in taken}
    names = []
    for sensor in sensors:
        stem = re.sub(r"[^\w.-]|^[.-]", "_", sensor)[:60]
        if _RESERVED.match(stem):
            stem = f"_{stem}"
        name = f"{stem}.csv"
        number = 1
        while name.casefold() in used:
            number += 1
            name = f"{stem}-{number}.csv"
        used.add(name.casefold())
        names.append(name)
    return names


class _Record:
    """One link's file. It is open only while rows are added, since there may be a thousand."""

    def __init__(self, path: Path, slot_ms: float) -> None:
        self.path = path
        self.held: set[int] = set()  # of the slots that have no row yet
        self.slots = 0
        self._slot_ms = slot_ms
        self._rows = [_HEADER]
        self._last: int | None = None  # the last poll's microseconds, or LOST
        self._last_arrival_ms = 0.0

    def add(self, slot: int, microseconds: int) -> None:
        """Write the rows up to that of a poll."""
        self._last = microseconds
        self.fill(slot)
        self._write_row(microseconds / 1000, is_measured=True)
        if microseconds != LOST:
            self._last_arrival_ms = slot * self._slot_ms + microseconds / 1000

    def fill(self, end: int) -> None:
        """Write the rows before a slot with the newest poll's outcome, if there has been one."""
        while self._last is not None and self.slots < end:
            if self._last == LOST or self.slots in self.held:
                self._write_row(LOST, is_measured=False)
            else:
                behind_the_last = self._last_arrival_ms - self.slots * self._slot_ms
                self._write_row(max(self._last / 1000, behind_the_last), is_measured=False)
        self.held = {slot for slot in self.held if slot >= end}

    def _write_row(self, delay_ms: float, is_measured: bool) -> None:
        outcome = "1," if delay_ms < 0 else f"0,{delay_ms:.3f}"
        self._rows.append(f"{self.slots},{outcome},{is_measured:d}\n")
        self.slots += 1
        if len(self._rows) >= _BUFFERED_ROWS:
            self.flush()

    def flush(self) -> None:
        with writing(self.path):
            self.path.parent.mkdir(exist_ok=True)
            with self.path.open("ab") as file:
                file.write("".join(self._rows).encode())
        self._rows.clear()


class LinkRecords:
    """Writes the files of a run's links from the scheduler's reports. It never touches one that is there."""

    def __init__(self, folder: Path, sensors: Sequence[str], recorded: Sequence[str], slot: float) -> None:
        """Of all `sensors`, the `recorded` ones get a file. `slot` is in seconds."""
        self._sensors = sensors
        taken = [path.name for path in (folder / LINKS).glob("*")]
        names = dict(zip(recorded, file_names(recorded, taken), strict=True))
        self._records = {
            n: _Record(folder / LINKS / names[sensor], 1000 * slot)
            for n, sensor in enumerate(sensors)
            if sensor in names
        }

    def add(self, transits: list[list[int]], holds: list[list[int]]) -> None:
        """Take those fields of the next report."""
        for slot, *sensors in holds:
            for n in self._records.keys() & sensors:
                self._records[n].held.add(slot)
        for slot, n, microseconds in transits:
            if n in self._records:
                self._records[n].add(slot, microseconds)
        for record in self._records.values() if holds else ():
            if len(record.held) > _LONGEST_GAP:
                record.fill(holds[-1][0])

    def finish(self, slots: int) -> dict[str, str]:
        """Complete the files, and give their paths in the run folder. A link with no poll gets none."""
        paths = {}
        for n, record in self._records.items():
            record.fill(slots)
            if record.slots:
                record.flush()
                paths[self._sensors[n]] = f"{LINKS}/{record.path.name}"
        return paths
