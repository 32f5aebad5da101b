"""How we ask a web camera: the quirks of its logins, cookies, proxies, and what a failure is called."""

import hashlib
import logging
import time

import httpx
import pytest

from aoi_nodes.sensors.camera.feeds import web_client
from aoi_nodes.sensors.camera.feeds.failures import NO_ANSWER
from aoi_nodes.sensors.camera.feeds.feed import Feed
from aoi_nodes.sensors.camera.feeds.logins import best_challenge, sign
from tests.support.commands import free_port
from tests.support.scenes import as_jpeg, still_scene
from tests.support.watching import first_outcome
from tests.support.web_camera import web_camera


@pytest.fixture(autouse=True)
def login(monkeypatch):
    monkeypatch.setenv("TESTBED_CAM_USER", "admin")
    monkeypatch.setenv("TESTBED_CAM_PASSWORD", "secret")


def answer_with(camera, respond):
    """Have `respond(handler)` answer all requests in the camera's place."""

    class Handler(camera.RequestHandlerClass):
        def do_GET(self):
            camera.requests.append(self)
            respond(self)

    camera.RequestHandlerClass = Handler


def first_authorization(challenge):
    """Give the header with which we answer a challenge, as Latin-1."""

    def respond(handler):
        if "Authorization" in handler.headers:
            handler.answer(200, {}, as_jpeg(still_scene()))
        else:
            handler.answer(401, {"WWW-Authenticate": challenge}, b"")

    with web_camera() as camera:
        answer_with(camera, respond)
        assert first_outcome(Feed(f"{camera.url}/x", "cam")) == ["a frame"]
    return camera.requests[1].headers["Authorization"]


def md5(text):
    return hashlib.md5(text.encode("latin-1")).hexdigest()


def test_the_digest_of_rfc_7616(monkeypatch):
    offers = [
        f'Digest realm="http-auth@example.org", qop="auth, auth-int", algorithm={algorithm}, '
        'nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"'
        for algorithm in ("MD5", "SHA-256")
    ]
    login = best_challenge(['Basic realm="x"', *offers]).login(b"Mufasa", b"Circle of Life")
    cnonce = b"f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"
    monkeypatch.setattr(login, "_get_client_nonce", lambda *_: cnonce)
    request = httpx.Request("GET", "http://example.org/dir/index.html")
    sign(request, login)
    answer = request.headers["Authorization"]
    assert 'response="753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"' in answer


@pytest.mark.parametrize(
    ("written", "realm"),
    [("hall", "hall"), (r"a \"b\\", 'a "b\\'), ("cam\xe9ra", "cam\xe9ra"), ("\xc3\xa9", "\xc3\xa9")],
)
def test_an_old_digest_gets_its_own_bytes_back_and_no_field_that_it_lacks(written, realm):
    secret = md5(f"admin:{realm}:secret")
    response = md5(f"{secret}:n:{md5('GET:/x')}")
    answer = first_authorization(f'Basic realm="x", digest realm="{written}", nonce=n, opaque=""')
    fields = f'realm="{written}", nonce="n", uri="/x", response="{response}", opaque=""'
    assert answer == f'Digest username="admin", {fields}'


def test_a_user_name_is_escaped(monkeypatch):
    monkeypatch.setenv("TESTBED_CAM_USER", 'site\\"é')
    assert 'username="site\\\\\\"\xc3\xa9"' in first_authorization('Digest nonce="n", qop="auth-int"')


@pytest.mark.parametrize(("stale", "logins"), [("TRUE", 7), ("false", 1)])
def test_only_a_stale_nonce_is_answered_again(stale, logins):
    challenge = {"WWW-Authenticate": f'Digest realm="r", nonce="n", stale={stale}'}
    with web_camera(pages={"/x": (401, challenge, b"")}) as camera:
        first_outcome(Feed(f"{camera.url}/x", "cam"))
    assert sum("Authorization" in request.headers for request in camera.requests) == logins


def test_a_later_snapshot_takes_one_request_and_counts_the_nonce():
    with web_camera(user="admin", password="secret", digest="MD5") as camera:
        client = web_client.WebClient(Feed(f"{camera.url}/snapshot", "cam"), None)
        for _ in range(2):
            client.get()[1].close()
    assert len(camera.requests) == 3
    assert "nc=00000002" in camera.requests[2].headers["Authorization"]


def test_a_cookie_goes_back():
    with web_camera(pages={"/x": (302, {"Location": "/snapshot", "Set-Cookie": "id=7"}, b"")}) as camera:
        assert first_outcome(Feed(f"{camera.url}/x")) == ["a frame"]
    assert camera.requests[1].headers["Cookie"] == "id=7"


@pytest.mark.parametrize(("exempt", "is_proxied"), [("", True), ("127.0.0.1", False)])
def test_plain_http_takes_the_proxy_of_the_environment(monkeypatch, exempt, is_proxied):
    with web_camera() as camera, web_camera() as proxy:
        address = f"{camera.url}/snapshot"
        proxy.pages[address] = 200, {}, as_jpeg(still_scene())
        monkeypatch.setenv("http_proxy", proxy.url.removeprefix("http://"))
        monkeypatch.setenv("no_proxy", exempt)
        assert first_outcome(Feed(address)) == ["a frame"]
    assert bool(proxy.requests) == is_proxied
    assert bool(camera.requests) != is_proxied


def test_a_password_in_the_address_is_not_logged(caplog):
    caplog.set_level(logging.DEBUG)
    with web_camera() as camera:
        assert first_outcome(Feed(camera.url + "/snapshot?pwd={password}", "cam")) == ["a frame"]
    assert camera.requests[0].path == "/snapshot?pwd=secret"
    assert "secret" not in caplog.text


def test_a_closed_port_is_named():
    (problem,) = first_outcome(Feed(f"http://127.0.0.1:{free_port()}/"))
    assert problem == "Connection refused; check the address and the network"


def test_https_to_a_plain_port_is_named():
    with web_camera() as camera:
        (problem,) = first_outcome(Feed(camera.url.replace("http", "https")))
    assert problem.startswith("TLS failed (")


@pytest.mark.parametrize("answer", [b"", b"RTSP/1.0 400 Bad Request\r\n\r\n"])
def test_another_protocol_is_named(answer):
    with web_camera() as camera:
        answer_with(camera, lambda handler: handler.wfile.write(answer))
        (problem,) = first_outcome(Feed(camera.url))
    assert problem == "the answer is not HTTP; check the address and the network"


@pytest.mark.parametrize(
    "header",
    [
        b"Content-Length: -1",
        b"Server : cam",
        b"Transfer-Encoding: identity",
        b"no colon",
        b"X: a\0b",
        b"X: a\r\n b",
    ],
)
def test_a_malformed_header_does_not_cost_the_picture(header):
    def respond(handler):
        handler.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Type: image/jpeg\r\n")
        time.sleep(0.02)  # The head comes in two packets.
        handler.wfile.write(header + b"\r\n\r\n" + as_jpeg(still_scene()))

    with web_camera() as camera:
        answer_with(camera, respond)
        assert first_outcome(Feed(camera.url)) == ["a frame"]


def test_a_silent_camera_is_given_up(monkeypatch):
    monkeypatch.setattr(web_client, "_LEAST_PATIENCE", 0.1)
    with web_camera() as camera:
        answer_with(camera, lambda _: time.sleep(1))
        assert first_outcome(Feed(camera.url, max_frame_age=0.1)) == [NO_ANSWER]
