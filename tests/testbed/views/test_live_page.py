import http.client
import re
import shutil
import signal
import socket
from urllib.parse import urlsplit

import psutil
import pytest

import testbed
from testbed.views.live.layout import lay_out_floor
from tests.support.browser import visit
from tests.support.commands import free_port, stored, trace, until

AWKWARD = "<img src=x onerror=\"alert(1)\"> & '$$a$$'"


def serve(cli, *arguments):
    run, folder = cli.live(*arguments, "--dashboard", "--port", 0)
    return run, folder, re.search(r"http://\S+", run.err)[0]


def slot_shown(page):
    return int(re.search(r"slot ([\d,]+)", page.get_by_text("mean AoI").inner_text())[1].replace(",", ""))


def test_the_page_advances_and_its_controls_are_recorded(cli, browser):
    run, folder, link = serve(cli, "small-factory")
    page = visit(browser, link)
    first = slot_shown(page)
    until(lambda: slot_shown(page) > first + 20)
    assert page.get_by_text("7 of 7 nodes up").is_visible()
    for number, said in enumerate((r"tau \d+ from slot", r"loss 0\.\d+ from slot")):
        page.locator(".noUi-base").nth(number).click()
        page.get_by_text(re.compile(said)).wait_for()
    page.get_by_label("Policy").select_option("round-robin")
    page.get_by_text("policy round-robin from slot").wait_for()
    page.get_by_label("Learn").select_option("all")
    page.get_by_text(re.compile("learn .* from slot")).wait_for()
    page.get_by_role("button", name="Take down").click()
    page.get_by_role("button", name="Bring back").wait_for()
    second = visit(browser, link)
    second.get_by_text("C1 (down)").wait_for()
    assert second.get_by_label("Policy").input_value() == "round-robin"
    beliefs = page.evaluate(
        "[...Bokeh.documents[0].all_models].filter(m => m.data?.belief).map(m => [...m.data.belief])[0]"
    )
    assert len(beliefs) == 4
    assert sum(beliefs) == pytest.approx(3, abs=1e-4)
    since = len(trace(folder))
    run.reaches(lambda: len(trace(folder)) > since + 30)
    assert not page.problems
    page.close()
    second.close()
    run.terminate()
    assert "ERROR" not in run.ends().err
    tau, loss, policy, learn, down = testbed.load(folder).to_dict()["events"]
    assert 20 <= tau["tau"] <= 30
    assert 0.4 < loss["link"]["loss"] < 0.6
    assert down["sensor"] == "C1"
    assert learn["learn"] == "all"
    assert stored(folder, "summary")["learned"]["C1"]["delivery"] < 1
    polled = [(int(row["slot"]), row["sensor"]) for row in trace(folder)[policy["at"] :] if row["sensor"]]
    assert all(sensor == ("C1", "C2", "C4")[slot % 3] for slot, sensor in polled)
    assert stored(folder, "summary")["mean_usable_aoi"] > stored(folder, "summary")["mean_aoi"]


def test_under_load_the_headline_has_the_usable_aoi_and_pushing_has_no_policy(cli, browser):
    _, _, link = serve(cli, "aloha", "--set", "N=2", "--set", "work=20")
    page = visit(browser, link)
    until(lambda: slot_shown(page) > 60)
    headline = page.get_by_text("mean AoI").inner_text()
    usable, on_arrival = map(float, re.findall(r"AoI ([\d.]+)", headline))
    assert "push, observe" in headline
    assert usable > on_arrival + 10
    assert not page.get_by_label("Policy").is_visible()
    assert not page.problems
    page.close()


def test_names_show_as_text_on_the_page_and_in_the_report(cli, browser):
    sources = [{"name": f"v{AWKWARD}", "states": [AWKWARD, "b"], "motion": {"ring": 0.2}}]
    sensors = [{"name": f"c{AWKWARD}", "sees": {AWKWARD: 1}}]
    data = {"sources": sources, "sensors": sensors, "events": [{"at": 1, "sensor": f"c{AWKWARD}", "tau": 1}]}
    run, folder, link = serve(cli, cli.write("<b>&.yaml", data))
    page = visit(browser, link)
    assert f"c{AWKWARD}" in page.get_by_text("Polled").inner_text()
    assert page.get_by_text("AoI Testbed: <b>&").is_visible()
    assert page.get_by_title(f"v{AWKWARD}").is_visible()
    assert not page.problems
    assert not page.locator("img").count()
    page.close()
    run.terminate()
    run.ends()
    cli("report", folder)
    report = visit(browser, (folder / "report.html").as_uri())
    assert report.get_by_role("cell", name=f"v{AWKWARD}").is_visible()
    assert report.locator("svg").count() == 3
    assert not report.problems
    assert not report.locator("img").count()


def test_a_stuck_browser_or_a_frozen_server_does_not_change_the_run(cli):
    run, folder, link = serve(cli, "small-factory", "--clock", "virtual", "--slots", "forever", "--tau", 2)
    server = next(
        child
        for child in psutil.Process(run.pid).children()
        if "testbed.engines.processes.page_host" in child.cmdline()
    )
    with socket.create_connection(("127.0.0.1", urlsplit(link).port)) as stuck:
        stuck.sendall(b"GET /static/js/bokeh.js HTTP/1.1\r\nHost: localhost\r\n\r\n")
        server.send_signal(signal.SIGSTOP)
        since = len(trace(folder))
        run.reaches(lambda: len(trace(folder)) > since + 8000)
        run.terminate()
        run.ends()
    assert not server.is_running()
    assert (
        stored(folder, "summary")["trace_digest"]
        == testbed.run(folder, engine="batch").summary["trace_digest"]
    )


def test_other_sites_cannot_reach_it(cli):
    _, _, link = serve(cli, "toy-a", "--policy", "random")
    port = urlsplit(link).port

    def ask(path, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", port)
        connection.request(
            "GET", path, headers={name.replace("_", "-"): value for name, value in headers.items()}
        )
        return connection.getresponse()

    page = ask("/")
    session = re.search(r'"token":"([^"]+)"', page.read().decode())[1]
    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec_WebSocket_Version": "13"}
    upgrade |= {"Sec_WebSocket_Key": "A" * 22 + "==", "Sec_WebSocket_Protocol": f"bokeh, {session}"}
    assert page.getheader("X-Frame-Options") == "DENY"
    assert ask("/ws", Origin=link.rstrip("/"), **upgrade).status == 101
    assert ask("/ws", Origin="http://other.invalid", **upgrade).status == 403
    assert ask("/", Host=f"other.invalid:{port}").status == ask("/autoload.js").status == 403
    assert "--port" in cli.refuses("run", "toy-a", "--dashboard", "--port", port)


@pytest.mark.parametrize("host", ["::1", "[::1]", "localhost", socket.gethostname()])
def test_the_printed_link_works_whatever_the_host_is_called(cli, browser, host):
    _, _, link = serve(cli, "toy-a", "--policy", "random", "--dashboard-host", host)
    page = visit(browser, link)
    assert host.strip("[]") in link
    assert slot_shown(page)
    assert not page.problems
    page.close()


NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
http {{ access_log off; server {{ listen 127.0.0.1:{outer}; location /aoi/ {{
    proxy_pass http://127.0.0.1:{inner}{stripped}; proxy_http_version 1.1; {host}
    proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection "upgrade";
}} }} }}
"""


@pytest.mark.parametrize(("stripped", "host"), [("", "proxy_set_header Host $host:$server_port;"), ("/", "")])
def test_behind_nginx_it_works_and_needs_its_token(cli, browser, stripped, host):
    if not shutil.which("nginx"):
        pytest.skip("there is no nginx on PATH")
    outer = free_port()
    inner = free_port()
    settings = cli.write("nginx.conf", NGINX.format(outer=outer, inner=inner, stripped=stripped, host=host))
    cli.launch("nginx", "-p", cli.folder, "-c", settings, "-e", "stderr")
    url = f"http://localhost:{outer}/aoi"
    run, _ = cli.live("toy-a", "--policy", "random", "--dashboard", "--port", inner, "--dashboard-url", url)
    page = visit(browser, re.search(rf"{url}/\?token=\S+", run.err)[0])
    first = slot_shown(page)
    until(lambda: slot_shown(page) > first)
    assert not page.problems
    assert page.goto(f"{url}/").status == 403
    page.close()


@pytest.mark.parametrize("count", [2, 3, 4, 5, 6, 8, 11, 12, 13, 40])
def test_states_without_a_geometry_lie_beside_their_neighbours(count):
    source = {"name": "v", "states": [f"s{s}" for s in range(count)], "motion": {"ring": 0.1}}
    places = lay_out_floor(
        testbed.Scenario({"sources": [source], "sensors": [{"name": "c", "sees": {"s0": 1}}]}).model
    ).places
    assert len({tuple(place) for place in places}) == count
    assert (abs(places[1:] - places[:-1]).sum(axis=1) == 1).all()
