"""The optimal and the myopic action over the ages of two sources."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class PolicyMap:
    sources: tuple[str, str]
    actions: list[str]
    setting: str  # the states, and the other sources' ages
    optimal: NDArray[np.bool]  # (ages, ages, A) whether an action is among the best
    myopic: NDArray[np.bool]  # likewise

    @property
    def disagree(self) -> int:
        """The pairs of ages at which no optimal action is a myopic one."""
        return int((~(self.optimal & self.myopic).any(axis=2)).sum())

    def choice(self, i: int, j: int) -> tuple[int, int]:
        """An optimal and a myopic action; the same one wherever ties allow."""
        optimal = self.optimal[i, j]
        myopic = self.myopic[i, j]
        if (both := optimal & myopic).any():
            optimal = myopic = both
        return int(optimal.argmax()), int(myopic.argmax())

    def rows(self) -> Iterator[dict[str, int | str]]:
        for i, j in np.ndindex(self.optimal.shape[:2]):
            optimal, myopic = (self.actions[a] for a in self.choice(i, j))
            yield {
                f"age:{self.sources[0]}": i + 1,
                f"age:{self.sources[1]}": j + 1,
                "optimal": optimal,
                "myopic": myopic,
            }
