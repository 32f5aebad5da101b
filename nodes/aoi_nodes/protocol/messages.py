"""Every message that nodes exchange. `docs/wire-protocol.md` describes them for outsiders.

Sources and states are numbered in the scenario's order. Durations are in slots.
"""

from typing import Annotated, Any

from msgspec import Meta, Struct

COORDINATOR = "coordinator"
SCHEDULER = "scheduler"
NO_STATE = -1
ABSENT = -2
"""In place of a state: a replayed source has not come yet, or has gone."""

Amount = Annotated[float, Meta(ge=0, lt=1e15)]
"""A duration or a share."""


class _Message(Struct, array_like=True, gc=False):
    """A message travels as an array of its tag and its fields. Its class may be renamed, but not its tag."""


def tag_of(message: "Message | type[Message]") -> str:
    """Give the name that a message has on the wire."""
    return str(message.__struct_config__.tag)


# Between the scheduler and a sensor


class Request(_Message, tag="Request"):
    """The poll of `slot`, which reaches the sensor in the sample slot `look`, `phase` slots after its start.

    No `sources` means all. For a measurement that has waited in the sensor's queue, `look` is in the past.
    On a real channel the sensor pads its answer to `size` bytes.
    """

    slot: int
    look: int
    tau: Amount
    sources: list[int]
    phase: Amount = 0.0
    size: int = 0


class Padding(_Message, tag="Padding"):
    """Bytes that stand for the measurement of the poll of `slot`. They go ahead of its receipt."""

    slot: int
    filler: bytes


class Receipt(_Message, tag="Receipt"):
    """The measurement has arrived.

    An emulated sensor tells the `truth` about what it holds, for the trace alone. A camera cannot; it
    numbers the `frame` and says how old it was when the request came.
    """

    slot: int
    truth: list[int] | None = None
    frame: int | None = None
    frame_age: Amount = 0.0


class Result(_Message, tag="Result"):
    """What the measurement held, sent `after` slots later than its receipt."""

    slot: int
    after: Amount
    seen: list[int]
    states: list[int]


class NoMeasurement(_Message, tag="NoMeasurement"):
    """The sensor has nothing to answer with, so the poll is lost."""

    slot: int


Answer = Receipt | Result | NoMeasurement


class Ready(_Message, tag="Ready"):
    """From a sensor: it can be polled. From the scheduler: so can all sensors.

    A sensor that asks for an `echo` repeats this until it hears from the scheduler.
    """

    echo: bool = False


# The sources' states, published ahead by way of the coordinator


class Want(_Message, tag="Want"):
    """Asks for `length` states from slot `first`. The source was in `state` in slot `known`, if not -1."""

    first: int
    length: int
    known: int
    state: int


class Block(_Message, tag="Block"):
    """One source's states from slot `first`, as little-endian 16-bit integers."""

    first: int
    states: bytes


class StateBlock(_Message, tag="Scene"):
    """A block of each source. Slots before `keep` will not be asked about again."""

    first: int
    keep: int
    states: list[bytes]


# From the scheduler to the coordinator


class Report(_Message, tag="Report"):
    """The scheduler has reached slot `now`, and the polls from slot `first` have ended as listed.

    `polls` has five integers a slot: the sensor (-1 for no poll), the slot in which the measurement was
    taken, the slots from which it and its result count (-1 for never), and how many sources it held.
    `seen` lists those sources, poll after poll. `lines` and `sightings` are the columns of a listing of the
    updates that have ended. On the real clock, `transits` has [slot, sensor, microseconds or -1 for never]
    for each real round trip, and `holds` has [slot, sensor, ...] for the sensors held back in an idle slot.
    """

    now: int
    first: int
    polls: list[int]
    seen: list[int]
    figures: dict[str, Any]
    lines: list[list[int]] = []
    sightings: list[list[int]] = []
    transits: list[list[int]] = []
    holds: list[list[int]] = []


class BeliefSnapshot(_Message, tag="Glimpse"):
    """For the live page: the belief on which a poll was chosen, as 32-bit floats, source after source."""

    slot: int
    belief: bytes


class Status(_Message, tag="Status"):
    """What the scheduler is busy with, and the share that is done; or why a camera has no frame."""

    doing: str
    done: Amount


class Dropped(_Message, tag="Dropped"):
    """The scheduler has refused `what` a sensor sent. The `sender` is empty if it had no sensor's ticket."""

    sender: str
    what: str


class Stalled(_Message, tag="Stalled"):
    """The virtual clock cannot go on, since the poll of `slot` still `lacks` these messages."""

    sensor: str
    slot: int
    lacks: list[str]


class Caveat(_Message, tag="Caveat"):
    """A warning for the summary that concerns the scheduler's host."""

    text: str


class Finished(_Message, tag="Finished"):
    """The scheduler has sent its last report."""


# From a real sensor to the coordinator


class Diagnostics(_Message, tag="Findings"):
    """A real sensor's metrics and warnings, which replace its earlier ones in the summary.

    Slot 0 waits a while for a sensor that `is_starting`.
    """

    figures: dict[str, Any]
    warnings: list[str]
    is_starting: bool = False


class Preview(_Message, tag="Preview"):
    """For the live page: a camera's last picture, and what its detector made of it."""

    jpeg: bytes
    content: dict[str, Any]


# Changes to a live run


class Change(_Message, tag="Change"):
    """An entry of the scenario's `events`, without its time. `token` shows the sender's right to it."""

    token: str
    number: int
    event: dict[str, Any]


class Changed(_Message, tag="Changed"):
    """The change took effect in `slot`, or was refused because of `problem`."""

    number: int
    slot: int
    problem: str = ""


# Joining and leaving


class Hello(_Message, tag="Hello"):
    """A node asks to join. If it is `numbered`, it wraps what it sends in `Numbered`, and wants that back."""

    name: str
    pid: int
    host: str
    numbered: bool = False


class Welcome(_Message, tag="Welcome"):
    """The node's `role`, and in `part` its node config. `slot` is in seconds."""

    run: str
    role: str
    clock: str
    slot: Amount
    part: dict[str, Any]


class Refused(_Message, tag="Refused"):
    """The coordinator turns a node away."""

    reason: str


class Route(_Message, tag="Route"):
    """Where the scheduler listens. An empty `host` is the coordinator's; `key` is its CURVE key, if any."""

    host: str
    port: int
    key: str


class Start(_Message, tag="Start"):
    """Slot 0 begins now."""


class Beat(_Message, tag="Beat"):
    """A heartbeat, with the number of messages that the sender has had to drop."""

    dropped: int = 0


class Stop(_Message, tag="Stop"):
    """The run is over, for the scheduler once it has reported."""


class Bye(_Message, tag="Bye"):
    """The node is leaving, because of `problem` if there is one. `bad_input` blames the user's input."""

    problem: str = ""
    bad_input: bool = False
    dropped: int = 0


# Making up for what a broken connection to the coordinator has lost


class Numbered(_Message, tag="Numbered"):
    """A packet and its place among all that this end has sent, counted from 1."""

    number: int
    packet: bytes


class Tally(_Message, tag="Tally"):
    """How many numbered packets this end has sent, and how many it has received without a gap."""

    sent: int
    received: int


class Resend(_Message, tag="Resend"):
    """Asks for all numbered packets after the first `received`."""

    received: int


Message = (
    Request
    | Padding
    | Receipt
    | Result
    | NoMeasurement
    | Ready
    | Want
    | Block
    | StateBlock
    | Report
    | BeliefSnapshot
    | Status
    | Dropped
    | Stalled
    | Caveat
    | Finished
    | Diagnostics
    | Preview
    | Change
    | Changed
    | Hello
    | Welcome
    | Refused
    | Route
    | Start
    | Beat
    | Stop
    | Bye
    | Numbered
    | Tally
    | Resend
)
