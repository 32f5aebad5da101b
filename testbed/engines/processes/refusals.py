"""Tells the user what was refused on the wire, from whom, and why."""

import re
from collections import defaultdict
from collections.abc import Callable

from aoi_nodes.protocol.messages import Stalled

STRANGER = ""
"""The name of a sender that has not joined."""
_MOST_KINDS = 5
_MOST_WARNINGS = 30
_REMEDY = "check the sender against the wire protocol in the manual"


class FirstOfEachKind:
    """Keeps a few refusals for each sender. Those that differ only in their numbers are of one kind."""

    def __init__(self) -> None:
        self.kept: defaultdict[str, dict[str, str]] = defaultdict(dict)

    def is_new(self, sender: str, what: str) -> bool:
        """Keep a refusal unless it is a repeat or one too many, and say whether it was kept."""
        kinds = self.kept[sender]
        kind = re.sub(r"\[.*\]|-?\d[\d.,e+-]*", "", what)
        if kind in kinds or len(kinds) >= _MOST_KINDS:
            return False
        kinds[kind] = what
        return True


class Refusals:
    """Each new kind of refusal goes to the log at once, and into the summary's `warnings`."""

    def __init__(self, notice: Callable[[str], None], warnings: list[str]) -> None:
        self._notice = notice
        self._warnings = warnings
        self._first = FirstOfEachKind()
        self._told = 0

    def add(self, sender: str, what: str) -> None:
        """Note something that the coordinator or the scheduler has refused."""
        if not self._first.is_new(sender, what) or self._told >= _MOST_WARNINGS:
            return
        self._told += 1
        warning = _describe(sender, [what])
        self._notice(warning)
        self._warnings.append(warning)

    def of(self, sender: str) -> str:
        """Describe all that was refused from a sender, for an error. It is empty if nothing was."""
        refused = list(self._first.kept[sender].values())
        return _describe(sender, refused) if refused else ""

    def explain(self, stall: Stalled) -> str:
        """Give the error of a run whose virtual clock has waited in vain."""
        lacks = " and ".join(stall.lacks)
        poll = f"its poll of slot {stall.slot:,}"
        problem = f"sensor {stall.sensor} gave no valid {lacks} for {poll}"
        refused = self.of(stall.sensor)
        if refused:
            return f"{problem}: {refused}"
        return f"{problem}, though it is alive; restart the run, or raise --wait if the sensor is that slow"


def _describe(sender: str, refused: list[str]) -> str:
    who = sender or "an unknown sender"
    what = "; ".join(refused)
    return f"refused from {who}: {what}; {_REMEDY}"
