import io
import re
from contextlib import suppress
from typing import get_args

import msgpack
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from msgspec.structs import replace

from aoi_nodes.protocol.codec import from_msgpack, read_items, to_msgpack, write_item
from aoi_nodes.protocol.fields import fields_of, type_name
from aoi_nodes.protocol.messages import (
    Beat,
    Block,
    Bye,
    Diagnostics,
    Hello,
    Message,
    NoMeasurement,
    Preview,
    Ready,
    Receipt,
    Result,
    Stop,
    Welcome,
    tag_of,
)
from aoi_nodes.protocol.wire import BadPacket, WrongVersion, decode, encode
from tests.support.docs import text

ATOMS = (
    st.none()
    | st.booleans()
    | st.integers(-5, 2**40)
    | st.floats()
    | st.text(max_size=3)
    | st.binary(max_size=3)
)
NAMES = st.sampled_from([tag_of(kind) for kind in get_args(Message)])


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
    welcome = Welcome("r", "sensor", "real", 0.01, part)
    block = Block(3, b"\xff")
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
        [1, ["Result", 7, -1.0, [], []]],
        [1, ["Result", 7, float("nan"), [], []]],
        [1, ["Result", 7, float("inf"), [], []]],
        [1, ["Result", 7, "2", [], []]],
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


@pytest.mark.parametrize(
    ("body", "meant"),
    [
        (["Result", 7, 2, None, None], Result(7, 2.0, [], [])),
        (["Result", 7, 2, {}, b""], Result(7, 2.0, [], [])),
        (["Result", 7.0, 2.0, [1.0], [-1.0]], Result(7, 2.0, [1], [-1])),
        (["Receipt", 7.0, None, 3.0, None], Receipt(7, None, 3)),
        (["Receipt", 7, {}], Receipt(7, [])),
        (["Receipt", 7, [0], msgpack.ExtType(0, b"\0")], Receipt(7, [0])),
        ([b"NoMeasurement", float(2**40)], NoMeasurement(2**40)),
        (["Hello", b"C1", 12.0, None, 0], Hello("C1", 12, "")),
        (["Ready", 1], Ready(echo=True)),
        (["Beat", None], Beat()),
        (["Bye", "d\udce9faut", 1.0, 2.0], Bye("d\udce9faut", True, 2)),
        (["Findings", None, None], Diagnostics({}, [])),
        (["Findings", [], [b"dark"]], Diagnostics({}, ["dark"])),
        (["Preview", None, {b"a": 1}], Preview(b"", {"a": 1})),
        (["Preview", "\udcff\udcd8", {}], Preview(b"\xff\xd8", {})),
        (["Preview", [255, 216], {}], Preview(b"\xff\xd8", {})),
    ],
    ids=ascii,
)
@pytest.mark.parametrize("version", [1, 1.0])
def test_what_other_languages_send_is_accepted(body, meant, version):
    packet = msgpack.packb([version, body], unicode_errors="surrogateescape")
    assert repr(decode(packet)) == repr([meant])  # Unlike ==, this tells 1 from 1.0.


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (["Reciept", 7], "a message with the unknown name 'Reciept'"),
        ({"slot": 7}, "the message {'slot': 7}, which is not [name, field, ...]"),
        (["Result", 7, 2], "a Result that lacks its field 'seen'"),
        (["Receipt", None], "a Receipt whose 'slot' is nil, and not of type int"),
        (["Receipt", 7.5], "a Receipt whose 'slot' is 7.5, and not of type int"),
        (["Receipt", 1e17], "a Receipt whose 'slot' is 1e+17, and not of type int"),
        (["Receipt", 7, 0], "a Receipt whose 'truth' is 0, and not of type [int]"),
        (["Receipt", 7, [True]], "a Receipt whose 'truth' is [True], and not of type [int]"),
        (["Receipt", 7, b"a"], "a Receipt whose 'truth' is b'a', and not of type [int]"),
        (["Result", 7, -1, [], []], "a Result whose 'after' is -1, and not at least 0 and below 1e+15"),
        (["Ready", 2], "a Ready whose 'echo' is 2, and not of type bool"),
    ],
    ids=lambda value: "" if isinstance(value, str) else str(value),
)
def test_a_bad_message_is_named_and_costs_no_good_one(body, reason):
    refused = []
    messages = decode(msgpack.packb([1, ["Beat"], body, ["Stop"]]), refuse=refused.append)
    assert messages == [Beat(), Stop()]
    assert list(map(str, refused)) == [reason]


ODD_TEXTS = st.binary(max_size=40).map(lambda odd: odd.decode(errors="surrogateescape"))
VALUES = st.recursive(
    ODD_TEXTS | st.integers(-(2**63), 2**64 - 1) | st.binary() | st.none(),
    lambda values: st.lists(values) | st.dictionaries(ODD_TEXTS, values),
)


@given(VALUES)
@example({f"\udce9{number}": "\udce9" * 300 for number in range(20)})
@example({"\udce9": "\udce9" * 70_000} | dict.fromkeys(map(str, range(70_000))))
def test_the_codec_agrees_with_another_library(value):
    assert msgpack.unpackb(to_msgpack(value), unicode_errors="surrogateescape") == value
    assert from_msgpack(msgpack.packb(value, unicode_errors="surrogateescape")) == value


def test_a_pipe_gives_its_whole_items():
    pipe = io.BytesIO()
    for item in (["rows", 1], {"a": b"b"}, "cut short"):
        write_item(pipe, item)
    assert list(read_items(io.BytesIO(pipe.getvalue()[:-1]))) == [["rows", 1], {"a": b"b"}]


def test_the_page_gives_each_public_messages_tag_and_each_fields_type_and_default():
    documented = re.findall(r"^\| `([A-Z]\w+)` \| (.*?) ?\|", text("wire-protocol.md"), re.MULTILINE)
    kinds = {tag_of(kind): kind for kind in get_args(Message)}
    defaults = {"None": "nil", "False": "false", "0.0": "0", "''": '""'}

    def describe(field):
        default = defaults.get(repr(field.default), field.default)
        return f"`{field.name}: {type_name(field.type)}" + ("`" if field.required else f" = {default}`")

    assert len(documented) == 14
    for tag, listed in documented:
        public = [field for field in fields_of(kinds[tag]) if field.name not in ("numbered", "echo")]
        assert listed == ", ".join(map(describe, public))


def test_a_subclass_of_bytes_travels_as_bytes():
    class Pickle(bytes):
        pass

    welcome = Welcome("r", "scheduler", "virtual", 0.01, {"source": Pickle(b"\x80\xff")})
    (received,) = decode(encode(welcome))
    assert received.part == {"source": b"\x80\xff"}
