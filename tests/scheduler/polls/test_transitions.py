"""Each transition of a poll, as a literal log of the slot, the poll's state, and its entries in the log."""

import pytest

import testbed
from aoi_scheduler.beliefs import evidence
from aoi_scheduler.polls import states
from tests.support.controllers import controller_for, model_of

STATES = {
    getattr(states, name): name for name in ("PENDING", "DELIVERED", "OVERDUE", "READ", "UNREAD", "DISCARDED")
}
STATUSES = {
    getattr(evidence, name): name.lower()
    for name in ("LOST", "PENDING", "AWAITED", "UNREAD", "NAMED", "COUNTED")
}
POLLED = 2


def story(receipt=None, result=None, taken=POLLED, is_repeat=False, observe="identity", lag=0):
    """One poll is made in slot 2. It is overdue in slot 4, and its deadline is slot 7.

    `receipt` and `result` are the times at which those come. Each line of the log is a change.
    """
    controller = controller_for(model_of(testbed.load("toy-a")), 2, 5, lag, observe=observe)
    lines = []
    for slot in range(9):
        controller.take_events(slot)
        controller.catch_up()
        controller.poll([0] if slot == POLLED else [])
        if slot < POLLED:
            continue
        line = (STATES[controller.core.tracker.polls[0].state], entries(controller))
        if not lines or line != lines[-1][1:]:
            lines.append((slot, *line))
        update = controller.open_update(0)
        if receipt is not None and int(receipt) == slot:
            update.taken = taken
            update.is_repeat = is_repeat
            controller.give_receipt(update, receipt, [0])
        if result is not None and int(result) == slot:
            controller.give_result(update, result, [0], [0])
    return lines, controller.counts["given_up"]


def entries(controller):
    log = controller.core.tracker.log
    found = []
    for slot in range(9):
        first = slot % log.rows * log.width
        for entry in log.entries[first : first + log.width]:
            if entry.status != evidence.EMPTY:
                found.append(f"{STATUSES[entry.status]} in {slot}")
    return ", ".join(found)


def test_a_receipt_and_then_a_result():
    assert story(receipt=2.5, result=4.5) == (
        [(2, "PENDING", "pending in 2"), (3, "DELIVERED", "awaited in 2"), (5, "READ", "named in 2")],
        0,
    )


def test_both_in_one_slot():
    assert story(receipt=2, result=2) == ([(2, "PENDING", "pending in 2"), (3, "READ", "named in 2")], 0)


def test_a_result_that_overtakes_its_receipt_waits_for_it():
    assert story(receipt=3.5, result=2.5) == ([(2, "PENDING", "pending in 2"), (4, "READ", "named in 2")], 0)


def test_only_the_count_is_read_under_count():
    assert story(receipt=2, result=2, observe="count") == (
        [(2, "PENDING", "pending in 2"), (3, "READ", "counted in 2")],
        0,
    )


def test_nothing_is_read_under_none():
    assert story(receipt=2, result=4, observe="none") == (
        [(2, "PENDING", "pending in 2"), (3, "UNREAD", "unread in 2")],
        0,
    )


def test_no_answer():
    assert story() == ([(2, "PENDING", "pending in 2"), (4, "OVERDUE", "lost in 2")], 0)


def test_a_receipt_in_the_slot_of_its_timeout_is_in_time():
    assert story(receipt=3.9, result=4) == (
        [(2, "PENDING", "pending in 2"), (4, "DELIVERED", "awaited in 2"), (5, "READ", "named in 2")],
        0,
    )


def test_a_result_in_the_slot_of_its_deadline_is_in_time():
    assert story(receipt=2, result=6.9) == (
        [(2, "PENDING", "pending in 2"), (3, "DELIVERED", "awaited in 2"), (7, "READ", "named in 2")],
        0,
    )


def test_a_result_after_the_deadline_is_not_read():
    assert story(receipt=2, result=7) == (
        [(2, "PENDING", "pending in 2"), (3, "DELIVERED", "awaited in 2"), (7, "UNREAD", "unread in 2")],
        1,
    )


def test_an_overdue_poll_is_delivered_after_all():
    assert story(receipt=4.5, result=5.5) == (
        [
            (2, "PENDING", "pending in 2"),
            (4, "OVERDUE", "lost in 2"),
            (5, "DELIVERED", "awaited in 2, lost in 2"),
            (6, "READ", "named in 2, lost in 2"),
        ],
        0,
    )


def test_an_overdue_poll_is_delivered_after_all_under_none():
    assert story(receipt=4.5, observe="none") == (
        [
            (2, "PENDING", "pending in 2"),
            (4, "OVERDUE", "lost in 2"),
            (5, "UNREAD", "unread in 2, lost in 2"),
        ],
        0,
    )


def test_a_receipt_after_the_deadline_stays_lost():
    assert story(receipt=7, result=7) == (
        [(2, "PENDING", "pending in 2"), (4, "OVERDUE", "lost in 2"), (8, "DISCARDED", "lost in 2")],
        1,
    )


def test_a_repeated_frame_is_no_observation():
    assert story(receipt=2, result=2, is_repeat=True) == (
        [(2, "PENDING", "pending in 2"), (3, "DISCARDED", "lost in 2")],
        0,
    )


def test_a_repeated_frame_that_is_overdue():
    assert story(receipt=4, result=4, is_repeat=True) == (
        [(2, "PENDING", "pending in 2"), (4, "OVERDUE", "lost in 2"), (5, "DISCARDED", "lost in 2")],
        0,
    )


@pytest.mark.parametrize(("lag", "taken"), [(0, 0), (0, 3), (1, 2)])
def test_a_receipt_moves_its_poll_to_the_true_sample_slot(lag, taken):
    assert story(receipt=3, result=4, taken=taken, lag=lag) == (
        [
            (2, "PENDING", f"pending in {2 + lag}"),
            (4, "DELIVERED", f"awaited in {taken}"),
            (5, "READ", f"named in {taken}"),
        ],
        0,
    )
