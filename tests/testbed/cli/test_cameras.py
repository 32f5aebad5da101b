"""Setting up cameras, as a new user does."""

import json
import re
import time
import urllib.request
from urllib.error import HTTPError
from urllib.parse import quote

import cv2
import numpy as np
import pytest

from testbed.cameras.latency import LAP, LAPS, read_clock
from tests.support.browser import visit
from tests.support.commands import free_port, stored, trace
from tests.support.scenes import as_jpeg, clock_face, still_scene
from tests.support.watching import floor
from tests.support.web_camera import web_camera

PASSWORD = "hunter%40d@:/?#&'\"é"
HALVES = {"dock": [[0, 0], [0.5, 0], [0.5, 1], [0, 1]], "aisle": [[0.5, 0], [1, 0], [1, 1], [0.5, 1]]}


@pytest.fixture
def logged_in(cli):
    """At the end, the password is in no output and no file."""
    cli.env |= {"TESTBED_CAM_USER": "admin", "TESTBED_CAM_PASSWORD": PASSWORD}
    yield {"user": "admin", "password": PASSWORD}
    assert not [path for path in cli.folder.rglob("*") if path.is_file() and b"hunter" in path.read_bytes()]


def link_of(command):
    return command.reaches(lambda: re.search(r"http://127\S+", command.err))[0]


def rgb(grey):
    return grey[..., None].repeat(3, axis=2)


def test_check_says_what_each_camera_needs(cli, logged_in):
    frozen = as_jpeg(still_scene())
    with (
        web_camera(**logged_in) as good,
        web_camera(lambda _: frozen) as stuck,
        web_camera(lambda _: as_jpeg(np.fliplr(still_scene(family="4X4_50")))) as odd,
        web_camera(user="admin", password="other") as locked,
    ):
        echo = f"/snap?u=admin&pwd={quote(PASSWORD, safe='')}"
        good.pages[echo] = 302, {"Location": f"gopher://{quote(PASSWORD)}"}, b""
        cameras = {
            "door": {"feed": f"{good.url}/mjpeg", "login": "cam", "zones": HALVES, "max_frame_age": "9s"},
            "stuck": {"feed": f"{stuck.url}/snapshot", "max_frame_age": "1s"},
            "odd": {"feed": f"{odd.url}/mjpeg", "max_frame_age": "9s"},
            "locked": {"feed": f"{locked.url}/snapshot", "login": "cam"},
            "echo": {"feed": f"{good.url}/snap?u={{user}}&pwd={{password}}", "login": "cam"},
            "dead": {"feed": f"rtsp://127.0.0.1:{free_port()}/live", "login": "cam"},
        }
        data = floor("")
        data["sensors"] = [data["sensors"][0] | {"name": name, "camera": cameras[name]} for name in cameras]
        report = json.loads(cli("check", cli.write("floor.json", data), "--seconds", 2, "--json", code=1).out)
        alone = cli(
            "check", f"{good.url}/snapshot", "--login", "cam", "--seconds", 0.5, "--set", "rotate=90"
        ).out
    found = report["cameras"]
    door = found.pop("door")
    assert door["works"] and (door["width"], door["login"], door["transport"]) == (320, "accepted", "MJPEG")
    assert [(seen["id"], seen["source"], seen["zone"]) for seen in door["markers"]] == [(1, "agv", "dock")]
    assert cv2.imread(str(cli.folder / door["picture"])).size and "virtual_sensors" in report
    problems = {name: " ".join(camera["problems"]) for name, camera in found.items() if not camera["works"]}
    assert "frozen" in problems["stuck"] and "`markers: 4X4_50` and set `flip: horizontal`" in problems["odd"]
    assert "refused the login" in problems["locked"] and locked.wrong_logins == 1
    assert "Connection refused" in problems["dead"] and "another kind" in problems["echo"]
    assert "240 x 320" in alone and alone.rstrip().endswith("measure it with 'testbed latency'")


def test_detect_obeys_an_option_over_the_scenario(cli):
    cv2.imwrite(str(cli.folder / "scene.png"), still_scene(family="4X4_50"))
    name = cli.write("floor.json", floor("scene.png"))
    (marker,) = cli.json("detect", "door", "--scenario", name, "--markers", "4X4_50")["markers"]
    assert marker["source"] == "agv"


def test_two_addresses_become_a_running_scenario_without_a_typed_coordinate(cli, browser, logged_in):
    with web_camera(**logged_in) as one, web_camera(lambda _: as_jpeg(still_scene(2, left=200))) as other:
        feeds = f"{one.url}/mjpeg", f"{other.url}/snapshot"
        drawing = cli.start("zones", "floor.yaml", *feeds, "--login", "cam")
        link = link_of(drawing)
        for stranger in (link.partition("?")[0], link.replace("?", "save?") + "x"):
            with pytest.raises(HTTPError, match="403"):
                urllib.request.urlopen(stranger, b"{}" if "save" in stranger else None)
        page = visit(browser, link, height=900)

        def draw(camera, name, *corners):
            section = page.locator("main section").nth(camera)
            section.locator(".found").wait_for()
            size = section.locator(".drawing").bounding_box()
            for x, y in corners:
                section.locator(".drawing").click(position={"x": x * size["width"], "y": y * size["height"]})
            section.get_by_label("Zone", exact=True).fill(name)
            section.get_by_role("button", name="Add zone").click()

        draw(0, "tie", (0.1, 0.1), (0.9, 0.9), (0.9, 0.1), (0.1, 0.8))
        page.get_by_text("crosses itself").wait_for()
        for _ in range(4):
            page.get_by_role("button", name="Undo corner").first.click()
        draw(0, "dock", (0.005, 0.4), (0.5, 0.4), (0.5, 0.995), (0.005, 0.995))
        draw(1, "<b>aisle</b>", (0.5, 0.3), (0.95, 0.3), (0.95, 0.95), (0.5, 0.95))
        page.get_by_text("<b>aisle</b> ×").wait_for()
        assert page.locator("#sources").input_value() == "1, 2" and "hunter" not in page.content()
        page.screenshot(path=cli.folder / "zones.png")
        page.get_by_role("button", name="Save and finish").click()
        assert "testbed run floor.yaml" in drawing.ends().out and not page.problems

        run, folder = cli.live("floor.yaml", "--dashboard", "--port", 0, "--policy", "round-robin")
        page = visit(browser, link_of(run))
        page.get_by_text("2 marker-2").wait_for()
        page.get_by_text("1 marker-1").wait_for()
        assert page.locator("polygon.zone").count() == 2 and not page.locator("svg b").count()
        page.screenshot(path=cli.folder / "live.png")
        run.reaches(lambda: len(trace(folder)) > 5)
        run.terminate()
        run.ends()
    assert all(use["hits"] for use in stored(folder, "summary")["sensors"].values()) and not page.problems
    dock = re.search(r"dock: (\[\[.*\]\])", (cli.folder / "floor.yaml").read_text())[1]
    assert np.allclose(json.loads(dock), [[0, 0.4], [0.5, 0.4], [0.5, 1], [0, 1]], atol=0.005)


def test_a_camera_that_films_the_clocks_page_gets_its_latency(cli, browser):
    """Screenshots are the camera. Each was taken within a known span, and is on offer until the next."""
    shots = [(time.monotonic(), as_jpeg(still_scene()))]
    ages = []

    def film(moment):
        ages.append(moment - shots[-1][0])
        return shots[-1][1]

    with web_camera(film) as camera:
        measuring = cli.start("latency", f"{camera.url}/snapshot", "--seconds", 1, "--json")
        page = visit(browser, link_of(measuring), 500, 500)
        page.get_by_text("Point the camera").wait_for()
        spans = []
        while measuring.poll() is None:
            before = time.monotonic()
            jpeg = page.screenshot(type="jpeg")
            after = time.monotonic()
            shots.append((before, jpeg))
            shown = read_clock(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR), after + 1)
            spans += [(shown - before, shown - after)] if shown else []
    result = json.loads(measuring.ends().out)
    since_before, since_after = np.transpose(spans)
    assert since_after.max() <= 0 and since_before.max() > -0.2 and not page.problems
    assert result["frames"] >= 5 and 0 < result["latency_ms"] < 1000 * (max(ages) - since_before.min()) + 50


@pytest.mark.parametrize("latency", [0.0, 0.3, 17.9, 45.0, LAP * LAPS - 7])
def test_the_clock_is_read_through_its_turns_and_in_a_mirror(latency):
    for shown in 1792.0 + np.array([0.001, 0.07, 1.99, 2.01, 17.91]):
        for face in (clock_face(shown), np.fliplr(clock_face(shown))):
            assert 0 <= shown - read_clock(rgb(face), shown + latency) < 0.02


def test_an_exposure_that_spans_ticks_never_reads_too_late():
    moments = 100.001 + 0.02 * np.arange(3)
    blurred = np.mean([clock_face(moment) for moment in moments], axis=0).astype(np.uint8)
    assert moments[0] - 0.02 < read_clock(rgb(blurred), 101) < moments[-1]
    assert read_clock(rgb(still_scene()), 101) is None
