"""Rows become tracks, and what cannot be one vehicle is never averaged."""

import math
import random

import numpy as np
import pytest

from testbed import InputError
from tests.support.logs import ROWS, assert_tracks, read, text, walk, warned

OTHERS = [(t, name, x + 9, y - 7) for t, name, x, y in walk(seed=2)]


def test_shuffled_rows_and_a_log_split_over_files_are_one_log(tmp_path):
    shuffled = random.Random(0).sample(ROWS, len(ROWS))
    for first, second in (
        (shuffled[:50], shuffled[50:]),
        (sorted(shuffled[:50]), sorted(shuffled[50:])),
        (ROWS[60:], ROWS[:70]),
    ):
        log = read(tmp_path, {"1.csv": text(rows=first), "2.csv": text(rows=second)})
        assert_tracks(log)
        assert not log.notes.warnings


@pytest.mark.parametrize("offset", [0, 0.4])
def test_two_recordings_with_the_same_ids_are_refused_or_kept_apart(tmp_path, offset):
    files = {"mon.csv": text(), "tue.csv": text(rows=OTHERS, time=lambda t: t + offset)}
    with pytest.raises(InputError, match=r"tue.csv, line 2: 'a' .*mon.csv, line \d.*ids=per-file"):
        read(tmp_path, files)
    log = read(tmp_path, files, ids="per-file")
    assert list(log.tracks) == [f"{day}-{name}" for day in ("mon", "tue") for name in "abc"]
    assert log.tracks["tue-a"].points[0].tolist() == [x for _, name, x, _ in OTHERS if name == "a"]


@pytest.mark.parametrize("step", [15, 15.5])
@pytest.mark.parametrize("zones", [False, True])
def test_a_clock_that_steps_back_is_refused_at_its_line(tmp_path, step, zones):
    rows = ROWS[:60] + [(t - step, *rest) for t, *rest in OTHERS[60:]]
    content = text("time,id,zone", "{0},{1},{2:.0f}m", rows) if zones else text(rows=rows)
    with pytest.raises(InputError, match="line 62: the clock steps back"):
        read(tmp_path, content, zones=zones)


def test_only_positions_close_together_are_averaged_and_that_is_told(tmp_path):
    close = [(t, name, x + side, y) for t, name, x, y in ROWS for side in (-0.1, 0.1)]
    log = read(tmp_path, text(rows=close))
    assert_tracks(log)
    assert "120 rows share their id and time" in warned(log)
    with pytest.raises(InputError, match=r"line 3: 'a' is at .*line 2\)"):
        read(tmp_path, None, apart=0.1)


def test_zero_is_no_fix_only_far_from_the_floor(tmp_path):
    far = [(t, name, x + 412_000, y + 5_310_000) for t, name, x, y in ROWS]
    log = read(tmp_path, text(rows=[*far, (3, "a", 0, 0), (50, "b", 0, 0)]))
    assert_tracks(log, far)
    assert "2 rows are at 0,0" in warned(log)
    assert log.notes.skipped == {"at 0,0": 2}
    kept = read(tmp_path, text(rows=[*far, (50, "b", 0, 0)]), zeros="keep")
    assert len(kept.tracks["b"].times) == 41
    near = [*ROWS, (50, "b", 0, 0)]
    assert_tracks(read(tmp_path, text(rows=near)), near)
    assert_tracks(read(tmp_path, None, zeros="skip"))


def test_a_stray_position_is_pointed_out_and_can_be_named_as_missing(tmp_path):
    stray = (50, "b", -9999, -9999)
    log = read(tmp_path, text(rows=[*ROWS, stray]))
    assert "a few reach x from -9999" in warned(log)
    assert_tracks(read(tmp_path, None, missing=["-9999"]))


def earth_centred(latitude, longitude):
    """On the WGS 84 ellipsoid, by its two axes."""
    a = 6378137.0
    b = 6356752.314245
    latitude = math.radians(latitude)
    longitude = math.radians(longitude)
    reduced = math.atan(b / a * math.tan(latitude))
    ring = a * math.cos(reduced)
    return np.array([ring * math.cos(longitude), ring * math.sin(longitude), b * math.sin(reduced)])


@pytest.mark.parametrize(("latitude", "longitude"), [(48, 11), (-33.9, -70.6), (0, 30), (65, 179.9995)])
def test_degrees_become_metres_east_and_north(tmp_path, latitude, longitude):
    places = [
        (latitude, longitude),
        (latitude, (longitude + 180.001) % 360 - 180),
        (latitude + 1e-3, longitude),
    ]
    rows = [(t, "a", *place) for t, place in enumerate(places)]
    log = read(tmp_path, text("t,id,Latitude,lng", rows=rows))
    corner, east, north = (earth_centred(*place) for place in places)
    metres_east = np.linalg.norm(east - corner)
    metres_north = np.linalg.norm(north - corner)
    expected = [[0, metres_east, 0], [0, 0, metres_north]]
    assert np.array(log.tracks["a"].points) == pytest.approx(np.array(expected), abs=1e-3)
    assert log.origin == pytest.approx([latitude, longitude])
    with pytest.raises(InputError, match="line 2: 480000, 11 is no latitude"):
        read(tmp_path, "t,lat,lon\n0,480000,11\n")
