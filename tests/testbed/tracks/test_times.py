"""Times as logs have them."""

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import InputError
from tests.support.logs import ROWS, START, assert_tracks, at, read, text, warned

DATES = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%d %b %Y",
    "%B %d %Y",
    "%d-%b-%y",
    "%Y%m%d",
]
CLOCKS = ["%H:%M:%S", "%H:%M:%S.%f", "%I:%M:%S %p", "%H%M%S", "%H:%M:%S%z", "%H:%M:%S UTC"]


@settings(max_examples=60)
@given(
    st.sampled_from(DATES),
    st.sampled_from([" ", "T", ";"]),
    st.sampled_from(CLOCKS),
    st.sampled_from([START, datetime(2023, 12, 31, 23, 59, 50), datetime(2025, 2, 3, 11, 59, 45)]),
)
def test_every_spelling_of_date_and_time_gives_the_same_seconds(
    tmp_path_factory, date, between, clock, start
):
    header = "Date;Time;id;x;y" if between == ";" else "time;id;x;y"
    time = at(date + between + clock, start.replace(tzinfo=timezone(timedelta(hours=-3, minutes=-30))))
    assert_tracks(read(tmp_path_factory.mktemp("log"), text(header, "{};{};{};{}", time=time)))


@pytest.mark.parametrize(
    ("time", "warning"),
    [
        (at("%Y%m%d%H%M%S"), ""),
        (at("%Y%m%d%H%M%S250"), ""),
        (at("%Y%m%d%H%M%S.125"), ""),
        (lambda t: f"{int(at('%Y%m%d%H%M%S')(t)):.13E}", ""),
        (at("%y%m%d%H%M%S"), "are read as %y%m%d%H%M%S"),
        (at("%H:%M:%S"), "pass midnight"),
        (at("%H%M%S", datetime(2024, 1, 1, 11, 59, 40)), "as hhmmss"),
        (at("%d/%m/%Y %H:%M:%S", datetime(2024, 3, 1, 23, 59, 40)), "read day first"),
        (at("%m/%d/%Y %H:%M:%S", datetime(2024, 3, 1, 23, 59, 40)), "read month first"),
        (lambda t: 45382.9999 + t / 86400, "spreadsheet's days"),
        (lambda t: (1711929580 + t) * 10**9, ""),
        (lambda t: at("%Y-%m-%dT%H:%M:%S")(t + 3600 * (t % 2)) + ("Z", "+01:00")[t % 2], ""),
    ],
)
def test_stamps_and_their_guesses(tmp_path, time, warning):
    log = read(tmp_path, text(time=time))
    assert_tracks(log)
    assert warning in warned(log)
    assert bool(warning) == bool(log.notes.warnings)


@pytest.mark.parametrize("rows", [sorted(ROWS, key=lambda row: row[1]), ROWS[::-1], ROWS[1::2] + ROWS[::2]])
def test_midnight_is_found_in_any_order_of_rows(tmp_path, rows):
    assert_tracks(read(tmp_path, text(rows=rows, time=at("%H:%M:%S"))))


def test_a_long_day_sorted_by_id_passes_no_midnight_and_three_days_pass_two(tmp_path):
    day = [(600 * step, name, 1, 2) for name in "ab" for step in range(96)]
    assert_tracks(read(tmp_path, text(rows=day, time=at("%H:%M", datetime(2024, 1, 1, 6)))), day)
    days = [(600 * step, name, 1, 2) for step in range(400) for name in "ab"]
    assert_tracks(read(tmp_path, text(rows=days, time=at("%H:%M", datetime(2024, 1, 1, 6)))), days)
    assert read(tmp_path, text(time=at("%H:%M:%S")), time="one-day").tracks["a"].times[-1] == 86_399


def test_the_order_of_day_and_month_is_decided_over_all_files_or_asked_for(tmp_path):
    def day(date):
        return f"date,time,id,x,y\n{date},10:00,a,1,1\n{date},10:01,a,1,2\n"

    with pytest.raises(InputError, match=r"b.csv, line 2: .*--read time=day-first"):
        read(tmp_path, {"a.csv": day("01/03/2024"), "b.csv": day("02/03/2024")})
    assert read(tmp_path, {}, time="month-first").tracks["a"].times[2] == 31 * 86_400
    assert read(tmp_path, {"c.csv": day("13/03/2024")}).tracks["a"].times[2] == 86_400
    with pytest.raises(InputError, match=r"d.csv, line 2: some dates have the day first and others"):
        read(tmp_path, {"d.csv": day("03/14/2024")})


@pytest.mark.parametrize("start", [datetime(2024, 3, 30, 23, 30), datetime(2024, 10, 26, 23, 30)])
def test_a_time_zone_undoes_summer_time(tmp_path, start):
    rows = [(300 * t, *rest) for t, *rest in ROWS]

    def local(seconds):
        moment = start.replace(tzinfo=UTC) + timedelta(seconds=seconds)
        return f"{moment.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M}"

    for order in (rows, sorted(rows, key=lambda row: row[1])):
        assert_tracks(read(tmp_path, text(rows=order, time=local), timezone="Europe/Berlin"), rows)
    with pytest.raises(InputError, match="'Mars/Base' is unknown"):
        read(tmp_path, None, timezone="Mars/Base")


def test_local_and_zoned_times_need_a_time_zone(tmp_path):
    winter = datetime(2024, 1, 5, 12)
    local = at("%Y-%m-%d %H:%M:%S", winter + timedelta(hours=1))
    zoned = at("%Y-%m-%dT%H:%M:%SZ", winter)
    files = {"1.csv": text(rows=ROWS[:60], time=local), "2.csv": text(rows=ROWS[60:], time=zoned)}
    with pytest.raises(InputError, match="--read timezone"):
        read(tmp_path, files)
    assert_tracks(read(tmp_path, files, timezone="Europe/Rome"))
    mixed = text(time=lambda t: (local, zoned)[t % 2](t))
    assert_tracks(read(tmp_path, mixed, timezone="Europe/Rome"))


def test_a_pattern_or_a_unit_overrules_the_guess(tmp_path):
    content = text(time=at("day %j of %Y at %Hh%M:%S"))
    with pytest.raises(InputError, match=r"line 2: the time 'day 091.* is unclear"):
        read(tmp_path, content)
    assert_tracks(read(tmp_path, content, time="day %j of %Y at %Hh%M:%S"))
    since_boot = text(time=lambda t: 5 * 10**13 + 10**9 * t)
    assert "no usual epoch times" in warned(read(tmp_path, since_boot))
    assert_tracks(read(tmp_path, since_boot, time="ns"))


def test_seconds_beside_a_date_count_from_midnight_only_if_they_start_again(tmp_path):
    date = at("%Y-%m-%d")
    for seconds in (lambda t: t, lambda t: (86_380 + t) % 86_400):
        assert_tracks(read(tmp_path, text("date,time,id,x,y", time=lambda t, s=seconds: f"{date(t)},{s(t)}")))
