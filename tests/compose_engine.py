"""`make compose-test`: checks Compose on a real engine, in a copy of the checkout."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import testbed

ROOT = Path(__file__).parents[1]
CHOICES = {"policy": "qmdp-myopic", "tau": "2", "clock": "virtual", "slots": "2000"}
COMPOSE = ("docker", "compose", "--project-name", "aoi-testbed-check", "--ansi", "never")


def output(*command, folder, timeout=1800, **choices):
    variables = os.environ | {f"TESTBED_{name.upper()}": value for name, value in choices.items()}
    merged = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run(command, cwd=folder, env=variables, timeout=timeout, **merged)
    assert done.returncode == 0, done.stdout
    return done.stdout


@contextmanager
def project(folder):
    """Gives the function that runs a Compose command in the folder."""
    shutil.rmtree(folder / "runs", ignore_errors=True)
    (folder / "runs").mkdir()
    try:
        yield lambda *words, **choices: output(*COMPOSE, *words, folder=folder, **choices)
    finally:
        output(*COMPOSE, "down", "--volumes", folder=folder)


def wait_for(compose, words):
    deadline = time.monotonic() + 120
    while words not in (log := compose("logs", "coordinator")):
        assert time.monotonic() < deadline, log
        time.sleep(0.5)


def only_run(folder):
    (run,) = (folder / "runs").iterdir()
    return testbed.open_run(run).summary


def the_trace_is_the_inline_engines(folder):
    with project(folder) as compose:
        compose("up", **CHOICES)
        expected = testbed.run(testbed.load("small-factory", CHOICES)).summary
        assert only_run(folder)["trace_digest"] == expected["trace_digest"]


def a_refusal_ends_the_project_with_its_message_last(folder):
    with project(folder) as compose:
        lines = compose("up", policy="qmpd", timeout=60).splitlines()
        assert "did you mean 'qmdp'" in lines[-2] and "exited with code 2" in lines[-1], lines


def a_dead_node_comes_back_as_advised_and_a_stop_is_quiet(folder):
    with project(folder) as compose:
        compose("up", "--detach")
        wait_for(compose, "slot ")
        compose("stop")
        log = compose("logs")
        assert only_run(folder)["status"] == "complete", log
        assert not any(words in log for words in ("was stopped", "unanswered", "is gone", "error")), log
    with project(folder) as compose:
        compose("up", "--detach")
        wait_for(compose, "slot ")
        compose("kill", "sensor-c1")
        wait_for(compose, "docker compose start sensor-c1")
        compose("start", "sensor-c1")
        wait_for(compose, "C1 has joined again")


def an_edit_keeps_the_layer_of_dependencies(folder):
    def layers():
        output(*COMPOSE, "build", folder=folder)
        lines = output(
            "docker",
            "history",
            "--no-trunc",
            "--human=false",
            "--format={{.Size}}",
            "aoi-testbed:local",
            folder=folder,
        )
        digests = output(
            "docker", "inspect", "--format={{.RootFS.Layers}}", "aoi-testbed:local", folder=folder
        )
        return digests.strip("[]\n").split(), [int(size) for size in reversed(lines.split()) if int(size)]

    before, _ = layers()
    with (folder / "testbed/cli/terminal.py").open("a") as file:
        file.write("# edited\n")
    after, sizes = layers()
    rebuilt = len(set(after) - set(before))
    assert rebuilt and sum(sizes[-rebuilt:]) < 50e6, sizes


def an_installed_package_writes_a_file_that_builds(folder):
    from tests.support.rehearsal import install

    program = install(folder, folder.parent / "venv") / "testbed"
    elsewhere = folder.parent / "elsewhere"
    elsewhere.mkdir()
    output(program, "compose", "small-factory", "--out", "docker-compose.yml", folder=elsewhere)
    output("docker", "rmi", "aoi-testbed:local", folder=folder)
    the_trace_is_the_inline_engines(elsewhere)


def main():
    if not shutil.which("docker") or subprocess.run(["docker", "info"], capture_output=True).returncode:
        print("There is no Docker engine here, so nothing was checked. 'make test' rehearses the file.")
        return
    sys.path.append(str(ROOT))
    with tempfile.TemporaryDirectory() as scratch:
        leave_out = shutil.ignore_patterns(".git", ".venv*", ".*_cache", "runs", "docs", "tests")
        folder = shutil.copytree(ROOT, Path(scratch, "checkout"), ignore=leave_out)
        for check in (
            the_trace_is_the_inline_engines,
            a_refusal_ends_the_project_with_its_message_last,
            a_dead_node_comes_back_as_advised_and_a_stop_is_quiet,
            an_edit_keeps_the_layer_of_dependencies,
            an_installed_package_writes_a_file_that_builds,
        ):
            began = time.monotonic()
            check(folder)
            print(
                f"passed in {time.monotonic() - began:.0f} s: {check.__name__.replace('_', ' ')}", flush=True
            )


if __name__ == "__main__":
    main()
