import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from aoi_scheduler.kernels import fallback
from tests.support.browser import chromium
from tests.support.commands import Commands
from tests.support.network import Lan

os.environ["TESTBED_COMPILE"] = "first"  # Or it would be chance whether a test meets the compiled code.

_SLOW_FILES = """
    agreement costs current_code flights gym handed length link load_beliefs load_features load_growth
    load_reference load_values lookahead means outlook processes solver standard_experiments sweeps timely
    under_load
""".split()  # noqa: SIM905
"""These need many long runs."""
_EXTENDED_FILES = """
    cache cameras compose fallback hosts install keys live_page load_live models objects other_languages paper
    pools real_clock resets rtsp sensor stops streams usb
""".split()  # noqa: SIM905
"""These install packages, start servers, compile from an empty cache, or wait on the real clock."""
_EXTENDED_FIXTURES = {"browser", "lan", "samples"}
_COMMAND_FILES = ("commands", "run_folder")
"""The tests of other files are extended if they start the `testbed` command, which takes seconds."""

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Sort the tests into their tiers. `make test` leaves out the extended ones, and `test-quick` the slow.

    The real neural models take too long to run on a second Python, so their tests are not marked `camera`.
    """
    for item in items:
        file = item.path.stem.removeprefix("test_")
        fixtures = set(item.fixturenames)
        starts_programs = "cli" in fixtures
        is_extended = file in _EXTENDED_FILES or bool(fixtures & _EXTENDED_FIXTURES)
        if starts_programs and file not in _COMMAND_FILES:
            is_extended = True
        if is_extended:
            item.add_marker(pytest.mark.extended)
        if is_extended or starts_programs or file in _SLOW_FILES:
            item.add_marker(pytest.mark.slow)
        if "camera" in item.nodeid.partition("::")[0] and "models" not in fixtures:
            item.add_marker(pytest.mark.camera)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("TESTBED_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"no test may skip here: {report.longrepr}"
    return report


@pytest.fixture(autouse=True, scope="session")
def kernels_must_compile():
    """A mistake in a kernel must fail its test, where a user's run would go on without the compiler."""

    def fail(error):
        raise error

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fallback, "give_up_compiling", fail)
        yield


@pytest.fixture
def cli(tmp_path):
    """Runs `testbed` in an empty folder, and ends whatever is still going afterwards."""
    commands = Commands(tmp_path)
    yield commands
    commands.end_all()


@pytest.fixture
def lan():
    network = Lan()
    yield network
    network.close()


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def samples():
    if not os.environ.get("TESTBED_SAMPLES"):
        pytest.skip("TESTBED_SAMPLES does not name the folder of real photos, video and tracks")
    return Path(os.environ["TESTBED_SAMPLES"])
