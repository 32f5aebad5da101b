"""Scenario files as people save and type them."""

import json
import re
import sys
import unicodedata
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.formats.words import Invalid
from testbed.scenario.scenario import spec_of
from testbed.scenario.text.bundled import bundled_names, bundled_path
from testbed.scenario.text.document import dump, parse
from testbed.scenario.values import quantities
from tests.support.commands import trace

CLEAN = """\
params: {p: 0.8}
sources:
  - name: Chariot-é
    states: [no, on, 1]
    motion: {ring: 0.01}
sensors:
  - {name: Caméra, sees: {no: p, 1: 0.5}}
scheduler:
  policy: qmdp
  tau: 2
run: {slots: 50}
"""


def load(tmp_path, content):
    (tmp_path / "s.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return testbed.load(tmp_path / "s.yaml")


def meaning(scenario):
    setup = spec_of(scenario).setup
    return (
        setup.model.digest,
        scenario.sources,
        scenario.sensors,
        setup.model.sources[0].states,
        setup.settings,
        setup.links,
    )


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        unicodedata.normalize("NFD", CLEAN),
        json.dumps(parse(CLEAN, "").data, indent="\t"),
        CLEAN.replace("0.01", "1e-2")
        .replace("0.8", "80%")
        .replace("0.5", "1/2")
        .replace("tau: 2", "tau: 40 ms"),
        CLEAN.replace("qmdp", "Q-MDP").replace("scheduler", "Scheduler").replace("ring", "RING"),
        "---\n" + CLEAN.replace("tau: 2", "<<: {tau: '2'}  \t"),
    ],
    ids=range(10),
)
def test_other_spellings_give_the_clean_files_result(tmp_path, content):
    assert meaning(load(tmp_path, content)) == meaning(load(tmp_path, CLEAN))
    assert load(tmp_path, CLEAN).model.sources[0].states == ("no", "on", "1")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  tau", "\ttau", "line 10: a tab"),
        ("  tau: 2", "  tau: 2\n  tau: 3", "line 11: duplicate key 'tau', first given on line 10"),
        ("tau: 2", "tau: 2,5", "line 10: .*decimal comma"),
        ("0.01", "0,01", "line 5: .*decimal comma"),
        ("tau: 2", "observe:", "line 10: .*observe mode is missing"),
        ("policy", "polcy", "line 9: .*did you mean 'policy'"),
        ("qmdp", "qmpd", "line 9: .*did you mean 'qmdp'"),
        ("no: p,", "no: q,", "line 7: .*'q' is not in params"),
        ("no: p, 1: 0.5", "no: 0", "line 3: .*no sensor can ever see 'Chariot-é'"),
        ("0.5", "80", "line 7: .*write 0.8 or 80%"),
        (
            "{ring: 0.01}",
            "{matrix: [[1, 0, 0], [0.5, 0.4, 0], [0, 0, 1]]}",
            "line 5: .*row of 'on' sums to 0.9",
        ),
        ("Chariot-é", "on", "line 3: .*already belongs to a state"),
        ("0.8", "__import__('os')", "line 1: .*not in params"),
        ("0.8", "!!python/name:os.sep ''", "line 1: the tag"),
        ("params", "version: 2\nparams", "line 1: .*upgrade"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(testbed.InputError, match=f"s.yaml, {message}"):
        load(tmp_path, CLEAN.replace(old, new))


@pytest.mark.parametrize(
    "table",
    [
        "0.5,0.5,0\n0.333,0.333,0.333\n0,0.25,0.75\n",
        "Moves\n;no;on;1\r\nno;0,5;0,5;0\r\non;1/3;1/3;1/3\r\n1;0;25%;75%\r\n",
        "from\t1\tNO\tOn\n1\t.75\t0\t.25\nno\t0\t.5\t.5\non\t.333\t.333\t.333\n",
    ],
)
def test_a_matrix_from_a_file_goes_into_the_run_folder(tmp_path, table):
    (tmp_path / "m.csv").write_bytes(table.encode("utf-16"))
    testbed.run(
        load(tmp_path, CLEAN.replace("ring: 0.01", "matrix: m.csv")).set(policy="random"),
        out=tmp_path / "run",
    )
    (tmp_path / "m.csv").unlink()
    motion = testbed.load(tmp_path / "run").model.sources[0].motion
    assert motion.ravel() == pytest.approx([0.5, 0.5, 0, 1 / 3, 1 / 3, 1 / 3, 0, 0.25, 0.75])


@pytest.mark.parametrize(
    "content", [CLEAN.replace("é", "Тележка").encode("cp1251"), CLEAN.encode() + b"# \xe9"]
)
def test_an_encoding_that_would_be_a_guess_is_refused(tmp_path, content):
    with pytest.raises(testbed.InputError, match=r"line 3: .*save it as UTF-8"):
        load(tmp_path, content)


def test_names_stay_text_in_the_trace_and_on_the_terminal(cli):
    states = ["=1+1", 'a,"b"', "null"]
    source = "[red]搬运车"
    sensor = "@Камера"
    data = {
        "sources": [{"name": source, "states": states, "motion": {"ring": 0.3}}],
        "sensors": [{"name": sensor, "sees": {source: 1}}],
    }
    out = cli("run", cli.write("s.json", data), "--policy", "random", "--slots", 50, "--out", "run").out
    assert source in out
    assert sensor in out
    assert {row[f"state:{source}"] for row in trace(cli.folder / "run")} == {"'=1+1", 'a,"b"', "null"}
    stored = testbed.open_run(cli.folder / "run")
    assert (stored.states == testbed.run(stored.scenario).states).all()


def test_a_copy_runs_and_the_schema_tells_good_files_from_bad(cli):
    cli("copy", "Small Factory", "--out", "mine.yaml")
    assert "exists already" in cli.refuses("copy", "toy-a", "--out", "mine.yaml")
    assert testbed.load(cli.folder / "mine.yaml").to_dict() == testbed.load("small-factory").to_dict()
    validate = (sys.executable, "-m", "check_jsonschema", "--schemafile", "aoi-testbed.schema.json")
    cli.launch(
        *validate, "mine.yaml", cli.write("clean.yaml", CLEAN), *map(bundled_path, bundled_names())
    ).ends()
    assert (
        "polcy" in cli.launch(*validate, cli.write("bad.yaml", CLEAN.replace("policy", "polcy"))).ends(1).out
    )


TERMS = st.recursive(
    st.sampled_from(["p", "2", "0.5", "1e-2", "3."]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join)
        | inner.map("(-{})".format)
        | inner.map("({}) ** 2".format)
    ),
    max_leaves=8,
)


@given(TERMS)
def test_arithmetic_agrees_with_python(text):
    try:
        expected = eval(text, {"p": 0.25})
    except ZeroDivisionError:
        with pytest.raises(Invalid, match="divides by zero"):
            quantities.number(text, {"p": 0.25})
    else:
        assert quantities.number(text, {"p": 0.25}) == pytest.approx(expected)


@given(st.text("0123456789.,eE%+-*/() pmsµ_", max_size=12))
def test_any_duration_is_read_or_refused(text):
    slots = 0
    with suppress(Invalid):
        slots = quantities.slots(text, {"p": 0.25}, 0.02)
    assert 0 <= slots < float("inf")


WORDS = st.text(
    st.characters(categories=["L", "N", "P", "S"], max_codepoint=0x24F), min_size=1, max_size=6
).filter(lambda word: word != "<<")


@given(
    st.dictionaries(
        WORDS,
        st.lists(WORDS | st.sampled_from(["no", "true", "1.0", "007", "~", "1e3"]) | st.integers(-9, 9)),
    )
)
def test_what_is_written_is_read_back(data):
    assert {key: list(map(str, items)) for key, items in parse(dump(data), "").data.items()} == {
        key: list(map(str, items)) for key, items in data.items()
    }


JUNK = [
    "",
    "[]",
    "{}",
    "[[1]]",
    "{a: 1}",
    "-1",
    "0",
    "1e99",
    "null",
    "x",
    "'",
    "*a",
    "&a",
    ":",
    "\t",
    "\n",
    "é",
    "[",
    "}",
    "1/0",
    "5ms",
]
RICH = (
    CLEAN
    + """\
link: {burst: {enter: 0.1, leave: 0.2}, reply: {delay: {uniform: [1, 2]}, trace: link.csv}}
events: [{at: 3, sensor: Caméra, down: true, policy: random}]
"""
)


@given(
    st.lists(st.tuples(st.integers(0, 999), st.sampled_from(JUNK)), min_size=1, max_size=2),
    st.text("01,;.\n-x lostdelay", max_size=20),
)
def test_any_damaged_file_is_read_or_refused_with_its_place(tmp_path_factory, edits, rows):
    folder = tmp_path_factory.mktemp("any")
    pieces = re.split(r"(\{[^{}]*\}|[\w.]+)", RICH)
    for place, junk in edits:
        pieces[place % len(pieces)] = junk
    (folder / "link.csv").write_text("lost,delay\n0,1\n" + rows * (len(edits) == 2))
    try:
        assert load(folder, "".join(pieces)).sources
    except testbed.InputError as error:
        assert "s.yaml" in str(error)


@given(st.text('01,;\t\n.5/ %"no', max_size=30))
def test_any_matrix_file_is_read_or_refused(tmp_path_factory, table):
    folder = tmp_path_factory.mktemp("any")
    (folder / "m.csv").write_text(table)
    try:
        motion = load(folder, CLEAN.replace("ring: 0.01", "matrix: m.csv")).model.sources[0].motion
        assert motion.sum(axis=1) == pytest.approx(1)
    except testbed.InputError as error:
        assert "line" in str(error)
