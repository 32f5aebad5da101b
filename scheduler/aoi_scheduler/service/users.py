"""Loads a user's own policy, and holds it to its interface."""

import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.usercode import Code, users_traceback
from aoi_scheduler.model import Model
from aoi_scheduler.policies.scoring import Scoring
from aoi_scheduler.policies.settings import Settings
from aoi_scheduler.policies.users import Knowledge
from aoi_scheduler.service.calls import Calls, Unreturned, place_of
from aoi_scheduler.service.scorers import Scorer


def scorer_of(code: Code, loaded: object, model: Model, settings: Settings) -> Scorer | None:
    """Give the scorer of what the code gave when it was `loaded`, or None if that is no compiled policy."""
    if not isinstance(loaded, Scoring):
        return None
    return Scorer(code.label, loaded, settings, len(model.sources))


def _fits(function: Callable[..., Any], *arguments: Any, **options: Any) -> bool:
    try:
        inspect.signature(function).bind(*arguments, **options)
    except (TypeError, ValueError):
        return False
    return True


def _chooser(name: str, loaded: Any, options: Mapping[str, Any]) -> Callable[[Knowledge], object]:
    """Give the function that chooses, from a class or other maker of policies, an instance, or a function."""
    if not inspect.isclass(loaded) and hasattr(loaded, "choose"):
        if options:
            raise InputError(f"{name} is made already, so it cannot take options; give its class")
        policy = loaded
    elif inspect.isclass(loaded) or _fits(loaded, **options):
        try:
            policy = loaded(**options)
        except (Exception, SystemExit) as error:
            given = f"with the options {dict(options)}" if options else "without arguments"
            raise InputError(f"cannot make a {name} {given}:\n{users_traceback(error)}") from error
    elif _fits(loaded, None, **options):
        return partial(loaded, **options)
    else:
        problem = (
            f"{name}{inspect.signature(loaded)} does not take a Knowledge and the options {dict(options)}"
        )
        raise InputError(f"{problem}; check scheduler.options")
    choose = getattr(policy, "choose", None)
    if not callable(choose):
        raise InputError(f"{name} has no method choose(self, knowledge); add it")
    return choose  # type: ignore[no-any-return]


def _as_list(choice: object) -> list[object]:
    """Give a policy's choice of no sensor, one or several as a list."""
    if choice is None:
        return []
    if isinstance(choice, list | tuple | range):
        return list(choice)
    return [choice]


class UsersPolicy:
    """A policy that runs in Python, for one run."""

    def __init__(self, name: str, loaded: object, model: Model, settings: Settings) -> None:
        self._name = name
        self._model = model
        self._most = settings.polls
        self._numbers = {action.name: a for a, action in enumerate(model.actions)}
        self._choose = _chooser(name, loaded, deepcopy(settings.options))
        self._slot: int | None = None
        self._gate = Calls(name, lambda: self._slot, is_compiled=False).gate

    def choose(self, knowledge: Knowledge) -> list[int]:
        """Give the numbers of the actions that the policy chooses."""
        where = f"the policy {self._name}, in slot {knowledge.slot},"
        try:
            choice = self._call(knowledge)
        except KeyboardInterrupt as interrupt:
            raise Unreturned(self._name, knowledge.slot, place_of(interrupt)) from None
        except (Exception, SystemExit) as error:
            raise RunError(f"{where} raised an error:\n{users_traceback(error)}") from error
        if isinstance(choice, np.ndarray):
            choice = choice.tolist()
        actions = [self._number(item, where) for item in _as_list(choice)]
        if len(actions) > self._most:
            raise RunError(
                f"{where} chose {len(actions)} sensors; choose at most scheduler.polls, {self._most}"
            )
        sensors = {self._model.actions[action].sensor for action in actions}
        if len(sensors) < len(actions):
            raise RunError(f"{where} chose a sensor twice in {repr(choice)[:80]}; choose distinct ones")
        return actions

    def _call(self, knowledge: Knowledge) -> object:
        try:
            self._slot = knowledge.slot
            return self._choose(knowledge)
        finally:
            with self._gate:
                self._slot = None

    def _number(self, choice: object, where: str) -> int:
        if isinstance(choice, str) and choice in self._numbers:
            return self._numbers[choice]
        if (
            isinstance(choice, Integral)
            and not isinstance(choice, bool)
            and 0 <= int(choice) < len(self._numbers)
        ):
            return int(choice)
        example = self._model.actions[0].name
        remedy = f"return a name such as '{example}', or a whole number from 0 to {len(self._numbers) - 1}"
        raise RunError(f"{where} chose {repr(choice)[:80]}, which is no sensor; {remedy}")
