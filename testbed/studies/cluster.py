"""Runs a sweep's scenarios on a Dask cluster."""

import pickle
import queue
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from aoi_nodes.errors import InputError
from testbed.release import release
from testbed.studies.workers import Outcome, Outcomes, Task, measure

_GLANCE = 3
"""After this many seconds without a result, we look whether there are workers at all."""


def _guarded_measure(wanted: str) -> Callable[[bytes], Outcome]:
    """Make a function that measures a task only on a worker with the `wanted` release.

    Dask sends a nested function's code and not its name. So the cluster's scheduler, which unpacks it, does
    not need this package, and no worker can put its own release's check in its place.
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


def _next_finished(finished: queue.SimpleQueue[Any], client: Any, on_idle: Callable[[], None]) -> Any:
    """Wait for a future to finish. Call `on_idle` once if the cluster has no workers meanwhile."""
    has_told = False
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=_GLANCE)
        if not has_told and not client.nthreads():
            has_told = True
            on_idle()


def on_cluster(tasks: Mapping[str, Task], address: str, notice: Callable[[str], None]) -> Outcomes:
    """Run the tasks on a cluster, and yield their keys and outcomes as they finish.

    Dask itself moves a dead worker's runs to another. Workers can join late, so each run checks its release.
    """
    import distributed

    def tell_of_idleness() -> None:
        notice(f"the cluster has no workers, so the sweep waits; start one: dask worker {address}")

    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}); check the address") from None
    with client:
        function = _guarded_measure(release())
        finished = queue.SimpleQueue[Any]()
        flying = {}
        for key, task in tasks.items():
            work = pickle.dumps((measure, task))
            future = client.submit(function, work, pure=False)
            flying[future] = key
        for future in flying:
            future.add_done_callback(finished.put)
        for _ in flying:
            future = _next_finished(finished, client, tell_of_idleness)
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
