"""Sends a change to a live run."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import zmq

from nodes.errors import InputError, RunError
from nodes.messages import Change, Changed
from nodes.security import NODE_KEY, read_keys
from nodes.transport import Socket, open_socket, unpack
from nodes.wire import encode
from testbed.results.folder import CONTROL
from testbed.results.result import read_json
from testbed.scenario.document import plain


def change(folder: str | os.PathLike[str], event: Mapping[str, Any]) -> int:
    """Apply an entry of `events`, without its time, to the run in `folder`. Gives the slot it holds from."""
    path = Path(folder) / CONTROL
    if not path.exists():
        raise InputError(
            f"no run is live in {folder}; give the folder of one that is going on the processes engine"
        )
    control = read_json(path)
    context: zmq.Context[Socket]
    with zmq.Context() as context, open_socket(context, zmq.DEALER) as line:
        line.linger, line.immediate = 0, 1
        if control["keys"]:
            read_keys(Path(control["keys"], NODE_KEY)).call(line)
        line.connect(f"tcp://{control['address']}")
        if not line.poll(5000, zmq.POLLOUT):
            raise RunError(
                f"the run in {folder} does not answer at {control['address']}; it has probably been killed"
            )
        line.send(encode(Change(control["token"], 0, plain(dict(event)))))
        # A new policy may have to be solved first, so wait for as long as the run is there.
        while not line.poll(500):
            if not line.poll(0, zmq.POLLOUT):
                raise RunError("the run ended before the change took effect")
        answer = unpack(line.recv_multipart())[0]
    if isinstance(answer, Changed) and not answer.problem:
        return answer.slot
    raise InputError(answer.problem if isinstance(answer, Changed) else "that run is over")
