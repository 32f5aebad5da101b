"""What the scheduler assumes about the world."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_scheduler.arrays import Floats, Ints
from aoi_scheduler.chains import certain_of, long_run


@dataclass(frozen=True)
class Cost:
    """What a slot at the age Δ costs: Δ to the `power`; or with a `deadline`, 1 if Δ is above that."""

    power: float = 1.0
    deadline: int | None = None

    def __call__(self, ages: NDArray[Any]) -> Floats:
        if self.deadline is not None:
            return (ages > self.deadline).astype(np.float64)
        costs: Floats = ages.astype(np.float64) ** self.power
        return costs


LINEAR = Cost()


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
    cost: Cost = LINEAR
    # (M, S) p in each of the sensors' M modes, if one of them has several. `sight` is then the best of those.
    sight_by_mode: Floats | None = None

    @property
    def detection(self) -> Floats:
        """(M, S) p in each mode. A sensor without modes counts as one."""
        return self.sight if self.sight_by_mode is None else self.sight_by_mode


@dataclass(frozen=True, eq=False)
class Sensor:
    name: str
    success: float = 1.0  # the paper's q
    capacity: int | None = None  # the most sources that one measurement can report
    modes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Action:
    """One of the paper's virtual sensors: a sensor, the sources it is asked for (none: all), and its mode."""

    name: str
    sensor: int
    sources: tuple[int, ...] = ()
    mode: str = ""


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
    """Each has a `name`, a `capacity`, its `modes`, and the delivery rate `success`."""

    # Sources of two groups are never of one kind, since each learns its motion.
    keeps_groups_apart: bool = False

    _private = (
        "sensor_of",
        "mode_of",
        "first_mode",
        "mode_sensors",
        "has_costs",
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
        """Each has a `name`, `sensor`, `sources` and `mode`. By default, action n is sensor n."""
        actions = []
        for n, sensor in enumerate(self.sensors):
            for mode in sensor.modes or [""]:
                name = f"{sensor.name}/{mode}" if mode else sensor.name
                if sensor.capacity is None or sensor.capacity >= len(self.sources):
                    actions.append(Action(name, n, (), mode))
                    continue
                for subset in combinations(range(len(self.sources)), sensor.capacity):
                    names = "+".join(self.sources[k].name for k in subset)
                    actions.append(Action(f"{name}/{names}", n, subset, mode))
        return tuple(actions)

    @cached_property
    def first_mode(self) -> Ints:
        """(N + 1,) where each sensor's modes begin among all M. A sensor without modes counts as one."""
        counts = [len(sensor.modes) or 1 for sensor in self.sensors]
        return np.cumsum([0, *counts], dtype=np.int64)

    @cached_property
    def mode_sensors(self) -> Ints:
        """(M,) the sensor of each mode."""
        return np.repeat(np.arange(len(self.sensors)), np.diff(self.first_mode))

    @cached_property
    def mode_of(self) -> Ints:
        """(A,) the mode of each action, among all M."""
        modes = self.first_mode[self.sensor_of]
        for a, action in enumerate(self.actions):
            if action.mode:
                modes[a] += self.sensors[action.sensor].modes.index(action.mode)
        return modes

    @property
    def has_costs(self) -> bool:
        """Whether any source's cost is other than its age."""
        return any(source.cost != LINEAR for source in self.sources)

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
            identity = (id(source.motion), id(source.detection))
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
        by_action = self.sources[source].detection[self.mode_of]
        detection: Floats = by_action * self.asks[:, source, None]
        return detection

    def revised(self, sources: tuple[Source, ...], sensors: tuple[Sensor, ...]) -> "Model":
        """Give a model with other chances. It shares what does not depend on them, so it is quick to make."""
        model = Model(sources, sensors)
        for name in ("actions", "sensor_of", "mode_of", "asks", "weights"):
            vars(model)[name] = getattr(self, name)
        return model

    @cached_property
    def digest(self) -> str:
        """A digest that is equal for models with the same numbers, whatever their names and starts."""
        sizes = [len(source.states) for source in self.sources]
        digest = hashlib.sha256(repr(sizes).encode())
        for k in self.leaders:
            digest.update(_chances_as_bytes(self.sources[k]))
        for array in (self.kinds, self.weights, self.success, self.sensor_of, self.mode_of, self.asks):
            digest.update(array.tobytes())
        if self.has_costs:
            digest.update(repr([source.cost for source in self.sources]).encode())
        return digest.hexdigest()


def _chances_as_bytes(source: Source) -> bytes:
    return source.motion.tobytes() + source.detection.tobytes()


def with_chances(source: Source, change: Callable[[Floats], Floats]) -> Source:
    """Give a source whose tables of detection probabilities have each been through `change`."""
    by_mode = None if source.sight_by_mode is None else change(source.sight_by_mode)
    return replace(source, sight=change(source.sight), sight_by_mode=by_mode)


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
        replace(with_chances(source, copied), motion=copied(source.motion)) for source in model.sources
    ]
    sensors = [replace(sensor) for sensor in model.sensors]
    copy = replace(model, sources=tuple(sources), sensors=tuple(sensors))
    for array in (copy.weights, copy.success, copy.sensor_of, copy.asks):
        array.flags.writeable = False
    return copy
