"""What the scheduler assumes about the world."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.chains import certain_of, long_run


@dataclass(frozen=True, eq=False)
class Source:
    """One source with S states, watched by N sensors."""

    name: str
    states: tuple[str, ...]
    motion: Floats  # (S, S), the paper's R: from the row's state to the column's
    sight: Floats  # (N, S), the paper's p: the chance that a sensor sees the source in a state
    start: int | None = None  # None: drawn from the stationary distribution
    age: int = 1
    weight: float = 1.0
    group: str = ""  # the entry of `sources` that made it


@dataclass(frozen=True, eq=False)
class Sensor:
    name: str
    success: float = 1.0  # the paper's q
    capacity: int | None = None  # the most sources that one measurement can report


@dataclass(frozen=True)
class Action:
    """One of the paper's virtual sensors: a sensor, and the sources it is asked for (none: all)."""

    name: str
    sensor: int
    sources: tuple[int, ...] = ()


def count_actions(capacity: int | None, sources: int) -> int:
    """Say how many actions a sensor with this capacity has: one for each set of sources it can report."""
    if capacity is None or capacity >= sources:
        return 1
    return math.comb(sources, capacity)


@dataclass(frozen=True, eq=False)
class Model:
    """K sources, N sensors, and the A actions that they allow. The arrays that you get are read-only."""

    sources: tuple[Source, ...]
    """Each has a `name`, its `states`, a `weight`, and the matrix `motion`."""
    sensors: tuple[Sensor, ...]
    """Each has a `name`, a `capacity`, and the delivery rate `success`."""

    # Sources of two groups are never of one kind, since each learns its motion.
    keeps_groups_apart: bool = False

    _private = (
        "sensor_of",
        "asks",
        "in_sight",
        "kinds",
        "leaders",
        "stationary",
        "initial",
        "digest",
        "revised",
    )

    @cached_property
    def actions(self) -> tuple[Action, ...]:
        """Each has a `name`, a `sensor` and `sources`. Without capacities, action n is sensor n."""
        actions = []
        for n, sensor in enumerate(self.sensors):
            if sensor.capacity is None or sensor.capacity >= len(self.sources):
                actions.append(Action(sensor.name, n))
                continue
            for subset in combinations(range(len(self.sources)), sensor.capacity):
                names = "+".join(self.sources[k].name for k in subset)
                actions.append(Action(f"{sensor.name}/{names}", n, subset))
        return tuple(actions)

    @cached_property
    def sensor_of(self) -> Ints:
        """(A,) the physical sensor of each action."""
        return np.array([action.sensor for action in self.actions], dtype=np.int64)

    @cached_property
    def asks(self) -> np.ndarray[tuple[int, int], np.dtype[np.bool]]:
        """(A, K) whether an action asks for a source."""
        shape = (len(self.actions), len(self.sources))
        asks = np.zeros(shape, dtype=np.bool)
        for a, action in enumerate(self.actions):
            asks[a, list(action.sources) or slice(None)] = True
        return asks

    @cached_property
    def in_sight(self) -> np.ndarray[tuple[int, int], np.dtype[np.bool]]:
        """(N, K) whether a sensor can see a source in any of its states."""
        return np.array([source.sight.any(axis=1) for source in self.sources]).T

    @cached_property
    def success(self) -> Floats:
        """(A,) the chance that an action's measurement is delivered."""
        return np.array([self.sensors[action.sensor].success for action in self.actions], dtype=float)

    @cached_property
    def weights(self) -> Floats:
        """(K,) the sources' weights, scaled to sum to 1."""
        weights = np.array([source.weight for source in self.sources], dtype=float)
        weights /= weights.sum()
        return weights

    @cached_property
    def kinds(self) -> Ints:
        """(K,) a number, counted from 0, that sources share if they move alike and are seen alike."""
        digests: dict[tuple[int, int], bytes] = {}
        numbers: dict[tuple[bytes, str], int] = {}
        kinds = []
        for source in self.sources:
            identity = (id(source.motion), id(source.sight))
            if identity not in digests:
                digests[identity] = hashlib.sha256(_chances_as_bytes(source)).digest()
            group = source.group if self.keeps_groups_apart else ""
            kind = numbers.setdefault((digests[identity], group), len(numbers))
            kinds.append(kind)
        return np.array(kinds, dtype=np.int64)

    @cached_property
    def leaders(self) -> Ints:
        """The first source of each kind."""
        return np.unique(self.kinds, return_index=True)[1].astype(np.int64)

    @cached_property
    def stationary(self) -> tuple[Floats, ...]:
        """Each source's long-run share of time in each state, from its start."""
        known: dict[tuple[int, int | None], Floats] = {}
        shares = []
        for source in self.sources:
            key = (id(source.motion), source.start)
            if key not in known:
                known[key] = long_run(source.motion, source.start)
            shares.append(known[key])
        return tuple(shares)

    @cached_property
    def initial(self) -> tuple[Floats, ...]:
        """Each source's distribution over states in slot 0."""
        distributions = []
        for source, stationary in zip(self.sources, self.stationary, strict=True):
            if source.start is None:
                distributions.append(stationary)
            else:
                distributions.append(certain_of(source.start, len(stationary)))
        return tuple(distributions)

    def sight(self, source: int) -> Floats:
        """(A, S) the chance that an action's measurement holds the source, in each of its states."""
        by_action = self.sources[source].sight[self.sensor_of]
        detection: Floats = by_action * self.asks[:, source, None]
        return detection

    def revised(self, sources: tuple[Source, ...], sensors: tuple[Sensor, ...]) -> "Model":
        """Give a model with other chances. It shares what does not depend on them, so it is quick to make."""
        model = Model(sources, sensors)
        for name in ("actions", "sensor_of", "asks", "weights"):
            vars(model)[name] = getattr(self, name)
        return model

    @cached_property
    def digest(self) -> str:
        """A digest that is equal for models with the same numbers, whatever their names and starts."""
        sizes = [len(source.states) for source in self.sources]
        digest = hashlib.sha256(repr(sizes).encode())
        for k in self.leaders:
            digest.update(_chances_as_bytes(self.sources[k]))
        for array in (self.kinds, self.weights, self.success, self.sensor_of, self.asks):
            digest.update(array.tobytes())
        return digest.hexdigest()


def _chances_as_bytes(source: Source) -> bytes:
    return source.motion.tobytes() + source.sight.tobytes()


def read_only_copy(model: Model) -> Model:
    """Give a model for users, which shares no memory with the one that results are worked out from."""
    copies: dict[int, NDArray[Any]] = {}

    def copied(array: NDArray[Any]) -> NDArray[Any]:
        """Give a read-only copy, which sources that share the array also share."""
        if id(array) not in copies:
            copies[id(array)] = array.copy(order="K")
            copies[id(array)].flags.writeable = False
        return copies[id(array)]

    sources = [
        replace(source, motion=copied(source.motion), sight=copied(source.sight)) for source in model.sources
    ]
    sensors = [replace(sensor) for sensor in model.sensors]
    copy = replace(model, sources=tuple(sources), sensors=tuple(sensors))
    for array in (copy.weights, copy.success, copy.sensor_of, copy.asks):
        array.flags.writeable = False
    return copy
