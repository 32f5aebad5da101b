"""The docs' examples run, and their references are complete."""

import json
import re
import shlex
import sys

import pytest
import typer

import testbed
from docs.generate import up_to_date
from testbed.cli import app
from testbed.scenario.schema import json_schema
from tests.support.commands import ROOT, free_port, stored, trace
from tests.support.docs import PAGES, blocks, shown_lines, text

MANUAL = "".join(map(text, PAGES))


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name) and name != "wire-protocol.md"])
def test_the_examples_run_and_print_what_is_shown(cli, name):
    live = None
    for kind, body in blocks(name):
        if file := re.match(r"# (\S+\.(py|yaml))\n", body):
            cli.write(file[1], body)
            if kind == "yaml":
                cli("check", file[1])
        elif kind == "python":
            cli.launch(sys.executable, "-c", body).ends()
        for words in (shlex.split(line, comments=True) for line in body.splitlines() if kind == "sh"):
            if live and words[1] == "report":  # The reader has pressed Ctrl-C.
                live.terminate()
                live.ends()
            if "--dashboard" in words:
                live = cli.start(*words[1:])
                live.reaches(lambda words=words: trace(cli.folder / words[-1]))
            else:
                cli(*words[1:]) if words[0] == "testbed" else cli.launch(*words).ends()
    printed = "".join(log.read_text(encoding="utf-8") for log in (cli.folder / "logs").iterdir())
    assert not set(shown_lines(name)) - set(printed.splitlines())


@pytest.mark.parametrize("clock", ["virtual", "real"])
def test_the_protocol_page_is_enough_to_write_a_sensor(cli, clock):
    ((_, program),) = blocks("wire-protocol.md")
    alone = "import sys; sys.modules.update(aoi_nodes=None, aoi_scheduler=None, testbed=None, numpy=None)\n"
    address = f"127.0.0.1:{free_port()}"
    sensor = cli.launch(sys.executable, "-c", alone + program, "C1", address)
    choices = (
        "--clock",
        clock,
        "--slots",
        60 if clock == "real" else 9000,
        "--tau",
        2,
        "--set",
        "sensors.C1.capacity=2",
    )
    summary = cli.json(
        "run", "small-factory", *choices, "--listen", address, "--remote", "C1", "--out", "run"
    )
    assert (
        stored(cli.folder / "run", "nodes")["C1"]["pid"] == sensor.ends().pid
        and summary["sensors"]["C1"]["hits"]
    )
    if not summary.get("late_slots") and not summary.get("slow_answers"):
        assert (
            summary["trace_digest"]
            == testbed.run(testbed.load(cli.folder / "run", clock="virtual")).summary["trace_digest"]
        )
    undocumented = [
        key
        for key in summary
        if f"`{key}`" not in text("run-folder.md") and f"`{key[:-3]}`" not in text("run-folder.md")
    ]
    assert undocumented == ["folder"]


def test_every_command_has_an_example_and_every_flag_is_listed():
    for name, command in typer.main.get_command(app).commands.items():
        flags = [
            flag
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
            if flag[0] == "-"
        ]
        assert f"  testbed {name} " in command.help and (
            f"testbed {name}" in MANUAL or f"| `{name}" in MANUAL
        )
        assert not [flag for flag in flags if f"`{flag}" not in MANUAL]


def test_every_scenario_key_is_listed():
    schema = json.loads(json_schema())
    reference = MANUAL
    keys = {key for section in (schema, *schema["$defs"].values()) for key in section["properties"]} - {
        "$schema"
    }
    assert not [key for key in keys if not re.search(rf"`{key}`|\b{key}:", reference)]


@pytest.mark.parametrize("name", PAGES)
def test_the_generated_parts_are_up_to_date(name):
    assert text(name) == up_to_date(text(name)), "run: python -m docs.generate"


def test_the_reference_has_every_public_name_and_the_example_is_the_file():
    assert sorted(re.findall(r"(?m)^## `(\w+)`", text("reference.md"))) == sorted(testbed.__all__)
    assert (ROOT / "examples/oldest_first.py").read_text().partition("\n\n")[2] in text("python.md")


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^):]+)\)", text(name))):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w-]", "", title.lower().replace(" ", "-")) for title in titles]
