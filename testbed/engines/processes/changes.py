"""Sends a change to a live run."""

import os
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.protocol.keys import NODE_KEY, read_keys
from aoi_nodes.protocol.messages import Change, Changed
from aoi_nodes.protocol.transport import Socket, open_socket, unpack
from aoi_nodes.protocol.wire import encode
from testbed.results.folder import CONTROL
from testbed.results.result import read_json
from testbed.scenario.text.document import plain


def change(folder: str | os.PathLike[str], event: Mapping[str, Any]) -> int:
    """Apply an entry of `events`, without its time, to the run in `folder`. Gives the slot it holds from."""
    path = Path(folder) / CONTROL
    if not path.exists():
        raise InputError(f"no run is live in {folder}; give the folder of a live run on the processes engine")
    control = read_json(path)
    context: zmq.Context[Socket]
    identity = secrets.token_hex(16).encode()
    with zmq.Context() as context, open_socket(context, zmq.DEALER, identity) as line:
        line.linger = 0
        line.immediate = 1
        if control["keys"]:
            read_keys(Path(control["keys"], NODE_KEY)).call(line)
        line.connect(f"tcp://{control['address']}")
        if not line.poll(5000, zmq.POLLOUT):
            raise RunError(
                f"the run in {folder} does not answer at {control['address']}; it has probably been killed"
            )
        # A new policy may have to be solved first, so wait for as long as the run is there. The coordinator
        # knows a repeated request by our identity, so a broken connection loses nothing.
        packet = encode(Change(control["token"], 0, plain(dict(event))))
        send_at = 0.0
        while not line.poll(100 if send_at else 0):
            if not line.poll(3000, zmq.POLLOUT) and not line.poll(0):
                raise RunError("the run ended before the change took effect")
            if time.monotonic() > send_at:
                with suppress(zmq.Again):
                    line.send(packet, zmq.NOBLOCK)
                send_at = time.monotonic() + 2
        answer = unpack(line.recv_multipart())[0]
    if isinstance(answer, Changed) and not answer.problem:
        return answer.slot
    raise InputError(answer.problem if isinstance(answer, Changed) else "that run is over")
