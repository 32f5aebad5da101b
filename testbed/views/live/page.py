"""One browser's live page."""

from html import escape
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import Div, Select

from aoi_scheduler.policies.definition import observed
from testbed.views.live.cameras import Cameras
from testbed.views.live.charts import Ages, Learned, MeanAges, Polls
from testbed.views.live.controls import Controls
from testbed.views.live.floor import Floor
from testbed.views.live.state import State
from testbed.views.palette import OUTCOMES
from testbed.views.tables import counted, learned_motion

_REFRESH_MS = 200
_HEALTH = {"up": ("●", OUTCOMES["hit"]), "down": ("▼", "#555555"), "silent": ("◐", "#E69F00")}
_VERDICTS = {"hit": "a source was seen", "miss": "no source was seen", "lost": "no answer"}


def _text(height: int, **options: Any) -> Any:
    styles = {"font-size": "14px", "overflow": "hidden"} | options.pop("styles", {})
    return Div(height=height, sizing_mode="stretch_width", disable_math=True, styles=styles, **options)


class Page:
    def __init__(self, state: State) -> None:
        self._state = state
        names = state.spec.sources
        self._floor = Floor(state.spec.model)
        self._polls = Polls(state)
        self._ages = Ages(names)
        self._means = MeanAges()
        self._learned = Learned(state)
        self._motion = _text(20, styles={"font-size": "12px"}, visible=False)
        self._headline = _text(28)
        self._caption = _text(20)
        self._message = _text(48, align="end", styles={"font-size": "12px"})
        self._health = _text(130, styles={"font-size": "12px", "overflow": "auto"})
        options = [("all", "all sources"), *((str(k), name) for k, name in enumerate(names))]
        self._whose = Select(title="Show belief of", options=options, value="all", width=140)
        self._cameras = Cameras(state)
        self._drawn: tuple[Any, ...] = ()

    def fill(self, document: Any) -> None:
        self._controls = Controls(self._state, document, lambda text: self._message.update(text=escape(text)))
        self._polls.figure.update(sizing_mode="stretch_width", height=140)
        self._health.update(sizing_mode="fixed", width=250)
        self._learned.figure.update(sizing_mode="stretch_width", height=140, visible=False)
        floor = (self._cameras.layout, self._caption, self._floor.figure, self._motion, self._learned.figure)
        left = column(*floor, sizing_mode="stretch_both", styles={"flex": "2 1 0", "min-width": "0"})
        use = row(self._polls.figure, self._health, sizing_mode="stretch_width")
        right = column(
            self._ages.figure, self._means.figure, use, sizing_mode="stretch_both", styles={"flex": "3 1 0"}
        )
        knobs = row(self._controls.layout, self._whose, self._message, sizing_mode="stretch_width", spacing=8)
        body = row(left, right, sizing_mode="stretch_both", spacing=12)
        document.add_root(
            column(self._headline, knobs, body, sizing_mode="stretch_both", styles={"padding": "8px 14px"})
        )
        document.title = "AoI Testbed"
        document.add_periodic_callback(self._refresh, _REFRESH_MS)
        self._document = document
        self._show()

    def _refresh(self) -> None:
        self._document.hold("combine")
        try:
            self._show()
        finally:
            self._document.unhold()

    def _show(self) -> None:
        state = self._state
        self._controls.show()
        self._cameras.show()
        self._headline.text, self._health.text = self._describe_run(), self._describe_health()
        if not state.means or self._drawn == (state.slots, self._whose.value):
            return
        self._drawn = state.slots, self._whose.value
        chosen = None if self._whose.value == "all" else int(self._whose.value)
        self._ages.show(state, chosen)
        self._means.show(state)
        self._polls.show(state)
        self._learned.show(state)
        motion = learned_motion(state.learned["stay"], state.spec) if state.learned else []
        self._motion.update(text=escape(" ".join(motion)), visible=bool(motion))
        if moment := state.moment:
            self._floor.show(moment, chosen)
            sensor = escape(state.spec.sensors[moment.sensor]) if moment.sensor >= 0 else "nobody"
            dots = "Dots are the true sources. " * (max(moment.states) >= 0)
            self._caption.text = (
                f"{dots}Polled <b>{sensor}</b>: <b>{moment.outcome}</b>, {_VERDICTS[moment.outcome]}"
            )

    def _describe_run(self) -> str:
        state = self._state
        setup = self._state.setup
        parts = [
            escape(f"{setup.settings.policy}, observe {observed(setup.settings)}"),
            "waiting for the nodes",
        ]
        if state.means:
            mean = state.means[-1].overall
            milliseconds = 1000 * setup.slot
            parts[1:] = f"slot {state.slots:,}", f"mean AoI <b>{mean:,.2f}</b> slots"
            parts[-1] += f" ({mean * milliseconds:,.0f} ms, at {milliseconds:g} ms a slot)" * setup.real
        title = f'<b style="font-size: 20px">AoI Testbed: {escape(state.spec.name)}</b>'
        return " &emsp; ".join((title, *parts))

    def _describe_health(self) -> str:
        state = self._state
        down = {name for name, link in zip(state.spec.sensors, state.setup.links, strict=True) if link.down}
        health = {name: "down" if name in down and how == "up" else how for name, how in state.health.items()}
        chips = []
        for name, how in sorted(health.items(), key=lambda pair: pair[1] == "up"):
            sign, tint = _HEALTH.get(how, ("✖", OUTCOMES["lost"]))
            label = f"{name} ({how})" if how != "up" else name * (len(health) <= 12)
            mark = f'<span style="color: {tint}">{sign}</span>' + f" {escape(label)}&ensp;" * bool(label)
            chips.append(f'<span title="{escape(name)}" style="white-space: nowrap">{mark}</span>')
        up = list(health.values()).count("up")
        return f"<b>{up} of {counted(len(health), 'node')} up</b><br>{' '.join(chips)}"
