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
    myopic: NDArray[np.bool]  # (ages, ages, A) whether an action is among the best for one slot

    @property
    def disagree(self) -> int:
        """The pairs of ages at which no optimal action is a myopic one."""
        agree = (self.optimal & self.myopic).any(axis=2)
        return int(np.count_nonzero(~agree))

    def choice(self, i: int, j: int) -> tuple[int, int]:
        """An optimal and a myopic action; the same one wherever ties allow."""
        optimal = self.optimal[i, j]
        myopic = self.myopic[i, j]
        both = optimal & myopic
        if both.any():
            return int(both.argmax()), int(both.argmax())
        return int(optimal.argmax()), int(myopic.argmax())

    def rows(self) -> Iterator[dict[str, int | str]]:
        for i, j in np.ndindex(self.optimal.shape[:2]):
            optimal, myopic = self.choice(i, j)
            yield {
                f"age:{self.sources[0]}": i + 1,
                f"age:{self.sources[1]}": j + 1,
                "optimal": self.actions[optimal],
                "myopic": self.actions[myopic],
            }
