"""Decisions must not depend on what `observe` and τ hide. So sensors lie about just that."""

import numpy as np
import pytest
from msgspec.structs import replace

import testbed
from aoi_nodes.protocol.messages import SCHEDULER, Receipt, Result, StateBlock
from aoi_nodes.protocol.state_buffer import pack_states
from testbed.engines.inline import Inline


def decisions(monkeypatch, scenario, lie=lambda message: message):
    transmit = Inline.transmit
    with monkeypatch.context() as patch:
        patch.setattr(
            Inline,
            "transmit",
            lambda self, by, to, m: transmit(self, by, to, lie(m) if to == SCHEDULER else m),
        )
        return testbed.run(scenario).sensor


def hiding(observe):
    def lie(message):
        if isinstance(message, StateBlock):
            return replace(message, states=[pack_states([0]) * (len(block) // 2) for block in message.states])
        if isinstance(message, Receipt):
            return replace(message, truth=[message.slot % 3])
        if isinstance(message, Result) and observe != "state":
            seen = {"identity": message.seen, "count": list(range(len(message.seen))), "none": [1]}[observe]
            return replace(message, seen=seen, states=[2] * len(seen))
        return message

    return lie


@pytest.mark.parametrize("policy", ["qmdp-myopic", "ml-myopic", "qmdp", "ml"])
@pytest.mark.parametrize(
    ("observe", "next_mode"),
    [("state", "identity"), ("identity", "count"), ("count", "none"), ("none", None)],
)
def test_lies_about_what_is_hidden_change_no_decision(monkeypatch, policy, observe, next_mode):
    wide = {"sensors.C1.sees": {"Z1": 0.8, "Z3": 0.5}}
    scenario = testbed.load(
        "small-factory", wide, policy=policy, observe=observe, tau=2, loss=0.1, slots=250, max_age=6
    )
    honest = decisions(monkeypatch, scenario)
    assert (decisions(monkeypatch, scenario, hiding(observe)) == honest).all()
    if next_mode:
        assert (decisions(monkeypatch, scenario, hiding(next_mode)) != honest).any()


@pytest.mark.parametrize("tau", [0, 1, 6])
def test_content_counts_from_exactly_tau_plus_one_slots_later(monkeypatch, tau):
    scenario = testbed.load("small-factory", tau=tau, slots=60)
    waits = []
    honest = decisions(monkeypatch, scenario)
    for slot in range(10, 40):

        def lie(message, slot=slot):
            if isinstance(message, Result) and message.slot == slot:
                seen = [k for k in range(3) if k not in message.seen]
                return replace(message, seen=seen, states=[0] * len(seen))
            return message

        waits += (np.flatnonzero(decisions(monkeypatch, scenario, lie) != honest)[:1] - slot).tolist()
    assert min(waits) == tau + 1
