"""The live page's process. It takes over a listening socket, and hears about the run on standard input."""

import asyncio
import logging
import os
import sys
from functools import partial

from aoi_nodes import system
from aoi_nodes.protocol.codec import read_items
from testbed.engines.processes.changes import change
from testbed.scenario.scenario import from_portable, spec_of


def _main() -> None:
    pipe = system.begin_as_child(yields=True)
    listening = system.take_over(sys.argv[1])
    logging.basicConfig(level=logging.ERROR)
    os.environ["BOKEH_RESOURCES"] = "server"
    # Bokeh takes seconds to load, in which the nodes should come first.
    from testbed.views.live.access import Access
    from testbed.views.live.server import serve
    from testbed.views.live.state import State

    updates = read_items(pipe)
    portable, folder, url, token = next(updates)
    state = State(spec_of(from_portable(portable)), send_change=partial(change, folder))
    asyncio.run(serve(listening, state, Access(url, token), updates))


if __name__ == "__main__":
    _main()
