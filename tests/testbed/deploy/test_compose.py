"""The Compose file, rehearsed without an engine. `make compose-test` uses a real one."""

import os
import re
import shutil
import signal
import sys

import pytest
from ruamel.yaml import YAML

import testbed
from testbed.cameras.demo import write_demo
from testbed.deploy.compose import compose_file
from testbed.release import release
from testbed.scenario.scenario import spec_of
from tests.support.commands import ROOT, stored, trace
from tests.support.graphs import transformers_model
from tests.support.rehearsal import Image, up

USER = 12345


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    if os.geteuid() != 0:
        pytest.skip("the rehearsal needs root, to give each service its own network and user")
    return Image(tmp_path_factory.mktemp("image"))


def as_user(cli):
    """The shipped file, in a clone that belongs to an ordinary user."""
    (cli.folder / "runs").mkdir()
    os.chown(cli.folder / "runs", USER, USER)
    return cli.folder / shutil.copy(ROOT / "docker-compose.yml", cli.folder)


def assert_valid(cli, path):
    cli.launch(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", path).ends()


def test_the_shipped_file_is_valid_and_what_the_command_writes(cli):
    assert (ROOT / "docker-compose.yml").read_text() == compose_file(
        spec_of(testbed.load("small-factory")), [], ROOT
    )
    assert_valid(cli, ROOT / "docker-compose.yml")


def test_the_services_give_the_inline_trace(image, lan, cli):
    choices = {"policy": "round-robin", "tau": "3", "clock": "virtual", "slots": "1500"}
    variables = {f"TESTBED_{name.upper()}": value for name, value in choices.items()}
    services = up(as_user(cli), image, lan, cli, variables, seed=1)
    assert len(services) == 8
    assert "Mean AoI" in services["coordinator"].ends().out
    for service in services.values():
        service.ends()
    (folder,) = (cli.folder / "runs").iterdir()
    expected = testbed.run(testbed.load("small-factory", choices)).summary
    assert stored(folder, "summary")["trace_digest"] == expected["trace_digest"]
    assert {path.stat().st_uid for path in (folder, *folder.iterdir())} == {USER}


FETCH = "import sys, urllib.request as u; print(u.build_opener(u.ProxyHandler({})).open(sys.argv[1]).read())"


def test_by_default_it_serves_the_page_until_it_is_stopped(image, lan, cli):
    path = as_user(cli)
    assert '["127.0.0.1:${TESTBED_PORT:-5006}:${TESTBED_PORT:-5006}"]' in path.read_text()
    services = up(path, image, lan, cli, {"TESTBED_POLICY": "random"}, seed=3)
    coordinator = services["coordinator"]
    link = coordinator.reaches(lambda: re.search(r"http://localhost:5006/\?token=\S+", coordinator.err))[0]
    link = link.replace("localhost", lan.addresses["coordinator"])
    fetch = (*lan.host("laptop"), sys.executable, "-c", FETCH)
    assert "AoI Testbed" in cli.launch(*fetch, link).ends().out
    assert "403" in cli.launch(*fetch, link.partition("?")[0]).ends(1).err
    (folder,) = (cli.folder / "runs").iterdir()
    coordinator.reaches(lambda: trace(folder))
    os.kill(services.pop("sensor-c1").pid, signal.SIGKILL)
    coordinator.reaches(lambda: "docker compose start sensor-c1" in coordinator.err)
    for name in sorted(services, key=lambda name: name == "coordinator"):
        services[name].terminate()
    for service in services.values():
        service.ends()
    summary = stored(folder, "summary")
    assert "was stopped" not in coordinator.err
    assert [summary[key] for key in ("status", "clock", "slots")] == ["complete", "real", len(trace(folder))]


def test_a_refusal_ends_every_service_and_only_the_coordinator_speaks(image, lan, cli):
    services = up(as_user(cli), image, lan, cli, {"TESTBED_POLICY": "qmpd"})
    assert "did you mean 'qmdp'" in services.pop("coordinator").ends(2).err.splitlines()[-1]
    assert [(node.wait(10), node.err) for node in services.values()] == [(0, "")] * 7


def test_an_installed_package_writes_a_folder_that_installs_as_the_same_release(image, cli):
    cli.launch(image.bin / "testbed", "compose", "toy-a", "--out", "toy.yml").ends()
    (folder,) = cli.folder.glob("aoi-testbed-*")
    assert f'build: "./{folder.name}"' in (cli.folder / "toy.yml").read_text()
    again = Image(cli.folder / "image", folder)
    asking = "from testbed.release import release; print(release())"
    assert cli.launch(again.bin / "python", "-c", asking).ends().out.strip() == release()


def test_a_users_scenario_with_awkward_names_a_side_file_and_a_policy(image, lan, cli):
    cli.write("moves.csv", "0.9,0.1\n0.3,0.7\n")
    sources = [{"name": "-$HOME é", "states": ["a", "b"], "motion": {"matrix": "moves.csv"}}]
    sensors = [{"name": name, "sees": {"a": "p"}} for name in ("Cam 1", "cam_1")]
    name = cli.write("my $floor.yaml", {"params": {"p": 1}, "sources": sources, "sensors": sensors})
    shutil.copy(ROOT / "examples/oldest_first.py", cli.folder)
    changes = {"p": 0.5, "slots": 300, "policy": "oldest_first.py:OldestFirst"}
    cli(
        "compose",
        name,
        *(f"--set={key}={value}" for key, value in changes.items()),
        "--allow-code",
        "--out",
        "mine.yml",
    )
    assert_valid(cli, cli.folder / "mine.yml")
    up(cli.folder / "mine.yml", image, lan, cli, {"TESTBED_CLOCK": "virtual"}, seed=2)["coordinator"].ends()
    (folder,) = (cli.folder / "runs").iterdir()
    expected = testbed.run(testbed.load(cli.folder / name, changes), allow_code=True).summary
    assert stored(folder, "summary")["trace_digest"] == expected["trace_digest"]
    assert folder.stat().st_mode & 0o777 == 0o777  # The engine made runs/, so anyone must be able to delete.


def test_cameras_get_their_footage_devices_and_variables(image, lan, cli):
    path = write_demo(cli.folder / "demo", 3)
    cli("compose", path, "--out", "demo.yml")
    up(cli.folder / "demo.yml", image, lan, cli, {"TESTBED_CLOCK": "virtual"})["coordinator"].ends()
    (folder,) = (cli.folder / "runs").iterdir()
    expected = testbed.run(testbed.load(path, clock="virtual")).summary
    assert stored(folder, "summary")["trace_digest"] == expected["trace_digest"]

    cli.env["TESTBED_DOCK_PASSWORD"] = "hunter2"
    live = (
        "sensors.C1.camera={feed: 'rtsp://dock.invalid/1', login: dock}",
        "sensors.C2.camera.feed=/dev/video0",
    )
    cli("compose", path, "--set", live[0], "--set", live[1], "--out", "live.yml")
    assert_valid(cli, cli.folder / "live.yml")
    text = (cli.folder / "live.yml").read_text()
    passed_on = YAML(typ="safe").load(text)["services"]["camera-c1"]["environment"]
    assert passed_on == {"TESTBED_DOCK_USER": None, "TESTBED_DOCK_PASSWORD": None}
    assert '"/dev/video0:/dev/video0"' in text
    assert "hunter2" not in text


def test_cameras_with_one_model_share_a_service(image, lan, cli):
    path = write_demo(cli.folder / "demo", 2)
    (cli.folder / "demo/models").mkdir()
    transformers_model(cli.folder / "demo/models", ["person", "truck"], [(1, 0.9, (0.1, 0.1, 0.4, 0.4))])
    data = testbed.load(path, observe="count", policy="random", clock="virtual").to_dict()
    data["sources"][0]["label"] = "truck"
    for sensor in data["sensors"]:
        sensor["camera"]["detector"] = {"model": "models/model.onnx"}
    name = cli.write("demo/trucks.json", data)
    cli("compose", name, "--out", "trucks.yml")
    started = up(cli.folder / "trucks.yml", image, lan, cli, {})
    assert len(started) == 3
    assert started["coordinator"].ends()
    (folder,) = (cli.folder / "runs").iterdir()
    assert stored(folder, "summary")["trace_digest"] == testbed.run(cli.folder / name).summary["trace_digest"]

    cli("compose", name, "--set", "sensors.C1.camera.detector.model=default", "--out", "hub.yml")
    assert_valid(cli, cli.folder / "hub.yml")
    services = YAML(typ="safe").load(cli.folder / "hub.yml")["services"]
    assert "models:/home/testbed/models" in services["camera-c1"]["volumes"]
    assert "camera-c2-c4" in services


def test_the_real_check_says_when_there_is_no_engine(cli):
    cli.env["PATH"] = str(cli.folder)
    assert "no Docker engine" in cli.launch(sys.executable, ROOT / "tests/compose_engine.py").ends().out
