"""Link traces and matrices, as people save them."""

import io

import openpyxl
import polars as pl
import pytest

import testbed
from testbed.scenario.scenario import spec_of

MATRIX = [[0.9, 0.1], [1e-12, 1 - 1e-12]]


def as_workbook(rows):
    book = openpyxl.Workbook()
    content = io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


def as_parquet(**columns):
    content = io.BytesIO()
    pl.DataFrame(columns).write_parquet(content)
    return content.getvalue()


def spec(tmp_path, content, key):
    (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
    data = {"sources": [{"name": "v"}], "sensors": [{"name": "c", "sees": {"v": 1}}], "run": {"slot": "20ms"}}
    return spec_of(testbed.Scenario(data).set({key: str(tmp_path / "table")}))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("lost,latency_ms\n0,100\n1,\n0,30\n", ""),
        ("Link test\n\nseq;One-way delay (s);Received\n1;0,1;yes\n2;NA;no\n3;0,03;TRUE\n", ""),
        ("# dropped\tdelay\n0\t5\n1\n0\t1.5\n", ""),
        ("lost,latency\n-,ms\n0,100\n1,\n0,30\n", ""),
        ("lost,latency\n0,100 ms\n1,\n0,30 ms\n", ""),
        ("lost,rtt_us\n0,100000\n1,0\n0,30000\n", "all of the round trip"),
        ("lost,delay_ms,rtt_ms\n0,100,1\n1,,\n0,30,1\n", "and not 'rtt_ms'"),
        ("lost,delay_ms\n0,100\n1,\n0,30\nTotal,130\n", "line 5: a row of totals"),
        (as_workbook([["lost", "delay_ms"], [False, 100], [True], [False, 30]]), ""),
        (as_parquet(lost=[False, True, False], delay_ms=[100, None, 30]), ""),
    ],
    ids=range(10),
)
def test_link_traces(tmp_path, content, warning):
    found = spec(tmp_path, content, "link.reply.trace")
    assert found.world.links[0].reply.recording.delays == (5, None, 1.5)
    warnings = found.context.warnings
    assert len(warnings) == (1 if warning else 0)
    assert all(warning in text for text in warnings)


def test_a_column_that_may_be_the_delay_is_never_ignored_in_silence(tmp_path):
    assert "if 'wait' does" in spec(tmp_path, "lost,wait\n0,100\n", "link.reply.trace").context.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lost,latency\n0,100\n", "line 1: the unit of 'latency' is unclear"),
        ("lost,latency_ms,rtt_ms\n0,1,2\n", "line 1: 'latency_ms' or 'rtt_ms' could be the delay"),
        ('lost,delay_ms\n0,950\n0,"1,200"\n', "line 3: the comma in '1,200'"),
        ("lost,delay_ms\n0,5\n#DIV/0!,5\n", "line 3: the outcome"),
        ("lost,delay_ms\n0,5\n0,\n", "line 3: the delay is ''"),
    ],
)
def test_an_unclear_link_trace_is_refused(tmp_path, content, message):
    with pytest.raises(testbed.InputError, match=message):
        spec(tmp_path, content, "link.reply.trace")


@pytest.mark.parametrize(
    "content",
    [
        "Moves\n,a,b,Total\na,0.9,0.1,1\nb,1e-12,0.999999999999,1\nTotal,0.9,1.1,2\nSource: Eva\n",
        "b,a,from,remark\n0.1,0.9,a,fine\n0.999999999999,1e-12,b,\n",
        "from,#1,#2\n#1,0.9,0.1\n# a comment\n#2,1e-12,0.999999999999\n",
        as_workbook([["Moves"], [], [None, "a", "b"], ["a", *MATRIX[0]], ["b", *MATRIX[1]]]),
        as_parquet(a=[0.9, 1e-12], b=[0.1, 1 - 1e-12]),
    ],
    ids=range(5),
)
def test_matrices(tmp_path, content):
    motion = spec(tmp_path, content, "sources.0.motion.matrix").model.sources[0].motion
    assert motion.tolist() == [pytest.approx(row, rel=1e-9, abs=0) for row in MATRIX]
