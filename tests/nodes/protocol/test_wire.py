from contextlib import suppress
from typing import get_args

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from aoi_nodes.protocol.messages import Block, Message, Receipt, Result, Stop, Welcome
from aoi_nodes.protocol.wire import BadPacket, WrongVersion, decode, encode

ATOMS = (
    st.none()
    | st.booleans()
    | st.integers(-5, 2**40)
    | st.floats()
    | st.text(max_size=3)
    | st.binary(max_size=3)
)
NAMES = st.sampled_from([kind.__name__ for kind in get_args(Message)])


def test_a_packet_is_plain_msgpack():
    messages = [Receipt(7, [1]), Result(7, 2.0, [1], [3])]
    assert msgpack.unpackb(encode(*messages)) == [
        1,
        ["Receipt", 7, [1], None, 0.0],
        ["Result", 7, 2.0, [1], [3]],
    ]
    assert decode(encode(*messages)) == messages


def test_another_version_is_named():
    with pytest.raises(WrongVersion, match="versions 2 and 1"):
        decode(msgpack.packb([2, ["Stop"]]))


@given(
    st.binary()
    | st.tuples(NAMES, st.lists(ATOMS | st.lists(ATOMS))).map(lambda m: msgpack.packb([1, [m[0], *m[1]]]))
)
def test_anything_is_refused_or_survives_a_round_trip(packet):
    messages = None
    with suppress(BadPacket):
        messages = decode(packet)
    assert messages is None or decode(encode(*messages)) == messages


def test_odd_bytes_and_huge_numbers_travel_too():
    part = {"path": "caf\udce9.csv", "seed": 10**30, "rows": [b"\x00", 0.5, None]}
    welcome, block = Welcome("r", "sensor", "real", 0.01, part), Block(3, b"\xff")
    assert decode(encode(welcome, block)) == [replace(welcome, part=part | {"seed": str(10**30)}), block]


@pytest.mark.parametrize("extra", [[], [None, 0, "later", {"field": 1}], [None, 0, "\udce9"]])
def test_defaults_may_be_left_out_and_further_fields_are_skipped(extra):
    bodies = [["Receipt", 7, [1], *extra], ["Result", 7, 2, [], []], ["Stop"]]
    packet = msgpack.packb([1, *bodies], unicode_errors="surrogateescape")
    assert decode(packet) == [Receipt(7, [1]), Result(7, 2.0, [], []), Stop()]


@pytest.mark.parametrize(
    "items",
    [
        [1],
        [1, 1],
        [["Stop"]],
        [["Stop"], ["Stop"]],
        [["Stop"], 1, ["Stop"]],
        [True, ["Stop"]],
        [1, ["Stop"], 1],
        [1, ["Go"]],
        [1, []],
        [1, ["Receipt"]],
        [1, ["Receipt", True]],
        [1, ["Receipt", 7.0]],
        [1, ["Receipt", 7, [1.0]]],
        [1, ["Result", 7, -1.0, [], []]],
        [1, ["Result", 7, float("nan"), [], []]],
        [1, ["Result", 7, float("inf"), [], []]],
        [1, ["Result", 7, "2", [], []]],
        [1, ["Refused", b"bytes"]],
    ],
    ids=str,
)
def test_a_packet_of_the_wrong_form_is_refused(items):
    with pytest.raises(BadPacket):
        decode(msgpack.packb(items))


@pytest.mark.parametrize("nested", [b"\x91" * 100_000, b"\xdd\x7f\xff\xff\xff"], ids=["deep", "long"])
def test_a_list_that_would_never_end_is_refused(nested):
    with pytest.raises(BadPacket):
        decode(msgpack.packb([1, ["Preview", b"", {"a": None}]])[:-1] + nested)
