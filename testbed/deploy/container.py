"""What a coordinator does first and last in a container, so that Compose needs no step from its user."""

import os
import time
from contextlib import suppress
from pathlib import Path

import zmq

from aoi_nodes.errors import InputError
from aoi_nodes.protocol.keys import COORDINATOR_KEY, NODE_KEY
from aoi_nodes.protocol.messages import Hello, Stop
from aoi_nodes.protocol.transport import Socket, guard, open_socket, pending, unpack
from aoi_nodes.protocol.wire import BadPacket, encode
from aoi_nodes.system import become_owner_of
from testbed.deploy.network import Network, make_keys
from testbed.formats.files import writing

_QUIET = 5.0
"""If no node has knocked for this many seconds, no more will."""
_EXITING = 1.5
"""How many seconds Compose may take to report the end of the nodes."""


def settle_in(runs: Path, keys: Path | None) -> None:
    """Make any missing keys. Then, if root, become the owner of `runs`, so that the results are theirs."""
    if keys and not (keys / NODE_KEY).exists():
        (keys / COORDINATOR_KEY).unlink(missing_ok=True)
        make_keys(keys, node_mode=0o644)
    with writing(runs, InputError):
        become_owner_of(runs, [keys / COORDINATOR_KEY] if keys else [])


def _stop_those_who_knock(door: Socket, expected: float) -> None:
    """Answer each `Hello` with a `Stop`, until so many nodes are told or no new one comes."""
    told = set[str]()
    deadline = time.monotonic() + _QUIET
    while len(told) < expected and time.monotonic() < deadline:
        door.poll(100)
        for identity, *frames in pending(door):
            try:
                hello = unpack(frames)[0]
            except BadPacket:
                continue
            if not isinstance(hello, Hello):
                continue
            door.send_multipart([identity, encode(Stop())])
            if hello.name not in told:
                told.add(hello.name)
                deadline = time.monotonic() + _QUIET


def send_nodes_home(network: Network, joined: int) -> None:
    """After a refusal or a failure, end the nodes that are still knocking, so that the whole project ends.

    They go in silence, which leaves the coordinator's message as the last.
    """
    count = os.environ.get("TESTBED_NODES", "")
    expected = int(count) - joined if count.isdecimal() else float("inf")
    context: zmq.Context[Socket]
    with (
        suppress(InputError, zmq.ZMQError),
        zmq.Context() as context,
        open_socket(context, zmq.ROUTER) as door,
    ):
        stand_down = guard(context, door, network.keys_for(COORDINATOR_KEY))
        try:
            door.bind("tcp://{}:{}".format(*network.endpoint))
            _stop_those_who_knock(door, expected)
            time.sleep(_EXITING)
        finally:
            stand_down()
