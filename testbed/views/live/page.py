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
from testbed.views.live.state import Moment, State
from testbed.views.palette import OUTCOMES
from testbed.views.tables import counted, learned_motion

_REFRESH_MS = 200
_HEALTH = {
    "up": ("●", OUTCOMES["hit"]),
    "down": ("▼", "#555555"),
    "silent": ("◐", "#E69F00"),
}
_VERDICTS = {"hit": "a source was seen", "miss": "no source was seen", "lost": "no answer"}


def _text(height: int, **options: Any) -> Any:
    styles = {"font-size": "14px", "overflow": "hidden"} | options.pop("styles", {})
    return Div(height=height, sizing_mode="stretch_width", disable_math=True, styles=styles, **options)


def _chip(name: str, how: str, is_named: bool) -> str:
    """Write one node's health as HTML. A node that is not up is always named."""
    sign, tint = _HEALTH.get(how, ("✖", OUTCOMES["lost"]))
    mark = f'<span style="color: {tint}">{sign}</span>'
    if how != "up":
        mark += f" {escape(name)} ({escape(how)})&ensp;"
    elif is_named:
        mark += f" {escape(name)}&ensp;"
    return f'<span title="{escape(name)}" style="white-space: nowrap">{mark}</span>'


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
        options = [("all", "all sources")]
        options += [(str(k), name) for k, name in enumerate(names)]
        self._whose = Select(title="Show belief of", options=options, value="all", width=140)
        self._cameras = Cameras(state)
        self._drawn: tuple[Any, ...] = ()

    def fill(self, document: Any) -> None:
        self._controls = Controls(self._state, document, self._say)
        self._polls.figure.update(sizing_mode="stretch_width", height=140)
        self._health.update(sizing_mode="fixed", width=250)
        self._learned.figure.update(sizing_mode="stretch_width", height=140, visible=False)
        left = column(
            self._cameras.layout,
            self._caption,
            self._floor.figure,
            self._motion,
            self._learned.figure,
            sizing_mode="stretch_both",
            styles={"flex": "2 1 0", "min-width": "0"},
        )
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

    def _say(self, text: str) -> None:
        self._message.update(text=escape(text))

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
        self._headline.text = self._describe_run()
        self._health.text = self._describe_health()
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
        if state.moment:
            self._floor.show(state.moment, chosen)
            self._caption.text = self._describe_moment(state.moment)

    def _describe_moment(self, moment: Moment) -> str:
        sensor = "nobody"
        if moment.sensor >= 0:
            sensor = escape(self._state.spec.sensors[moment.sensor])
        verb = "Sent by" if self._state.setup.is_pushed else "Polled"
        text = f"{verb} <b>{sensor}</b>: <b>{moment.outcome}</b>, {_VERDICTS[moment.outcome]}"
        if moment.sensor < 0 and self._state.setup.load:
            text = "No transmission began in this slot"
        if max(moment.states) >= 0:
            return f"Dots are the true sources. {text}"
        return text

    def _describe_run(self) -> str:
        state = self._state
        settings = state.setup.settings
        policy = "push" if state.setup.is_pushed else settings.policy
        parts = [
            f'<b style="font-size: 20px">AoI Testbed: {escape(state.spec.name)}</b>',
            escape(f"{policy}, observe {observed(settings)}"),
        ]
        if state.means:
            parts += [f"slot {state.slots:,}", self._describe_mean()]
        else:
            parts.append("waiting for the nodes")
        return " &emsp; ".join(parts)

    def _describe_mean(self) -> str:
        state = self._state
        setup = state.setup
        on_arrival = state.means[-1].overall
        usable = state.usable_mean if setup.has_work else None
        mean = usable or on_arrival
        name = "usable AoI" if usable else "mean AoI"
        text = f"{name} <b>{mean:,.2f}</b> slots"
        if setup.real:
            slot_ms = 1000 * setup.slot
            text += f" ({mean * slot_ms:,.0f} ms, at {slot_ms:g} ms a slot)"
        if usable:
            text += f"; mean AoI {on_arrival:,.2f} on arrival"
        return text

    def _describe_health(self) -> str:
        state = self._state
        health = dict(state.health)
        for name, link in zip(state.spec.sensors, state.setup.links, strict=True):
            if link.down and health.get(name) == "up":
                health[name] = "down"
        troubled_first = sorted(health, key=lambda name: health[name] == "up")
        are_few = len(health) <= 12
        chips = " ".join(_chip(name, health[name], are_few) for name in troubled_first)
        up = list(health.values()).count("up")
        nodes = counted(len(health), "node")
        return f"<b>{up} of {nodes} up</b><br>{chips}"
