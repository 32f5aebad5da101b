"""The widgets that change the run. They send the same changes as `testbed change`."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from bokeh.layouts import row
from bokeh.models import Button, Select, Slider

from aoi_nodes.errors import InputError, RunError
from aoi_scheduler.learning import LEARN
from aoi_scheduler.policies import POLICIES
from aoi_scheduler.service.setup import Setup
from testbed.views.live.state import State
from testbed.views.tables import describe_event


def _add_option(select: Any, value: str) -> None:
    if value not in select.options:
        select.options = [*select.options, value]


class Controls:
    def __init__(self, state: State, document: Any, say: Callable[[str], None]) -> None:
        self._state = state
        self._document = document
        self._say = say
        self._shown: Setup | None = None
        self._tau = Slider(
            title="Processing delay τ (slots)", name="tau", start=0, end=50, step=1, value=0, width=190
        )
        self._loss = Slider(
            title="Loss", name="loss", start=0, end=1, step=0.01, value=0, format="0%", width=120
        )
        policies = list(dict.fromkeys((*POLICIES, state.setup.settings.policy)))
        self._policy = Select(title="Policy", name="policy", options=policies, width=140)
        self._policy.visible = not state.setup.is_pushed
        self._sensor = Select(
            title="Sensor", options=list(state.spec.sensors), value=state.spec.sensors[0], width=140
        )
        self._switch = Button(width=100, align="end")
        self._learn = Select(
            title="Learn", name="learn", options=["none", "links", "links,sight", "all"], width=105
        )
        self.show()
        self._tau.on_change("value_throttled", lambda attr, old, new: self._send({"tau": new}))
        self._loss.on_change("value_throttled", lambda attr, old, new: self._choose_loss(new))
        self._policy.on_change("value", lambda attr, old, new: self._choose_policy(new))
        self._learn.on_change("value", lambda attr, old, new: self._choose_estimators(new))
        self._sensor.on_change("value", lambda attr, old, new: self.show())
        self._switch.on_click(self._switch_sensor)
        self.layout = row(
            self._tau, self._loss, self._policy, self._learn, self._sensor, self._switch, spacing=8
        )

    @property
    def _is_down(self) -> bool:
        n = self._state.spec.sensors.index(self._sensor.value)
        return self._state.setup.links[n].down

    def show(self) -> None:
        """Follow the run, whoever changed it. Where sensors differ, the sliders show the mean."""
        self._switch.label = "Bring back" if self._is_down else "Take down"
        setup = self._state.setup
        if setup is self._shown:
            return
        self._shown = setup
        links = setup.links
        tau = sum(link.tau.mean for link in links) / len(links)
        end = self._tau.end
        if tau > 50:
            end = max(end, round(2 * tau))
        self._tau.update(end=end, value=round(tau, 2))
        losses = [link.both.loss for link in links]
        self._loss.value = sum(losses) / len(losses)
        _add_option(self._policy, setup.settings.policy)
        self._policy.value = setup.settings.policy
        _add_option(self._learn, self._learning)
        self._learn.value = self._learning

    @property
    def _learning(self) -> str:
        names = self._state.setup.settings.learn
        return "all" if names == LEARN else ",".join(names) or "none"

    def _switch_sensor(self) -> None:
        self._send({"sensor": self._sensor.value, "down": not self._is_down})

    def _choose_loss(self, loss: float) -> None:
        self._send({"link": {"loss": round(loss, 2)}})

    def _choose_estimators(self, names: str) -> None:
        if names != self._learning:
            self._send({"learn": names})

    def _choose_policy(self, policy: str) -> None:
        if policy != self._state.setup.settings.policy:
            self._send({"policy": policy})

    def _send(self, event: dict[str, Any]) -> None:
        def work() -> None:
            try:
                slot = self._state.send_change(event)
                outcome = f"{describe_event(event)} from slot {slot:,}"
            except (InputError, RunError) as error:
                outcome = f"Not changed: {str(error).removeprefix('the change: ')}"
                self._shown = None
            self._document.add_next_tick_callback(partial(self._say, outcome))

        self._say(f"Preparing {describe_event(event)} ...")
        threading.Thread(target=work, daemon=True).start()
