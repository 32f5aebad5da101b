"""Which column is which, and which rows are no data."""

import pytest

from testbed import InputError
from tests.support.logs import ROWS, assert_tracks, read, text, warned

KITTI = "{0} {n} Van 0 0 -1.5 1 2 3 4 1.5 1.6 3.9 {2} 1.65 {3} -1.5"
DONT_CARE = "0 -1 DontCare -1 -1 -10 2 15 6 18 -1 -1 -1 -1000 -1000 -1000 -10\n"
ZONED = [(t, name, "ab"[x > 10], "xy"[t % 2]) for t, name, x, _ in ROWS]


@pytest.mark.parametrize(
    "content",
    [
        *(text(f"time,{name},x,y") for name in ("tag_id", "AnimalID", "Forklift No.")),
        text("Y [m];X [m];Asset ID;Time (s)", "{3};{2};{1};{0}"),
        text("t,id,vel_x,pos_x,vel_y,pos_y", "{0},{1},7,{2},8,{3}"),
        text("# time,y,x,id", "{0},{3},{2},{1}"),
        text("% columns: t  id  x [m]  y [m]", "{0}\t{1}\t{2}\t{3}"),
        text("#time, id, x, y", "{0} {1} {2} {3}"),
        text("%time,f.header.frame_id,robot,f.pose.x,f.pose.y,f.orientation.x", "{0},m,{1},{2},{3},0"),
        text("id;time;x;y", "#{n};{0};{2};{3}"),
        text("Date,2024-01-01,Time,12:00\nDay,Monday,Area,North\n\ntime,id,x,y"),
        text("time,id,x,y\nms,,m,m", time=lambda t: 1000 * t),
        text("time_ms,id,x (m),y (m)", "{0} ms,{1},{2} m,{3}m", time=lambda t: 1000 * t),
        text(",,time,id,x,y", ",,{0},{1},{2},{3}"),
        text() + "# 41,a,0,0\n" + text(rows=[]) + ",,,\n",
        text("header.stamp.sec,header.stamp.nanosec,id,x,y", "{0},500000000,{1},{2},{3}"),
        DONT_CARE + text("", KITTI),
    ],
    ids=lambda content: content[:30],
)
def test_other_names_orders_and_separators_give_the_same_tracks(tmp_path, content):
    log = read(tmp_path, content, fps=1 if "Van" in content else None)
    assert_tracks(log)
    assert not log.notes.warnings


@pytest.mark.parametrize(
    ("content", "choices", "warning"),
    [
        (text("", "{0}.0\t{n}.0\t{2}\t{3}", time=lambda t: 10 * t), {"fps": 10}, "time=1,id=2,x=3,y=4"),
        (text("", "{0:e} {n:e} {2} 0 {3} 1 0 1", sorted(ROWS, key=lambda r: r[1])), {"fps": 1}, "x=3,y=5"),
        (text() + "Total,,1,2\nPrinted by Eva on 3 May\n", {}, "1 of text, 1 of totals"),
        (text("id,t,x,y", "{1},{0},{2},{3}") + "Sum,2340,1,2\n", {}, "1 of totals"),
        (text("id,t,x,y", "{1},{0},{2},{3}") + "#a,7,1,2\n", {}, "'#a' are taken as commented out"),
        (text() + "50,a,NA,3\n51,null,3,3\n", {}, "1 without an id, 1 without a position"),
        (text("time,id,name,x,y", "{0},{n},{1},{2},{3}"), {}, "'id' is read as the id, and not 'name'"),
        (text("time,source,tag,x,y", "{0},uwb,{1},{2},{3}"), {}, "'tag' is read as the id"),
        (text().replace("\n7,a", "\n7,A"), {}, "'A' is read as 'a'"),
        (text("time,crane_id,x,y"), {}, "'crane_id' is taken to be the id"),
        (text("", "{0},{n},{2},{3},0,0"), {"fps": 1}, "read as MOTChallenge"),
        (text(), {"fps": 25}, "frame rate is unused"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_guess_is_told(tmp_path, content, choices, warning):
    log = read(tmp_path, content, **choices)
    assert_tracks(log)
    assert warning in warned(log)


@pytest.mark.parametrize(
    ("content", "message", "choices"),
    [
        (
            text("time,vehicle,track_id,x,y", "{0},{1},{0},{2},{3}"),
            "line 1: 'vehicle' and 'track_id' could each be the id",
            {"columns": {"id": "vehicle"}},
        ),
        (text("time,Wagen,x,y"), "line 3: .* if 'Wagen' tells vehicles apart", {"columns": {"id": "wagen"}}),
        (
            text("wann,wer,ost,nord"),
            "line 1: these columns are not understood",
            {"columns": {"time": "wann", "id": "2", "x": "ost", "y": "nord"}},
        ),
        (
            text("", "{2} {3} {n} {0} 5"),
            None,
            {"columns": {"time": "4", "id": "3", "x": "1", "y": "2"}},
        ),
        (text("", "{0},{n},{2},{3}"), "line 1: times are frame numbers", {"time": "s"}),
        (text("time:id:x:y", "{0}:{1}:{2}:{3}"), "not understood", {"separator": ":"}),
    ],
    ids=["two ids", "unknown id", "unknown header", "no header", "frames", "separator"],
)
def test_what_cannot_be_known_can_be_said(tmp_path, content, message, choices):
    if message:
        with pytest.raises(InputError, match=message):
            read(tmp_path, content)
    assert_tracks(read(tmp_path, content, **choices))


def test_two_columns_for_the_zone_matter_only_where_zones_do(tmp_path):
    with pytest.raises(InputError, match="'state' and 'location' could each be the zone"):
        read(tmp_path, text("time,id,state,location", rows=ZONED), zones=True)
    assert read(tmp_path, None, zones=True, columns={"zone": "location"}).tracks["a"].zone_names == ["x", "y"]
    assert_tracks(read(tmp_path, text("time,id,x,y,state,location", "{0},{1},{2},{3},{0},{1}")))


def test_words_for_no_value_are_no_zones_unless_the_user_says_so(tmp_path):
    log = read(tmp_path, "t,id,room\n0,v,hall\n1,v,NA\n2,v,\n3,v,null\n4,v,hall\n", zones=True)
    assert log.tracks["v"].zones.tolist() == [0, -1, -1, -1, 0]
    assert "'NA' and 'null' in 2 rows" in warned(log)
    assert read(tmp_path, None, zones=True, missing=["null"]).tracks["v"].zone_names == ["hall", "NA"]


def test_a_slip_in_a_name_is_pointed_out(tmp_path):
    log = read(tmp_path, text().replace("\n7,a,", "\n7,a.,"))
    assert "one row only, as 'a.'" in warned(log)
    assert "'a' and 'a.' are read as two ids" in warned(log)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().replace("\n7,a", "\n#REF!,a"), "line 23: the time|line 23: time is '#REF!'"),
        (text().replace("\n7,a", "\n,a"), "line 23: this row has no time"),
        (text().replace("\n7,a", "\n7,"), "line 23: this row has no id"),
        (text("time,id,x,x"), "the header needs|could each be"),
        (text(rows=[]), "no rows under the header"),
    ],
    ids=range(5),
)
def test_a_damaged_row_is_refused_and_never_dropped(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
