"""A process that hosts nodes. It imports only what its nodes' roles need."""

import argparse
import gc
import signal
import sys
import threading
import time
import traceback
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import zmq
from msgspec.structs import replace

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.protocol.keys import NODE_KEY, Keys
from aoi_nodes.protocol.messages import SCHEDULER, Bye, Welcome
from aoi_nodes.protocol.transport import CannotJoin, Socket, Uplink
from aoi_nodes.system import allow_open_files, begin_as_child, end_with_parent, fork
from testbed.deploy.network import Network
from testbed.engines.processes.responder_host import ResponderHost

_FILES_A_NODE = 7


def _serve(uplink: Uplink, welcome: Welcome, leaving: threading.Event, allow_code: bool) -> None:
    if welcome.role == SCHEDULER:
        from testbed.engines.processes.scheduler_host import SchedulerHost

        SchedulerHost(uplink, welcome, leaving, allow_code).run()
    else:
        with closing(ResponderHost(uplink, welcome, leaving, allow_code)) as host:
            host.run()


def host_node(
    context: zmq.Context[Socket],
    name: str,
    network: Network,
    keys: Keys | None,
    leaving: threading.Event,
    allow_code: bool,
    heartbeat_scale: int = 1,
) -> None:
    """Join, work until the run ends or `leaving` is set, and tell the coordinator how it ended."""
    uplink = Uplink(context, name, *network.endpoint, keys, heartbeat_scale)
    bye = Bye()
    try:
        welcome = uplink.join(network.wait, leaving)
        if welcome:
            _serve(uplink, welcome, leaving, allow_code)
    except CannotJoin as error:
        kind = InputError if error.refused else RunError
        raise kind(f"{name} cannot join: {error}") from None
    except (InputError, RunError) as error:
        bye = Bye(str(error), isinstance(error, InputError))
        raise
    except Exception as error:
        bye = Bye(traceback.format_exc())
        raise RunError(f"{name} failed: {bye.problem}") from error
    finally:
        uplink.leave(replace(bye, dropped=uplink.dropped))


def host_nodes(
    names: Sequence[str], network: Network, allow_code: bool, is_child: bool = False, heartbeat_scale: int = 1
) -> None:
    """Host each node in a thread. If one fails the others leave too, unless a coordinator started them."""
    files = _FILES_A_NODE * len(names) + 16
    allow_open_files(files, f"hosting {len(names)} nodes in one process")
    context: zmq.Context[Socket] = zmq.Context()
    context.set(zmq.MAX_SOCKETS, files)
    leaving = threading.Event()
    failures = []
    for number in (signal.SIGINT, signal.SIGTERM):
        if not (is_child and signal.getsignal(number) == signal.SIG_IGN):
            signal.signal(number, lambda *_: leaving.set())
    # Under Compose the coordinator makes the keys, in an empty folder, and it may start after us.
    deadline = time.monotonic()
    if network.keys and network.keys.is_dir():
        deadline += network.wait

    def is_waiting() -> bool:
        return time.monotonic() < deadline and not leaving.is_set()

    keys = network.keys_for(NODE_KEY, is_waiting)

    def host(name: str) -> None:
        try:
            host_node(context, name, network, keys, leaving, allow_code, heartbeat_scale)
        except (InputError, RunError) as error:
            failures.append(error)
            if not is_child:
                leaving.set()

    threads = [threading.Thread(target=host, args=(name,)) for name in names[1:]]
    for thread in threads:
        thread.start()
    host(names[0])
    for thread in threads:
        thread.join()
    context.destroy()
    if failures:
        raise failures[0]


def _main() -> None:
    """The entry of the nodes that a coordinator starts itself. It reports their failures, so they do not."""
    parser = argparse.ArgumentParser()
    parser.add_argument("address")
    parser.add_argument("--keys", type=Path)
    parser.add_argument("--allow-code", action="store_true")
    parser.add_argument("--together", action="store_true")
    parser.add_argument("--heartbeat-scale", type=int, default=1)
    parser.add_argument("names", nargs="+")
    given = parser.parse_args()
    lifeline = begin_as_child()
    names = given.names
    if len(names) > 1 and not given.together:
        gc.freeze()  # Or each copy's first collection would write to all the pages that they share.
        names = [names[fork(len(names), lifeline)]]
    end_with_parent(lifeline.read)
    network = Network(given.address, keys=given.keys, insecure=True, wait=86_400)
    try:
        host_nodes(names, network, given.allow_code, is_child=True, heartbeat_scale=given.heartbeat_scale)
    except (InputError, RunError) as error:
        if isinstance(error.__context__, CannotJoin):
            sys.exit(str(error))


if __name__ == "__main__":
    _main()
