"""The inline engine as a Gymnasium environment, in which the agent is the policy."""

import os
from typing import Any

import gymnasium
import numpy as np
import simpy
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

from testbed.engines.inline import Inline
from testbed.engines.job import Job
from testbed.engines.parts import check_hostable, roles
from testbed.engines.running import check_engine
from testbed.results.recorder import Recorder
from testbed.scenario import limits
from testbed.scenario.scenario import Scenario, load
from testbed.scenario.words import fold

Observation = dict[str, Any]


class Environment(gymnasium.Env[Observation, np.int64]):
    """The reward is minus the weighted age in the next slot. An episode is cut off after `run.slots`."""

    def __init__(self, scenario: Scenario | str | os.PathLike[str], allow_code: bool = False) -> None:
        given = load(scenario)
        events = [
            {key: value for key, value in event.items() if fold(key) != "policy"} for event in given._events
        ]
        events = [event for event in events if {fold(key) for key in event} - {"at", "sensor"}]
        # The agent decides. The policy only sets the kind of belief, and this one's takes no short cut.
        self._scenario = own = given.set(
            {"scheduler.policy": "max-weight", "run.clock": "virtual", "events": events}
        )
        check_engine(own, "inline")
        check_hostable(own, roles(own), allow_code)
        self._allow_code, self._inline = allow_code, list[Inline]()
        sources, setup = own.model.sources, own._setup
        self._shape = len(sources), max(len(source.states) for source in sources)
        oldest = 2.0 * ((setup.slots or limits.SLOTS) + max(source.age for source in sources))
        self.action_space = spaces.Discrete(len(own.model.actions))
        self.observation_space = spaces.Dict(
            {
                "beliefs": spaces.Box(0, 1, self._shape, np.float32),
                "ages": spaces.Box(0, oldest, self._shape[:1], np.float32),
            }
        )
        self.spec = EnvSpec(
            "AoITestbed-v0", f"{__name__}:Environment", kwargs={"scenario": given, "allow_code": allow_code}
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Without a seed, the first episode has the scenario's, and each later one draws its own."""
        if seed is None and self._np_random is None:
            seed = self._scenario._setup.seed
        super().reset(seed=seed)
        self.close()
        scenario = self._scenario.set(
            {"run.seed": int(self.np_random.integers(2**63)) if seed is None else seed}
        )
        self._inline.append(
            inline := Inline(Job(Recorder(scenario, None, traced=False), allow_code=self._allow_code))
        )
        inline.service.agent = self._ask
        inline.service.start()
        return self._reach(0)

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._inline or self._choice.triggered:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        if not self.action_space.contains(action):
            raise ValueError(f"{action!r} is not in {self.action_space}")
        slot = self._inline[0].service.controller.slot + 1
        self._choice.succeed(int(action))
        observation, info = self._reach(slot)
        reward = -float(self._scenario.model.weights @ info["ages"])
        return observation, reward, False, slot == self._scenario._setup.slots, info

    def close(self) -> None:
        while self._inline:
            self._inline.pop().close()

    def _ask(self) -> simpy.Event:
        self._choice = self._inline[0].env.event()
        return self._choice

    def _reach(self, slot: int) -> tuple[Observation, dict[str, Any]]:
        env, service = self._inline[0].env, self._inline[0].service
        while env.peek() <= slot:
            env.step()
        known, beliefs = service.knowledge(), np.zeros(self._shape, dtype=np.float32)
        for row, belief in zip(beliefs, known.beliefs, strict=True):
            row[: len(belief)] = np.clip(belief, 0, 1)
        states, ages = service.truth()
        return {"beliefs": beliefs, "ages": known.ages.astype(np.float32)}, {
            "states": np.array(states),
            "ages": np.array(ages),
        }
