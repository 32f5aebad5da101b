import gzip
import random
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.studies.fits import fit

CHAIN = [[0.7, 0.2, 0.1], [0.0, 0.5, 0.5], [0.3, 0.1, 0.6]]
WALK = random.Random(1)
ROWS = [
    (t / 2, name, round(WALK.uniform(0, 6), 2), round(WALK.uniform(-2, 2), 2))
    for t in range(60)
    for name in ("a1", "é2")
]
START = datetime(2025, 3, 1, 23, 59, 50, tzinfo=UTC)


def table(header="time,id,x,y", form="{},{},{},{}", rows=ROWS, time=lambda t: t):
    return "\n".join([header, *(form.format(time(t), *rest) for t, *rest in rows)]) + "\n"


def fitted(tmp_path, content, name="tracks.csv", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    text, figures = fit(tmp_path / name, **{"slot": 1.0, "grid": (2, 3)} | options)
    (tmp_path / "fitted.yaml").write_text(text, "utf-8")
    return testbed.load(tmp_path / "fitted.yaml"), figures


def test_it_recovers_a_known_chain_and_replays_the_tracks(tmp_path):
    sources = [{"name": "v", "count": 2, "states": ["no", "on", "1"], "motion": {"matrix": CHAIN}}]
    known = testbed.Scenario({"sources": sources, "sensors": [{"name": "c", "sees": {"v": 1}}]})
    states = testbed.run(known.set(slots=8000), engine="batch").states
    names = known.model.sources[0].states
    rows = [(t, k, names[s]) for t, row in enumerate(states) for k, s in enumerate(row)]
    scenario, figures = fitted(tmp_path, table("time,id,zone", "{},{},{}", rows), grid=None)
    source = scenario.model.sources[0]
    order = [source.states.index(name) for name in names]
    assert source.motion[np.ix_(order, order)] == pytest.approx(np.array(CHAIN), abs=0.02)
    assert figures["verdict"] == "a Markov chain fits well"
    replayed = testbed.run(scenario.set({"replay.tracks": "tracks.csv"}, slots=500))
    assert (replayed.states == np.array(order)[states[:500]]).all()


def test_a_round_trip_on_a_timetable_is_not_called_markov(tmp_path):
    rows = [(t, "v", "aaaabcccb"[t % 9]) for t in range(900)]
    verdict = fitted(tmp_path, table("t,id,zone", "{},{},{}", rows), grid=None)[1]["verdict"]
    assert "came from" in verdict
    assert "more regular" in verdict


def test_long_gaps_are_not_bridged_in_a_fit_or_a_replay(tmp_path):
    rows = [(t, "v", "a" if t < 50 else "b") for t in (*range(10), 11, *range(100, 110))]
    scenario, figures = fitted(tmp_path, table("time,id,zone", "{},{},{}", rows), grid=None)
    assert (figures["moves"], figures["slots_in_gaps"]) == (20, 88)
    result = testbed.run(scenario.set({"replay.tracks": "tracks.csv"}), out=tmp_path / "run")
    assert result.states[:, 0].tolist() == [0] * 12 + [-1] * 88 + [1] * 10
    assert result.ages[100, 0] >= 89
    (tmp_path / "tracks.csv").unlink()
    assert (
        testbed.run(tmp_path / "run", engine="processes").summary["trace_digest"]
        == result.summary["trace_digest"]
    )


def test_separate_vehicles_keep_their_own_habits(tmp_path):
    rows = [(t, name, "ab"[t // stay % 2]) for t in range(400) for name, stay in (("slow", 10), ("quick", 1))]
    scenario, _ = fitted(tmp_path, table("time,id,zone", "{},{},{}", rows), grid=None, separate=True)
    assert {source.name: round(source.motion[0, 1], 1) for source in scenario.model.sources} == {
        "slow": 0.1,
        "quick": 1.0,
    }


@pytest.mark.parametrize(
    "content",
    [
        table().encode("utf-16"),
        table().encode("cp1252"),
        gzip.compress(table().encode("utf-8-sig"), mtime=0),
        table().replace("\n", "\r\n\r\n"),
        table().replace(",", ";").replace(".", ","),
        table().replace(",", "\t"),
        "Floor 2 export\n# by hand\n\n" + table("Time (s),Vehicle ID,X [m],Y [m]"),
        table("y,battery,x,id,timestamp", "{3},97,{2},{1},{0}"),
        table(form='"{}","{}","{}","{}"', rows=WALK.sample(ROWS, len(ROWS))),
        table(rows=[(t, name.upper() if t % 7 == 0 else name, x, y) for t, name, x, y in ROWS]),
        table(time=lambda t: (START + timedelta(seconds=t)).isoformat()),
        table(time=lambda t: f"{START + timedelta(seconds=t):%Y/%m/%d %H:%M:%S.%f}"),
        table(time=lambda t: 1740873590.123 + t),
        table(time=lambda t: int(1740873590123 + 1000 * t)),
        table("time_ms,id,x,y", time=lambda t: 1000 * t),
        table(""),
    ],
    ids=lambda content: repr(content[:24]),
)
def test_files_as_people_save_them_give_the_clean_result(tmp_path, content):
    assert (
        fitted(tmp_path, content, separate=True)[0].to_dict()
        == fitted(tmp_path, table(), separate=True)[0].to_dict()
    )


def test_motchallenge_text_and_a_file_for_each_vehicle(tmp_path):
    clean = fitted(tmp_path, table())[0].to_dict()
    boxes = "".join(f"{int(2 * t) + 1},{name[1]},{x - 1},{y - 3},2,3,1,-1,-1,-1\n" for t, name, x, y in ROWS)
    with pytest.raises(testbed.InputError, match="--fps"):
        fitted(tmp_path, boxes, "gt.txt")
    (tmp_path / "seqinfo.ini").write_text("[Sequence]\nframeRate=2\n")
    assert fitted(tmp_path, boxes, "gt.txt")[0].to_dict() == clean
    (tmp_path / "each").mkdir()
    for name, pack in (("a1.dat", bytes), ("é2.dat.gz", gzip.compress)):
        own = table("# t x y heading", "{0}  {2}\t{3} 0.1", [row for row in ROWS if row[1] == name[:2]])
        (tmp_path / "each" / name).write_bytes(pack(own.encode()))
    assert fit(tmp_path / "each", 1.0, (2, 3))[0] == fit(tmp_path / "tracks.csv", 1.0, (2, 3))[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table().replace(".", ","), "line 2: .*decimal commas"),
        ("time,id,x,y\n01/03/2025 10:00,a,1,1\n02/03/2025 10:00,a,2,2\n", "line 3: .*ISO"),
        ("time,id,x,y\n2025-03-01T10:00Z,a,1,1\n2025-03-01T10:01,a,2,2\n", "line 3: .*time zone"),
        ("0,1,2.5,3\n0,2,1.5,3\n", "line 1: .*an id or x"),
        ("time,id,x,y\n0,a,1,1\n1,a,far,2\n", "line 3: x is 'far'"),
        ("time,id,x,y\n0,a,1,1\n1e10,a,2,2\n", "check the times"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(testbed.InputError, match=message):
        fitted(tmp_path, content)


CELLS = st.sampled_from(
    ["time", "id", "x", "y", "zone", "frame", "", "0", "1", "2.5", "1,5", "-1", "nan", "a", '"', "12:00:01"]
)


@given(
    st.lists(st.lists(CELLS, max_size=7), max_size=6),
    st.sampled_from(",; \t"),
    st.sampled_from(["", "time,id,x,y", "t,zone"]),
    st.booleans(),
)
def test_any_table_is_fitted_or_refused(tmp_path_factory, rows, separator, header, gridded):
    text = "\n".join([header.replace(",", separator), *(separator.join(row) for row in rows)])
    scenario = None
    with suppress(testbed.InputError):
        scenario, _ = fitted(tmp_path_factory.mktemp("any"), text, grid=(2, 2) if gridded else None)
    assert scenario is None or scenario.model.sources[0].motion.sum(axis=1) == pytest.approx(1)


def test_on_real_robots_the_belief_halves_the_age(cli, samples):
    assert (
        len(
            cli.json("fit", samples / "robots", "--grid", "3x5", "--slot", "1s", "--out", "robots.yaml")[
                "vehicles"
            ]
        )
        == 5
    )
    run = ("run", "robots.yaml", "--replay", samples / "robots", "--engine", "inline", "--policy")
    believing, cycling = (cli.json(*run, policy) for policy in ("qmdp-myopic", "round-robin"))
    assert 765 <= believing["slots"] <= 773
    assert believing["mean_aoi"] < cycling["mean_aoi"] / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fps", "people", "rows"),
    [("crowds_zara03.txt.gz", 25, 180, 3600), ("PETS2009-S2L1.xml.gz", 7, 19, 4650)],
)
def test_real_people_fit_and_replay_with_only_a_frame_rate(tmp_path, samples, name, fps, people, rows):
    scenario, figures = fitted(tmp_path, (samples / "people" / name).read_bytes(), name, fps=fps)
    assert (len(figures["vehicles"]), figures["read"]["rows"]) == (people, rows)
    result = testbed.run(scenario.set({"replay.tracks": name}, policy="round-robin"), engine="inline")
    assert result.summary["slots"] == int(figures["read"]["seconds"]) + 1
    assert 1 < result.summary["mean_aoi"] < 6  # The six sensors take turns.


def test_the_command_tells_how_it_read_draws_the_fit_and_has_the_replay_read_alike(cli):
    (cli.folder / "a: #1.csv").write_text(
        table("at_ms;who;x;y", "{};{};{};{}", time=lambda t: 1000 * t), "utf-8"
    )
    flags = ("--columns", "time=at_ms,id=who", "--read", "decimal=point")
    out = cli("fit", "a: #1.csv", "--grid", "2x3", "--out", "f.yaml", "--plot", "f.svg", *flags).out
    for told in ("id = 'who'", "time in ms", "120 read; skipped none", "29.5 s from 0 s", "2 (a1, é2)"):
        assert told in out
    assert "geometric, as in a chain" in (cli.folder / "f.svg").read_text("utf-8")
    run = ("run", "f.yaml", "--replay", "a: #1.csv", "--engine", "inline", "--policy", "round-robin")
    assert cli.json(*run, "--read", "time=us", "--set", "slot=1ms", "--set", "fitted=null")["slots"] == 30
