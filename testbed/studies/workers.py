"""Runs a sweep's scenarios on this host's cores."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import loky

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.system import end_with_parent
from aoi_nodes.usercode.reads import Reads
from aoi_scheduler.service.calls import Unreturned
from aoi_scheduler.theory.limits import NotConverged
from testbed.engines.job import Job
from testbed.engines.processes.children import ONE_THREAD
from testbed.engines.runner import run_here
from testbed.results.recorder import Recorder
from testbed.results.sweep_folder import INPUTS, RUN_COLUMNS
from testbed.scenario.code.objects import running_code
from testbed.scenario.scenario import from_portable, spec_of
from testbed.scenario.spec import RunSpec

Outcome = dict[str, Any]
"""A run's metrics, or its `error`."""
Outcomes = Generator[tuple[str, Outcome], None, None]
"""The keys of tasks with their outcomes, in the order in which they finish."""


class Task(NamedTuple):
    """One run of a sweep, as the arguments of `measure`."""

    portable: dict[str, Any]  # the scenario
    seed: int
    engine: str
    allow_code: bool


_IMPORTS_TURN = threading.RLock()
"""The threads of a cluster's worker share their modules, so they take turns at the user's code."""
_IMPORTING_PROCESS = os.getpid()


@lru_cache(maxsize=1)
def _checked(portable: bytes) -> RunSpec:
    """Read a scenario once for all runs of a point, since validating it can take as long as a short run."""
    return spec_of(from_portable(pickle.loads(portable)))


def _with_seed(portable: bytes, seed: int) -> RunSpec:
    spec = _checked(portable)
    return replace(spec, setup=replace(spec.setup, seed=seed))


def measure(portable: Mapping[str, Any], seed: int, engine: str, allow_code: bool) -> Outcome:
    """Run a scenario without a trace, and give its metrics."""
    reads = Reads()
    try:
        spec = _with_seed(pickle.dumps(portable), seed)
        recorder = Recorder(spec, None, traced=False)
        with ExitStack() as stack:
            if allow_code:
                stack.enter_context(_IMPORTS_TURN)
                reads = stack.enter_context(running_code(spec.context))
            run_here(Job(recorder, allow_code=allow_code), engine)
        summary = recorder.finish(engine, stopped=False, error=None)
    except Unreturned:
        raise KeyboardInterrupt from None
    except (InputError, RunError, NotConverged, MemoryError) as error:
        return {"error": str(error) or "out of memory"}
    figures = {"converged": True, "unconverged": None} | summary
    kept = (*RUN_COLUMNS, "engine", "observe", "warnings", "unconverged", "has_work", "has_costs")
    outcome = {name: figures[name] for name in kept}
    if allow_code:
        outcome[INPUTS] = reads.inputs
    return outcome


@cache
def _lifeline() -> tuple[Any, Any]:
    """The ends of a pipe that stays silent, and closes when this process ends."""
    return multiprocessing.Pipe(duplex=False)


def _serve_only(lifeline: Any) -> None:
    """Set a worker up to leave Ctrl-C to its parent, and not to outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent(lifeline.recv)


@contextmanager
def aside(function: Callable[..., None], *arguments: Any) -> Iterator[Future[None]]:
    """Call a function in a process of its own, which ends with the block."""
    pool = loky.ProcessPoolExecutor(1, initializer=_serve_only, initargs=_lifeline()[:1], env=ONE_THREAD)
    try:
        yield pool.submit(function, *arguments)
    except BrokenExecutor:
        raise RunError("a worker process died; it may need more memory") from None
    finally:
        pool.shutdown(kill_workers=True)


def on_cores(tasks: Mapping[str, Task], workers: int | None) -> Outcomes:
    """Run the tasks in worker processes. A daemonic process may start none, and so runs them itself."""
    if multiprocessing.current_process().daemon:
        return _in_this_process(tasks)
    return _in_workers(tasks, workers or loky.cpu_count())


def _in_this_process(tasks: Mapping[str, Task]) -> Outcomes:
    for key, task in tasks.items():
        try:
            outcome = measure(*task)
        except Exception as error:
            outcome = {"error": repr(error)}
        yield key, outcome


@contextmanager
def _pool(workers: int, runs_code: bool) -> Iterator[Any]:
    """Give workers that serve the next sweep too, where that is safe.

    A user's code gets new ones, since old ones have an earlier folder, environment and libraries. So does a
    child process, since those that a fork inherits would never answer it.
    """
    is_child = os.getpid() != _IMPORTING_PROCESS or multiprocessing.parent_process() is not None
    is_kept = not is_child and not runs_code
    start = loky.get_reusable_executor if is_kept else loky.ProcessPoolExecutor
    pool = start(workers, initializer=_serve_only, initargs=_lifeline()[:1], env=ONE_THREAD)
    try:
        yield pool
    except BrokenExecutor:
        raise
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    if not is_kept:
        pool.shutdown()


def _outcome_of(future: Future[Outcome]) -> Outcome:
    """Give a finished run's outcome. It raises BrokenExecutor if a worker has died."""
    error = future.exception()
    if isinstance(error, BrokenExecutor):
        raise error
    return {"error": repr(error)} if error else future.result()


def _in_workers(tasks: Mapping[str, Task], workers: int) -> Outcomes:
    """Run the tasks in a pool.

    A dying worker takes all runs in flight with it. Each is then tried again alone, to find the cause.
    """
    runs_code = any(task.allow_code for task in tasks.values())
    waiting = deque(tasks)
    suspects = deque[str]()
    while waiting or suspects:
        queue = suspects or waiting
        width = 1 if suspects else 2 * workers
        flying: dict[Future[Outcome], str] = {}
        try:
            with _pool(workers, runs_code) as pool:
                while queue or flying:
                    while queue and len(flying) < width:
                        future = pool.submit(measure, *tasks[queue[0]])
                        flying[future] = queue.popleft()
                    for future in wait(flying, return_when=FIRST_COMPLETED).done:
                        outcome = _outcome_of(future)
                        yield flying.pop(future), outcome
        except BrokenExecutor:
            if queue is waiting:
                suspects += flying.values()
            else:
                for key in flying.values():
                    yield key, {"error": "its process died twice; it may need more memory"}
