import testbed
from tests.support.browser import visit


def test_a_report_compares_runs_a_killed_run_and_a_sweep(cli, browser):
    scenario = testbed.load("small-factory", slots=2000)
    long = testbed.run(scenario.set(slots=1_000_000), engine="batch", out=cli.folder / "long")
    killed = testbed.run(scenario.set(tau=5, warmup=0), out=cli.folder / "killed")
    for name in ("summary.json", "overview.json"):
        (killed.folder / name).unlink()
    with (killed.folder / "trace.csv").open("a") as trace:
        trace.write("2000,C1,")
    rows = testbed.sweep(
        scenario, {"tau": [0, 4], "policy": ["random", "myopic"]}, runs=2, out=cli.folder / "study"
    )
    path = cli.folder / cli.json("report", "long", "killed", "study")["report"]
    page = visit(browser, path.as_uri())
    for mean in (long.mean_aoi, killed.mean_aoi, *(row["mean_aoi"] for row in rows)):
        assert page.get_by_role("cell", name=f"{mean:.3f} ±").first.is_visible()
    assert page.get_by_role("cell", name="interrupted").is_visible()
    assert page.locator("svg").count() == 5
    assert path.stat().st_size < 400_000
    assert not page.problems


def test_what_is_not_a_run_is_refused(cli):
    assert "logs is not a run folder" in cli.refuses("report", "logs")
