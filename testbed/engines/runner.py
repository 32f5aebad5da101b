"""One run from start to finish, on any engine."""

import math
import os
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

from aoi_nodes.errors import InputError, RunError
from aoi_nodes.protocol.keys import COORDINATOR_KEY
from aoi_nodes.usercode.reads import Reads
from aoi_scheduler.progress import Progress, quietly
from aoi_scheduler.service.calls import Unreturned, Watch
from aoi_scheduler.theory.limits import NotConverged
from testbed.deploy.network import Network
from testbed.engines.abilities import Engine, check_engine
from testbed.engines.job import Job, Stopped
from testbed.engines.processes.coordinator import Coordinator, open_switchboard
from testbed.engines.processes.dashboard import Dashboard
from testbed.engines.stops import signals_set
from testbed.results.folder import TRACE
from testbed.results.ledger import Rows
from testbed.results.recorder import Recorder
from testbed.results.repeats import gaps_in_copies, gaps_in_folder
from testbed.results.trace import read_trace
from testbed.scenario.code.objects import running_code
from testbed.scenario.scenario import Scenario, as_it_stands, load, spec_of
from testbed.scenario.spec import RunSpec
from testbed.views.progress import shown
from testbed.views.results import Result


class Execution(NamedTuple):
    """What a run has left, whether or not it failed."""

    recorder: Recorder
    summary: dict[str, Any]
    failure: Exception | None


def run_here(job: Job, engine: str) -> None:
    """Run in this process. A coordinator can do without these modules."""
    if engine == "inline":
        from testbed.engines.inline import run_inline

        run_inline(job)
    else:
        from testbed.engines.batch import run_batch

        run_batch(job)


def execute(
    spec: RunSpec,
    engine: str,
    place: Callable[[], Path | None],
    stop: threading.Event,
    network: Network = Network(),  # noqa: B008 (frozen)
    progress: Progress = quietly,
    notice: Callable[[str], None] = lambda text: None,
    listener: Callable[[Rows], None] | None = None,
    allow_code: bool = False,
) -> Execution:
    """Run, and give the summary and any failure. `place` names the folder, once the input has passed."""
    failure = None
    with ExitStack() as stack:
        reads = stack.enter_context(running_code()) if spec.users_code else Reads()
        engine = check_engine(spec, engine, allow_code)
        if engine != "processes" and (network.remote or network.page):
            problem = f"the {engine} engine has no remote nodes and no live page"
            raise InputError(f"{problem}; use --engine processes")
        spec.check_hostable(filter(network.is_local, spec.roles), allow_code)
        if engine == "processes":
            allow_code = spec.allow_elsewhere(allow_code)
        stack.enter_context(signals_set(stop))
        if engine == "processes":
            keys = network.keys_for(COORDINATOR_KEY)
            board = stack.enter_context(closing(open_switchboard(spec, network, keys)))
        page = stack.enter_context(closing(Dashboard(network.page))) if network.page else None
        recorder = Recorder(spec, place())
        if listener:
            recorder.listeners.append(listener)
        watch = stack.enter_context(Watch().gathering()) if spec.users_code else None
        job = Job(recorder, stop, progress, notice, allow_code, watch)
        try:
            if engine == "processes":
                if page:
                    notice(f"Live page: {page.open(recorder)}")
                Coordinator(job, network, board, page).run()
            else:
                run_here(job, engine)
        except (Stopped, KeyboardInterrupt):
            stop.set()
        except Unreturned as unreturned:
            stop.set()
            recorder.warnings.append(str(unreturned))
        except (InputError, RunError) as error:
            failure = error
        except NotConverged as error:
            failure = RunError(str(error))
        files_read = [*reads.inputs, *recorder.figures.get("files_read", [])]
        if recorder.folder or engine == "processes":
            recorder.warnings += gaps_in_copies(spec.pickles, files_read)
        if recorder.folder:
            recorder.warnings += gaps_in_folder(spec, files_read)
        cause = str(failure) if failure else None
        summary = recorder.finish(engine, stop.is_set(), cause)
        return Execution(recorder, summary, failure)


def run(
    scenario: Scenario | str | os.PathLike[str],
    *,
    policy: Any = None,
    engine: Engine = "inline",
    out: str | os.PathLike[str] | None = None,
    updates: bool | None = None,
    allow_code: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Run a scenario, and write its run folder to `out`. Without that the trace stays in memory.

    `policy` is a name, or your own class, instance or function; an object needs no `allow_code`. `progress`
    is called with a text and the share that is done. By default it is shown after two seconds.
    `updates` says whether the folder gets `updates.csv`; by default `run.updates` does.

    Raises `RunError` if the run fails. Ctrl-C ends a run of no set length normally, and is otherwise passed
    on.
    """
    if updates and out is None:
        raise InputError("updates.csv is written to the run folder, and this run has none; give out too")
    given = {"scheduler.policy": policy, "run.updates": updates}
    changes = {key: value for key, value in given.items() if value is not None}
    scenario = as_it_stands(load(scenario, changes))
    stop = threading.Event()
    spec = spec_of(scenario)
    folder = None if out is None else Path(out)
    kept = list[Rows]()
    length = spec.setup.slots or math.inf
    with shown(progress) as tell:

        def listen(rows: Rows) -> None:
            done = rows.first + len(rows.ages)
            tell(f"slot {done:,}", done / length)
            if not folder:
                kept.append(rows)

        _, summary, failure = execute(
            spec, engine, lambda: folder, stop, progress=tell, listener=listen, allow_code=allow_code
        )
    if failure:
        raise failure
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt(*filter(Unreturned.is_told_by, summary["warnings"]))
    path = folder and folder.absolute()

    def stored_rows() -> Iterable[Rows]:
        return read_trace(path / TRACE, spec) if path else kept

    return Result(scenario, summary, folder, stored_rows)
