"""Parquet, Excel and XML give the tracks that CSV does, and all stop at their limits."""

import gzip
import io
import zipfile
from datetime import timedelta

import openpyxl
import polars as pl
import pytest

from testbed import InputError
from testbed.formats import excel, markup
from testbed.tracks import files
from tests.support.logs import ROWS, START, assert_tracks, at, read, text, warned

MOMENTS = [(START + timedelta(seconds=t), *rest) for t, *rest in ROWS]


def workbook(**sheets):
    book = openpyxl.Workbook()
    content = io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def by_time(form, row):
    steps = (form.format(t, "".join(row.format(*r) for r in ROWS if r[0] == t)) for t in range(40))
    return "\n".join(steps)


@pytest.mark.parametrize(
    "change",
    [
        pl.col("time"),
        pl.col("time").dt.replace_time_zone("Asia/Tokyo").dt.cast_time_unit("ns"),
        pl.col("time") - START,
        pl.col("time").dt.time(),
        pl.col("time").dt.strftime("%Y%m%d%H%M%S").cast(pl.Int64),
        pl.col("id").cast(pl.Categorical),
        pl.col("id").rank("dense").cast(pl.Float64),
    ],
    ids=range(7),
)
def test_parquet(tmp_path, change):
    frame = pl.DataFrame(MOMENTS, ["time", "id", "x", "y"], orient="row").with_columns(change)
    frame.select("time", "id", pose=pl.struct("x", "y"), tags=[1, 2]).write_parquet(
        tmp_path / "log [1].parquet"
    )
    assert_tracks(read(tmp_path, None, "log [1].parquet"))
    assert_tracks(read(tmp_path, gzip.compress((tmp_path / "log [1].parquet").read_bytes()), "log.gz"))


def test_excel_with_titles_dates_beside_times_and_several_sheets(tmp_path):
    split = [(None, moment.date(), moment.time(), *rest) for moment, *rest in MOMENTS]
    late = [
        ["time", "id", "x", "y"],
        *((m + timedelta(milliseconds=250 * (k > 0)), *r) for k, (m, *r) in enumerate(MOMENTS[:4])),
    ]
    data = [
        [],
        ["Export"],
        [None, "Date", "Time", "Tag", "X", "Y"],
        *split,
        [None, "Total", None, None, 1, 2],
    ]
    log = read(tmp_path, workbook(Notes=late, Data=data), "log.xlsx")
    assert_tracks(log)
    assert "'Data' was read, and not 'Notes'" in warned(log)
    assert read(tmp_path, None, "log.xlsx", sheet="notes").tracks["a"].times.tolist() == [0, 1.25]
    with pytest.raises(InputError, match="row 5: x is 'far'"):
        read(tmp_path, workbook(Data=[*data[:4], [*split[1][:4], "far", 1]]), "log.xlsx")


def test_sumo_and_cvml(tmp_path):
    steps = by_time('<timestep time="{}.00">{}</timestep>', '<vehicle id="{1}" x="{2}" y="{3}" speed="1"/>')
    sumo = f'\n<?xml version="1.0" encoding="UTF-8"?>\n<!-- é -->\n<fcd-export>{steps}</fcd-export>'
    for encoding in ("utf-8", "utf-16", "cp1252"):
        assert_tracks(read(tmp_path, sumo.encode(encoding), "fcd.xml"))
    box = '<object id="{1}"><box h="8" w="3" xc="{2}" yc="{3}"/></object>'
    frames = by_time('<frame number="{}"><objectlist>{}</objectlist></frame>', box)
    assert_tracks(read(tmp_path, f"<dataset>{frames}</dataset>", fps=1, box="centre"))
    assert_tracks(read(tmp_path, None, fps=1), [(t, name, x, y + 4) for t, name, x, y in ROWS])


def test_gpx_is_its_table_of_degrees(tmp_path):
    rows = [(t, name, 48 + y / 1e5, 11 + x / 1e5) for t, name, x, y in ROWS]
    stamp = at("%Y-%m-%dT%H:%M:%SZ")
    gpx = '<gpx xmlns="urn:gpx"><wpt lat="1" lon="1"><name>home</name></wpt>'
    for name in "abc":
        point = '<trkpt lat="{}" lon="{}"><name>p</name><time>\n{}\n</time></trkpt>'
        points = "".join(point.format(lat, lon, stamp(t)) for t, own, lat, lon in rows if own == name)
        gpx += f'<trk><name>{name}</name><trkseg>{points}<trkpt lat="2" lon="2"/></trkseg></trk>'
    table = read(tmp_path, text("time,id,lat,lon", rows=rows))
    log = read(tmp_path, gpx + "</gpx>", "log.gpx")
    assert_tracks(
        log,
        [(t, n, *p) for n, own in table.tracks.items() for t, *p in zip(own.times, *own.points, strict=True)],
    )
    assert list(log.tracks) == ["a", "b", "c"]
    assert "3 without a time" in warned(log)


def far_cell():
    book = openpyxl.Workbook()
    content = io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(content)
    return content.getvalue()


def archive():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as packed:
        packed.writestr("log.csv", text())
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<?xml version="1.0"?>\n<!DOCTYPE gpx [<!ENTITY a "aa">]><gpx>&a;</gpx>', "line 2: entities"),
        ("<gpx>" + "<a>" * 10_000, "deeper than the limit"),
        (
            '<fcd-export>\n<timestep time="0">\n<vehicle id="a" x="1"',
            "line 3: the XML is broken or cut short",
        ),
        ('<?xml version="1.0"?><kml/>', "<kml> is not understood"),
        (far_cell(), "a sheet spans over the limit"),
        (archive(), "unpack a .zip"),
        (workbook(Data=[[1]])[:-40], "cannot be read as an Excel workbook"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (gzip.compress(text().encode())[:-30], "cannot read"),
        (gzip.compress(b"time,x,y\n" + b"\n" * 21_000_000, 1), "limit of 20,000,000 rows"),
        ("time,x,y\n0,1,1\n" + "1" * 3_000_000, "line 3: a line is longer than the limit"),
        (gzip.compress(bytes(10_000_000)) * 300, "100 times its size"),
        ("1," * 6_000 + "1\n", "limit of 5,000 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_what_is_broken_or_past_a_limit_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_the_limits_on_bytes_hold_unpacked_and_for_all_files_together(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 2 * len(text()))
    monkeypatch.setattr(markup, "MOST_BYTES", 1_000)
    monkeypatch.setattr(excel, "MOST_BYTES", 10_000)
    packed = gzip.compress(text().encode())
    assert_tracks(read(tmp_path, {"1.csv.gz": packed, "2.csv.gz": packed}))
    with pytest.raises(InputError, match=r"3.csv.gz: the log is larger than the limit"):
        read(tmp_path, {"3.csv.gz": packed})
    with pytest.raises(InputError, match="MB of XML"):
        read(tmp_path, gzip.compress(b"<gpx>" + b" " * 2_000))
    monkeypatch.setattr(files, "MOST_BYTES", 10_000)
    with pytest.raises(InputError, match="the workbook is over the limit"):
        read(tmp_path, workbook(Data=[[1]]))
