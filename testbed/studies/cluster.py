"""Runs a sweep's scenarios on a Dask cluster."""

import pickle
import queue
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from typing import Any

from aoi_nodes.errors import InputError
from testbed.release import release
from testbed.studies.workers import Outcome, Task, measure

_GLANCE = 3
"""After this many seconds without a result, we look whether there are workers at all."""


def _guarded_measure(wanted: str) -> Callable[[bytes], Outcome]:
    """Dask sends a nested function's code and not its name. So the cluster's scheduler, which unpacks it,
    does not need this package, and no worker can put its own release's check in its place.
    """

    def measure_or_refuse(work: bytes) -> dict[str, Any]:
        import importlib
        import importlib.metadata

        try:
            found = importlib.import_module("testbed.release").release()
        except (ImportError, AttributeError):
            try:
                found = importlib.metadata.version("aoi-testbed") + " with other code"
            except ImportError:
                found = "not installed"
        if found != wanted:
            return {"release": found}
        function, arguments = pickle.loads(work)
        return dict(function(*arguments))

    return measure_or_refuse


def on_cluster(
    tasks: Mapping[str, Task], address: str, notice: Callable[[str], None]
) -> Generator[tuple[str, Outcome], None, None]:
    """Dask itself moves a dead worker's runs to another. Workers can join late, so each run checks."""
    import distributed

    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}); check the address") from None
    with client:
        function = _guarded_measure(release())
        finished = queue.SimpleQueue[Any]()
        flying = {
            client.submit(function, pickle.dumps((measure, task)), pure=False): key
            for key, task in tasks.items()
        }
        for future in flying:
            future.add_done_callback(finished.put)
        for _ in flying:
            future = None
            was_idle = False
            while future is None:
                with suppress(queue.Empty):
                    future = finished.get(timeout=_GLANCE)
                if future is None and not was_idle and (was_idle := not client.nthreads()):
                    notice(
                        f"the cluster has no workers, so the sweep waits; start one: dask worker {address}"
                    )
            try:
                outcome = future.result()
            except Exception as error:
                outcome = {"error": f"the cluster lost it: {error!r}"}
            if "release" in outcome:
                raise InputError(
                    f"aoi-testbed is {release()} here, but {outcome['release']} on a worker of {address}; "
                    "install the same release on every worker"
                )
            yield flying[future], outcome
