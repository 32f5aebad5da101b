"""The inline engine as a Gymnasium environment, in which the agent is the policy."""

import os
from dataclasses import replace
from typing import Any, cast

import gymnasium
import numpy as np
import simpy
from gymnasium import spaces
from numpy.typing import NDArray

from aoi_nodes.errors import InputError
from testbed.engines.abilities import check_engine
from testbed.engines.inline import Inline
from testbed.engines.job import Job
from testbed.formats.words import fold
from testbed.results.recorder import Recorder
from testbed.scenario import limits
from testbed.scenario.scenario import Scenario, load, spec_of

ENV_ID = "AoITestbed-v0"

Observation = dict[str, NDArray[np.float32]] | NDArray[np.float32]

_PICTURE_SIDE = 512


def _events_without_policies(scenario: Scenario) -> list[dict[str, Any]]:
    """Give a scenario's events without their changes of policy, and leave out those that then do nothing."""
    events = []
    for event in spec_of(scenario).events:
        kept = {key: value for key, value in event.items() if fold(key) != "policy"}
        keys = set(map(fold, kept))
        if keys - {"at", "sensor"}:
            events.append(kept)
    return events


class Environment(gymnasium.Env[Observation, np.int64]):
    """The reward is minus the weighted age in the next slot. An episode is cut off after `run.slots`.

    In a scenario with load or a cost, it is minus the weighted cost of the usable age.
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}  # noqa: RUF012 (Gymnasium's way)

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] = "small-factory",
        allow_code: bool = False,
        flat: bool = False,
        render_mode: str | None = None,
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"there is no render_mode '{render_mode}'; choose ansi, rgb_array or None")
        self.render_mode = render_mode
        self._flat = flat
        given = load(scenario)
        # The agent decides. The policy only sets the kind of belief, and this one's takes no short cut.
        self._scenario = given.set(
            {
                "scheduler.policy": "max-weight",
                "scheduler.options": None,
                "run.clock": "virtual",
                "events": _events_without_policies(given),
            }
        )
        spec = spec_of(self._scenario)
        if spec.setup.settings.polls > 1:
            raise InputError("an agent's action is one poll; set scheduler.polls to 1")
        if spec.setup.is_pushed:
            raise InputError("all sensors push, so an agent has nothing to decide; remove their push")
        check_engine(spec, "inline")
        spec.check_hostable(spec.roles, allow_code)
        self._allow_code = allow_code
        self._inline = list[Inline]()
        model = self._scenario.model
        most_states = max(len(source.states) for source in model.sources)
        self._shape = len(model.sources), most_states
        first_age = max(source.age for source in model.sources)
        slots = spec.setup.slots or limits.SLOTS
        oldest = 2.0 * (slots + first_age)
        self.action_space = spaces.Discrete(len(model.actions))
        self._parts = spaces.Dict(
            {
                "beliefs": spaces.Box(0, 1, self._shape, np.float32),
                "ages": spaces.Box(0, oldest, self._shape[:1], np.float32),
            }
        )
        self.observation_space = cast(Any, spaces.flatten_space(self._parts) if flat else self._parts)
        arguments = {"scenario": given, "allow_code": allow_code, "flat": flat, "render_mode": render_mode}
        self.spec = replace(gymnasium.spec(ENV_ID), kwargs=arguments)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode. Without a seed it draws its own, so the copies in a vector environment differ."""
        super().reset(seed=seed)
        self.close()
        if seed is None:
            seed = int(self.np_random.integers(2**63))
        scenario = self._scenario.set({"run.seed": seed})
        recorder = Recorder(spec_of(scenario), None, traced=False)
        inline = Inline(Job(recorder, allow_code=self._allow_code))
        self._inline.append(inline)
        inline.service.agent = self._ask
        inline.service.start()
        return self._reach(0)

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._inline or self._choice.triggered:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        if not self.action_space.contains(action):
            raise ValueError(f"{action!r} is not in {self.action_space}")
        slot = self._inline[0].service.controller.slot + 1
        self._choice.succeed([int(action)])
        observation, info = self._reach(slot)
        spec = spec_of(self._scenario)
        costs = info["ages"]
        if spec.setup.load or spec.model.has_costs:
            pairs = zip(spec.model.sources, info["usable_ages"], strict=True)
            costs = [source.cost(age) for source, age in pairs]
        reward = -float(spec.model.weights @ costs)
        is_truncated = slot == spec.setup.slots
        return observation, reward, False, is_truncated, info

    def render(self) -> Any:
        """Give a line of text, or a picture with a row for each source and a column for each state.

        The picture has the belief in blue, and the true state as an orange dot.
        """
        if self.render_mode is None:
            return None
        if not self._inline:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        service = self._inline[0].service
        states, ages = service.truth()
        if self.render_mode == "ansi":
            parts = []
            for source, state, age in zip(self._scenario.model.sources, states, ages, strict=True):
                place = source.states[state] if state >= 0 else "?"
                parts.append(f"{source.name} in {place} at age {age}")
            return f"slot {service.controller.slot}: {', '.join(parts)}"
        side = 4 * max(_PICTURE_SIDE // max(self._shape) // 8, 1)
        shades = 255 - self._beliefs[..., None] * (255, 141, 77)
        picture = shades.astype(np.uint8).repeat(side, axis=0).repeat(side, axis=1)
        for k, state in enumerate(states):
            if state >= 0:
                top = k * side + side // 4
                left = state * side + side // 4
                bottom = top + side // 2
                right = left + side // 2
                picture[top:bottom, left:right] = (230, 159, 0)
        return picture

    def close(self) -> None:
        while self._inline:
            self._inline.pop().close()

    def _ask(self) -> simpy.Event:
        self._choice = self._inline[0].env.event()
        return self._choice

    def _reach(self, slot: int) -> tuple[Observation, dict[str, Any]]:
        env = self._inline[0].env
        service = self._inline[0].service
        while env.peek() <= slot:
            env.step()
        known = service.knowledge()
        beliefs = np.zeros(self._shape, dtype=np.float32)
        for row, belief in zip(beliefs, known.beliefs, strict=True):
            row[: len(belief)] = np.clip(belief, 0, 1)
        states, ages = service.truth()
        self._beliefs = beliefs
        parts = {"beliefs": beliefs.copy(), "ages": known.ages.astype(np.float32)}
        observation = cast(Observation, spaces.flatten(self._parts, parts)) if self._flat else parts
        usable_ages = np.array(service.controller.true_usable_ages())
        return observation, {"states": np.array(states), "ages": np.array(ages), "usable_ages": usable_ages}


if ENV_ID not in gymnasium.registry:
    gymnasium.register(ENV_ID, f"{__name__}:Environment")
