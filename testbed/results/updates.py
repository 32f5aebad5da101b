"""`updates.csv`: a row for each poll or push."""

import heapq
from collections.abc import Iterator

from aoi_scheduler.model import Model
from aoi_scheduler.network.accounts import Listing
from aoi_scheduler.network.update import OUTCOMES
from testbed.formats.files import csv_cell

HEADER = b"sensor,polled,taken,arrived,usable,outcome,seen,mode\n"
_MOST_HELD_BACK = 250_000
"""An update that stays in a queue while so many later ones end is written after them."""


class UpdateRows:
    """Formats the rows, and puts them into the order of their polls. Updates end in any order."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._sensors = [csv_cell(model.sensors[action.sensor].name) for action in model.actions]
        self._modes = [csv_cell(action.mode) for action in model.actions]
        self._held_back: list[tuple[int, str]] = []  # a heap, by serial number
        self._next = 0

    def add(self, listing: Listing) -> bytes:
        """Take the updates that have ended, and give the rows that are now in turn."""
        for entry in self._format(listing):
            heapq.heappush(self._held_back, entry)
        rows = []
        while self._held_back:
            if self._held_back[0][0] > self._next and len(self._held_back) <= _MOST_HELD_BACK:
                break
            serial, row = heapq.heappop(self._held_back)
            self._next = max(self._next, serial + 1)
            rows.append(row)
        return "".join(rows).encode()

    def rest(self) -> bytes:
        """Give the rows that still wait for an update which never ended."""
        rows = [row for _, row in sorted(self._held_back)]
        self._held_back = []
        return "".join(rows).encode()

    def _format(self, listing: Listing) -> Iterator[tuple[int, str]]:
        seen = self._seen(listing)
        columns = [column.tolist() for column in listing.lines]
        for line, (serial, action, *times, outcome) in enumerate(zip(*columns, strict=True)):
            cells = [self._sensors[action]]
            cells += ["" if time == -1 else str(time) for time in times]
            cells += [OUTCOMES[outcome], csv_cell(" ".join(seen.get(line, ()))), self._modes[action]]
            yield serial, ",".join(cells) + "\n"

    def _seen(self, listing: Listing) -> dict[int, list[str]]:
        """Give the `name=state` pairs of each line that has any. A state that is not known is left empty."""
        pairs: dict[int, list[str]] = {}
        columns = [column.tolist() for column in listing.sightings]
        for line, k, state in zip(*columns, strict=True):
            source = self._model.sources[k]
            name = source.states[state] if state >= 0 else ""
            pairs.setdefault(line, []).append(f"{source.name}={name}")
        return pairs
