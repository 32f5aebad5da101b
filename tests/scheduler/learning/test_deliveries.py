"""The estimate of a link counts each poll once, however late its answer comes."""

import numpy as np
import pytest

import testbed
from aoi_nodes.protocol.messages import Receipt, Result
from aoi_scheduler.learning.deliveries import count_overdue, count_receipt, new_deliveries
from aoi_scheduler.learning.estimator import estimator
from aoi_scheduler.learning.links import take_outcome
from testbed.engines.inline import Inline

ONE_LINK = testbed.Scenario(
    {"sources": [{"name": "cart"}], "sensors": [{"name": "gate", "sees": {"cart": 1}}]}
).set(policy="max-weight", learn="links", slots=1500)


def learned_delivery(scenario, engine="inline"):
    return testbed.run(scenario, engine=engine).summary["learned"]["gate"]["delivery"]


@pytest.fixture
def delay_answers(monkeypatch):
    """Holds back the sensors' answers as a network would, without the scheduler being told."""
    transmit = Inline.transmit

    def delay(slots):
        def slowly(inline, sender, to, message):
            if isinstance(message, Receipt | Result):
                inline.env.timeout(slots).callbacks.append(lambda _: transmit(inline, sender, to, message))
            else:
                transmit(inline, sender, to, message)

        monkeypatch.setattr(Inline, "transmit", slowly)

    return delay


@pytest.mark.parametrize("slots", [1.5, 7, 60])
@pytest.mark.parametrize("loss", [0, 0.4])
def test_late_answers_leave_the_learned_delivery_at_the_true_one(delay_answers, slots, loss):
    delay_answers(slots)
    assert learned_delivery(ONE_LINK.set(loss=loss)) == pytest.approx(1 - loss, abs=0.03)


def test_an_outage_is_still_found_on_a_link_whose_answers_are_late(delay_answers):
    delay_answers(7)
    assert learned_delivery(ONE_LINK.set(events=[{"at": 1400, "down": True}])) < 0.05


@pytest.mark.parametrize("engine", ["inline", "batch"])
def test_an_answer_that_the_belief_gave_up_on_was_delivered_all_the_same(engine):
    scenario = ONE_LINK.set({"link.reply.delay": 5, "scheduler.timeout": 2})
    assert learned_delivery(scenario, engine) > 0.97


@pytest.mark.parametrize("late", [3, 127, 128, 300, 399])
def test_a_loss_that_is_taken_back_leaves_the_filters_as_if_it_had_never_counted(late):
    outcomes = np.random.default_rng(late).random(late + 100) < 0.7
    links, expected = (estimator("links").start(ONE_LINK.model, 1) for _ in range(2))
    journal = new_deliveries(links)
    for made, is_delivered in enumerate(outcomes.tolist()):
        if is_delivered and made != late:
            count_receipt(journal, links, 0, made, made + 1, False)
        else:
            count_overdue(journal, links, 0, made, made + 1)
        if made != late:
            take_outcome(expected, 0, made, is_delivered)
    count_receipt(journal, links, 0, late, len(outcomes), True)
    take_outcome(expected, 0, late, True)
    assert links.weight.tolist() == expected.weight.tolist()
    assert links.last_found.tolist() == expected.last_found.tolist()
