"""The reader of tables, against what Python's own csv module wrote."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import InputError
from testbed.formats import delimited
from testbed.formats.streams import File
from testbed.formats.tables import open_table
from tests.support.logs import ROWS, assert_tracks, read, text, warned

CELLS = st.sampled_from(["a", "1.5", "é", "x y", "1,5", 'say "hi"', "a;b", "two\nlines", "", "-3"])


@settings(max_examples=40)
@given(
    st.lists(st.lists(CELLS, min_size=2, max_size=2), min_size=1, max_size=12),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([24, 52, 1 << 20]),
)
def test_cells_and_lines_come_back_wherever_the_blocks_end(rows, separator, quoting, end, encoding, block):
    rows = [["first", "second", "last"], *([*row, "z"] for row in rows)]
    written = io.StringIO()
    csv.writer(written, delimiter=separator, quoting=quoting, lineterminator="\n").writerows(rows)
    starts = [1]
    for row in rows:
        starts.append(starts[-1] + 1 + "".join(row).count("\n"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "PIECE", block)
        content = written.getvalue().replace("\n", end).encode(encoding)
        table = open_table(File(content, "t"), separator)
        assert table.rows() == list(zip(starts, rows, strict=False))


def test_stray_quotes_swallow_no_rows():
    table = open_table(File(b'a,b\n1,5" pipe\n2, "x,y" \n# it\'s "odd\n3,7" pipe\n', "t"))
    assert [row.cells[-1] for row in table.rows()] == ["b", '5" pipe', "x,y", "# it's \"odd", '7" pipe']
    with pytest.raises(InputError, match="line 2: a quote is never closed"):
        open_table(File(b'a,b\n1,"x\n2,y\n3,"z\n4,w\n', "t")).rows()


def test_a_log_in_many_batches_is_read_and_refused_as_in_one(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "PIECE", 200)
    content = text().replace("\n20,a", "\n# pause\n\n20,a") + "50,a,NA,1\n51,b,nan,1\nTotal,,1,1\n"
    assert_tracks(read(tmp_path, content))
    for thousands, decimal in (",.", ".,", ("", ",")):
        assert_tracks(read(tmp_path, grouped(thousands, decimal, 1)), scale=100)
    for cell in ("inf", "1.5.x", "3 4e"):
        with pytest.raises(InputError, match=f"line 122: x is '{cell}'"):
            read(tmp_path, text() + f"50,a,{cell},1\n")


def grouped(thousands, decimal, digits):
    def spell(value):
        return f"{100 * value:,.{digits}f}".translate({ord(","): thousands, ord("."): decimal})

    rows = [(t, name, spell(x), spell(y)) for t, name, x, y in ROWS]
    return text("time;id;x;y", "{};{};{};{}", rows)


@pytest.mark.parametrize(
    ("thousands", "decimal"), [(",", "."), (".", ","), ("\xa0", ","), ("'", "."), ("", ",")]
)
def test_grouped_thousands_with_decimals_leave_no_doubt(tmp_path, thousands, decimal):
    log = read(tmp_path, grouped(thousands, decimal, 1))
    assert_tracks(log, scale=100)
    assert not log.notes.warnings


@pytest.mark.parametrize(("thousands", "decimal", "word"), [(",", ".", "comma"), (".", ",", "point")])
def test_without_decimals_the_mark_is_asked_for(tmp_path, thousands, decimal, word):
    with pytest.raises(InputError, match=rf"line \d+: the {word} in .* may group thousands"):
        read(tmp_path, grouped(thousands, decimal, 0))
    assert_tracks(read(tmp_path, None, decimal=decimal), scale=100)


def test_three_decimals_after_a_comma_are_read_as_such_and_that_is_told(tmp_path):
    log = read(tmp_path, text("time;id;x;y", "{};{};{:.3f};{:.3f}").replace(".", ","))
    assert_tracks(log)
    assert "--read decimal=" in warned(log)
